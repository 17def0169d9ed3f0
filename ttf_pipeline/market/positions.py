"""Positions as typed become holdings on a day: a product that trades, and an amount in MWh."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache, partial
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.errors import RowsError, UserError, unknown_name
from ttf_pipeline.market.calendar import Hub, last_trading_day
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.market.curve import OLDEST_PRICE_DAYS
from ttf_pipeline.market.curves import Curves
from ttf_pipeline.market.products import Product, Tenor
from ttf_pipeline.markets import MARKETS

STRIP = ".."
"""Between the first and last month of a delivery that is no one product, as in 2027-01..2027-02."""

_DELIVERED = "Expired months are fixed at their last settlement, and gas in delivery is not covered"
_ROUNDING_ERROR = 1e-12
_Key = TypeVar("_Key", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Holding:
    book: str
    file: str
    row: int
    hub: Hub
    product: Product
    mwh: float
    legs: Mapping[int, float]
    """The columns of its market's curve that move it, and their shares."""

    @property
    def name(self) -> str:
        return f"{MARKETS[self.hub].label} {self.product}"


class _Delivery(NamedTuple):
    """What a product's text stands for on one day."""

    hours: int
    """Of all of it, expired or not."""
    parts: Mapping[Product, Mapping[int, float]]
    """What still trades, each with its legs."""
    note: str = ""
    fault: str = ""


def holdings(
    positions: pl.DataFrame, curves: Curves, drop_expired: bool, on_row: int = -1
) -> tuple[list[Holding], list[str]]:
    """What is held on one of the curves' days, and notes on what does not count or rests on a stale price.

    A trade list keeps its old trades, so with a trade date an expired product is never an error.
    """
    day, delivery_of = curves.days[on_row].item(), cache(partial(_delivery, curves, on_row))
    held, notes, faults = [], dict[str, list[int]](), dict[str, dict[int, str]]()
    names = ("book", "file_name", "file_row", "hub", "product", "quantity", "unit", "trade_date")
    for book, file, row, hub, text, quantity, unit, traded in positions.select(names).iter_rows():
        if traded and traded > day:
            notes.setdefault(f"Trades after {day}, the last day with prices, do not count yet", []).append(
                row
            )
            continue
        if (delivery := delivery_of(drop_expired or traded is not None, hub, text)).fault:
            faults.setdefault(file, {})[row] = delivery.fault
        if delivery.note:
            notes.setdefault(_DELIVERED if traded and "+" not in text else delivery.note, []).append(row)
        for part, legs in delivery.parts.items():
            mwh = quantity * energy(hub, part, unit, delivery.hours)
            held.append(Holding(book, file, row, hub, part, mwh, legs))
    for file, causes in faults.items():
        raise RowsError(file, causes)
    texts = [f"{text} ({_rows(rows)})." for text, rows in notes.items()]
    if stale := [h.name for h in distinct(held) if curves[h.hub].stale[on_row, list(h.legs)].any()]:
        texts.append(f"Stale prices, whose moves are taken from their neighbours: {', '.join(stale)}.")
    hubs = {each.hub for each in held}
    return held, texts + [cause for hub, cause in curves.lacking_rates.items() if hub in hubs]


def traded_by(positions: pl.DataFrame, day: date) -> pl.DataFrame:
    return positions.filter(pl.col("trade_date").fill_null(day) <= day)


@cache
def energy(hub: Hub, part: Product, unit: str, whole_hours: int) -> float:
    """The MWh that one unit of a position has in one part of its delivery."""
    if unit == "lots":
        return part.lot_mwh(hub)
    return {"mw": part.hours(hub), "mwh": part.hours(hub) / whole_hours, "mwh_a_day": part.days}[unit]


def distinct(held: Iterable[Holding]) -> list[Holding]:
    """One holding of each product."""
    return list({(each.hub, each.product): each for each in held}.values())


