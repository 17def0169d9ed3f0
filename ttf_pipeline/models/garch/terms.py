"""The regressors of Berrisch and Ziel (2022), for the past rows and the steps ahead alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints, Times
from ttf_pipeline.models.features import ewma
from ttf_pipeline.models.forecaster import CannotForecastError
from ttf_pipeline.models.history import History, Steps

_NEVER_NEGATIVE = ("brent", "coal", "eua")
_TEMPERATURE_DECAY = 0.95
_YEAR = np.timedelta64(365, "D")
_HALF_WEEK_ROWS, _MAX_YEAR_MISMATCH = 2, np.timedelta64(7, "D")
_RECENT_ROWS, _MIN_COVERAGE = 500, 0.9


@dataclass(frozen=True, eq=False)
class Terms:
    """Arrays have the history's rows, then the steps. A row holds only what was known the day before."""

    history: History
    steps: Steps
    log: bool

    @cached_property
    def days(self) -> Times:
        return np.concatenate([self.history.times, self.steps.times])

    @cached_property
    def prices(self) -> Floats:
        """The prices, or their logarithms, of the history's rows only."""
        return self._transform(self.history.values)

    @cached_property
    def anchors(self) -> Floats:
        return self._transform(np.concatenate([self.history.anchors, self.steps.anchors]))

    @cached_property
    def new_contract(self) -> Bools:
        return np.concatenate([self.history.new_contract, self.steps.new_contract])

    def driver(self, name: str) -> Floats:
        """A driver as known on the day before each row. The steps ahead keep its last value."""
        known = self.history.driver(name)
        if name == "temperature" and name in self.history.feeds:
            known = np.where(np.isnan(known), np.nan, self._smoothed_temperature())
        elif self.log and name in _NEVER_NEGATIVE:
            known = np.log(known)
        return np.concatenate([[np.nan], known, np.full(len(self.steps), known[-1])])[:-1]

    def month_elapsed(self) -> Floats:
        """The share of a month since the trading day before; zero on the first day of a contract."""
        month_days = np.diff(self._month_starts)[self._months]
        return np.where(self.new_contract, 0.0, np.diff(self.days, prepend=self.days[:1]) / month_days)

    def month_a_year_ago(self) -> Floats:
        """The mean price of the same calendar month a year earlier."""
        past, months = self._months[: len(self.prices)], np.arange(len(self._month_starts))
        return self._mean_price(past.searchsorted(months - 12), past.searchsorted(months - 11))[self._months]

    def week_a_year_ago(self) -> Floats:
        """The mean price of the five rows around the same day a year earlier."""
        year_ago = self.days - _YEAR
        middle = self.history.times.searchsorted(year_ago)
        first, stop = middle - _HALF_WEEK_ROWS, middle + _HALF_WEEK_ROWS + 1
        is_near = self.days[middle] - year_ago <= _MAX_YEAR_MISMATCH
        known = is_near & (first >= 0) & (stop <= np.minimum(np.arange(len(year_ago)), len(self.prices)))
        return self._mean_price(np.where(known, first, 0), np.where(known, stop, 0))

    @cached_property
    def _month_starts(self) -> Times:
        first, last = self.days[[0, -1]].astype("datetime64[M]")
        return np.arange(first, last + 2).astype("datetime64[D]")

    @cached_property
    def _months(self) -> Ints:
        """Each day's month, counted from the first. A search is many times quicker than converting days."""
        rows_in_each = np.diff(self.days.searchsorted(self._month_starts))
        return np.repeat(np.arange(len(rows_in_each)), rows_in_each)

    def _transform(self, prices: Floats) -> Floats:
        if self.log and not self.history.positive:
            raise CannotForecastError("the series can be zero or negative, so it has no logarithm")
        return np.log(prices) if self.log else prices

    def _mean_price(self, first: np.ndarray, stop: np.ndarray) -> Floats:
        totals = np.concatenate([[0.0], np.cumsum(self.prices)])
        return np.asarray((totals[stop] - totals[first]) / np.where(stop > first, stop - first, np.nan))

    def _smoothed_temperature(self) -> Floats:
        """The EWMA of every calendar day's first published temperature, as known at each row."""
        feed = self.history.feeds["temperature"]
        first = np.concatenate([[True], feed.times[1:] > np.maximum.accumulate(feed.times)[:-1]])
        newest = feed.known_at[first].searchsorted(self.history.target.known_at, side="right") - 1
        return np.asarray(ewma(feed["value"][first], _TEMPERATURE_DECAY)[newest])


def unusable_terms(columns: Mapping[str, Floats], rows: int) -> dict[str, str]:
    """The terms that a fit on the first `rows` cannot take, each with the reason. One step must follow."""
    reasons = {}
    for name, column in columns.items():
        recent = column[max(rows - _RECENT_ROWS, 0) : rows]
        if np.isnan(column).all():
            reasons[name] = "absent"
        elif np.isnan(column[-1]):
            reasons[name] = "stale"
        elif np.isfinite(recent).mean() < _MIN_COVERAGE:
            reasons[name] = "too few days"
        elif name != "phi0" and np.nanmin(recent) == np.nanmax(recent):
            reasons[name] = "constant"
    return reasons
