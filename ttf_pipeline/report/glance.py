"""The figures at the very top of the page: the move, the profit, the risk."""

from dataclasses import dataclass

import polars as pl

from ttf_pipeline.curve.limits import IS_BREACHED
from ttf_pipeline.lake.tables.curve import TOTAL
from ttf_pipeline.report import book, curve
from ttf_pipeline.report.names import short_day
from ttf_pipeline.report.parts import AMOUNT, CHANGE, Reading, formatted


@dataclass(frozen=True)
class Tile:
    anchor: str
    title: str
    figure: str
    unit: str
    detail: str
    alarm: bool = False


def tiles(reading: Reading) -> list[Tile]:
    return [*_move(reading), *_profit(reading), *_risk(reading)]


def _move(reading: Reading) -> list[Tile]:
    found = []
    for row in curve.main_products(reading["curve_forecast"]).head(1).rows(named=True):
        last, change = row["last_price"], row["day_change"]
        detail = f"The price is that of {short_day(row['price_date'])}"
        if change is not None:
            detail = f"{change:+z.2f} ({100 * change / (last - change):+z.1f} %) on the day"
        found.append(Tile("move", f"{row['name']}, close", f"{last:.2f}", "EUR/MWh", detail))
    return found


def _profit(reading: Reading) -> list[Tile]:
    return [
        Tile(
            "profit",
            f"Profit on {short_day(row['date'])}",
            formatted(row["pnl_eur"], CHANGE),
            "EUR",
            f"{formatted(row['market_eur'], CHANGE)} of it from the market",
        )
        for row in book.last_day(reading["pnl"]).filter(book=TOTAL).drop_nulls("pnl_eur").rows(named=True)
    ]


def _risk(reading: Reading) -> list[Tile]:
    found = []
    for day, loss in reading["risk"].filter(book=TOTAL, horizon=1).select("origin_date", "var_99_eur").rows():
        limits = reading["risk_limits"].filter(origin_date=day).sort("used_pct")
        detail, breached = "No limit is checked", limits.filter(IS_BREACHED).height > 0
        for name, measure, used in (
            limits.tail(1).select("book", pl.col("measure").replace(book.MEASURES), "used_pct").rows()
        ):
            detail = f"{'Breached' if breached else 'Nearest limit'}: {measure} of {name}, {used:.0f} %"
        found.append(
            Tile("risk", f"Value at risk on {short_day(day)}", AMOUNT.format(loss), "EUR", detail, breached)
        )
    return found
