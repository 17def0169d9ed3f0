"""Resolves the rows of a positions file into holdings on a day: traded products and their MWh."""

from collections import defaultdict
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

STRIP_SEPARATOR = ".."
"""The separator between the first and last month of a strip, as in 2027-01..2027-02."""

_DELIVERED = "Expired months are fixed at their last settlement, and gas in delivery is not covered"
_ROUNDING_ERROR = 1e-12
_ROWS_SHOWN = 5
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
    """The weight of each column of the market's curve that replicates the product."""

    @property
    def name(self) -> str:
        return f"{MARKETS[self.hub].label} {self.product}"


class _Delivery(NamedTuple):
    """What a product's text stands for on one day."""

    hours: int
    """The hours of the whole delivery period, expired parts included."""
    parts: Mapping[Product, Mapping[int, float]]
    """The products that still trade, each with its legs."""
    note: str = ""
    fault: str = ""


def holdings(
    positions: pl.DataFrame, curves: Curves, drop_expired: bool, on_row: int = -1
) -> tuple[list[Holding], list[str]]:
    """The holdings on one of the curves' days, and notes on rows that do not count or have a stale price.

    An expired product is an error, unless `drop_expired` is set or its row has a trade date: a trade list
    keeps its old trades.
    """
    day, resolve = curves.days[on_row].item(), cache(partial(_resolve_delivery, curves, on_row))
    held: list[Holding] = []
    rows_by_note: dict[str, list[int]] = defaultdict(list)
    faults_by_file: dict[str, dict[int, str]] = defaultdict(dict)
    names = ("book", "file_name", "file_row", "hub", "product", "quantity", "unit", "trade_date")
    for book, file, row, hub, text, quantity, unit, trade_date in positions.select(names).iter_rows():
        if trade_date and trade_date > day:
            rows_by_note[f"Trades after {day}, the last day with prices, do not count yet"].append(row)
            continue
        delivery = resolve(drop_expired or trade_date is not None, hub, text)
        if delivery.fault:
            faults_by_file[file][row] = delivery.fault
        if delivery.note:
            is_fixed_trade = trade_date and "+" not in text
            rows_by_note[_DELIVERED if is_fixed_trade else delivery.note].append(row)
        for part, legs in delivery.parts.items():
            mwh = quantity * mwh_per_unit(hub, part, unit, delivery.hours)
            held.append(Holding(book, file, row, hub, part, mwh, legs))
    if faults_by_file:
        raise RowsError(*next(iter(faults_by_file.items())))
    notes = [f"{note} ({_format_rows(rows)})." for note, rows in rows_by_note.items()]
    if stale := [h.name for h in distinct_products(held) if curves[h.hub].stale[on_row, list(h.legs)].any()]:
        notes.append(f"Stale prices, whose moves are taken from their neighbours: {', '.join(stale)}.")
    hubs = {holding.hub for holding in held}
    return held, notes + [cause for hub, cause in curves.lacking_rates.items() if hub in hubs]


def traded_by(positions: pl.DataFrame, day: date) -> pl.DataFrame:
    return positions.filter(pl.col("trade_date").fill_null(day) <= day)


@cache
def mwh_per_unit(hub: Hub, part: Product, unit: str, whole_hours: int) -> float:
    """The MWh that one unit of a position has in one part of its delivery."""
    if unit == "lots":
        return part.lot_mwh(hub)
    return {"mw": part.hours(hub), "mwh": part.hours(hub) / whole_hours, "mwh_a_day": part.days}[unit]


def distinct_products(held: Iterable[Holding]) -> list[Holding]:
    """One holding of each product."""
    return list({(each.hub, each.product): each for each in held}.values())


def net_by_key(books: Sequence[Iterable[tuple[_Key, float]]]) -> tuple[list[_Key], Floats]:
    """The keys in which any book has a net amount, and those amounts as books by keys.

    Amounts that cancel give exactly zero.
    """
    column_of: dict[_Key, int] = {}
    cells = []
    for row, book in enumerate(books):
        cells += [(row, column_of.setdefault(key, len(column_of)), mwh) for key, mwh in book]
    rows, columns, amounts = np.reshape(cells, (-1, 3)).T
    net, gross = np.zeros((2, len(books), len(column_of)))
    for sums, values in ((net, amounts), (gross, np.abs(amounts))):
        np.add.at(sums, (rows.astype(np.int64), columns.astype(np.int64)), values)
    net[np.abs(net) <= _ROUNDING_ERROR * gross] = 0.0
    used = np.asarray(net.any(axis=0))
    return [key for key, column in column_of.items() if used[column]], net[:, used]


