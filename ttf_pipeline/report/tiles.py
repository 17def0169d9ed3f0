"""The tiles at the top of the report: the front month's move, the day's profit and the value at risk."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from ttf_pipeline.curve.limits import IS_BREACHED, MEASURE_NAMES
from ttf_pipeline.lake.tables.curve import TOTAL
from ttf_pipeline.report import book, curve
from ttf_pipeline.report.names import format_date
from ttf_pipeline.report.parts import AMOUNT, CHANGE, ReportData, format_cell


@dataclass(frozen=True)
class Tile:
    anchor: str
    title: str
    figure: str
    unit: str
    detail: str
    alarm: bool = False


def tiles(data: ReportData) -> list[Tile]:
    front_month = curve.main_products(data["curve_forecast"]).head(1)
    profit = book.last_day(data["pnl"]).filter(book=TOTAL).drop_nulls("pnl_eur")
    risk = data["risk"].filter(book=TOTAL, horizon=1)
    return [
        *map(_move_tile, front_month.rows(named=True)),
        *map(_profit_tile, profit.rows(named=True)),
        *(_risk_tile(row, data["risk_limits"]) for row in risk.rows(named=True)),
    ]


def _move_tile(row: dict[str, Any]) -> Tile:
    last, change = row["last_price"], row["day_change"]
    detail = f"The price is that of {format_date(row['price_date'])}"
    if change is not None:
        detail = f"{change:+z.2f} ({100 * change / (last - change):+z.1f} %) on the day"
    return Tile("move", f"{row['name']}, close", f"{last:.2f}", "EUR/MWh", detail)


def _profit_tile(row: dict[str, Any]) -> Tile:
    profit, market = format_cell(row["pnl_eur"], CHANGE), format_cell(row["market_eur"], CHANGE)
    title = f"Profit on {format_date(row['date'])}"
    return Tile("profit", title, profit, "EUR", f"{market} of it from the market")


def _risk_tile(row: dict[str, Any], limits: pl.DataFrame) -> Tile:
    limits = limits.filter(origin_date=row["origin_date"]).sort("used_pct")
    detail, is_breached = "No limit is checked", limits.filter(IS_BREACHED).height > 0
    if limits.height:
        name, measure, used = limits.select("book", "measure", "used_pct").row(-1)
        state = "Breached" if is_breached else "Nearest limit"
        detail = f"{state}: {MEASURE_NAMES[measure]} of {name}, {used:.0f}\N{NO-BREAK SPACE}%"
    title = f"Value at risk on {format_date(row['origin_date'])}"
    return Tile("risk", title, AMOUNT.format(row["var_99_eur"]), "EUR", detail, is_breached)
