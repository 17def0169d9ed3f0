"""What a model may see: the past at one origin, and the calendar of the steps that it is asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Times
from ttf_pipeline.errors import UserError, unknown_name
from ttf_pipeline.settings import Regime


@dataclass(frozen=True, eq=False)
class Observations:
    """Read-only rows in the order in which they became known. NaN is a missing value."""

    times: Times
    """The day, or the hour in UTC, that each row describes."""
    known_at: Times
    columns: Mapping[str, Floats]

    def __post_init__(self) -> None:
        for array in (self.times, self.known_at, *self.columns.values()):
            array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, column: str) -> Floats:
        return self.columns[column]

    def take(self, rows: slice | np.ndarray) -> "Observations":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Observations(self.times[rows], self.known_at[rows], columns)

    def known_by(self, moment: np.datetime64) -> "Observations":
        return self.take(slice(int(self.known_at.searchsorted(moment, side="right"))))

    def latest(self) -> "Observations":
        """One row for each time, in time order: a revision replaces what it revised."""
        # As integers they compare ten times as fast.
        if ((times := self.times.view(np.int64))[1:] > times[:-1]).all():
            return self
        _, newest_first = np.unique(self.times[::-1], return_index=True)
        return self.take(len(self) - 1 - newest_first)


class Decomposition(NamedTuple):
    """Names a decomposition that several models can share."""

    input: str
    """`price`, or a driver."""
    method: Literal["vmd", "emd", "eemd"] | None
    components: int


@dataclass(frozen=True, eq=False)
class History:
    """Everything that was known at an origin, and nothing else. Arrays run oldest first."""

    origin: np.datetime64
    """The moment of the forecast, in UTC."""
    target: Observations
    feeds: Mapping[str, Observations] = field(default_factory=dict)
    """Each driver on its own calendar, revisions included."""
    regime: Regime | None = None
    """Under `look_ahead`, the regime. Walking forward it is None, as its bounds are drawn with hindsight."""
    positive: bool = True
    """The series cannot be zero or negative, so it may be logged."""
    hindsight: "History | None" = None
    """Under `look_ahead`, the whole regime, its future included. Walking forward it is None."""
    decompositions: Mapping[Decomposition, Observations] = field(default_factory=dict)
    """The decompositions that were computed before the model ran, with a row for each day."""
    readable: frozenset[str] | None = None
    """The drivers that may be asked for, whether or not they are there. None is any."""
    missed: set[str] = field(default_factory=set, repr=False)
    """The drivers that the model has asked for, and that had no value at the origin."""

    def __len__(self) -> int:
        return len(self.target)

    @property
    def visible(self) -> "History":
        """What a decomposition may read: this history, or under `look_ahead` the whole regime."""
        return self if self.hindsight is None else self.hindsight

    @property
    def times(self) -> Times:
        return self.target.times

    @property
    def values(self) -> Floats:
        """The series as it traded; under `look_ahead`, as adjusted."""
        return self.target["value"]

    @property
    def anchors(self) -> Floats:
        """For each row, the freshest price before it: the last close, of the same contract if known.

        NaN in the first row and after a hole.
        """
        return self.target["anchor"]

    @cached_property
    def new_contract(self) -> Bools:
        """The first day on each contract."""
        return self.column("new_contract") > 0

    @cached_property
    def spans_roll(self) -> Bools:
        """The rows whose anchor is another contract's price, so that their change holds an unknown gap."""
        return self.column("spans_roll") > 0

    @cached_property
    def returns(self) -> Floats:
        """One-day log returns. NaN wherever one would span a hole or two contracts."""
        if not self.positive:
            raise ValueError("This series can be zero or negative, so it has no log returns.")
        before = self.target.columns.get("previous", self.anchors)
        return np.where(self.spans_roll, np.nan, np.log(self.values / before))

    @cached_property
    def adjusted(self) -> Floats:
        """Backward Panama levels as they stood at the origin. They can be negative."""
        gaps_so_far = np.nancumsum(self.column("gap"))
        adjusted: Floats = self.values + (gaps_so_far[-1] - gaps_so_far)
        return adjusted

    def column(self, name: str) -> Floats:
        """A column of the target's own rows, such as `close`, `high` or `second_month`; NaN if absent."""
        return self.target[name] if name in self.target.columns else np.full(len(self), np.nan)

    def driver(self, name: str) -> Floats:
        """For each row, a driver's newest value as known at that row; NaN where absent or stale."""
        if self.readable is not None and name not in self.readable:
            unknown = unknown_name("driver", name, sorted(self.readable) or ["none"])
            raise UserError(
                f"{unknown} A model reads those of its `drivers` that are built in, or were added with "
                "`ttf add series`."
            )
        values = self.column(f"driver:{name}")
        if np.isnan(values[-1:]).all():
            self.missed.add(name)
        return values


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps ahead of one origin, nearest first. All of it is known at the origin."""

    times: Times
    anchors: Floats
    """The freshest price to start from: the last close of the step's own contract, if that is known."""
    new_contract: Bools
    """The first day on a contract."""
    spans_roll: Bools
    """The anchor is an earlier contract's price."""
    last_values: Floats | None = None
    """The series' last value of each step's contract, which is the anchor unless the series is a VWAP."""

    def __len__(self) -> int:
        return len(self.times)
