"""Finding a table's header and footer among titles, notes and summaries."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from ttf_pipeline.sources.reading.dates import MONTHS
from ttf_pipeline.sources.reading.names import fold_text, is_date_name, name_key
from ttf_pipeline.sources.reading.numbers import looks_like_number
from ttf_pipeline.sources.reading.stamps import looks_like_stamp

Row = Sequence[str]
_MOST_HEADER_ROWS = 3
_MOST_SUMMARY_ROWS = 40
_MOST_FOOTER_ROWS = 100
_SUMMARY = re.compile(
    r"(grand |sub)?(tota|sum|som|gesamt|average|avg|mean|gemiddeld|mittel|durchschnitt|moyenne|min|max|count"
    r"|rows|highest|lowest|source|bron|quelle|note|合计|总计|最高|平均)"
)


@dataclass(frozen=True)
class Header:
    labels: list[tuple[str, ...]]
    """For each column, its text in each header row."""
    notes: list[str]
    """The lines above the header."""
    first_data: int = 0
    """The index of the first row below the header."""
    dated: bool = True
    """Whether the rows have dates. If not, nothing tells a note from a row, so every row is kept."""

    @property
    def names(self) -> list[str]:
        names: list[str] = []
        for number, labels in enumerate(self.labels, 1):
            name = " ".join(labels) or f"column {number}"
            # Polars would take these names for patterns.
            while name in names or re.fullmatch(r"\*|\^.*\$", name, re.DOTALL):
                name = f"{name} (column {number})"
            names.append(name)
        return names


def find_header(rows: Sequence[Row], names: Sequence[str] = ()) -> Header | None:
    """The header above the first rows that hold a date and a number, else the first that names a date.

    For a table without dates, it is the first row that has one of `names`.
    """
    if names:
        return _named_header(rows, set(map(name_key, names)))
    filled = [index for index, row in enumerate(rows) if any(row)]
    table = [rows[index] for index in filled]
    start = _first_data_row(table)
    if start is None:
        named = (at for at, row in enumerate(table) if _cell_count(row) > 1 and any(map(is_date_name, row)))
        start = next(named, -1) + 1
        if not start:
            return None
    start = _skip_summary(table, start)
    top = _header_top(table, start)
    block = [[cell.lstrip("# ") for cell in row] for row in table[top:start]]
    width = max(map(len, block or table[start : start + 1]))
    labels = [tuple(dict.fromkeys(_cell(row, at) for row in block if _cell(row, at))) for at in range(width)]
    notes = [" ".join(filter(None, row)) for row in table[:top]]
    return Header(labels, notes, filled[start] if start < len(filled) else len(rows))


def _named_header(rows: Sequence[Row], keys: set[str]) -> Header | None:
    named = [at for at, row in enumerate(rows) if _cell_count(row) > 1 and keys & set(map(name_key, row))]
    if not named:
        return None
    # A line like `Period, 2026` above the table has such a name too.
    text_rows = (
        at for at in named if not _numeric_positions(rows[at]) and not any(map(looks_like_stamp, rows[at]))
    )
    at = next(text_rows, named[0])
    notes = [" ".join(filter(None, above)) for above in rows[:at] if any(above)]
    return Header([(cell,) if cell else () for cell in rows[at]], notes, at + 1, dated=False)


def why_no_table(rows: Sequence[Row], names: Sequence[str] = ()) -> str:
    if names:
        return f"found no table: no row names the column '{names[0]}' and others"
    for row in rows:
        if sum(fold_text(word) in MONTHS for cell in row for word in re.split(r"\W+", cell)) >= 12:
            return "it has a column for each month: these are monthly values, and daily ones are needed"
    return "found no table: no row holds a date and a number, and no column is named as a date"


def footer_length(cells: pl.DataFrame) -> int:
    """How many of the last rows are notes or sums. A row that may be damaged data is not among them."""
    count = 0
    for row in reversed(cells.tail(_MOST_FOOTER_ROWS).rows()):
        filled = [text for cell in row if (text := (cell or "").strip())]
        is_summary = filled and _SUMMARY.match(fold_text(filled[0]))
        if not is_summary and not _is_note(filled):
            break
        if len(filled) > 2 and any(map(looks_like_stamp, filled)) and any(map(looks_like_number, filled)):
            break
        count += 1
    return count


def _is_note(filled: Row) -> bool:
    if any(map(looks_like_number, filled)) or any(map(looks_like_stamp, filled[:1])):
        return False
    return not filled or not re.match(r"\d+[-/.]", filled[0])


def _first_data_row(table: Sequence[Row]) -> int | None:
    """The first row with a date and a number that another dated row follows, else the first with both."""
    dated = []
    for at, row in enumerate(table):
        place = next((place for place, cell in enumerate(row) if looks_like_stamp(cell)), None)
        if place is None or row[0].startswith("#") or not _numeric_positions(row) - {place}:
            continue
        dated.append((at, place))
        if at + 1 < len(table) and looks_like_stamp(_cell(table[at + 1], place)):
            dated = dated[-1:]
            break
    if not dated:
        return None
    start, place = dated[0]
    # The rows just above may be data too, with a blank value or a damaged date.
    numeric = _numeric_positions(table[start]) - {place}
    while start and not any(is_date_name(cell.lstrip("# ")) for cell in table[start - 1]):
        above = table[start - 1]
        if not looks_like_stamp(_cell(above, place)) and not numeric & _numeric_positions(above):
            break
        start -= 1
    return start


def _skip_summary(table: Sequence[Row], start: int) -> int:
    """The first data row below any summary of dated figures, such as the period's high and low."""
    header = [cell for cell in table[start - 1] if cell] if start else []
    for at in range(start + 1, min(start + _MOST_SUMMARY_ROWS, len(table))):
        row = table[at]
        if _cell_count(row) < 2 or not any(map(is_date_name, row)) or any(map(looks_like_stamp, row)):
            continue
        above = _count_dated(table[start:at])
        below = _count_dated(table[at + 1 : at + 1 + _MOST_SUMMARY_ROWS])
        is_longer = below > above or (below and header and not any(map(is_date_name, header)))
        if is_longer and list(filter(None, row)) != header and _first_data_row(table[at:]) == 1:
            return _skip_summary(table, at + 1)
    return start


def _header_top(table: Sequence[Row], start: int) -> int:
    """The first header row: the one that names the date and other columns too, or the last below a title."""
    top = start
    for at in range(start - 1, max(start - 1 - _MOST_HEADER_ROWS, -1), -1):
        row = table[at]
        names_date = any(is_date_name(cell.lstrip("# ")) for cell in row)
        if names_date and _cell_count(row) > 1:
            return at
        is_title = _cell_count(row) == 1 and bool(row[0]) and not names_date
        if top < start and (is_title or _numeric_positions(row)):
            break
        if not is_title:
            top = at
    return top


def _count_dated(rows: Sequence[Row]) -> int:
    return sum(any(map(looks_like_stamp, row)) for row in rows)


def _numeric_positions(row: Row) -> set[int]:
    return {place for place, cell in enumerate(row) if looks_like_number(cell)}


def _cell(row: Row, place: int) -> str:
    return row[place] if place < len(row) else ""


def _cell_count(row: Row) -> int:
    return sum(map(bool, row))
