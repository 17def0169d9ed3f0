"""A desk's positions, as people type them. No row is ever set aside, as a total without it would be wrong."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache
from typing import Any

import polars as pl

from ttf_pipeline.errors import RowsError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.curve import POSITIONS, TOTAL
from ttf_pipeline.market.curves import CURVE_TABLES, Curves
from ttf_pipeline.market.positions import holdings
from ttf_pipeline.markets import MWH_IN_1000_THERMS, MWH_IN_MMBTU
from ttf_pipeline.settings import Settings
from ttf_pipeline.sources.books.delivery import PRODUCT_NAMES, Delivery, product_in
from ttf_pipeline.sources.books.meaning import DEFAULT_HUB, Cells, Meaning
from ttf_pipeline.sources.books.snapshots import last_snapshot, refuse_copies, refuse_versions
from ttf_pipeline.sources.books.trades import in_market_units, trade_terms
from ttf_pipeline.sources.reading.faults import CellError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted, listed, mentions, quoted, spaced_name, words
from ttf_pipeline.sources.reading.roles import Teller, role_of, tellers
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.terms import facts_in
from ttf_pipeline.sources.source import Source

_BOOK = (
    *("book", "book name", "trading book", "portfolio", "desk", "strategy", "account", "boek", "buch"),
    *("handelsbuch", "portefeuille"),
)
_UNIT = ("unit", "units", "uom", "quantity unit", "volume unit", "einheit", "eenheid")
_AMOUNT = {
    *("quantity", "qty", "position", "volume", "size", "amount", "net", "in", "baseload", "menge"),
    *("leistung", "volumen", "netto", "hoeveelheid", "vermogen", "positie", "aantal"),
}
_UNITS = {"mwh": "mwh", "mw": "mw", "mwh h": "mw", "lots": "lots", "lot": "lots", "contracts": "lots"}
_ENERGIES = {"therm": MWH_IN_1000_THERMS / 1000, "mmbtu": MWH_IN_MMBTU, "kwh": 1e-3, "mwh": 1.0, "gwh": 1e3}
_OTHER_UNIT = re.compile(rf"({'|'.join(_ENERGIES)})s?(?: (?:(?:per|pro|a) )?(d|day|tag|dag))?")
_READ = {"row": pl.Int64, "book": pl.String, "hub": pl.String, "product": pl.String}
_READ |= {"quantity": pl.Float64, "unit": pl.String}
_SUMS = re.compile(r"(?i)(.*\b(sub)?total|sum|totaal|summe|gesamt)\W*")
_RATE_NAMES = re.compile(r"per|frequency|periodicity|(?:volume|quantity|qty) (?:type|basis|per|frequency)")
_RATES = ("day", "daily", "hour", "hourly", "month", "monthly", "tag", "taglich", "stunde", "dag", "uur")
_PARTIES = ("buyer", "seller", "kaufer", "verkaufer", "koper", "verkoper")


@dataclass(frozen=True)
class _Columns:
    delivery: Delivery
    amounts: dict[str, str]
    """Those of quantities, each with its unit; empty where the column `unit` gives it."""
    book: str | None
    unit: str | None
    currency: str | None


def _read(file: InputFile) -> Tables:
    rows, faults = _rows(Sheet.whole(replace(file, header_names=PRODUCT_NAMES)))
    frame = rows.with_columns(
        file_name=pl.lit(file.name),
        file_row="row",
        date=file.added_on,
        known_at=datetime.fromtimestamp(0, UTC),
    )
    if faults or file.progress.aside:
        file.sound_tables[:] = [{POSITIONS.name: POSITIONS.conform(frame)}] if frame.height else []
        raise RowsError(file.shown, faults) if faults else file.faulty_rows()
    if frame.is_empty():
        raise file.error("holds no positions. For an empty book, give one position of 0")
    spellings: dict[str, set[str]] = {}
    for book in frame["book"].unique().sort():
        spellings.setdefault("".join(words(book)), set()).add(book)
    for names in (names for names in spellings.values() if len(names) > 1):
        file.warn(
            f"The books {listed(sorted(names))} differ only in case or punctuation, and are kept apart."
        )
    return {POSITIONS.name: frame}


def _rows(sheet: Sheet) -> tuple[pl.DataFrame, dict[int, str]]:
    """The positions that can be read, and the causes of the other rows."""
    file, currency = sheet.file, sheet.find("currency", "ccy", "wahrung", "valuta")
    columns = _Columns(Delivery.of(sheet), _amounts(sheet), sheet.find(*_BOOK), sheet.find(*_UNIT), currency)
    sheet.use(*filter(None, (columns.book, columns.unit)), *columns.amounts)
    sheet = last_snapshot(_without_notes(sheet, columns), columns.book)
    telling = _tellers(sheet, columns)
    numbers = {column: _numbers(sheet, column) for column in columns.amounts}
    rows, faults, cancelled = [], dict[int, str](), list[str]()
    for place, (row, cells) in enumerate(_cells(sheet)):
        if (meaning := Meaning(telling, cells)).is_cancelled:
            cancelled.append(str(row))
            continue
        given = {column: values[place] for column, values in numbers.items() if values[place] is not None}
        try:
            rows.append({"row": row} | _position(columns, cells, meaning, given))
        except CellError as error:
            faults[row] = error.cause
    terms = trade_terms(sheet, currency).cast({"row": pl.Int64})
    read = in_market_units(pl.DataFrame(rows, _READ).join(terms, on="row", maintain_order="left"), sheet)
    if faults:
        return read, faults
    if cancelled:
        file.warn(f"Left out {counted(len(cancelled), 'cancelled row')}: {', '.join(cancelled)}.")
    holding = [columns.book, columns.delivery.product, *(t.column for t in telling if t.topic == "market")]
    held = sheet.filter(sheet.block.rows.is_in([position["row"] for position in rows]))
    refuse_copies(held, list(filter(None, holding)))
    refuse_versions(held)
    _check_sides(sheet, telling, numbers)
    _check_markets(sheet, telling)
    file.progress.is_accounted = True
    return read, {}


def _cells(sheet: Sheet) -> Iterator[tuple[int, Cells]]:
    texts = pl.DataFrame([sheet.peek(column).replace("", None) for column in sheet.columns])
    return zip(sheet.block.rows, texts.iter_rows(named=True), strict=True)


def _without_notes(sheet: Sheet, columns: _Columns) -> Sheet:
    keep, product = [], columns.delivery.product
    for row, cells in _cells(sheet):
        first, *rest = cells.values()
        text = " ".join(filter(None, cells.values()))
        # A row with too many cells stands whole in the first.
        is_split = re.search(r"[,;\t|]\s*[-+]?\d", text)
        if is_split and not any(rest):
            cause = f"{quoted(text)} has more cells than the header. Is a decimal comma also the separator?"
            sheet.file.progress.aside[row] = cause
        is_note = not any(rest) and not (sheet.columns[0] in columns.amounts and re.match(r"\W?\d", text))
        labels = (cells[product] or first, cells.get(columns.book or ""))
        is_sum = any(_SUMS.fullmatch(label or "") for label in labels)
        keep.append(not (is_note or is_sum) or product_in(cells[product]) is not None)
        if not keep[-1] and not is_split:
            sheet.file.say(f"Left out row {row}, a {'note' if is_note else 'sum'}: {quoted(text)}.")
    return sheet.filter(pl.Series(keep, dtype=pl.Boolean))


def _tellers(sheet: Sheet, columns: _Columns) -> list[Teller]:
    """The columns that say more of a position. The user is told what each was taken as."""
    unused = [column for column in sheet.columns if column not in (columns.book, columns.delivery.product)]
    found = tellers(sheet, [c for c in unused if c not in columns.amounts], trusts_descriptions=False)
    for column in (c for c in unused if c not in columns.amounts and set(words(c)) & _UNITS.keys()):
        # A second amount, such as `Peak MW`, adds to the position where it is not 0.
        named = facts_in(column).without("side", "venue")
        if (named.places or named["profile"] == {"shaped"}) and "price" not in words(column):
            held = sheet.peek(column).str.contains("[1-9]").fill_null(False)
            sheet.refuse(
                column, held, "is another amount. Give it a row of its own, with its hub and profile"
            )
    roles = {columns.delivery.product: "product", columns.book: "book", columns.unit: "unit"}
    roles |= dict.fromkeys(columns.delivery.ends, "end of delivery")
    for teller in found:
        topics = sorted({topic for facts in teller.facts.values() for topic, _ in facts.pairs} - {"venue"})
        roles |= {teller.column: teller.topic or " and ".join(topics)} if teller.topic or topics else {}
    taken = {column: role for column, role in roles.items() if column}
    sheet.use(*taken)
    said = ", ".join(f"{quoted(column)} as the {role}" for column, role in taken.items())
    sheet.file.say(f"Took {said}, and {listed(list(columns.amounts))} as the quantity.")
    return [columns.delivery.teller(sheet), *found]


def _position(columns: _Columns, cells: Cells, meaning: Meaning, given: dict[str, float]) -> dict[str, Any]:
    causes, position = list(meaning.faults()), dict[str, Any]()
    for read in (
        lambda: {"book": _book(cells[columns.book] if columns.book else "book"), "hub": meaning.hub},
        lambda: {"product": columns.delivery.read(cells)},
        lambda: _quantity(columns, cells, meaning.sign, given),
    ):
        try:
            position |= read()
        except CellError as error:
            causes.append(error.cause)
    currency = cells[columns.currency] if columns.currency else None
    if currency and not meaning.facts.places and not re.match("(?i)eur|€", currency):
        causes.append(
            f"its currency is {quoted(currency)}, and no column names its market. Add a column 'hub'"
        )
    if causes:
        raise CellError("; ".join(causes))
    return position


def _book(text: str | None) -> str:
    if not text or text.casefold() == TOTAL:
        raise CellError(f"'{TOTAL}' is the name for all books together" if text else "the book is empty")
    return " ".join(unicodedata.normalize("NFKC", text).replace("\u200b", "").split())


def _quantity(columns: _Columns, cells: Cells, sign: int | None, given: dict[str, float]) -> dict[str, Any]:
    if len(given) != 1:
        advice = ". If they are one position in two units, choose with --column" if given else ""
        raise CellError(f"it has {counted(len(given), 'amount')}, and needs one, in mwh, mw or lots{advice}")
    ((column, quantity),), stated = given.items(), cells[columns.unit] if columns.unit else None
    named = [_unit(text) for text in (columns.amounts[column], stated) if text]
    if not named or named[0] is None or named[0] != named[-1]:
        wanted = columns.amounts[column] or "MWh, MW, lots, therms, MMBtu, or an energy a day"
        raise CellError(f"the unit is {quoted(stated or '')}, and must be {wanted}")
    unit, factor = named[0]
    for name, text in cells.items() if unit == "mwh" else ():
        if text and _RATE_NAMES.fullmatch(spaced_name(name)) and mentions(text, *_RATES):
            raise CellError(f"{quoted(name)} is {quoted(text)}. Give the MWh of the whole delivery, or MW")
    if sign == 1 and quantity < 0:
        raise CellError(f"the side is buy, and the amount is {quantity:g}. The side must fit the sign")
    return {"quantity": factor * (sign * abs(quantity) if sign else quantity), "unit": unit}


@cache
def _unit(text: str) -> tuple[str, float] | None:
    """A unit of the table `positions`, and the factor to it."""
    name = " ".join(words(text))
    if found := _OTHER_UNIT.fullmatch(name):
        return "mwh_a_day" if found[2] else "mwh", _ENERGIES[found[1]]
    return (_UNITS[name], 1.0) if name in _UNITS else None


def _check_sides(sheet: Sheet, telling: list[Teller], numbers: dict[str, pl.Series]) -> None:
    amounts = pl.select(pl.coalesce(*numbers.values())).to_series()
    sides = [teller for teller in telling if any(facts["side"] for facts in teller.facts.values())]
    for teller in sides:
        sold = [text for text, facts in teller.facts.items() if "sell" in facts["side"]]
        sales = amounts.filter(sheet.peek(teller.column).is_in(sold))
        if (sales > 0).any() and (sales < 0).any():
            sheet.file.warn("Some sales have a minus sign and some have none. Took them all as sales.")
    parties = [
        column for column in sheet.columns if mentions(column, *_PARTIES) and sheet.has_content(column)
    ]
    if len(parties) > 1 and not sides and not (amounts < 0).any():
        cause = f"{listed(parties)} do not say which party is you. Add a column 'side', with buy or sell"
        raise sheet.file.error(cause, sheet.block.rows[0])


def _check_markets(sheet: Sheet, telling: list[Teller]) -> None:
    """Free text cannot be relied on either way, so what it hints at is only pointed out."""
    unplaced = [(row, cells) for row, cells in _cells(sheet) if not Meaning(telling, cells).facts.places]
    if unplaced and any(not facts.fits(DEFAULT_HUB) for t in telling for facts in t.facts.values()):
        sheet.file.warn(
            f"Took {counted(len(unplaced), 'row')} without a market as TTF, first row {unplaced[0][0]}."
        )
    free = [column for column in sheet.columns if role_of(column) in (None, "description")]
    hints = [*sheet.notes, *(cells[column] or "" for _, cells in unplaced for column in free)]
    for text in hints if unplaced else ():
        named = facts_in(re.sub(r"\b[Tt]he\b", "", text)).without("area")
        if not named.fits(DEFAULT_HUB):
            sheet.file.warn(f"It says {quoted(text)}, and was taken as TTF. A column 'hub' changes that.")
            return


def _amounts(sheet: Sheet) -> dict[str, str]:
    rests = {c: " ".join(word for word in words(c) if word not in _AMOUNT) for c in sheet.columns}
    # `Position` may as well hold long or short.
    bare = [c for c, rest in rests.items() if not rest and sheet.has_numbers(c)] if sheet.find(*_UNIT) else []
    found = {column: _UNITS[rest] for column, rest in rests.items() if rest in _UNITS}
    found = found or {column: rest for column, rest in rests.items() if _unit(rest)}
    if sheet.file.options.column:
        chosen = sheet.chosen(sheet.file.options.column)
        found = {chosen: found.get(chosen, "")} if chosen in (*found, *bare) else {}
    elif not found:
        found = dict.fromkeys(bare, "")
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
    if all(rows.is_empty() for name, rows in prices.items() if name != "fx"):
        file.warn("There are no prices yet, so the products were not checked against them.")
        return
    positions = frames[POSITIONS.name].with_columns(file_name=pl.lit(file.shown))
    curves = Curves.from_tables(prices, settings.fx_max_age_days)
    for note in holdings(positions, curves, drop_expired=False)[1]:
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
