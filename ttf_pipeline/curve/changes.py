"""The attribution of a change in value at risk: to the market first, then the roll, then the positions."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from ttf_pipeline.curve.risk import Desk
from ttf_pipeline.lake.tables.book import RISK_CHANGES
from ttf_pipeline.lake.tables.curve import TOTAL
from ttf_pipeline.market.positions import distinct_products


def change_rows(desk: Desk, earlier: pl.DataFrame, day: date) -> pl.DataFrame:
    """Rows of `risk_changes`, since `day`, on which the desk held the positions `earlier`."""
    model, curves = desk.model, desk.curves
    then = Desk.of(earlier, model, row=int(curves.days.searchsorted(np.datetime64(day))))
    rolled = Desk.of(earlier, model)
    legs = {
        (h.hub, h.product): curves[h.hub].legs(h.product, rolled=True)
        for h in distinct_products(then.books[TOTAL])
    }
    repriced = {
        name: [replace(holding, legs=legs[holding.hub, holding.product]) for holding in book]
        for name, book in then.books.items()
    }
    stages = [each.value_at_risk for each in (then, Desk(model, repriced, []), rolled, desk)]
    rows = []
    for book in desk.books:
        before, market, roll, now = (stage.get(book, 0.0) for stage in stages)
        rows.append((book, curves.origin, day, before, now - roll, roll - market, market - before, now))
    return RISK_CHANGES.conform(pl.DataFrame(rows, RISK_CHANGES.dtypes.names()[:8], orient="row"))
