"""The look-ahead audit of the curve's model: change later prices, and no earlier figure may move."""

from datetime import timedelta

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Times
from ttf_pipeline.curve.backtest import MODELS, Replay
from ttf_pipeline.curve.model import CurveModel
from ttf_pipeline.curve.tenors import TenorBooks
from ttf_pipeline.evaluation.leaks import Audit, scrambled
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.curve import RISK_HORIZONS
from ttf_pipeline.market.calendar import Hub, end_of_day
from ttf_pipeline.market.curves import Curves
from ttf_pipeline.market.products import Tenor

_AUDITED_STRETCH, _AFTER_THE_CUT = timedelta(days=150), timedelta(days=21)
_TOLERANCE = 1e-9


def audit_model(curves: Curves, tables: Tables, fx_max_age_days: int) -> Audit:
    """From the bars on. The last day stays, as it names the tenors.

    A market's farthest node rests on all of its factors, and its ten-day figures on its long-run level.
    """
    cut, tenors = curves.origin - _AFTER_THE_CUT, _nearest_and_farthest(curves)
    first = curves.origin - _AUDITED_STRETCH
    stretch = {name: rows.filter(pl.col("date") >= first) for name, rows in tables.items()}
    # A day's figure is issued once that day's settlements are known, which can be the next morning.
    later = scrambled({n: rows.filter(pl.col("date") > cut) for n, rows in stretch.items()}, end_of_day(cut))
    changed = {n: pl.concat([rows.filter(pl.col("date") <= cut), later[n]]) for n, rows in stretch.items()}
    kept = (pl.col("date") <= cut) | (pl.col("date") >= curves.origin) | (pl.col("date") == pl.max("date"))
    thinned = {name: rows if name == "fx" else rows.filter(kept) for name, rows in changed.items()}

    def issued(given: Tables) -> tuple[Times, Floats]:
        rebuilt = Curves.from_tables(given, fx_max_age_days)
        rows = np.flatnonzero(rebuilt.days <= np.datetime64(cut))
        replay = Replay(TenorBooks(rebuilt, tenors, np.eye(len(tenors))), CurveModel(rebuilt))
        return rebuilt.days[rows], replay.limits(rows)

    (days, baseline), leaks = issued(stretch), []
    for change, given in (("scrambled", changed), ("removed", thinned)):
        figures = issued(given)[1]
        shifts = np.nan_to_num(np.abs(figures - baseline) / (1 + np.abs(baseline)))
        moved_by = np.where(np.isnan(figures) == np.isnan(baseline), shifts, np.inf).max(axis=(3, 4))
        what = f"{change} what came after {cut}"
        leaks += [
            (MODELS[model], days[day].item(), RISK_HORIZONS[horizon], what, moved_by[horizon, model, day])
            for horizon, model, day in np.argwhere(moved_by > _TOLERANCE)
        ]
    compared = 2 * np.isfinite(baseline).all(axis=4).sum(axis=(0, 2, 3))
    columns = ("model", "origin_date", "horizon", "change", "moved_by")
    return Audit(
        dict(zip(MODELS, compared.tolist(), strict=True)), pl.DataFrame(leaks, columns, orient="row")
    )


def _nearest_and_farthest(curves: Curves) -> list[tuple[Hub, Tenor]]:
    """Of each priced market. The farthest but one too, as the farthest is often newly listed."""
    tenors = []
    for hub, curve in curves.markets.items():
        nodes = curve.last_nodes.tolist()
        tenors += [(hub, Tenor.of(curve.products[node], curves.origin)) for node in nodes[:1] + nodes[-2:]]
    return list(dict.fromkeys(tenors))
