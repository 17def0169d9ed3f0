"""The look-ahead audit of the risk: change the prices after a day, and no limit up to it may move."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import polars as pl

from ttf_pipeline.curve.backtest import limits
from ttf_pipeline.curve.replay import Replay
from ttf_pipeline.curve.risk import Desk
from ttf_pipeline.evaluation.leaks import Audit, scrambled
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.curve import BACKTEST_LEVELS
from ttf_pipeline.market.calendar import end_of_day
from ttf_pipeline.market.curve import build_curve
from ttf_pipeline.market.positions import Holding

AUDITED_STRETCH, _AFTER_THE_CUT = timedelta(days=200), timedelta(days=21)
_BOOKS_AUDITED = 3
_KEY = ("book", "model", "origin_date", "horizon")
_TOLERANCE = 1e-9


def audit_risk(desk: Desk, tables: Tables, fx_max_age_days: int) -> Audit:
    """From the bars on, for the total and the last books. The last day stays, as it names the tenors."""
    origin = desk.curve.origin
    cut, books = origin - _AFTER_THE_CUT, list(desk.distinct_books.items())[-_BOOKS_AUDITED:]
    if not books:
        return Audit({}, pl.DataFrame())
    stretch = {name: rows.filter(pl.col("date") >= origin - AUDITED_STRETCH) for name, rows in tables.items()}
    # A day's figure is issued once that day's settlements are known, which can be the next morning.
    later = scrambled({n: rows.filter(pl.col("date") > cut) for n, rows in stretch.items()}, end_of_day(cut))
    changed = {n: pl.concat([rows.filter(pl.col("date") <= cut), later[n]]) for n, rows in stretch.items()}
    thinned = {
        name: rows.filter((pl.col("date") <= cut) | (pl.col("date") == pl.max("date")))
        for name, rows in changed.items()
    }

    def issued(given: Tables) -> pl.DataFrame:
        return _limits(books, given, fx_max_age_days).filter(pl.col("origin_date") <= cut)

    baseline, found = issued(stretch), []
    for change, given in (("scrambled", changed), ("removed", thinned)):
        shifts = ((pl.col(q) - pl.col(f"{q}_right")).abs() / (1 + pl.col(q).abs()) for q in BACKTEST_LEVELS)
        found.append(
            baseline.join(issued(given), on=_KEY, how="full", coalesce=True).select(
                *_KEY,
                change=pl.lit(f"{change} what came after {cut}"),
                moved_by=pl.max_horizontal(shifts).fill_null(np.inf),
            )
        )
    moved = pl.concat(found)
    compared = moved["model"].value_counts().sort("model").rows()
    return Audit(dict(compared), moved.filter(pl.col("moved_by") > _TOLERANCE))


def _limits(books: Sequence[tuple[str, Sequence[Holding]]], tables: Tables, max_age: int) -> pl.DataFrame:
    curve = build_curve(tables, max_age)
    return pl.concat(limits(Replay.of(book, curve)).with_columns(book=pl.lit(name)) for name, book in books)
