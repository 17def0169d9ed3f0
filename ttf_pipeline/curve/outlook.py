"""The outlook: each product's quantiles at each coming month's end, and the record of such forecasts."""

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.curve.backtest import MODELS
from ttf_pipeline.curve.forecast import product_facts, with_quantiles
from ttf_pipeline.curve.model import SCENARIO_COUNT, TRADING_DAYS_A_MONTH, CurveModel, scenario_quantiles
from ttf_pipeline.curve.paths import monthly_paths
from ttf_pipeline.curve.peers import PEERS, Peers
from ttf_pipeline.curve.tenors import TenorBooks
from ttf_pipeline.evaluation.scores import IS_COVERED_90, crps
from ttf_pipeline.lake.tables.curve import CURVE_OUTLOOK, CURVE_OUTLOOK_SCORES, SCENARIOS
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS
from ttf_pipeline.market.curves import Curves
from ttf_pipeline.market.products import Tenor
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS

_SCORED_HORIZONS = (21, 63, 126, 252)
_SCORED_TENOR = 2
_WARM_UP_DAYS = 250
_MIN_COVERAGE_WEEKS = 26
_BATCH_ORIGINS = 32
_KEY = pl.Schema({"model": pl.String(), "horizon": pl.Int32(), "origin_date": pl.Date()})


def outlook_rows(model: CurveModel, scores: pl.DataFrame) -> pl.DataFrame:
    """Rows of `curve_outlook`, each with the coverage that `scores` has at the nearest horizon."""
    paths = monthly_paths(model)
    rows = with_quantiles(product_facts(model, paths), paths, paths.prices)
    rows = rows.filter(pl.col("target_date") <= pl.col("last_trading_day").dt.month_end())
    days = model.curves.trading_days_to(rows["target_date"].to_numpy())
    nearest = np.array(_SCORED_HORIZONS, np.int32)[np.abs(days[:, None] - _SCORED_HORIZONS).argmin(axis=1)]
    measured = scores.filter(pl.col("n") >= _MIN_COVERAGE_WEEKS, model=SCENARIOS)
    coverage = measured.select("hub", "coverage_90", nearest="horizon")
    rows = rows.with_columns(horizon=days, nearest=nearest)
    return CURVE_OUTLOOK.conform(
        rows.join(coverage, on=["hub", "nearest"], how="left", maintain_order="left")
    )


def score_rows(model: CurveModel, history: pl.DataFrame) -> pl.DataFrame:
    """Rows of `curve_outlook_scores`. Each market is scored alone, on its own days."""
    with_a_curve = history.filter(pl.len().over("hub", "date") > _SCORED_TENOR)["hub"].unique()
    others = [hub for hub in MARKETS if hub in with_a_curve and hub != model.curves.lead.hub]
    models = [model, *(CurveModel(Curves.of(history.filter(hub=hub))) for hub in others)]
    past = pl.concat(past_outlooks(each.in_single_precision()) for each in models)
    groups = past.group_by("hub", "horizon", "model", maintain_order=True)
    return CURVE_OUTLOOK_SCORES.conform(groups.agg(pl.mean("crps"), n=pl.len(), coverage_90=pl.mean("held")))


def past_outlooks(model: CurveModel) -> pl.DataFrame:
    """Each model's `crps` on the lead from each week's first day, and whether its 90 % interval `held`."""
    curves, curve, is_ready = model.curves, model.curves.lead, model.is_ready(model.curves.lead.hub)
    months = curves.days.astype("datetime64[M]").astype(np.int64)
    starts_a_week = pl.Series(curves.days).dt.truncate("1w").is_first_distinct().to_numpy()
    weekly = np.flatnonzero(starts_a_week & is_ready & (np.cumsum(is_ready) > _WARM_UP_DAYS))
    calendar = curves.trading_days(curves.days[-1] + np.timedelta64(2 * max(_SCORED_HORIZONS), "D"))
    frames = [pl.DataFrame(schema=_KEY | dict.fromkeys(("actual", *QUANTILE_COLUMNS), pl.Float64()))]
    for horizon in _SCORED_HORIZONS:
        targets = curves.rows_of(calendar[calendar.searchsorted(curves.days[weekly], "right") + horizon - 1])
        deliveries = months[targets] + _SCORED_TENOR
        columns = curve.columns("month", deliveries)
        actual = np.log(curve.quotes[targets, columns] / curve.quotes[weekly, columns])
        if not (has_outcome := (targets >= 0) & np.isfinite(actual)).any():
            continue
        origins, tenors = weekly[has_outcome], (deliveries - months[weekly])[has_outcome]
        own = _model_quantiles(model, origins, columns[has_outcome], horizon)
        quantiles = np.stack([own, *_peer_quantiles(curves, origins, tenors, horizon)])
        outcomes = pl.DataFrame({"origin_date": curves.days[origins], "actual": actual[has_outcome]})
        keys = pl.DataFrame({"model": MODELS}).with_columns(horizon=pl.lit(horizon, pl.Int32))
        rows = keys.join(outcomes, how="cross", maintain_order="left_right")
        rows = rows.hstack(pl.from_numpy(np.concatenate(quantiles), QUANTILE_COLUMNS, orient="row"))
        frames.append(rows.filter(np.tile(np.isfinite(quantiles).all(axis=(0, 2)), len(MODELS))))
    return pl.concat(frames).select(pl.lit(curve.hub).alias("hub"), *_KEY, crps=crps(), held=IS_COVERED_90)


def _model_quantiles(model: CurveModel, origins: Ints, columns: Ints, horizon: int) -> Floats:
    """The model's quantiles of the log return of each origin's column, as origins by levels."""
    curve, batches = model.curves.lead, []
    all_slots = (curve.nodes[origins] == columns[:, None]).argmax(axis=1)[:, None]
    ends = np.arange(TRADING_DAYS_A_MONTH, horizon + 1, TRADING_DAYS_A_MONTH)[:, None, None]
    for start in range(0, len(origins), _BATCH_ORIGINS):
        rows, slots = origins[start : start + _BATCH_ORIGINS], all_slots[start : start + _BATCH_ORIGINS]
        days = ends + np.zeros_like(slots)
        steps = model.monthly_gross_returns(curve.hub, rows, slots, days, SCENARIO_COUNT)
        batches.append(np.log(scenario_quantiles(steps[-1][:, 0], QUANTILE_LEVELS)))
    return np.concatenate(batches)


def _peer_quantiles(curves: Curves, origins: Ints, tenors: Ints, horizon: int) -> Floats:
    """Peers by origins by levels: a day's log quantiles by the square root of time, made free of drift."""
    daily = np.empty((len(PEERS), len(origins), len(QUANTILE_LEVELS)))
    for tenor in np.unique(tenors).tolist():
        book = TenorBooks(curves, [(curves.lead.hub, Tenor("month", tenor))], np.ones((1, 1)))
        rows, peers = origins[tenors == tenor], Peers(book, np.log1p(book.returns))
        exposures = np.ones((len(rows), 1, 1))
        daily[:, tenors == tenor] = peers.quantiles(rows, exposures, QUANTILE_LEVELS)[:, :, 0]
    quantiles = np.sqrt(horizon) * daily
    return np.asarray(quantiles - np.log(np.exp(quantiles).mean(axis=2, keepdims=True)))
