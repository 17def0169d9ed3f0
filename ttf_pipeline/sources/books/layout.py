"""Which columns of a positions file hold what, and which of its rows are positions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from ttf_pipeline.sources.books.delivery import Delivery, parse_product
from ttf_pipeline.sources.books.meaning import Cells
from ttf_pipeline.sources.books.quantities import find_quantity_columns, refuse_second_quantities
from ttf_pipeline.sources.reading.names import listed, quoted
from ttf_pipeline.sources.reading.roles import Qualifier, find_qualifiers
from ttf_pipeline.sources.reading.sheet import Sheet

_BOOK_NAMES = (
    *("book", "book name", "trading book", "portfolio", "desk", "strategy", "account", "boek", "buch"),
    *("handelsbuch", "portefeuille"),
)
_UNIT_NAMES = ("unit", "units", "uom", "quantity unit", "volume unit", "einheit", "eenheid")
_SUM_LABEL = re.compile(r"(?i)(.*\b(sub)?total|sum|totaal|summe|gesamt)\W*")


@dataclass(frozen=True)
class BookColumns:
    delivery: Delivery
    quantities: dict[str, str]
    """The unit of each column of quantities. It is empty where the column `unit` gives it."""
    book: str | None
    unit: str | None
    currency: str | None


def find_columns(sheet: Sheet) -> BookColumns:
    book, unit = sheet.find(*_BOOK_NAMES), sheet.find(*_UNIT_NAMES)
    delivery, quantities = Delivery.from_sheet(sheet), find_quantity_columns(sheet, unit is not None)
    sheet.use(*filter(None, (book, unit)), *quantities)
    return BookColumns(delivery, quantities, book, unit, sheet.find("currency", "ccy", "wahrung", "valuta"))


def find_attribute_columns(sheet: Sheet, columns: BookColumns) -> list[Qualifier]:
    """The columns that give a position's side, market, status or kind. The user is told each one's role."""
    known = (columns.book, columns.delivery.product, *columns.quantities)
    others = [column for column in sheet.columns if column not in known]
    attributes = find_qualifiers(sheet, others, trusts_descriptions=False)
    refuse_second_quantities(sheet, others)
    roles = {columns.delivery.product: "product", columns.book: "book", columns.unit: "unit"}
    roles |= dict.fromkeys(columns.delivery.ends, "end of delivery")
    for attribute in attributes:
        topics = {topic for facts in attribute.facts.values() for topic, _ in facts.pairs} - {"venue"}
        if role := attribute.topic or " and ".join(sorted(topics)):
            roles[attribute.column] = role
    taken = {column: role for column, role in roles.items() if column}
    sheet.use(*taken)
    described = ", ".join(f"{quoted(column)} as the {role}" for column, role in taken.items())
    sheet.file.say(f"Took {described}, and {listed(list(columns.quantities))} as the quantity.")
    return [columns.delivery.product_attributes(sheet), *attributes]


def iter_cells(sheet: Sheet) -> Iterator[tuple[int, Cells]]:
    """Each row's number in the file, and its cells."""
    texts = pl.DataFrame([sheet.peek(column).replace("", None) for column in sheet.columns])
    return zip(sheet.block.rows, texts.iter_rows(named=True), strict=True)


def drop_notes_and_sums(sheet: Sheet, columns: BookColumns) -> Sheet:
    keep, starts_with_quantity = [], sheet.columns[0] in columns.quantities
    for row, cells in iter_cells(sheet):
        first, *rest = cells.values()
        text, product = " ".join(filter(None, cells.values())), cells[columns.delivery.product]
        # A row with too many cells stands whole in the first.
        has_separator = re.search(r"[,;\t|]\s*[-+]?\d", text)
        if has_separator and not any(rest):
            cause = f"{quoted(text)} has more cells than the header. Is a decimal comma also the separator?"
            sheet.file.progress.set_aside_rows[row] = cause
        is_note = not any(rest) and not (starts_with_quantity and re.match(r"\W?\d", text))
        labels = (product or first, cells.get(columns.book or ""))
        is_sum = any(_SUM_LABEL.fullmatch(label or "") for label in labels)
        is_position = not (is_note or is_sum) or parse_product(product) is not None
        if not is_position and not has_separator:
            sheet.file.say(f"Left out row {row}, a {'note' if is_note else 'sum'}: {quoted(text)}.")
        keep.append(is_position)
    return sheet.filter(pl.Series(keep, dtype=pl.Boolean))
