"""The look-ahead audit of the curve's model: change later prices, and no earlier quantile may move."""

from datetime import timedelta

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Times
from ttf_pipeline.curve.backtest import MODELS, RiskBacktest
from ttf_pipeline.curve.model import CurveModel
from ttf_pipeline.curve.tenors import TenorBooks
from ttf_pipeline.evaluation.leaks import LEAK_TOLERANCE, Audit, scramble_after
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.curve import RISK_HORIZONS
from ttf_pipeline.market.calendar import Hub, end_of_day
from ttf_pipeline.market.curves import Curves
from ttf_pipeline.market.products import Tenor

_AUDIT_WINDOW, _PERTURBED_WINDOW = timedelta(days=150), timedelta(days=21)


def audit_model(curves: Curves, tables: Tables, fx_max_age_days: int) -> Audit:
    """Rebuild the curves from their bars with the last three weeks scrambled, and then removed.

    A market's farthest node rests on all of its factors, and its ten-day quantiles on its long-run level.
    """
    cut, tenors, day = curves.origin - _PERTURBED_WINDOW, _audited_tenors(curves), pl.col("date")
    original = {name: rows.filter(day >= curves.origin - _AUDIT_WINDOW) for name, rows in tables.items()}
    # A day's risk is issued once that day's settlements are known, which can be the next morning.
    later = scramble_after({name: rows.filter(day > cut) for name, rows in original.items()}, end_of_day(cut))
    scrambled = {name: pl.concat([rows.filter(day <= cut), later[name]]) for name, rows in original.items()}
    # The last day stays, as it names the tenors.
    is_kept = (day <= cut) | (day >= curves.origin) | (day == day.max())
    removed = {name: rows if name == "fx" else rows.filter(is_kept) for name, rows in scrambled.items()}

    def quantiles_to_cut(prices: Tables) -> tuple[Times, Floats]:
        rebuilt = Curves.from_tables(prices, fx_max_age_days)
        rows = np.flatnonzero(rebuilt.days <= np.datetime64(cut))
        backtest = RiskBacktest(TenorBooks(rebuilt, tenors, np.eye(len(tenors))), CurveModel(rebuilt))
        return rebuilt.days[rows], backtest.quantiles(rows)

    (days, baseline), leaks = quantiles_to_cut(original), []
    for verb, prices in (("scrambled", scrambled), ("removed", removed)):
        _, quantiles = quantiles_to_cut(prices)
        shifts = np.nan_to_num(np.abs(quantiles - baseline) / (1 + np.abs(baseline)))
        moved_by = np.where(np.isnan(quantiles) == np.isnan(baseline), shifts, np.inf).max(axis=(3, 4))
        change = f"{verb} what came after {cut}"
        leaks += [
            (MODELS[model], days[row].item(), RISK_HORIZONS[horizon], change, moved_by[horizon, model, row])
            for horizon, model, row in np.argwhere(moved_by > LEAK_TOLERANCE)
        ]
    compared = 2 * np.isfinite(baseline).all(axis=4).sum(axis=(0, 2, 3))
    table = pl.DataFrame(leaks, ("model", "origin_date", "horizon", "change", "moved_by"), orient="row")
    return Audit(dict(zip(MODELS, compared.tolist(), strict=True)), table)


def _audited_tenors(curves: Curves) -> list[tuple[Hub, Tenor]]:
    """Each priced market's nearest node and its two farthest, as the last is often newly listed."""
    tenors = []
    for hub, curve in curves.markets.items():
        nodes = curve.last_nodes.tolist()
        tenors += [(hub, Tenor.of(curve.products[node], curves.origin)) for node in nodes[:1] + nodes[-2:]]
    return list(dict.fromkeys(tenors))