def netted(books: Sequence[Iterable[tuple[_Key, float]]]) -> tuple[list[_Key], Floats]:
    """Books by the keys that any has a net amount of. Amounts that cancel give exactly zero."""
    places = dict[_Key, int]()
    cells = [
        (n, places.setdefault(key, len(places)), mwh) for n, book in enumerate(books) for key, mwh in book
    ]
    rows, columns, amounts = np.reshape(cells, (-1, 3)).T
    net, gross = np.zeros((2, len(books), len(places)))
    for sums, values in ((net, amounts), (gross, np.abs(amounts))):
        np.add.at(sums, (rows.astype(np.int64), columns.astype(np.int64)), values)
    net[np.abs(net) <= _ROUNDING_ERROR * gross] = 0.0
    used = np.asarray(net.any(axis=0))
    return [key for key, place in places.items() if used[place]], net[:, used]


def netted_legs(books: Iterable[Sequence[Holding]]) -> tuple[list[tuple[Hub, int]], Floats]:
    """The nodes that are held, by market and column, and each book's net MWh in them."""
    return netted(
        [[((h.hub, leg), h.mwh * share) for h in book for leg, share in h.legs.items()] for book in books]
    )


def named_product(text: str, curves: Curves) -> tuple[Hub, Product]:
    """From an option's text, as `Q+1` or `nbp:Win26`. Without a market it is the leading one's."""
    hub, _, name = text.strip().lower().rpartition(":")
    if hub and hub not in MARKETS:
        raise unknown_name("market", hub, MARKETS)
    if (product := Product.parse(name, curves.origin)) is None:
        raise UserError(f"'{text.strip()}' is no product. Write one like 2026-WIN, Q+1 or nbp:M+2.")
    return hub or curves.lead.hub, product


def _delivery(curves: Curves, row: int, drop_expired: bool, hub: Hub, text: str) -> _Delivery:
    """An expired quarter, season or year lives on in those of its months that still trade."""
    day, tenor = curves.days[row].item(), Tenor.parse(text)
    whole = [tenor.on(day)] if tenor else products_in(text)
    name = f"{MARKETS[hub].label} " + (f"{whole[0]} ({tenor})" if tenor else text)
    parts, hours, note = whole, sum(product.hours(hub) for product in whole), ""
    rolled = bool(tenor and tenor.ahead)
    if (expiry := last_trading_day(whole[0].first, hub)) < day:
        note = f"{name} expired on {expiry}, and "
        if rolled:
            note += "is held as the nearest product that still trades"
        else:
            parts = [
                Product(m) for product in whole for m in product.months if last_trading_day(m, hub) >= day
            ]
            if not drop_expired:
                advice = " List the months that still trade." if parts else ""
                return _Delivery(hours, {}, fault=f"{note}prices run to {day}.{advice}")
            note += f"only its months from {parts[0]} on still count" if parts else "no longer counts"
    legs = {part: curves[hub].legs(part, row, rolled) if hub in curves.markets else {} for part in parts}
    if unpriced := [part for part in parts if not legs[part]]:
        return _Delivery(
            hours, {}, fault=f"{name} has no price on {day}: {_lacking(curves, row, hub, unpriced[0])}"
        )
    return _Delivery(hours, legs, note)


def products_in(text: str) -> list[Product]:
    """A fixed product, or the months of a strip."""
    if STRIP not in text:
        return [Product.from_text(text)]
    first, last = map(Contract.from_text, text.split(STRIP))
    return [Product(Contract.from_number(month)) for month in range(first.number, last.number + 1)]


def _lacking(curves: Curves, row: int, hub: Hub, product: Product) -> str:
    if hub in curves.lacking_rates:
        return curves.lacking_rates[hub]
    market, advice = MARKETS[hub], f"Add prices with `ttf add {hub} FILE`."
    if market.unit.currency != "EUR":
        advice += f" They need the {market.unit.currency_name}'s rate too: `ttf fetch fx`."
    if hub not in curves.markets:
        return f"the lake has no usable prices of {market.label}. {advice}"
    month = next(month for month in product.months if not curves[hub].legs(Product(month), row))
    return f"{month} was not quoted in the last {OLDEST_PRICE_DAYS} days. {advice}"


def _rows(rows: list[int]) -> str:
    listed = ", ".join(map(str, rows[:5])) + (", ..." if len(rows) > 5 else "")
    return f"row{'s' * (len(rows) > 1)} {listed}"
