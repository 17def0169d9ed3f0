"""Checks of a whole positions file, for doubts that no single row shows."""

import re
from collections import defaultdict

import polars as pl

from ttf_pipeline.sources.books.layout import iter_cells
from ttf_pipeline.sources.books.meaning import DEFAULT_HUB, RowMeaning
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted, listed, mentions, quoted, words
from ttf_pipeline.sources.reading.roles import Qualifier, role_of
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.terms import facts_in

_PARTIES = ("buyer", "seller", "kaufer", "verkaufer", "koper", "verkoper")


def check_sides(sheet: Sheet, attributes: list[Qualifier], amounts: pl.Series) -> None:
    """Warns of sales with mixed signs, and refuses a file that names both parties and no side."""
    sides = [side for side in attributes if any(facts["side"] for facts in side.facts.values())]
    for side in sides:
        sale_texts = [text for text, facts in side.facts.items() if "sell" in facts["side"]]
        sales = amounts.filter(sheet.peek(side.column).is_in(sale_texts))
        if (sales > 0).any() and (sales < 0).any():
            sheet.file.warn("Some sales have a minus sign and some have none. Took them all as sales.")
    parties = [c for c in sheet.columns if mentions(c, *_PARTIES) and sheet.has_content(c)]
    if len(parties) > 1 and not sides and not (amounts < 0).any():
        cause = f"{listed(parties)} do not say which party is you. Add a column 'side', with buy or sell"
        raise sheet.file.error(cause, sheet.block.rows[0])


def warn_of_default_hub(sheet: Sheet, attributes: list[Qualifier]) -> None:
    """Warns where rows without a market were taken as TTF, though other rows or free text name another."""
    defaulted = {
        row: cells for row, cells in iter_cells(sheet) if not RowMeaning(attributes, cells).facts.names_market
    }
    if not defaulted:
        return
    if any(not facts.fits(DEFAULT_HUB) for column in attributes for facts in column.facts.values()):
        count, first = counted(len(defaulted), "row"), next(iter(defaulted))
        sheet.file.warn(f"Took {count} without a market as TTF, first row {first}.")
    free_text = [column for column in sheet.columns if role_of(column) in (None, "description")]
    for text in [
        *sheet.notes,
        *(cells[column] or "" for cells in defaulted.values() for column in free_text),
    ]:
        # The article is not the hub THE.
        if not facts_in(re.sub(r"\b[Tt]he\b", "", text)).without("area").fits(DEFAULT_HUB):
            sheet.file.warn(f"It says {quoted(text)}, and was taken as TTF. A column 'hub' changes that.")
            return


def warn_of_similar_books(file: InputFile, books: pl.Series) -> None:
    spellings = defaultdict(list)
    for book in books.unique().sort():
        spellings["".join(words(book))].append(book)
    for names in spellings.values():
        if len(names) > 1:
            file.warn(f"The books {listed(names)} differ only in case or punctuation, and are kept apart.")
