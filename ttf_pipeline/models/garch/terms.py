"""The regressors of Berrisch and Ziel (2022), for the past rows and the steps ahead alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints, Times
from ttf_pipeline.models.features import smoothed
from ttf_pipeline.models.forecaster import CannotForecastError
from ttf_pipeline.models.history import History, Steps

_NEVER_NEGATIVE = ("brent", "coal", "eua")
_TEMPERATURE_MEMORY = 0.95
_YEAR = np.timedelta64(365, "D")
_RECENT_ROWS, _COVERED_SHARE = 500, 0.9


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
        """The history's rows only."""
        return self._scaled(self.history.values)

    @cached_property
    def anchors(self) -> Floats:
        return self._scaled(np.concatenate([self.history.anchors, self.steps.anchors]))

    @cached_property
    def new_contract(self) -> Bools:
        return np.concatenate([self.history.new_contract, self.steps.new_contract])

    def driver(self, name: str) -> Floats:
        """As known on the day before; the steps ahead keep the last value."""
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
        past, each = self._months[: len(self.prices)], np.arange(len(self._month_starts))
        return self._mean_price(past.searchsorted(each - 12), past.searchsorted(each - 11))[self._months]

    def week_a_year_ago(self) -> Floats:
        then = self.days - _YEAR
        middle = self.history.times.searchsorted(then)
        near = self.days[middle] - then <= np.timedelta64(7, "D")
        known = near & (middle >= 2) & (middle + 3 <= np.minimum(np.arange(len(then)), len(self.prices)))
        return self._mean_price(np.where(known, middle - 2, 0), np.where(known, middle + 3, 0))

    @cached_property
    def _month_starts(self) -> Times:
        first, last = self.days[[0, -1]].astype("datetime64[M]")
        return np.arange(first, last + 2).astype("datetime64[D]")

    @cached_property
    def _months(self) -> Ints:
        """Counted from the first. A search is many times quicker than converting each day."""
        rows_in_each = np.diff(self.days.searchsorted(self._month_starts))
        return np.repeat(np.arange(len(rows_in_each)), rows_in_each)

    def _scaled(self, prices: Floats) -> Floats:
        if self.log and not self.history.positive:
            raise CannotForecastError("the series can be zero or negative, so it has no logarithm")
        return np.log(prices) if self.log else prices

    def _mean_price(self, first: np.ndarray, stop: np.ndarray) -> Floats:
        totals = np.concatenate([[0.0], np.cumsum(self.prices)])
        return np.asarray((totals[stop] - totals[first]) / np.where(stop > first, stop - first, np.nan))

    def _smoothed_temperature(self) -> Floats:
        """Over every calendar day, as each was first published."""
        feed = self.history.feeds["temperature"]
        first = np.concatenate([[True], feed.times[1:] > np.maximum.accumulate(feed.times)[:-1]])
        newest = feed.known_at[first].searchsorted(self.history.target.known_at, side="right") - 1
        return np.asarray(smoothed(feed["value"][first], _TEMPERATURE_MEMORY)[newest])


def unusable(columns: Mapping[str, Floats], rows: int) -> dict[str, str]:
    """The terms that a fit on the first `rows` cannot take, each with the reason. One step must follow."""
    reasons = {}
    for name, column in columns.items():
        recent = column[max(rows - _RECENT_ROWS, 0) : rows]
        if np.isnan(column).all():
            reasons[name] = "absent"
        elif np.isnan(column[-1]):
            reasons[name] = "stale"
        elif np.isfinite(recent).mean() < _COVERED_SHARE:
            reasons[name] = "too few days"
        elif name != "phi0" and np.nanmin(recent) == np.nanmax(recent):
            reasons[name] = "constant"
    return reasons
