"""The ensemble's members for hourly prices. They measure each move against the usual one of its hour.

The terms and priors follow the daily members. They were tried on TTF bars of August and September 2024.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints, Times, kernel
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.models.features import smoothed
from ttf_pipeline.models.garch.members import CalendarGarch, RangeRegression
from ttf_pipeline.models.garch.signals import Signal, Signals

_NIGHT = 24
"""A day's first hour holds the night's move too, so it has a place of its own after the clock's hours."""
_FIRST_PATTERN = np.array([1.0] * _NIGHT + [1.5])
_PRIOR_DAYS, _REMEMBERED_DAYS = 5, 60
_SMALLEST_MOVE, _SMALLEST_SHARE = 1e-4, 0.1


@dataclass(frozen=True, eq=False)
class HourlySignals(Signals):
    @cached_property
    def pattern(self) -> Floats:
        """Each row's and step's usual move over that of an average hour, as the earlier days had it."""
        shares = self._sizes / np.maximum(smoothed(self._sizes, 0.98), _SMALLEST_MOVE)
        clock = pl.Series(self._times).dt.replace_time_zone("UTC").dt.convert_time_zone(MARKET_ZONE)
        places = np.where(self._nights > 0, _NIGHT, clock.dt.hour().to_numpy()).astype(np.int64)
        return _usual_shares(np.maximum(shares, _SMALLEST_SHARE), places, _FIRST_PATTERN)

    @cached_property
    def scale(self) -> Floats:
        return self._next(self._scale, 1.0, _SMALLEST_MOVE) * self.pattern

    def drift(self) -> dict[str, Signal]:
        return {"last_move": Signal(self._next(self._clipped(self.history.returns)), 0.0, 0.03)}

    def calendar(self) -> dict[str, Signal]:
        hours = np.diff(self._times, prepend=self._times[:1]) / np.timedelta64(1, "h")
        return {
            "night": Signal((self._nights > 0).astype(np.float64), 0.2, 0.2),
            "days_closed": Signal(np.log(np.clip(self._nights, 1, 5)), 0.3, 0.15),
            "idle_hours": Signal(np.log(np.where(self._nights > 0, 1, np.maximum(hours, 1))), 0.4, 0.1),
            "gap_hour": Signal(self._gap_days.astype(np.float64), 1.0, 0.5),
        }

    def turbulence(self) -> dict[str, Signal]:
        def relative(memory: float, fading: float) -> Floats:
            return self._next(np.log(smoothed(self._even_sizes, memory) / self._scale + 0.05), fading)

        return {
            "range_over_2_hours": Signal(relative(0.5, 0.7), 0.25, 0.15),
            "range_over_100_hours": Signal(relative(0.99, 1.0), 0.3, 0.2),
        }

    @cached_property
    def _times(self) -> Times:
        return np.concatenate([self.history.times, self.steps.times]).astype("datetime64[us]")

    @cached_property
    def _nights(self) -> Ints:
        """The nights since the row before."""
        return np.diff(self._days, prepend=self._days[:1]).astype(np.int64)

    @cached_property
    def _even_sizes(self) -> Floats:
        return self._sizes / self.pattern[: len(self.history)]

    @cached_property
    def _scale(self) -> Floats:
        floor = np.fmax(0.2 * smoothed(self._even_sizes, 0.99), _SMALLEST_MOVE)
        return np.asarray(np.maximum(smoothed(self._even_sizes, 0.94), floor))


@kernel()
def _usual_shares(shares: Floats, places: Ints, first: Floats) -> Floats:
    """For each row, the running mean of the earlier shares in its place. One shock counts only so much."""
    usual, days, result = first.copy(), np.full(len(first), _PRIOR_DAYS), np.empty(len(places))
    for t, place in enumerate(places):
        result[t] = usual[place]
        if t < len(shares) and not np.isnan(shares[t]):
            days[place] = min(days[place] + 1, _REMEMBERED_DAYS)
            usual[place] += (min(shares[t], 4 * usual[place]) - usual[place]) / days[place]
    return result


@dataclass(frozen=True)
class HourlyRegression(RangeRegression):
    signals = HourlySignals
    refit = "weekly"


@dataclass(frozen=True)
class HourlyGarch(CalendarGarch):
    signals = HourlySignals
    refit = "weekly"
    carries_factors = False

    def width(self, signals: Signals) -> tuple[Floats, dict[str, Signal]]:
        assert isinstance(signals, HourlySignals)
        return signals.pattern, signals.calendar()
