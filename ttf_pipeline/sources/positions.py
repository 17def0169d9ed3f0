"""A desk's positions, as people type them. No row is ever set aside, as a total without it would be wrong."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import polars as pl

from ttf_pipeline.errors import InputError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.curve import POSITIONS, TOTAL
from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.market.curve import CURVE_TABLES, build_curve
from ttf_pipeline.market.positions import holdings
from ttf_pipeline.market.products import Product, Tenor
from ttf_pipeline.settings import Settings
from ttf_pipeline.sources.futures.symbols import read_symbol
from ttf_pipeline.sources.reading.faults import BadRowsError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted, listed, quoted, words
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.source import Source

_PRODUCT = ("product", "contract", "instrument", "delivery", "delivery period", "tenor", "period", "produkt")
_BOOK = ("book", "book name", "portfolio", "desk", "strategy", "account", "boek", "buch")
_HUB = ("hub", "market")
_SIDE = ("side", "buy sell", "b s", "long short", "direction")
_AMOUNT = {"quantity", "qty", "position", "volume", "size", "amount", "net", "in", "baseload"}
_UNITS = {"mwh": "mwh", "mw": "mw", "mwh h": "mw", "lots": "lots", "lot": "lots", "contracts": "lots"}
_SIGNS = dict.fromkeys(("buy", "b", "long", "bought"), 1) | dict.fromkeys(("sell", "s", "short", "sold"), -1)
_HUBS: dict[str, Hub] = {"ttf": "ttf", "nbp": "nbp"}
_SUMS = re.compile(r"(?i)(.*\b(sub)?total|sum|totaal|summe|gesamt)\W*")
_SPELLINGS = "Write it as 2026-03, Mar-26, Q3 26, Win26, Cal27 or M+2"


def _read(file: InputFile) -> Tables:
    try:
        rows = _rows(Sheet.whole(replace(file, header_names=_PRODUCT)))
    except BadRowsError as error:
        raise InputError(error.file, error.cause, error.row) from None
    for row, cause in file.progress.aside.items():
        raise file.error(cause, row)
    if not rows:
        raise file.error("holds no positions. For an empty book, give one position of 0")
    frame = pl.DataFrame(rows).with_columns(
        file_name=pl.lit(file.name),
        file_row="row",
        date=file.added_on,
        known_at=datetime.fromtimestamp(0, UTC),
    )
    return {POSITIONS.name: frame}


def _rows(sheet: Sheet) -> list[dict[str, Any]]:
    file, amounts = sheet.file, _amounts(sheet)
    columns = {
        "product": sheet.require(*_PRODUCT),
        "book": sheet.find(*_BOOK),
        "hub": sheet.find(*_HUB),
        "side": sheet.find(*_SIDE),
        "unit": sheet.find("unit", "units", "uom"),
    }
    found = {name: column for name, column in columns.items() if column}
    sheet.use(*found.values())
    taken = [f"{quoted(column)} as the {name}" for name, column in found.items()]
    file.say(f"Took {', '.join(taken)}, and {listed(list(amounts))} as the quantity.")
    cells = sheet.frame(**{name: sheet.text(column) for name, column in found.items()})
    numbers, rows = [_numbers(sheet, column) for column in amounts], []
    for cell, whole, *values in zip(cells.rows(named=True), sheet.block.cells.rows(), *numbers, strict=True):
        given = [
            (value, unit) for value, unit in zip(values, amounts.values(), strict=True) if value is not None
        ]
        text = " ".join(str(part) for part in whole if part is not None)
        # A row with too many cells stands whole in the first.
        is_note = not given and not any(whole[1:]) and not re.search(r"[,;\t|]\s*[-+]?\d", text)
        is_sum = any(_SUMS.fullmatch(cell.get(name) or "") for name in ("book", "product"))
        if (is_note or is_sum) and not _product(cell["product"]):
            file.say(f"Left out row {cell['row']}, a {'note' if is_note else 'sum'}: {quoted(text)}.")
        else:
            rows.append(_position(file, cell, given, text))
    return rows


def _position(
    file: InputFile, cell: dict[str, Any], given: list[tuple[float, str]], text: str
) -> dict[str, Any]:
    def refuse(cause: str) -> InputError:
        return file.error(cause, cell["row"])

    if not (named := _product(cell["product"])):
        raise refuse(f"{quoted(cell['product'] or text)} is no known product. {_SPELLINGS}")
    product, hub_of_symbol = named
    hub = _HUBS.get(cell["hub"].lower()) if cell.get("hub") else hub_of_symbol or "ttf"
    if hub is None or hub != (hub_of_symbol or hub):
        raise refuse(
            f"the hub is {quoted(cell['hub'])}, and must be {(hub_of_symbol or 'ttf or nbp').upper()}"
        )
    if not (book := cell.get("book", "book")) or book.casefold() == TOTAL:
        raise refuse(f"'{TOTAL}' is the name for all books together" if book else "the book is empty")
    if len(given) != 1:
        raise refuse(f"it has {counted(len(given), 'amount')}, and needs one, in mwh, mw or lots")
    quantity, unit = given[0][0], given[0][1] or _UNITS.get(" ".join(words(cell["unit"] or "")))
    if unit is None or _UNITS.get(" ".join(words(cell.get("unit") or unit))) != unit:
        raise refuse(f"the unit is {quoted(cell['unit'] or '')}, and must be {unit or 'mwh, mw or lots'}")
    if "side" in cell:
        sign = _SIGNS.get((cell["side"] or "").lower())
        if sign is None or (sign > 0 and quantity < 0):
            raise refuse(
                f"the side is {quoted(cell['side'] or '')}. It must be buy or sell, and fit the sign"
            )
        quantity = sign * abs(quantity)
    return {
        "row": cell["row"],
        "book": book,
        "hub": hub,
        "product": product,
        "quantity": quantity,
        "unit": unit,
    }


def _product(text: str | None) -> tuple[str, Hub | None] | None:
    """Its one text form, and the hub if the text names one."""
    if not text:
        return None
    if plain := Tenor.parse(text) or Product.parse(text):
        return str(plain), None
    symbol = read_symbol(text)
    product = symbol.product or symbol.fixed
    # Another root is another market's contract.
    return (str(product), symbol.hub) if product and (symbol.hub or not symbol.root) else None


def _amounts(sheet: Sheet) -> dict[str, str]:
    """The columns of quantities, each with its unit; empty where a column `unit` gives it."""
    rests = {c: " ".join(word for word in words(c) if word not in _AMOUNT) for c in sheet.columns}
    found = {column: _UNITS[rest] for column, rest in rests.items() if rest in _UNITS}
    if sheet.file.options.column:
        chosen = sheet.chosen(sheet.file.options.column)
        found = {chosen: found[chosen]} if chosen in found else {}
    elif not found and sheet.find("unit", "units", "uom"):
        found = {column: "" for column, rest in rests.items() if not rest}
    if not found:
        raise sheet.file.error(
            f"has no column 'mwh', 'mw' or 'lots'. Its columns are {listed(sheet.columns)}"
        )
    return found


def _numbers(sheet: Sheet, column: str) -> pl.Series:
    values, cells = sheet.numbers(column), sheet.text(column)
    doubtful = cells.filter(cells.str.contains(r"^[-+]?[1-9]\d{0,2}\.\d{3}$"))
    if len(doubtful) and sheet.decimal_sign(column) == "." and not sheet.file.options.decimal:
        sheet.file.warn(
            f"Read {doubtful[0]} as a fraction. If its point marks thousands, say --decimal comma."
        )
    return values


def _admit(file: InputFile, frames: Tables, table: Callable[[str], pl.DataFrame], settings: Settings) -> None:
    prices = {name: table(name) for name in CURVE_TABLES}
    if prices["ttf_bars"].is_empty():
        file.warn("There are no TTF prices yet, so the products were not checked against them.")
        return
    positions = frames[POSITIONS.name].with_columns(file_name=pl.lit(file.shown))
    curve = build_curve(prices, settings.fx_max_age_days)
    # M+1 and its like expire for a day or two, and then stand for the next product.
    rolls_on = pl.col("product").str.contains(r"\+[1-9]")
    for part, may_expire in ((positions.filter(~rolls_on), False), (positions.filter(rolls_on), True)):
        for note in holdings(part, curve, drop_expired=may_expire)[1]:
            file.warn(note)


SOURCES = (
    Source(
        POSITIONS.name,
        "A desk's positions. The newest file is the whole book.",
        (POSITIONS.name,),
        stale_after_days=36_500,
        read=_read,
        is_snapshot=True,
        admit=_admit,
    ),
)
