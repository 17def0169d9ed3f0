"""The ensemble's members for day-ahead gas, whose price reverts toward the month-ahead one."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline.models.features import ewma, weekdays
from ttf_pipeline.models.garch.members import CalendarGarch, RangeRegression
from ttf_pipeline.models.garch.signals import Signal, Signals

_DRIVERS = ("month_ahead", "month_ahead_move")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_BASIS_PERSISTENCE, _NEW_BASIS_PERSISTENCE = 0.85, 0.6
"""The share of the basis that is expected to remain from each step ahead to the next."""
_BASIS_DECAY = 0.8
_PRIOR_STD = 0.3


class _DayAheadSignals(Signals):
    """The mean corrects the basis, log(month-ahead / day-ahead). Without it, the rest of the terms remain."""

    def mean_terms(self) -> dict[str, Signal]:
        month_ahead, month_ahead_return = map(self.history.driver, _DRIVERS)
        # A price that was only carried forward is no news, and the basis to it says little.
        is_fresh = np.isfinite(month_ahead) & (month_ahead != np.concatenate([[np.nan], month_ahead[:-1]]))
        basis = np.where(is_fresh, np.log(month_ahead / self.history.values), np.nan)
        columns = {
            "basis": self._lag(basis, _BASIS_PERSISTENCE),
            # A basis that has lasted is seasonal, and closes more slowly than a new one.
            "new_basis": self._lag(basis - ewma(basis, _BASIS_DECAY), _NEW_BASIS_PERSISTENCE),
            "last_return": self._lag(self.history.returns),
            "month_ahead_return": self._lag(np.where(is_fresh, month_ahead_return, np.nan)),
        }
        for number, name in enumerate(_WEEKDAYS):
            columns[name] = (weekdays(self._days) == number) * self.scale
        return {name: Signal(column, 0.0, _PRIOR_STD) for name, column in columns.items()}


@dataclass(frozen=True)
class PulledRangeRegression(RangeRegression):
    signals = _DayAheadSignals
    drivers = _DRIVERS


@dataclass(frozen=True)
class PulledCalendarGarch(CalendarGarch):
    signals = _DayAheadSignals
    drivers = _DRIVERS
