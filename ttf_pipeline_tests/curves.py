"""A generated curve whose level and spreads have known sizes, and books on it."""

from functools import cache

import numpy as np
import polars as pl

from ttf_pipeline.curve.model import CurveModel
from ttf_pipeline.curve.risk import Desk
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.market.calendar import front_contract
from ttf_pipeline.market.curves import CURVE_TABLES, Curves
from ttf_pipeline.market.products import Product, Tenor
from ttf_pipeline_tests.markets import table, trading_days

LEVEL_MOVE, OWN_MOVE = 0.02, 0.002


@cache
def settlements(count=321, months=14, seed=0):
    """Normal moves: one for the whole curve, and one for each contract. Each month costs 3 % more."""
    random, days = np.random.default_rng(seed), trading_days(count)
    level = np.cumsum(random.normal(0, LEVEL_MOVE, count))
    own = np.cumsum(random.normal(0, OWN_MOVE, (count, 120)), axis=0)
    rows = [
        (day, str(month), 20 * np.exp(level[row] + own[row, place] + 0.03 * place))
        for row, day in enumerate(days)
        for month in map(front_contract(day).shifted, range(months))
        for place in [12 * (month.year - 2019) + month.month]
    ]
    columns = dict(
        zip(("date", "contract", "close_eur_mwh"), map(list, zip(*rows, strict=True)), strict=True)
    )
    return table("ttf_bars", kind=["contract"] * len(rows), **columns)


def prices(bars=None, **more):
    empty = {name: table_named(name).empty() for name in CURVE_TABLES}
    return empty | {"ttf_bars": settlements() if bars is None else bars} | more


def model_of(bars=None, **more):
    return CurveModel(Curves.from_tables(prices(bars, **more), 7))


def close(day, contract, bars=None):
    return (
        (settlements() if bars is None else bars).filter(date=day, contract=contract)["close_eur_mwh"].item()
    )


def front_months(bars):
    fronts = {day: str(front_contract(day)) for day in bars["date"].unique()}
    return bars.filter(pl.col("contract") == pl.col("date").replace_strict(fronts))


def beside_ttf(times=1.0, noise=0.0, count=321):
    """Another market's bars: TTF's, times a factor that wanders by `noise` a day."""
    days = settlements(count)["date"].unique().sort()
    factor = times * np.exp(np.cumsum(np.random.default_rng(1).normal(0, noise, len(days))))
    return settlements(count).with_columns(
        pl.col("close_eur_mwh") * pl.col("date").replace_strict(days, factor)
    )


def desk_of(model, *rows, unit="mwh", drop_expired=False):
    """Each row is a book, a product and a quantity, and then a hub if that is not TTF."""
    positions = [
        {"book": book, "product": str(Tenor.parse(product) or Product.parse(product)), "quantity": quantity}
        | {
            "hub": hub[0] if hub else "ttf",
            "unit": unit,
            "file_name": "book.csv",
            "file_row": row,
            "trade_date": None,
        }
        for row, (book, product, quantity, *hub) in enumerate(rows, 2)
    ]
    return Desk.of(pl.DataFrame(positions, infer_schema_length=None), model, drop_expired)
