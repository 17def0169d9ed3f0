"""A study is a declared grid of tasks over the evaluator, and a way to turn their results into tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.results import WALK_FORWARD
from ttf_pipeline.settings import POOLED, Settings

Task = Callable[[], pl.DataFrame]


@dataclass(frozen=True)
class Plan:
    tasks: Mapping[str, Task]
    """By name, slowest first. Each runs alone, on one core of any worker, and its result is kept."""
    assemble: Callable[[Mapping[str, pl.DataFrame]], Tables]
    """From every task's result to the study's tables."""


@dataclass(frozen=True)
class Study:
    inputs: tuple[str, ...]
    """The tables that it reads."""
    outputs: tuple[str, ...]
    """The tables that it writes, `study_NAME` first."""
    plan: Callable[[Tables, Settings], Plan]
    """Quick and repeatable, as every worker plans for itself. May raise MissingInputError."""


def pooled_labels(metric: str) -> dict[str, pl.Expr]:
    """For rows that score the live next-day forecasts of all regimes, beside a published `metric`."""
    labels = {"regime": POOLED, "protocol": WALK_FORWARD, "horizon": 1, "metric": metric}
    return {column: pl.lit(label) for column, label in labels.items()}


def on_shared_steps(scored: pl.DataFrame) -> pl.DataFrame:
    """The rows of the steps that every model of their series forecast."""
    given = pl.len().over("series", "origin_date", "target_date", "target_time")
    return scored.filter(given == pl.col("model").n_unique().over("series"))
