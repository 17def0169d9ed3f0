"""Months ahead: each product's range at each month's end, and how such ranges have held."""

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.curve.forecast import product_facts, with_quantiles
from ttf_pipeline.curve.model import (
    PERCENTILES,
    SCENARIO_COUNT,
    TRADING_DAYS_A_MONTH,
    CurveModel,
    quantiles_of,
)
from ttf_pipeline.curve.paths import monthly_paths
from ttf_pipeline.curve.peers import PEERS, Peers
from ttf_pipeline.curve.tenors import TenorBooks
from ttf_pipeline.lake.tables.curve import CURVE_OUTLOOK, CURVE_OUTLOOK_SCORES, SCENARIOS
from ttf_pipeline.market.curves import Curves
from ttf_pipeline.market.products import Tenor
from ttf_pipeline.markets import MARKETS

SCORED_HORIZONS = (21, 63, 126, 252)

_SCORED_TENOR = 2
_DAYS_BEFORE_SCORING = 250
_FEWEST_FOR_A_COVERAGE = 26
_ORIGINS_AT_ONCE = 32
_PAST_COLUMNS = pl.Schema(
    {
        "hub": pl.String(),
        "model": pl.String(),
        "horizon": pl.Int32(),
        "origin_date": pl.Date(),
        "crps": pl.Float64(),
        "held": pl.Boolean(),
    }
)


def outlook_rows(model: CurveModel, scores: pl.DataFrame) -> pl.DataFrame:
    """Rows of `curve_outlook`."""
    drawn = monthly_paths(model)
    rows = with_quantiles(product_facts(model, drawn), drawn, drawn.prices)
    rows = rows.filter(pl.col("target_date") <= pl.col("last_trading_day").dt.month_end())
    days = model.curves.trading_days_to(rows["target_date"].to_numpy())
    scored = np.array(SCORED_HORIZONS)[np.abs(days[:, None] - SCORED_HORIZONS).argmin(axis=1)]
    measured = scores.filter(pl.col("n") >= _FEWEST_FOR_A_COVERAGE, model=SCENARIOS)
    return CURVE_OUTLOOK.conform(
        rows.with_columns(horizon=days, scored=pl.Series(scored, dtype=pl.Int32)).join(
            measured.select("hub", "coverage_90", scored="horizon"),
            on=["hub", "scored"],
            how="left",
            maintain_order="left",
        )
    )


def score_rows(model: CurveModel, history: pl.DataFrame) -> pl.DataFrame:
    """Rows of `curve_outlook_scores`. Each market is scored alone, on its own days."""
    deep = history.filter(pl.len().over("hub", "date") > _SCORED_TENOR)["hub"].unique()
    others = [hub for hub in MARKETS if hub in deep and hub != model.curves.lead.hub]
    alone = (CurveModel(Curves.of(history.filter(hub=hub))) for hub in others)
    past = pl.concat(past_outlooks(each.in_single_precision()) for each in (model, *alone))
    groups = past.group_by("hub", "horizon", "model", maintain_order=True)
    return CURVE_OUTLOOK_SCORES.conform(groups.agg(pl.mean("crps"), n=pl.len(), coverage_90=pl.mean("held")))


def past_outlooks(model: CurveModel) -> pl.DataFrame:
    """The lead's outlook and its peers from each week's first day: the `crps`, and whether it `held`."""
    curves, curve = model.curves, model.curves.lead
    months, rows = curves.days.astype("datetime64[M]").astype(np.int64), np.arange(len(curves.days))
    weeks = pl.Series(curves.days).dt.truncate("1w").is_first_distinct().to_numpy()
    weekly = rows[weeks & (np.cumsum(model.is_ready(curve.hub)) > _DAYS_BEFORE_SCORING)]
    trading = curves.trading_days(curves.days[-1] + np.timedelta64(2 * max(SCORED_HORIZONS), "D"))
    frames = [pl.DataFrame(schema=_PAST_COLUMNS)]
    for horizon in SCORED_HORIZONS:
        targets = curves.rows_of(trading[trading.searchsorted(curves.days[weekly], "right") + horizon - 1])
        columns = curve.columns("month", months[targets] + _SCORED_TENOR)
        actual = np.log(curve.quotes[targets, columns] / curve.quotes[weekly, columns])
        known = (targets >= 0) & np.isfinite(actual) & model.is_ready(curve.hub)[weekly]
        if not known.any():
            continue
        origins, ahead = weekly[known], (months[targets] + _SCORED_TENOR - months[weekly])[known]
        quantiles = np.stack(
            [_of_model(model, origins, columns[known], horizon), *_of_peers(model, origins, ahead, horizon)]
        )
        errors = actual[known, None] - quantiles
        crps = 2 * np.maximum(PERCENTILES * errors, (PERCENTILES - 1) * errors).mean(axis=2)
        held, shared = (errors[:, :, 4] >= 0) & (errors[:, :, 94] <= 0), np.isfinite(crps).all(axis=0)
        for place, name in enumerate((SCENARIOS, *PEERS)):
            values = (curve.hub, name, horizon, curves.days[origins], crps[place], held[place])
            frame = pl.DataFrame(dict(zip(_PAST_COLUMNS, values, strict=True)), _PAST_COLUMNS)
            frames.append(frame.filter(shared))
    return pl.concat(frames)


def _of_model(model: CurveModel, origins: Ints, columns: Ints, horizon: int) -> Floats:
    """Origins by levels, of the log price's change."""
    curve, parts = model.curves.lead, []
    slots = (curve.nodes[origins] == columns[:, None]).argmax(axis=1)[:, None]
    ends = np.arange(TRADING_DAYS_A_MONTH, horizon + 1, TRADING_DAYS_A_MONTH)[:, None, None]
    for start in range(0, len(origins), _ORIGINS_AT_ONCE):
        rows, own = origins[start : start + _ORIGINS_AT_ONCE], slots[start : start + _ORIGINS_AT_ONCE]
        growth = model.long_growth(curve.hub, rows, own, ends + np.zeros_like(own), SCENARIO_COUNT)[-1]
        parts.append(np.log(quantiles_of(growth[:, 0], PERCENTILES)))
    return np.concatenate(parts)


def _of_peers(model: CurveModel, origins: Ints, ahead: Ints, horizon: int) -> Floats:
    """Peers by origins by levels: a day's quantiles by the square root of time, made free of drift."""
    curves = model.curves
    daily = np.empty((len(PEERS), len(origins), len(PERCENTILES)))
    for months in np.unique(ahead).tolist():
        book = TenorBooks(curves, [(curves.lead.hub, Tenor("month", months))], np.ones((1, 1)))
        own, peers = origins[ahead == months], Peers(book, np.log1p(book.returns))
        found = peers.quantiles(own, np.ones((len(own), 1, 1)), PERCENTILES)
        daily[:, ahead == months] = found[:, :, 0]
    quantiles = np.sqrt(horizon) * daily
    return np.asarray(quantiles - np.log(np.exp(quantiles).mean(axis=2, keepdims=True)))
