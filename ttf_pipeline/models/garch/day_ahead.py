"""The ensemble's members for day-ahead gas, whose price is pulled toward the month-ahead one."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline.models.features import smoothed, weekdays
from ttf_pipeline.models.garch.members import CalendarGarch, RangeRegression
from ttf_pipeline.models.garch.signals import Signal, Signals

_DRIVERS = ("month_ahead", "month_ahead_move")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_GAP_KEPT, _NEW_GAP_KEPT = 0.85, 0.6
"""From each step ahead to the next."""


class _Pulled(Signals):
    """Without a month-ahead price, only the last move and the weekday are left."""

    def drift(self) -> dict[str, Signal]:
        level, move = map(self.history.driver, _DRIVERS)
        # A price that was only carried over is no news, and the gap to it says little.
        fresh = np.isfinite(level) & (level != np.concatenate([[np.nan], level[:-1]]))
        gap = np.where(fresh, np.log(level / self.history.values), np.nan)
        return {
            "gap_to_month_ahead": Signal(self._next(gap, _GAP_KEPT), 0.0, 0.3),
            # A gap that has lasted is the season's, and closes more slowly than a new one.
            "new_gap": Signal(self._next(gap - smoothed(gap, 0.8), _NEW_GAP_KEPT), 0.0, 0.3),
            "last_move": Signal(self._next(self.history.returns), 0.0, 0.3),
            "month_ahead_move": Signal(self._next(np.where(fresh, move, np.nan)), 0.0, 0.3),
            **{
                name: Signal((weekdays(self._days) == number) * self.scale, 0.0, 0.3)
                for number, name in enumerate(_WEEKDAYS)
            },
        }


@dataclass(frozen=True)
class PulledRangeRegression(RangeRegression):
    signals = _Pulled
    drivers = _DRIVERS


@dataclass(frozen=True)
class PulledCalendarGarch(CalendarGarch):
    signals = _Pulled
    drivers = _DRIVERS
