"""The ensemble's members for hourly prices, which divide each return by the diurnal volatility pattern.

The terms and priors follow the daily members. They were tried on TTF bars of August and September 2024.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints, Times, kernel
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.models.features import ewma
from ttf_pipeline.models.garch.members import CalendarGarch, RangeRegression
from ttf_pipeline.models.garch.signals import (
    MAX_BREAK_DAYS,
    MIN_SCALE,
    SLOW_DECAY,
    Signal,
    Signals,
    floored_ewma,
)

_OVERNIGHT_SLOT = 24
"""A day's first hour holds the overnight return too, so it has a slot of its own after the clock's hours."""
_PRIOR_PATTERN = np.array([1.0] * _OVERNIGHT_SLOT + [1.5])
_PRIOR_DAYS, _PATTERN_DAYS = 5, 60
_AVERAGE_HOUR_DECAY = 0.98
_MIN_RATIO, _MAX_TIMES_PATTERN = 0.1, 4


@dataclass(frozen=True, eq=False)
class HourlySignals(Signals):
    @cached_property
    def diurnal_pattern(self) -> Floats:
        """The typical range of each row's and step's hour over that of an average hour, from earlier days."""
        ratios = self._ranges / np.maximum(ewma(self._ranges, _AVERAGE_HOUR_DECAY), MIN_SCALE)
        clock = pl.Series(self._times).dt.replace_time_zone("UTC").dt.convert_time_zone(MARKET_ZONE)
        slots = np.where(self._nights > 0, _OVERNIGHT_SLOT, clock.dt.hour().to_numpy()).astype(np.int64)
        return _running_slot_means(np.maximum(ratios, _MIN_RATIO), slots, _PRIOR_PATTERN)

    @cached_property
    def scale(self) -> Floats:
        return self._lag(self._current_scale, persistence=1.0, fill=MIN_SCALE) * self.diurnal_pattern

    def mean_terms(self) -> dict[str, Signal]:
        return {"last_return": Signal(self._lag(self._winsorise(self.history.returns)), 0.0, 0.03)}

    def calendar_terms(self) -> dict[str, Signal]:
        hours = np.diff(self._times, prepend=self._times[:1]) / np.timedelta64(1, "h")
        return {
            "night": Signal((self._nights > 0).astype(np.float64), 0.2, 0.2),
            "days_closed": Signal(np.log(np.clip(self._nights, 1, MAX_BREAK_DAYS)), 0.3, 0.15),
            "idle_hours": Signal(np.log(np.where(self._nights > 0, 1, np.maximum(hours, 1))), 0.4, 0.1),
            "gap_hour": Signal(self._gap_days.astype(np.float64), 1.0, 0.5),
        }

    def volatility_terms(self) -> dict[str, Signal]:
        ranges = self._deseasonalised_ranges
        return {
            "range_2_hours": Signal(self._log_ratio(ranges, decay=0.5, persistence=0.7), 0.25, 0.15),
            "range_100_hours": Signal(self._log_ratio(ranges, SLOW_DECAY, persistence=1.0), 0.3, 0.2),
        }

    @cached_property
    def _times(self) -> Times:
        return np.concatenate([self.history.times, self.steps.times]).astype("datetime64[us]")

    @cached_property
    def _nights(self) -> Ints:
        """The number of nights since the row before."""
        return np.diff(self._days, prepend=self._days[:1]).astype(np.int64)

    @cached_property
    def _deseasonalised_ranges(self) -> Floats:
        return self._ranges / self.diurnal_pattern[: len(self.history)]

    @cached_property
    def _current_scale(self) -> Floats:
        return floored_ewma(self._deseasonalised_ranges)


@kernel()
def _running_slot_means(ratios: Floats, slots: Ints, prior: Floats) -> Floats:
    """For each row, the running mean of the earlier ratios in its slot, with outliers capped."""
    means, days, result = prior.copy(), np.full(len(prior), _PRIOR_DAYS), np.empty(len(slots))
    for t, slot in enumerate(slots):
        result[t] = means[slot]
        if t < len(ratios) and not np.isnan(ratios[t]):
            days[slot] = min(days[slot] + 1, _PATTERN_DAYS)
            means[slot] += (min(ratios[t], _MAX_TIMES_PATTERN * means[slot]) - means[slot]) / days[slot]
    return result


@dataclass(frozen=True)
class HourlyRegression(RangeRegression):
    signals = HourlySignals
    refit = "weekly"


@dataclass(frozen=True)
class HourlyGarch(CalendarGarch):
    signals = HourlySignals
    refit = "weekly"
    factors_feed_back = False

    def scale_and_factors(self, signals: Signals) -> tuple[Floats, dict[str, Signal]]:
        assert isinstance(signals, HourlySignals)
        return signals.diurnal_pattern, signals.calendar_terms()
