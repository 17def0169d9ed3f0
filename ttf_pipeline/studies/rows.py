"""What the studies' tables share: their labels, and the steps that they are scored on."""

import polars as pl

from ttf_pipeline.lake.tables.results import WALK_FORWARD
from ttf_pipeline.settings import POOLED


def pooled_labels(metric: str) -> dict[str, pl.Expr]:
    """For rows that score the live next-day forecasts of all regimes, beside a published `metric`."""
    labels = {"regime": POOLED, "protocol": WALK_FORWARD, "horizon": 1, "metric": metric}
    return {column: pl.lit(label) for column, label in labels.items()}


def on_shared_steps(scored: pl.DataFrame) -> pl.DataFrame:
    """The rows of the steps that every model of their series forecast."""
    given = pl.len().over("series", "origin_date", "target_date", "target_time")
    return scored.filter(given == pl.col("model").n_unique().over("series"))
