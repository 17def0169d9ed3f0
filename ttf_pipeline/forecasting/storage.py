"""Storage's own views of its forecast: each day of the coming year, and the record from weekly origins."""

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Bools, Floats
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.backtest import forecast_rows
from ttf_pipeline.evaluation.fitting import Fits, Span
from ttf_pipeline.evaluation.model_store import ModelStore
from ttf_pipeline.evaluation.scores import IS_COVERED_90, crps
from ttf_pipeline.forecasting.forecast import LiveForecasts
from ttf_pipeline.forecasting.storage_milestones import milestones
from ttf_pipeline.forecasting.task import SeriesTask
from ttf_pipeline.lake.chunks import Chunk, Incremental
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS
from ttf_pipeline.lake.tables.storage import OUTLOOK, PEER
from ttf_pipeline.models.forecaster import CannotForecastError, forecasters
from ttf_pipeline.models.history import Steps
from ttf_pipeline.models.storage.outlook import RESOLUTION_PCT, joint_paths
from ttf_pipeline.models.storage.season import YEAR_DAYS
from ttf_pipeline.targets.storage import region_of

_PATHS = 2000
_PEER_STEPS = 50
_STEP = ("series", "horizon", "origin_date")


def year_ahead(task: SeriesTask, store: ModelStore) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Rows of `storage_outlook` and `storage_milestones`, from the walk's last fit at its last origin."""
    dataset, model = task.dataset, forecasters(task.models)[OUTLOOK]
    fits = Fits(OUTLOOK, model, dataset, Span(task.target.first_target_day(dataset)), store)
    trained, history = fits.get(len(fits.blocks) - 1), dataset.history(dataset.origins.height - 1)
    known, horizons = history.target.latest(), np.arange(1, YEAR_DAYS + 1)
    no_rolls = np.zeros(YEAR_DAYS, bool)
    steps = Steps(known.times[-1] + horizons, np.full(YEAR_DAYS, known["value"][-1]), no_rolls, no_rolls)
    try:
        if trained.fit is None:
            raise CannotForecastError(*trained.notes)
        prediction = model.predict(trained.fit, history, steps)
    except CannotForecastError as error:
        raise MissingInputError(f"{task.target.title_of(task.series)} has no outlook: {error}.") from None
    assert prediction.quantiles is not None
    labels = {
        "series": pl.lit(task.series),
        "region": pl.lit(region_of(task.series)),
        "origin_date": pl.lit(known.times[-1].item()),
        "note": pl.lit("; ".join(prediction.notes) or None, pl.String),
    }
    days = pl.DataFrame({"target_date": steps.times, "horizon": horizons, "mean": prediction.mean})
    days = days.hstack(pl.from_numpy(prediction.quantiles, QUANTILE_COLUMNS, orient="row"))
    paths = joint_paths(trained.fit, prediction.quantiles, _PATHS)
    return days.with_columns(**labels), milestones(known, paths, task.settings.storage).with_columns(**labels)


def weekly_backtest(live: LiveForecasts, backtest: Incremental) -> list[Chunk]:
    """Rows of `storage_backtest`, in a chunk for each year of target days."""
    series, dataset = live.task.series, live.task.dataset
    period = dataset.period_of("target_date")
    steps = dataset.plan.select(period=period, scored=pl.col("actual").is_not_null())
    changed = backtest.changed_periods("", series, live.keys)
    results = live.since(min(changed)) if changed else {}

    def compute(periods: list[str]) -> pl.DataFrame:
        rows = forecast_rows(results, dataset, (steps["scored"] & steps["period"].is_in(periods)).to_numpy())
        # Rows of one resolution compress better side by side.
        rows = rows.sort(pl.col("model") != OUTLOOK, "model", "horizon", "origin_date")
        quantiles = _round_quantiles(rows[QUANTILE_COLUMNS].to_numpy(), (rows["model"] != OUTLOOK).to_numpy())
        return rows.with_columns(pl.from_numpy(quantiles, QUANTILE_COLUMNS, orient="row")).with_columns(
            crps=crps(), region=pl.lit(region_of(series)), period=period
        )

    return backtest.refresh_chunks("", series, live.keys, compute)


def _round_quantiles(quantiles: Floats, is_peer: Bools) -> Floats:
    """Round a peer's quantiles to a power of two under a fiftieth of their range, to save space."""
    step = np.maximum(np.ptp(quantiles, axis=1) / _PEER_STEPS, RESOLUTION_PCT)
    resolution = np.where(is_peer, 2 ** np.floor(np.log2(step)), RESOLUTION_PCT)[:, None]
    return np.asarray(np.round(quantiles / resolution) * resolution)


def backtest_scores(backtest: pl.LazyFrame) -> pl.DataFrame:
    """Rows of `storage_scores`. A ratio is of the origins that the peer has too."""
    scored = backtest.with_columns(mae=(pl.col("mean") - pl.col("actual")).abs())
    peers = scored.filter(model=PEER).select(*_STEP, peer_mae="mae", peer_crps="crps")

    def ratio_to_peer(name: str) -> pl.Expr:
        theirs = pl.col(f"peer_{name}")
        return pl.when(theirs.sum() > 0).then(pl.col(name).filter(theirs.is_not_null()).sum() / theirs.sum())

    return (
        scored.join(peers, on=_STEP, how="left", maintain_order="left")
        .group_by("region", "horizon", "model", maintain_order=True)
        .agg(
            pl.first("series"),
            pl.mean("mae", "crps"),
            first_date=pl.min("origin_date"),
            n=pl.len(),
            coverage_90=IS_COVERED_90.mean(),
            mae_ratio=ratio_to_peer("mae"),
            crps_ratio=ratio_to_peer("crps"),
        )
        .sort(pl.col("region") != "EU", "region", "horizon", pl.col("model") != OUTLOOK, "model")
        .collect(engine="in-memory")
    )
