"""The ensemble's members for day-ahead gas, whose price reverts toward the month-ahead one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.features import ewma, weekdays
from ttf_pipeline.models.garch.members import CalendarGarch, RangeRegression
from ttf_pipeline.models.garch.signals import Signal, Signals

_DRIVERS = ("month_ahead", "month_ahead_move")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_BASIS_DECAY = 0.8
_PRIOR_STD = 0.3


class _DayAheadSignals(Signals):
    """The mean corrects the basis, log(month-ahead / day-ahead). Without it, the rest of the terms remain."""

    def mean_terms(self) -> dict[str, Signal]:
        month_ahead_return = self.history.driver("month_ahead_move")
        columns = {
            "basis": self._lag(self._basis),
            "new_basis": self._lag(self._new_basis),
            "last_return": self._lag(self.history.returns),
            "month_ahead_return": self._lag(np.where(np.isnan(self._basis), np.nan, month_ahead_return)),
        }
        for number, name in enumerate(_WEEKDAYS):
            columns[name] = (weekdays(self._days) == number) * self.scale
        return {name: Signal(column, 0.0, _PRIOR_STD) for name, column in columns.items()}

    def expected_returns(self, coefficients: Floats) -> Floats:
        """The expected log returns, in which each step's narrows the basis that the next one corrects."""
        returns = super().expected_returns(coefficients)
        # The order is that of `mean_terms`.
        basis_beta, new_basis_beta, last_return_beta = coefficients[:3]
        basis, new_basis = self._basis[-1], self._new_basis[-1]
        for step in range(len(self.history) + 1, len(returns)):
            last_return = returns[step - 1]
            basis, new_basis = basis - last_return, _BASIS_DECAY * (new_basis - last_return)
            correction = 0.0 if np.isnan(basis) else basis_beta * basis + new_basis_beta * new_basis
            returns[step] += correction + last_return_beta * last_return
        return returns

    @cached_property
    def _basis(self) -> Floats:
        """Each row's basis, or NaN where the month-ahead price was only carried forward."""
        month_ahead = self.history.driver("month_ahead")
        is_fresh = month_ahead != np.concatenate([[np.nan], month_ahead[:-1]])
        return np.where(is_fresh, np.log(month_ahead / self.history.values), np.nan)

    @cached_property
    def _new_basis(self) -> Floats:
        """The basis less its EWMA. This part closes faster than the lasting one, which is seasonal."""
        return self._basis - ewma(self._basis, _BASIS_DECAY)


@dataclass(frozen=True)
class PulledRangeRegression(RangeRegression):
    signals = _DayAheadSignals
    drivers = _DRIVERS


@dataclass(frozen=True)
class PulledCalendarGarch(CalendarGarch):
    signals = _DayAheadSignals
    drivers = _DRIVERS
