"""Tests of many models at once, corrected for the number that were tried."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.evaluation.significance import diebold_mariano


def holm(p_values: Floats) -> Floats:
    """Holm's (1979) adjusted p-values, which hold under any dependence. A NaN is no test, and stays NaN."""
    from statsmodels.stats.multitest import multipletests

    adjusted, is_test = np.full(len(p_values), np.nan), np.isfinite(p_values)
    if is_test.any():
        adjusted[is_test] = multipletests(p_values[is_test], method="holm")[1]
    return adjusted


def compare_by_day(
    losses: pl.DataFrame, loss: pl.Expr, rival: str, groups: Sequence[str] = (), lags: int = 1
) -> pl.DataFrame:
    """Each model against a rival: the mean `difference` in loss, its `p_value` and its `holm_p_value`.

    Series in one group that share a target day move together, so that day counts once, with their mean.
    The correction is for all the tests in all the groups.
    """
    step, key = ["series", "target_date"], [*groups, "model"]
    by_step = losses.select(*step, "model", loss=loss)
    daily = (
        by_step.filter(pl.col("model") != rival)
        .join(by_step.filter(model=rival).drop("model"), on=step, maintain_order="left")
        .group_by(*key, "target_date", maintain_order=True)
        .agg(difference=(pl.col("loss") - pl.col("loss_right")).mean())
        .sort(*key, "target_date")
        .group_by(key, maintain_order=True)
        .agg("difference")
    )
    p_values = np.array([diebold_mariano(d.to_numpy(), lags) for d in daily["difference"]], dtype=np.float64)
    return daily.with_columns(
        pl.col("difference").list.mean(),
        p_value=pl.Series(p_values, nan_to_null=True),
        holm_p_value=pl.Series(holm(p_values), nan_to_null=True),
    )
