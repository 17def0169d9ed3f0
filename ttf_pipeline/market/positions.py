"""Positions as typed become holdings on a day: a product that trades, and an amount in MWh."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from ttf_pipeline.market.calendar import Hub, last_trading_day
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.market.curve import OLDEST_PRICE_DAYS, Curve
from ttf_pipeline.market.products import Product, Tenor
from ttf_pipeline.market.rows_error import RowsError

STRIP = ".."
"""Between the first and last month of a delivery that is no one product, as in 2027-01..2027-02."""
_MWH_IN_1000_THERMS = 29.3071


@dataclass(frozen=True, eq=False)
class Holding:
    book: str
    file: str
    row: int
    hub: Hub
    product: Product
    mwh: float
    legs: Mapping[int, float]
    """The curve's columns that move it, and their shares."""


def holdings(positions: pl.DataFrame, curve: Curve, drop_expired: bool) -> tuple[list[Holding], list[str]]:
    """What is held at the curve's last day, and notes on what has expired or rests on a stale price.

    A quarter, season or year that expires lives on in those of its months that still trade.
    """
    held, expired, stale, day = [], dict[str, list[int]](), dict[str, list[int]](), curve.origin
    faults: dict[int, str] = {}
    for position in positions.iter_rows(named=True):
        file, row, hub = position["file_name"], position["file_row"], position["hub"]
        tenor = Tenor.parse(position["product"])
        whole = [tenor.on(day)] if tenor else _products(position["product"])
        name = f"{hub.upper()} " + (f"{whole[0]} ({tenor})" if tenor else position["product"])
        parts, hours = whole, sum(product.hours for product in whole)
        if (expiry := last_trading_day(whole[0].first)) < day:
            parts = [Product(m) for product in whole for m in product.months if last_trading_day(m) >= day]
            if not drop_expired:
                advice = " List the months that still trade." if parts else ""
                faults[row] = f"{name} expired on {expiry}, and prices run to {day}.{advice}"
                continue
            fate = f"only its months from {parts[0]} on still count" if parts else "no longer counts"
            expired.setdefault(f"{name} expired on {expiry}, and {fate}", []).append(row)
        for part in parts:
            if not (legs := curve.legs(hub, part)):
                faults[row] = f"{name} has no price on {day}: {_lacking(curve, hub, part)}"
                break
            if curve.stale[-1, list(legs)].any():
                stale.setdefault(f"{hub.upper()} {part}", []).append(row)
            held.append(Holding(position["book"], file, row, hub, part, _mwh(position, hours, part), legs))
    if faults:
        raise RowsError(positions["file_name"][0], faults)
    notes = [f"{text} ({_rows(rows)})." for text, rows in expired.items()]
    if stale:
        notes.append(f"Stale prices, whose risk is taken from their neighbours: {', '.join(stale)}.")
    return held, notes


def _products(text: str) -> list[Product]:
    if STRIP not in text:
        return [Product.from_text(text)]
    first, last = map(Contract.from_text, text.split(STRIP))
    count = 12 * (last.year - first.year) + last.month - first.month + 1
    return [Product(first.shifted(later)) for later in range(count)]


def _mwh(position: dict[str, Any], hours: int, part: Product) -> float:
    """A lot is 1 MW at TTF, and 1,000 therms a day at NBP."""
    quantity, unit = float(position["quantity"]), position["unit"]
    if unit == "lots" and position["hub"] == "nbp":
        return quantity * part.days * _MWH_IN_1000_THERMS
    return quantity * (part.hours / hours if unit == "mwh" else part.hours)


def _lacking(curve: Curve, hub: Hub, product: Product) -> str:
    month = next(month for month in product.months if not curve.is_priced((hub, Product(month))))
    advice = (
        "`ttf add nbp FILE`, and the pound's rate with `ttf fetch fx`"
        if hub == "nbp"
        else "`ttf add ttf FILE`"
    )
    return f"{month} was not quoted in the last {OLDEST_PRICE_DAYS} days. Add prices with {advice}."


def _rows(rows: list[int]) -> str:
    listed = ", ".join(map(str, rows[:5])) + (", ..." if len(rows) > 5 else "")
    return f"row{'s' * (len(rows) > 1)} {listed}"
