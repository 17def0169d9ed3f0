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
    """The tasks by name, slowest first. Each runs on one core of any worker, and its result is kept."""
    assemble: Callable[[Mapping[str, pl.DataFrame]], Tables]
    """Builds the study's tables from every task's result."""


@dataclass(frozen=True)
class Study:
    inputs: tuple[str, ...]
    """The tables that the study reads."""
    outputs: tuple[str, ...]
    """The tables that the study writes, `study_NAME` first."""
    plan: Callable[[Tables, Settings], Plan]
    """Planning must be quick and repeatable, as every worker does it. It may raise MissingInputError."""


def pooled_labels(metric: str) -> dict[str, pl.Expr]:
    """The label columns of rows that score live next-day forecasts of all regimes by `metric`."""
    labels = {"regime": POOLED, "protocol": WALK_FORWARD, "horizon": 1, "metric": metric}
    return {column: pl.lit(label) for column, label in labels.items()}


def on_shared_steps(scored: pl.DataFrame) -> pl.DataFrame:
    """Keep the steps that every model of their series forecast."""
    models_on_step = pl.len().over("series", "origin_date", "target_date", "target_time")
    return scored.filter(models_on_step == pl.col("model").n_unique().over("series"))