def net_by_node(books: Iterable[Sequence[Holding]]) -> tuple[list[tuple[Hub, int]], Floats]:
    """The nodes that are held, by market and column, and each book's net MWh in them."""

    def exposures(book: Sequence[Holding]) -> list[tuple[tuple[Hub, int], float]]:
        return [((h.hub, leg), h.mwh * weight) for h in book for leg, weight in h.legs.items()]

    return net_by_key([exposures(book) for book in books])


def parse_product_option(text: str, curves: Curves) -> tuple[Hub, Product]:
    """Parse an option such as `Q+1` or `nbp:Win26`. The market is by default the lead market."""
    hub, _, name = text.strip().lower().rpartition(":")
    if hub and hub not in MARKETS:
        raise unknown_name("market", hub, MARKETS)
    if (product := Product.parse(name, curves.origin)) is None:
        raise UserError(f"'{text.strip()}' is no product. Write one like 2026-WIN, Q+1 or nbp:M+2.")
    return hub or curves.lead.hub, product


def _resolve_delivery(curves: Curves, row: int, drop_expired: bool, hub: Hub, text: str) -> _Delivery:
    """Resolve a product's text on one day. An expired product cascades into its months that still trade."""
    day, tenor = curves.days[row].item(), Tenor.parse(text)
    parts = [tenor.on(day)] if tenor else products_in(text)
    name = f"{MARKETS[hub].label} " + (f"{parts[0]} ({tenor})" if tenor else text)
    hours, note = sum(product.hours(hub) for product in parts), ""
    rolled, expiry = bool(tenor and tenor.ahead), last_trading_day(parts[0].first, hub)
    if expiry < day:
        note = f"{name} expired on {expiry}, and "
        if rolled:
            note += "is held as the nearest product that still trades"
        else:
            months = [month for product in parts for month in product.months]
            parts = [Product(month) for month in months if last_trading_day(month, hub) >= day]
            if not drop_expired:
                advice = " List the months that still trade." if parts else ""
                return _Delivery(hours, {}, fault=f"{note}prices run to {day}.{advice}")
            note += f"only its months from {parts[0]} on still count" if parts else "no longer counts"
    legs = {part: curves[hub].legs(part, row, rolled) if hub in curves.markets else {} for part in parts}
    if unpriced := [part for part in parts if not legs[part]]:
        cause = _why_unpriced(curves, row, hub, unpriced[0])
        return _Delivery(hours, {}, fault=f"{name} has no price on {day}: {cause}")
    return _Delivery(hours, legs, note)


def products_in(text: str) -> list[Product]:
    """The one fixed product that a table's text names, or the months of a strip."""
    if STRIP_SEPARATOR not in text:
        return [Product.from_text(text)]
    first, last = map(Contract.from_text, text.split(STRIP_SEPARATOR))
    return [Product(Contract.from_number(month)) for month in range(first.number, last.number + 1)]


def _why_unpriced(curves: Curves, row: int, hub: Hub, product: Product) -> str:
    if hub in curves.lacking_rates:
        return curves.lacking_rates[hub]
    market, advice = MARKETS[hub], f"Add prices with `ttf add {hub} FILE`."
    if market.unit.currency != "EUR":
        advice += f" They need the {market.unit.currency_name}'s rate too: `ttf fetch fx`."
    if hub not in curves.markets:
        return f"the lake has no usable prices of {market.label}. {advice}"
    month = next(month for month in product.months if not curves[hub].legs(Product(month), row))
    return f"{month} was not quoted in the last {OLDEST_PRICE_DAYS} days. {advice}"


def _format_rows(rows: list[int]) -> str:
    listed = ", ".join(map(str, rows[:_ROWS_SHOWN])) + (", ..." if len(rows) > _ROWS_SHOWN else "")
    return f"row{'s' * (len(rows) > 1)} {listed}"
