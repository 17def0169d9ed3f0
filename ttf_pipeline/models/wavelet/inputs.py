"""The series that a system may choose its inputs from, and how they are read from a history."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints, Times
from ttf_pipeline.models.features import anchor_changes, forward_fill_indices, weekdays, with_constant
from ttf_pipeline.models.history import History

TEMPERATURE = "driver:temperature"
SECOND_MONTH = "second_month"
STAND_IN = "stand_in"
"""The column that is 1 where a row repeats an earlier day. Such a row is an input but never a target."""
NO_TEMPERATURE_LINES = np.full((4, 2), np.nan)

_SATURDAY = 5
_HEATING_THRESHOLD_C = 14.0
_MIN_DAYS_PER_LINE = 20


@dataclass(frozen=True)
class Inputs:
    """The candidate inputs. Each fit chooses among them inside its own training window."""

    changes: bool
    """Model day-to-day changes, of the logarithm where there is one. They stay in range when prices don't."""
    own_lags: int
    component_lags: int
    columns: tuple[str, ...]
    """Further columns of the history. One that a series lacks is left out."""
    column_lags: int
    weekdays: bool
    window: int
    """The most rows that a fit learns from."""


PRICE_INPUTS = Inputs(
    changes=True,
    own_lags=4,
    component_lags=2,
    columns=(SECOND_MONTH,),
    column_lags=2,
    weekdays=False,
    window=500,
)
DEMAND_INPUTS = Inputs(
    changes=False,
    own_lags=15,
    component_lags=15,
    columns=(TEMPERATURE, "last_hour"),
    column_lags=2,
    weekdays=True,
    window=1100,
)


@dataclass(frozen=True, eq=False)
class Signals:
    """A history as the systems read it. It compares by content, so that it can key a cache."""

    times: Times
    level: Floats
    """The series; for changes, their running sum, which stands still over a hole or an unknown roll gap."""
    is_target: Bools
    after_hole: Bools
    columns: Mapping[str, Floats]
    """The exogenous series, forward-filled."""

    def __len__(self) -> int:
        return len(self.level)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Signals) and self._digest == other._digest

    @cached_property
    def _digest(self) -> bytes:
        arrays = (self.times, self.level, self.is_target, self.after_hole, *self.columns.values())
        return hashlib.sha256(
            repr(list(self.columns)).encode() + b"".join(a.tobytes() for a in arrays)
        ).digest()


def read_signals(history: History, inputs: Inputs) -> Signals:
    after_hole = np.isnan(history.anchors)
    is_target = history.column(STAND_IN) != 1
    level = history.values
    columns = {name: history.column(name) for name in inputs.columns}
    if inputs.changes:
        change = anchor_changes(history)
        level, is_target = np.nancumsum(change), is_target & np.isfinite(change)
        if SECOND_MONTH in columns:
            columns[SECOND_MONTH] = _spread_changes(history)
    filled = {name: _forward_fill(column) for name, column in columns.items()}
    return Signals(history.times, level, is_target, after_hole, filled)


def _spread_changes(history: History) -> Floats:
    """The changes in the log spread to the second month, whose level drifts as delivery nears."""
    spread = _forward_fill(np.log(history.column(SECOND_MONTH) / history.values))
    moves: Floats = np.diff(spread, prepend=np.nan) * ~history.new_contract
    return moves


def fit_temperature_lines(times: Times, temperature: Floats, level: Floats) -> Floats:
    """Regress the series on temperature in four groups: workdays, then weekends; below, then from 14 C.

    Each row holds an intercept and a slope. A group with too few days pools its kind of day, or all days.
    """
    groups, known = _temperature_groups(times, temperature), np.isfinite(temperature)
    lines = NO_TEMPERATURE_LINES.copy()
    for group in range(len(lines)):
        for days in (known & (groups == group), known & (groups // 2 == group // 2), known):
            if days.sum() >= _MIN_DAYS_PER_LINE:
                lines[group] = np.linalg.lstsq(with_constant(temperature[days, None]), level[days])[0]
                break
    return lines


def temperature_response(lines: Floats, times: Times, temperature: Floats) -> Floats:
    intercept, slope = lines[_temperature_groups(times, temperature)].T
    expected: Floats = intercept + slope * temperature
    return expected


def _temperature_groups(times: Times, temperature: Floats) -> Ints:
    groups: Ints = 2 * (weekdays(times) >= _SATURDAY) + (temperature >= _HEATING_THRESHOLD_C)
    return groups


def _forward_fill(column: Floats) -> Floats:
    return column[forward_fill_indices(np.isfinite(column))]
