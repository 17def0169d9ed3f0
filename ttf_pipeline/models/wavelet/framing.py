"""How a series becomes tables of candidate inputs and targets: plain, direct or multicomponent."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints, Times
from ttf_pipeline.decomposition.haar import haar
from ttf_pipeline.models.features import weekdays
from ttf_pipeline.models.wavelet.inputs import TEMPERATURE, Inputs, Signals, temperature_response

Framing = Literal["plain", "direct", "multi"]
LEVELS = (2, 3)

_ISO_WEEKDAYS = np.arange(1, 8)
_CALENDAR = {
    "sin": np.sin(2 * np.pi * _ISO_WEEKDAYS / 7),
    "cos": np.cos(2 * np.pi * _ISO_WEEKDAYS / 7),
    "monday": _ISO_WEEKDAYS == 1,
    "saturday": _ISO_WEEKDAYS == 6,
    "sunday": _ISO_WEEKDAYS == 7,
}
_CALENDAR_BY_WEEKDAY = np.column_stack(list(_CALENDAR.values()))


@dataclass(frozen=True)
class Candidate:
    signal: str
    lag: int
    """Days before the target day. Only a calendar term has lag 0."""

    def __str__(self) -> str:
        return f"{self.signal.removeprefix('driver:')}(t-{self.lag})" if self.lag else self.signal


@dataclass(frozen=True, eq=False)
class Design:
    """The candidate inputs and the targets of a regression, with a row for each target day."""

    candidates: Floats
    targets: Floats
    """One column for each part that is forecast; NaN where the day is no target."""
    offset: Floats
    """What to add to the sum of the parts, to get the series or its change."""
    complete: Bools
    """Whether all of a row's lags stay clear of holes."""


@dataclass(frozen=True)
class Frame:
    inputs: Inputs
    framing: Framing
    levels: int
    """The depth of the Haar transform; 0 if the framing is plain."""

    @property
    def components(self) -> tuple[str, ...]:
        return (f"A{self.levels}", *(f"D{n}" for n in range(self.levels, 0, -1))) if self.levels else ()

    @property
    def parts(self) -> tuple[str, ...]:
        """The targets that each get a model: the series `y`, or its components."""
        return self.components if self.framing == "multi" else ("y",)

    @property
    def candidates(self) -> list[Candidate]:
        signals, lags = _lag_layout(self)
        names = ("y", *self.components, *self.inputs.columns)
        lagged = [Candidate(names[signal], int(lag)) for signal, lag in zip(signals, lags, strict=True)]
        return lagged + [Candidate(name, 0) for name in _CALENDAR if self.inputs.weekdays]

    def design(self, signals: Signals, lines: Floats, rows: Ints, times: Times) -> Design:
        """Build the design for `rows`, ascending between `lookback` and the day after the signals end."""
        depth = lookback(self.inputs)
        start = int(rows[0]) - depth
        level, local_rows = signals.level[start:], rows - start
        components = haar(level, self.levels) if self.levels else np.empty((0, len(level)))
        columns = [
            temperature_response(lines, signals.times[start:], column[start:])
            if name == TEMPERATURE
            else column[start:]
            for name, column in signals.columns.items()
        ]
        table = np.full((1 + len(components) + len(columns), len(level) + 1), np.nan)
        table[:, :-1] = [level, *components, *columns]
        offset, complete = np.zeros(len(rows)), np.ones(len(rows), dtype=bool)
        if self.inputs.changes:
            if self.framing == "multi":
                offset = table[1, local_rows - 1] - table[0, local_rows - 1]
            # The series and its approximation are differenced; the details are stationary already.
            integrated = table[: 2 if self.levels else 1]
            integrated[:, 1:] = np.diff(integrated)
        else:
            holes = np.cumsum(np.append(signals.after_hole[start:], False))
            complete = holes[local_rows] == holes[local_rows - depth]
        signal, lag = _lag_layout(self)
        candidates = table[signal, local_rows[:, None] - lag]
        if self.inputs.weekdays:
            candidates = np.hstack([candidates, _CALENDAR_BY_WEEKDAY[weekdays(times)]])
        parts = table[1 : 1 + len(components)] if self.framing == "multi" else table[:1]
        is_target = np.append(signals.is_target[start:], False)[local_rows] & complete
        return Design(candidates, np.where(is_target, parts[:, local_rows], np.nan).T, offset, complete)


def lookback(inputs: Inputs) -> int:
    """The rows that a target needs before it. Every frame takes as many, so all train on the same days."""
    deepest: int = inputs.component_lags + 2 ** max(LEVELS) - 1
    return max(inputs.own_lags, inputs.column_lags, deepest) + inputs.changes


@cache
def _lag_layout(frame: Frame) -> tuple[Ints, Ints]:
    """For each lagged candidate, the number of its signal and its lag."""
    inputs = frame.inputs
    depths = [inputs.own_lags]
    depths += [inputs.component_lags] * len(frame.components) + [inputs.column_lags] * len(inputs.columns)
    return np.repeat(np.arange(len(depths)), depths), np.concatenate([np.arange(1, n + 1) for n in depths])
