"""How a file writes each column's dates and decimals, decided once for all its batches."""

from dataclasses import replace

import polars as pl

from ttf_pipeline.sources.reading.columns import ColumnFinder
from ttf_pipeline.sources.reading.dates import Order, decide_order
from ttf_pipeline.sources.reading.faults import refuse_cells
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.numbers import Mark, detect_decimal_mark, plausible_mark
from ttf_pipeline.sources.reading.stamps import day_texts

_FIRST_PART = {"dmy": "the day", "mdy": "the month", "ymd": "the year"}
_ROWS_FOR_A_MARK = 5000


class Notation:
    def __init__(self, file: InputFile) -> None:
        self._file = file
        self._orders: dict[str, Order] = {}
        self._marks: dict[str, Mark] = {}

    def date_order(self, column: str) -> Order:
        """The order of day, month and year in a column. The first call reads the whole file."""
        file = self._file
        if column not in self._orders:
            batches = (ColumnFinder(file, block) for block in replace(file, scan_piece=None).blocks())
            texts = (text for batch in batches for text in day_texts(batch.peek(column)))
            order = decide_order(texts, file.options.day_first, file.progress.publisher.day_first)
            self._orders[column] = order
            file.say(f"Read dates with {_FIRST_PART[order]} first.")
        return self._orders[column]

    def known_mark(self, column: str) -> Mark | None:
        """A column's decimal mark, once --decimal or an earlier batch has settled it."""
        return self._file.options.decimal or self._marks.get(column)

    def decimal_mark(self, cells: pl.Series, at_most: float | None, table: ColumnFinder) -> Mark:
        """The decimal mark of one column of `table`: by its cells, their size, or the other columns."""
        if mark := self.known_mark(cells.name):
            return mark
        if not cells.str.contains_any([".", ","]).any():
            return "point"
        distinct = cells.unique()
        mark = detect_decimal_mark(distinct) or (plausible_mark(distinct, at_most) if at_most else None)
        mark = mark or next(iter(self._marks.values()), None) or self._mark_of_other_columns(table)
        if mark is None:
            cause = "is ambiguous: its comma could mark decimals or thousands. Say --decimal comma or point"
            refuse_cells(cells, cells.str.contains(r"\d,\d"), cause, whole_file=True)
        self._marks[cells.name] = mark or "point"
        if mark == "comma":
            self._file.say("Read numbers with a decimal comma.")
        return self._marks[cells.name]

    def _mark_of_other_columns(self, table: ColumnFinder) -> Mark | None:
        if self._file.header_names:
            # Such a table has no date column for `numeric_columns` to leave out.
            used = self._file.progress.used_columns
            columns = [column for column in table.columns if column not in used and table.has_numbers(column)]
        else:
            columns = table.numeric_columns()
        samples = (table.peek(column).head(_ROWS_FOR_A_MARK) for column in columns or table.columns)
        return detect_decimal_mark(pl.concat(samples))
