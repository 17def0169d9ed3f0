"""The look-ahead premium: how much better a model scores when its decomposition has seen the future."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from ttf_pipeline.errors import MissingInputError, unknown_name
from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.evaluation.hindsight import first_test_day, with_hindsight
from ttf_pipeline.evaluation.significance import diebold_mariano
from ttf_pipeline.lake.tables.results import LOOK_AHEAD, WALK_FORWARD
from ttf_pipeline.lake.tables.thesis import LOOK_AHEAD_PREMIUM
from ttf_pipeline.models.forecaster import Forecaster
from ttf_pipeline.models.naive import Naive
from ttf_pipeline.settings import Regime
from ttf_pipeline.targets.dataset import Dataset

_BENCHMARKS = ("naive", "last_close")
_STEP = ("series", "origin_date", "target_date", "target_time")


def look_ahead_premium(
    models: Forecaster | Mapping[str, Forecaster], dataset: Dataset, regime: Regime | str | None = None
) -> pl.DataFrame:
    """Score the last quarter of a regime, by default of all days, with look-ahead and live.

    A model should decompose `history.visible`: that is the whole regime in the one run, and the past in the
    other. The result has the columns of the table `look_ahead_premium`.
    """
    by_name = {type(models).__name__: models} if isinstance(models, Forecaster) else models
    if isinstance(regime, str):
        regimes = {candidate.name: candidate for candidate in dataset.regimes}
        if regime not in regimes:
            raise unknown_name("regime", regime, regimes)
        regime = regimes[regime]
    table = premium_of_forecasts(forecast_both_protocols(by_name, dataset, regime))
    if without_forecasts := [name for name in by_name if name not in (*table["model"], *_BENCHMARKS)]:
        raise MissingInputError(
            f"No test day has a forecast of {', '.join(without_forecasts)} under both protocols. "
            "`backtest(...).notes(name)` says why."
        )
    return table


def forecast_both_protocols(
    models: Mapping[str, Forecaster], dataset: Dataset, regime: Regime | None
) -> pl.DataFrame:
    """The next-day forecasts of the models and of naive, for a regime's test days."""
    with_naive, hindsight = {**models, "naive": Naive()}, with_hindsight(dataset, regime)
    start, end = first_test_day(hindsight), hindsight.days[-1].item()
    published = backtest(with_naive, hindsight, start=start, refit="never").forecasts
    live = backtest(with_naive, dataset, start=start, end=end).forecasts.filter(horizon=1)
    return pl.concat([published, live]).with_columns(regime=pl.lit(hindsight.regimes[0].name))


def premium_of_forecasts(forecasts: pl.DataFrame) -> pl.DataFrame:
    """Rows of `look_ahead_premium`: each model on the days that it forecast under both protocols.

    Panama adjustment shifts a forecast and its outcome alike, so a look-ahead error is an error on the traded
    price too. That price comes from the live row.
    """
    errors = forecasts.filter(pl.col("horizon") == 1, pl.col("actual").is_not_null()).select(
        *_STEP, "regime", "protocol", "model", "actual", error=(pl.col("mean") - pl.col("actual")).abs()
    )
    live = errors.filter(protocol=WALK_FORWARD)
    own_live = live.select(*_STEP, "model", traded="actual", live="error")
    days = (
        errors.filter(pl.col("protocol") == LOOK_AHEAD, ~pl.col("model").is_in(_BENCHMARKS))
        .select(*_STEP, "regime", "model", look_ahead="error")
        .join(own_live, on=[*_STEP, "model"], nulls_equal=True)
        .join(live.filter(model="naive").select(*_STEP, naive="error"), on=_STEP, nulls_equal=True)
        .sort("series", "regime", "model", "target_date", "target_time")
    )
    rows = [_premium_row(part) for part in days.partition_by("series", "regime", "model")]
    return LOOK_AHEAD_PREMIUM.conform(pl.DataFrame(rows, infer_schema_length=None))


def _premium_row(days: pl.DataFrame) -> dict[str, object]:
    traded = days["traded"].to_numpy()
    errors = {name: days[name].to_numpy() for name in ("look_ahead", "live", "naive")}
    scores = {f"{name}_mae": float(error.mean()) for name, error in errors.items()}
    if traded.min() > 0:
        scores |= {f"{name}_mape": float(100 * np.mean(error / traded)) for name, error in errors.items()}
        scores["premium"] = scores["live_mape"] - scores["look_ahead_mape"]
    labels = days.select("series", "regime", "model").row(0, named=True)
    p_value = diebold_mariano(errors["live"] - errors["look_ahead"])
    return {**labels, **scores, "n": days.height, "dm_p_value": p_value}
