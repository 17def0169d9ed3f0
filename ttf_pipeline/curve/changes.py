"""Why a book's risk changed since an earlier day: the market first, then the roll, and then the positions."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from ttf_pipeline.curve.risk import Desk
from ttf_pipeline.lake.tables.book import RISK_CHANGES
from ttf_pipeline.lake.tables.curve import TOTAL
from ttf_pipeline.market.positions import Holding, distinct


def change_rows(desk: Desk, earlier: pl.DataFrame, day: date) -> pl.DataFrame:
    """Rows of `risk_changes`. `earlier` are the positions of that day."""
    model, row = desk.model, int(desk.curves.days.searchsorted(np.datetime64(day)))
    then, rolled = Desk.of(earlier, model, row=row), Desk.of(earlier, model)

    legs = {
        (h.hub, h.product): desk.curves[h.hub].legs(h.product, rolled=True)
        for h in distinct(then.books[TOTAL])
    }

    def at_todays_prices(held: Holding) -> Holding:
        return replace(held, legs=legs[held.hub, held.product])

    unrolled = Desk(model, {name: [*map(at_todays_prices, book)] for name, book in then.books.items()}, [])
    steps = [each.value_at_risk for each in (then, unrolled, rolled, desk)]
    rows = []
    for book in desk.books:
        before, market, roll, now = (step.get(book, 0.0) for step in steps)
        rows.append((book, desk.curves.origin, day, before, now - roll, roll - market, market - before, now))
    return RISK_CHANGES.conform(pl.DataFrame(rows, RISK_CHANGES.dtypes.names()[:8], orient="row"))
