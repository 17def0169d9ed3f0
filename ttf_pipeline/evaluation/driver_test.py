"""The ablation test of a driver: one model with and without it, scored on the same days."""

from dataclasses import replace

import numpy as np
import polars as pl

from ttf_pipeline.errors import MissingInputError, UserError, unknown_name
from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.evaluation.multiple_testing import holm
from ttf_pipeline.evaluation.scores import losses
from ttf_pipeline.evaluation.significance import diebold_mariano
from ttf_pipeline.lake import Lake
from ttf_pipeline.models.calibration import Calibrated
from ttf_pipeline.models.forecaster import Model, forecasters
from ttf_pipeline.models.hybrid.forecaster import Hybrid
from ttf_pipeline.models.regressor import Regressor
from ttf_pipeline.targets.dataset import Dataset

_TRIALS_FILE = "out/driver_tests.parquet"
_TRIAL_KEY = ("series", "model", "driver", "horizon", "version")
_MIN_DAYS = 30


def ridge(horizons: int) -> Regressor:
    """The ridge regression that is tested unless the user names a model."""
    from sklearn.linear_model import RidgeCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    return Regressor(make_pipeline(StandardScaler(), RidgeCV(np.logspace(0, 5, 6))), horizons=horizons)


def ablation_test(model: Model, dataset: Dataset, driver: str, horizon: int = 1) -> dict[str, float | None]:
    """The days that both forecast, the ratios of their MAE and CRPS, and a two-sided test on the CRPS."""
    if driver not in dataset.driver_names:
        unknown = unknown_name("driver", driver, sorted(dataset.driver_names))
        raise UserError(f"{unknown} `ttf add series` adds one of your own.")
    if driver not in dataset.feeds:
        raise MissingInputError(f"{dataset.series} has no {driver} data in this lake. `ttf add` brings it.")
    if horizon > (reach := min(model.max_horizon, int(dataset.plan["horizon"].to_numpy().max()))):
        raise UserError(f"The model forecasts {dataset.series} up to horizon {reach}, and not {horizon}.")
    without = replace(dataset.narrowed(dataset.feeds.keys() - {driver}), readable=dataset.driver_names)
    with_it = backtest({f"with {driver}": _with_driver(model, driver, True)}, dataset).forecasts
    without_it = backtest({f"without {driver}": _with_driver(model, driver, False)}, without).forecasts
    own, other = (losses(forecasts.filter(horizon=horizon)) for forecasts in (with_it, without_it))
    paired = own.join(other, on=["origin_date", "target_time"], nulls_equal=True, suffix="_without")
    if (days := paired["origin_date"].n_unique()) < _MIN_DAYS:
        raise MissingInputError(
            f"The model forecast {days} days both with {driver} and without, and a test needs {_MIN_DAYS}."
        )
    differentials = paired.group_by("origin_date").agg(gap=(pl.col("crps") - pl.col("crps_without")).mean())
    ratios = paired.select(
        (pl.col(loss).abs().mean() / pl.col(f"{loss}_without").abs().mean()).alias(name)
        for name, loss in (("mae_ratio", "error"), ("crps_ratio", "crps"))
    )
    p_value = diebold_mariano(differentials.sort("origin_date")["gap"].to_numpy(), horizon)
    return {"n": paired.height, **ratios.row(0, named=True), "p_value": p_value}


def record_trials(lake: Lake, trials: pl.DataFrame) -> tuple[pl.DataFrame, int]:
    """Record these trials. Returns them with Holm's p-values over their series' trials, and that count."""
    trials = trials.cast({"p_value": pl.Float64})
    with lake.store.lock("driver_tests"):
        earlier = lake.read_frame(_TRIALS_FILE)
        recorded = pl.concat([trials.clear() if earlier is None else earlier, trials])
        recorded = recorded.unique(_TRIAL_KEY, keep="last", maintain_order=True)
        lake.write_frame(_TRIALS_FILE, recorded)
    own = recorded.filter(series=trials["series"][0])
    adjusted = pl.Series(holm(own["p_value"].fill_null(1.0).to_numpy()))
    return own.with_columns(holm_p_value=adjusted).tail(trials.height), own.height


def _with_driver(model: Model, driver: str, reads: bool) -> Model:
    """The model with or without the driver. One with fixed drivers is unchanged, and finds it absent."""
    if isinstance(model, Calibrated):
        return replace(model, model=_with_driver(model.model, driver, reads))
    if isinstance(model, Regressor | Hybrid):
        return model.with_driver(driver, reads)
    if all(m.drivers is not None and driver not in m.drivers for m in forecasters({"": model}).values()):
        raise UserError(f"This model cannot read {driver}. A `Regressor` or a hybrid takes any driver.")
    return model
