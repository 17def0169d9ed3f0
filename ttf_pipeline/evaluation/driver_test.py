"""Whether an input helps: one model with and without a driver, scored on the same days."""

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

TRIALS_KEY = "out/driver_tests.parquet"
_TRIAL = ("series", "model", "driver", "horizon", "version")
_FEWEST_DAYS = 30


def ridge(horizons: int) -> Regressor:
    """The model that is asked unless the user names one."""
    from sklearn.linear_model import RidgeCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    return Regressor(make_pipeline(StandardScaler(), RidgeCV(np.logspace(0, 5, 6))), horizons=horizons)


def with_and_without(
    model: Model, dataset: Dataset, driver: str, horizon: int = 1
) -> dict[str, float | None]:
    """The days that both forecast, the ratios of their MAE and CRPS, and a two-sided test on the CRPS."""
    if driver not in dataset.driver_names:
        raise unknown_name("driver", driver, sorted(dataset.driver_names))
    if driver not in dataset.feeds:
        raise MissingInputError(f"{dataset.series} has no {driver} data in this lake. `ttf add` brings it.")
    if horizon > (reach := min(model.max_horizon, int(dataset.plan["horizon"].to_numpy().max()))):
        raise UserError(f"The model forecasts {dataset.series} up to horizon {reach}, and not {horizon}.")
    hidden = replace(dataset.narrowed(dataset.feeds.keys() - {driver}), readable=dataset.driver_names)
    runs = (
        backtest({f"{'with' if reads else 'without'} {driver}": _reading(model, driver, reads)}, given)
        for reads, given in ((True, dataset), (False, hidden))
    )
    own, other = (losses(run.forecasts.filter(horizon=horizon)) for run in runs)
    both = own.join(other, on=["origin_date", "target_time"], nulls_equal=True, suffix="_without")
    if (days := both["origin_date"].n_unique()) < _FEWEST_DAYS:
        raise MissingInputError(
            f"The model forecast {days} days both with {driver} and without, and a test needs {_FEWEST_DAYS}."
        )
    gaps = both.group_by("origin_date").agg(gap=(pl.col("crps") - pl.col("crps_without")).mean())
    ratios = both.select(
        (pl.col(loss).abs().mean() / pl.col(f"{loss}_without").abs().mean()).alias(name)
        for name, loss in (("mae_ratio", "error"), ("crps_ratio", "crps"))
    )
    p_value = diebold_mariano(gaps.sort("origin_date")["gap"].to_numpy(), horizon)
    return {"n": both.height, **ratios.row(0, named=True), "p_value": p_value}


def among_earlier_trials(lake: Lake, trials: pl.DataFrame) -> tuple[pl.DataFrame, int]:
    """Records these trials. Returns them with Holm's p-values over all of their series, and that count."""
    trials = trials.cast({"p_value": pl.Float64})
    with lake.store.lock("driver_tests"):
        earlier = lake.read_frame(TRIALS_KEY)
        every = pl.concat([trials.clear() if earlier is None else earlier, trials])
        every = every.unique(_TRIAL, keep="last", maintain_order=True)
        lake.write_frame(TRIALS_KEY, every)
    own = every.filter(series=trials["series"][0])
    adjusted = pl.Series(holm(own["p_value"].fill_null(1.0).to_numpy()))
    return own.with_columns(holm_p_value=adjusted).tail(trials.height), own.height


def _reading(model: Model, driver: str, reads: bool) -> Model:
    """A model that takes any driver is made anew. Any other stays as it is, and finds the driver absent."""
    if isinstance(model, Calibrated):
        return replace(model, model=_reading(model.model, driver, reads))
    if isinstance(model, Regressor | Hybrid):
        return model.with_driver(driver, reads)
    if all(m.drivers is not None and driver not in m.drivers for m in forecasters({"": model}).values()):
        raise UserError(f"This model cannot read {driver}. A `Regressor` or a hybrid takes any driver.")
    return model
