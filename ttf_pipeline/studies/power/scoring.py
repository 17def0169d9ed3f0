"""Scores of hourly forecasts: pooled over the day, and for each clock hour."""

from typing import Any

import numpy as np
import polars as pl

from ttf_pipeline.evaluation.scores import score_losses
from ttf_pipeline.evaluation.significance import diebold_mariano
from ttf_pipeline.lake.tables.power import STUDY_POWER_HOURS
from ttf_pipeline.market.delivery import HOURS, clock_hour
from ttf_pipeline.settings import POOLED
from ttf_pipeline.studies.rows import on_shared_steps


def pooled_scores(scored: pl.DataFrame) -> dict[str, dict[str, Any]]:
    """By model, on the hours that all of them forecast. The usual tests are on each day's mean loss."""
    shared = on_shared_steps(scored).sort("target_time", maintain_order=True)
    shared = shared.with_columns(regime=pl.lit(POOLED), horizon=pl.lit(1, pl.Int32))
    if shared.is_empty():
        return {}
    errors = {
        name: part["error"].to_numpy() for (name,), part in shared.partition_by("model", as_dict=True).items()
    }
    against_lear = dict(score_losses(shared, "lear").select("model", "dm_p_value").iter_rows())
    days = {"first_date": shared["target_date"].min(), "last_date": shared["target_date"].max()}
    scores = {}
    for row in score_losses(shared).iter_rows(named=True):
        own, naive = errors[row["model"]], errors["naive"]
        scores[row["model"]] = {
            **row,
            **days,
            # Prices near zero would make it meaningless, even in a stretch that has none at zero.
            "mape": None,
            "dm_lear_p_value": against_lear[row["model"]],
            "dm_hourly_p_value": diebold_mariano(np.abs(own) - np.abs(naive), HOURS, small_sample=False),
            "dm_hourly_squared_p_value": diebold_mariano(own**2 - naive**2, HOURS, small_sample=False),
        }
    return scores


def scores_by_hour(scored: pl.DataFrame) -> pl.DataFrame:
    hours = scored.with_columns(
        regime=pl.lit(POOLED), horizon=clock_hour(pl.col("target_time")).cast(pl.Int32)
    )
    if hours.is_empty():
        return STUDY_POWER_HOURS.empty()
    return STUDY_POWER_HOURS.conform(score_losses(hours).rename({"horizon": "hour"}))
