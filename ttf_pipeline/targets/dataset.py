"""A series ready for the evaluator: its rows, its drivers, and the steps to forecast from each origin."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ttf_pipeline._arrays import Ints, Times
from ttf_pipeline.lake.table import UTC_TIME, Tables
from ttf_pipeline.lake.tables.drivers import BUILT_IN_DRIVERS
from ttf_pipeline.lake.tables.results import LOOK_AHEAD, WALK_FORWARD
from ttf_pipeline.models.history import Decomposition, History, Observations, Steps
from ttf_pipeline.settings import OTHER, Regime

PLAN_COLUMNS: Mapping[str, pl.DataType | type[pl.DataType]] = {
    "origin_time": UTC_TIME,
    "origin_date": pl.Date,
    "horizon": pl.Int32,
    "target_date": pl.Date,
    "target_time": UTC_TIME,
    "contract": pl.String,
    "anchor": pl.Float64,
    "last_value": pl.Float64,
    "new_contract": pl.Boolean,
    "spans_roll": pl.Boolean,
    "actual": pl.Float64,
    "actual_known_at": UTC_TIME,
}


def make_plan(steps: pl.DataFrame) -> pl.DataFrame:
    """One row for each origin and step. Only futures need contracts, and only hourly series `target_time`."""
    optional = {"target_time": None, "contract": None, "new_contract": False, "spans_roll": False}
    defaults = {name: pl.lit(value) for name, value in optional.items()} | {"last_value": pl.col("anchor")}
    filled = steps.with_columns(value.alias(name) for name, value in defaults.items() if name not in steps)
    return filled.select(pl.col(n).cast(t) for n, t in PLAN_COLUMNS.items()).sort("origin_time", "horizon")


def observations(frame: pl.DataFrame, time: str = "date") -> Observations:
    """A frame as observations: every column but the time and `known_at` becomes an array of floats."""
    ordered = frame.sort("known_at", time)
    columns = {c.name: c.cast(pl.Float64).to_numpy() for c in ordered.drop(time, "known_at")}
    return Observations(ordered[time].to_numpy(), ordered["known_at"].to_numpy(), columns)


def regime_of(day: pl.Expr, regimes: tuple[Regime, ...]) -> pl.Expr:
    named = (
        pl.when(day.is_between(regime.start, regime.last_day)).then(pl.lit(regime.name))
        for regime in regimes
        if not regime.spans_others
    )
    return pl.coalesce(*named, pl.lit(OTHER))


@dataclass(frozen=True)
class Recipe:
    """How a dataset came from its tables, so that the audit can change them and build it again."""

    build: Callable[[Tables], "Dataset"]
    tables: Tables

    def dataset(self) -> "Dataset":
        return replace(self.build(self.tables), recipe=self)


@dataclass(frozen=True, eq=False)
class Dataset:
    """A series with its future, so it belongs to the evaluator: a model only ever gets a `History`."""

    series: str
    target: Observations
    """`value` and `anchor`, other columns of the series, and each aligned driver as `driver:NAME`."""
    plan: pl.DataFrame
    feeds: Mapping[str, Observations] = field(default_factory=dict)
    positive: bool = True
    regimes: tuple[Regime, ...] = ()
    protocol: str = WALK_FORWARD
    recipe: Recipe | None = None
    decompositions: Mapping[Decomposition, Observations] = field(default_factory=dict)
    variant: str = ""
    """A name for one of several datasets of a series, each of which keeps its own fits."""
    corrections: Observations | None = None
    """Revised cells of the target, each known from its arrival. NaN leaves a cell as it is."""
    bounds: tuple[float, float] | None = None
    """The range that quantiles from past errors stay within, unless the point forecast lies beyond it."""
    chunk_period: Literal["1mo", "1y"] = "1mo"
    """The period of results in one chunk. Weekly origins are too few for a chunk a month."""
    readable: frozenset[str] | None = None
    """The drivers that a model may ask for. By default they are the built-in ones and the feeds."""

    @cached_property
    def driver_names(self) -> frozenset[str]:
        return BUILT_IN_DRIVERS.union(self.feeds) if self.readable is None else self.readable

    def period_of(self, day: str) -> pl.Expr:
        """The chunk that each day of a column belongs to, named by its first month, as 2024-03."""
        return pl.col(day).dt.truncate(self.chunk_period).cast(pl.String).str.head(7)

    @cached_property
    def origins(self) -> pl.DataFrame:
        """For each origin: its time and day, its first target's day, regime and period, and its plan rows."""
        return (
            self.plan.with_row_index("first_row")
            .group_by("origin_time", maintain_order=True)
            .agg(pl.col("origin_date", "target_date", "first_row").first(), steps=pl.len())
            .with_columns(
                regime=regime_of(pl.col("target_date"), self.regimes), period=self.period_of("target_date")
            )
        )

    @property
    def days(self) -> Times:
        """The day of each row."""
        return self.target.times.astype("datetime64[D]")

    @property
    def hourly(self) -> bool:
        return bool(self.target.times.dtype != self.days.dtype)

    @property
    def row_unit(self) -> str:
        return "hours" if self.hourly else "days"

    @property
    def origin_unit(self) -> str:
        return "days" if self.origins["origin_date"].is_unique().all() else "hours"

    @cached_property
    def origin_times(self) -> Times:
        return self.origins["origin_time"].to_numpy()

    @cached_property
    def rows_known(self) -> Ints:
        """The length of each origin's history."""
        return self.target.known_at.searchsorted(self.origin_times, side="right")

    @cached_property
    def _row_offsets(self) -> list[int]:
        return [*self.origins["first_row"], self.plan.height]

    @cached_property
    def _step_columns(self) -> list[np.ndarray]:
        time = "target_date" if self.plan["target_time"].has_nulls() else "target_time"
        names = (time, "anchor", "new_contract", "spans_roll", "last_value")
        columns = [self.plan[name].to_numpy() for name in names]
        for column in columns:
            column.setflags(write=False)
        return columns

    def history(self, origin: int) -> History:
        """The past at an origin, by its number."""
        moment = self.origin_times[origin]
        cut = ((name, feed.known_by(moment)) for name, feed in self.feeds.items())
        feeds = {name: feed for name, feed in cut if len(feed)}
        if self.protocol == LOOK_AHEAD:
            return replace(
                self.whole,
                origin=moment,
                target=self.target.known_by(moment),
                feeds=feeds,
                hindsight=self.whole,
                decompositions={},
                missed=set(),
            )
        shared = {name: rows.known_by(moment) for name, rows in self.decompositions.items()}
        known = self._target_at(moment)
        return History(moment, known, feeds, None, self.positive, None, shared, self.driver_names)

    def _target_at(self, moment: np.datetime64) -> Observations:
        known = self.target.known_by(moment)
        if self.corrections is None or not len(arrived := self.corrections.known_by(moment)):
            return known
        columns, rows = dict(known.columns), known.times.searchsorted(arrived.times)
        for name, values in arrived.columns.items():
            given = (rows < len(known)) & ~np.isnan(values)
            columns[name] = columns[name].copy()
            columns[name][rows[given]] = values[given]
        return replace(known, columns=columns)

    def plan_rows(self, origin: int, max_horizon: int) -> range:
        first = self._row_offsets[origin]
        return range(first, min(first + max_horizon, self._row_offsets[origin + 1]))

    def steps(self, origin: int, max_horizon: int) -> Steps:
        rows = self.plan_rows(origin, max_horizon)
        return Steps(*(column[rows.start : rows.stop] for column in self._step_columns))

    def narrowed(
        self, drivers: Collection[str] | None, decompositions: Collection[Decomposition] = ()
    ) -> "Dataset":
        """The dataset with only these drivers and decompositions. With None, every driver stays.

        `temperature` also stands for `temperature:Aarhus`.
        """
        names = set(self.feeds)
        if drivers is not None:
            names = {*drivers, *(name for name in names if name.partition(":")[0] in drivers)}
        wanted = {f"driver:{name}" for name in names}
        columns = {n: c for n, c in self.target.columns.items() if not n.startswith("driver:") or n in wanted}
        narrow = replace(
            self,
            target=replace(self.target, columns=columns),
            feeds={name: feed for name, feed in self.feeds.items() if name in names},
            readable=self.driver_names if drivers is None else self.driver_names & names,
            decompositions={n: rows for n, rows in self.decompositions.items() if n in decompositions},
        )
        # What follows from the plan alone is the same, and costs more than a day's forecast.
        for cached in ("origins", "origin_times", "rows_known", "step_keys", "_row_offsets", "_step_columns"):
            vars(narrow)[cached] = getattr(self, cached)
        return narrow

    @cached_property
    def step_keys(self) -> NDArray[np.uint64]:
        """For each origin, a hash of the steps that it is asked for."""
        steps = self.plan.drop("actual", "actual_known_at").hash_rows().to_numpy()
        return np.add.reduceat(steps, self._row_offsets[:-1]) if len(steps) else steps

    @cached_property
    def whole(self) -> History:
        """A history of every row, the future's too."""
        regime = self.regimes[0] if self.protocol == LOOK_AHEAD else None
        last = self.target.known_at[-1]
        shared = self.decompositions
        return History(last, self.target, self.feeds, regime, self.positive, None, shared, self.driver_names)
