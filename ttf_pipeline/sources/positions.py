"""The source `positions`: a desk's book. One bad row refuses the file, as the total would be wrong."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import polars as pl

from ttf_pipeline.errors import RowsError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.curve import POSITIONS, TOTAL
from ttf_pipeline.market.curves import CURVE_TABLES, Curves
from ttf_pipeline.market.positions import holdings
from ttf_pipeline.settings import Settings
from ttf_pipeline.sources.books.checks import check_sides, warn_of_default_hub, warn_of_similar_books
from ttf_pipeline.sources.books.delivery import PRODUCT_NAMES
from ttf_pipeline.sources.books.layout import (
    BookColumns,
    drop_notes_and_sums,
    find_attribute_columns,
    find_columns,
    iter_cells,
)
from ttf_pipeline.sources.books.meaning import Cells, RowMeaning
from ttf_pipeline.sources.books.quantities import parse_quantity, read_amounts
from ttf_pipeline.sources.books.snapshots import last_snapshot, refuse_copies, refuse_versions
from ttf_pipeline.sources.books.trades import convert_trade_prices, read_trade_terms
from ttf_pipeline.sources.reading.faults import CellError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted, quoted
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.source import Source

_ROW_SCHEMA = {"row": pl.Int64, "quantity": pl.Float64} | dict.fromkeys(
    ("book", "hub", "product", "unit"), pl.String
)
_NEVER_STALE_DAYS = 36_500


def _read(file: InputFile) -> Tables:
    rows, faults = _read_rows(Sheet.whole(replace(file, header_names=PRODUCT_NAMES)))
    frame = rows.with_columns(
        file_name=pl.lit(file.name),
        file_row="row",
        date=file.added_on,
        known_at=datetime.fromtimestamp(0, UTC),
    )
    if faults or file.progress.set_aside_rows:
        file.partial_tables[:] = [{POSITIONS.name: POSITIONS.conform(frame)}] if frame.height else []
        raise RowsError(file.shown, faults) if faults else file.bad_rows_error()
    if frame.is_empty():
        raise file.error("holds no positions. For an empty book, give one position of 0")
    warn_of_similar_books(file, frame["book"])
    return {POSITIONS.name: frame}


def _read_rows(sheet: Sheet) -> tuple[pl.DataFrame, dict[int, str]]:
    """The positions that can be read, and the fault of each other row by its number."""
    columns = find_columns(sheet)
    sheet = last_snapshot(drop_notes_and_sums(sheet, columns), columns.book)
    attributes = find_attribute_columns(sheet, columns)
    amounts = {column: read_amounts(sheet, column) for column in columns.quantities}
    rows, faults, cancelled = [], dict[int, str](), list[str]()
    for index, (row, cells) in enumerate(iter_cells(sheet)):
        if (meaning := RowMeaning(attributes, cells)).is_cancelled:
            cancelled.append(str(row))
            continue
        filled = {column: values[index] for column, values in amounts.items() if values[index] is not None}
        try:
            rows.append({"row": row} | _parse_position(columns, cells, meaning, filled))
        except CellError as error:
            faults[row] = error.cause
    terms = read_trade_terms(sheet, columns.currency).cast({"row": pl.Int64})
    positions = pl.DataFrame(rows, _ROW_SCHEMA).join(terms, on="row", maintain_order="left")
    positions = convert_trade_prices(positions, sheet)
    if faults:
        return positions, faults
    if cancelled:
        sheet.file.warn(f"Left out {counted(len(cancelled), 'cancelled row')}: {', '.join(cancelled)}.")
    markets = [attribute.column for attribute in attributes if attribute.topic == "market"]
    live = sheet.filter(sheet.block.rows.is_in([position["row"] for position in rows]))
    refuse_copies(live, [column for column in (columns.book, columns.delivery.product, *markets) if column])
    refuse_versions(live)
    check_sides(sheet, attributes, pl.select(pl.coalesce(*amounts.values())).to_series())
    warn_of_default_hub(sheet, attributes)
    sheet.file.progress.is_accounted = True
    return positions, {}


def _parse_position(
    columns: BookColumns, cells: Cells, meaning: RowMeaning, amounts: dict[str, float]
) -> dict[str, Any]:
    """One row as a position. The error names all of the row's faults at once."""
    causes, position = list(meaning.faults()), dict[str, Any](hub=meaning.hub)
    try:
        position["book"] = _parse_book(cells[columns.book] if columns.book else "book")
    except CellError as error:
        causes.append(error.cause)
    try:
        position["product"] = columns.delivery.parse(cells)
    except CellError as error:
        causes.append(error.cause)
    try:
        unit = cells[columns.unit] if columns.unit else None
        position["quantity"], position["unit"] = parse_quantity(
            amounts, columns.quantities, unit, meaning.sign, cells
        )
    except CellError as error:
        causes.append(error.cause)
    currency = cells[columns.currency] if columns.currency else None
    if currency and not meaning.facts.names_market and not re.match("(?i)eur|€", currency):
        causes.append(
            f"its currency is {quoted(currency)}, and no column names its market. Add a column 'hub'"
        )
    if causes:
        raise CellError("; ".join(causes))
    return position


def _parse_book(text: str | None) -> str:
    if not text or text.casefold() == TOTAL:
        raise CellError(f"'{TOTAL}' is the name for all books together" if text else "the book is empty")
    return " ".join(unicodedata.normalize("NFKC", text).replace("\u200b", "").split())


def _admit(file: InputFile, frames: Tables, table: Callable[[str], pl.DataFrame], settings: Settings) -> None:
    """Refuses a book whose products have expired or have no price in the lake."""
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
        stale_after_days=_NEVER_STALE_DAYS,
        read=_read,
        is_snapshot=True,
        admit=_admit,
    ),
)
