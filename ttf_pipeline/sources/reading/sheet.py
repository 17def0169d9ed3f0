"""Reading a table's columns as text, numbers, days or times, with errors that name the file and row."""

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.reading.block import Block
from ttf_pipeline.sources.reading.columns import ColumnFinder
from ttf_pipeline.sources.reading.faults import BadRowsError, CellError, NoRowsError, refuse_cells
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.limits import MOST_BAD_ROWS
from ttf_pipeline.sources.reading.names import mentions, name_key, quoted
from ttf_pipeline.sources.reading.notation import Notation
from ttf_pipeline.sources.reading.numbers import parse_numbers
from ttf_pipeline.sources.reading.stamps import Stamps, join_day_and_clock, parse_stamps


class Sheet(ColumnFinder):
    """A file's table, or one batch of it. Reading a column counts as using it."""

    def __init__(self, file: InputFile, block: Block, notation: Notation | None = None) -> None:
        super().__init__(file, block)
        self._notation = notation or Notation(file)
        self.notes = block.header.notes
        """The lines above the header."""

    @classmethod
    def whole(cls, file: InputFile) -> "Sheet":
        return cls(file, file.whole_block())

    @classmethod
    def batches(cls, file: InputFile) -> Iterator["Sheet"]:
        notation = Notation(file)
        return (cls(file, block, notation) for block in file.blocks())

    def frame(self, **columns: pl.Series | pl.Expr) -> pl.DataFrame:
        """A frame of the given columns and `row`, each row's number in the file."""
        return self.block.rows.to_frame().with_columns(**columns)

    def with_block(self, block: Block) -> "Sheet":
        return Sheet(self.file, block, self._notation)

    def filter(self, keep: pl.Series) -> "Sheet":
        return self.with_block(self.block.filter(keep))

    def head(self, count: int) -> "Sheet":
        return self.with_block(self.block.head(count))

    def use(self, *columns: str) -> None:
        """Count columns as used without reading them."""
        self.file.progress.used_columns.update(columns)

    def text(self, column: str) -> pl.Series:
        self.use(column)
        return self.peek(column)

    def distinct(self, column: str | None) -> list[str]:
        """A column's distinct texts, sorted. A column that was not found has none."""
        return self.text(column).drop_nulls().unique().sort().to_list() if column else []

    def numbers(self, column: str, at_most: float | None = None) -> pl.Series:
        """A column as floats, null where missing. `at_most` settles whether 27,266 is 27.266 or 27266."""
        cells = self.block.cells[column]
        with self._reading(column):
            if cells.dtype.is_numeric():
                # By way of text, a single-precision 18.09 stays 18.09.
                values = (cells.cast(pl.String) if cells.dtype == pl.Float32 else cells).cast(pl.Float64)
                refuse_cells(cells, values.is_infinite(), "is not a finite number")
                return values.fill_nan(None)
            cells = cells.cast(pl.String)
            return parse_numbers(cells, self._notation.decimal_mark(cells, at_most, self))

    def decimal_sign(self, column: str) -> str:
        """A column's decimal mark as a character, or an empty text while nothing has settled it."""
        return {"point": ".", "comma": ",", None: ""}[self._notation.known_mark(column)]

    def stamps(self, column: str | None = None) -> Stamps:
        """The timestamps of a column, by default the date column, joined with any column of clock times."""
        column = column or self.date_column
        cells = self.block.cells[column]
        if cells.is_empty():
            raise NoRowsError(self.file.shown, "no row is left")
        if clock := self.clock_column(column):
            cells = join_day_and_clock(self.text(column), self.text(clock))
        with self._reading(column):
            return parse_stamps(cells, lambda: self._notation.date_order(column))

    def days(self) -> pl.Series:
        """The day of each daily row. A local midnight stays on its own day, also if written in UTC."""
        stamps, shift = self.stamps(), self.file.options.shift_days
        if shift:
            self.file.say(f"Moved every date by {shift:+} days.")
        if stamps.are_midnights_in_utc():
            self.file.say("Took stamps at 22:00 or 23:00 UTC as the midnight that starts the next day.")
            shift += 1
        return (stamps.wall.dt.date().to_physical() + shift).cast(pl.Date)

    def wall_times(self) -> pl.Series:
        """Each row's date and time as written, with no zone."""
        return self.stamps().wall

    def instants(self, column: str | None = None, zone: str | None = None) -> pl.Series:
        """Each row's time in UTC. A time without a zone is in that of `zone_of`."""
        column = column or self.date_column
        stamps = self.stamps(column)
        with self._reading(column):
            return stamps.instants(self.zone_of(column, stamps, zone))

    def zone_of(self, column: str, stamps: Stamps | None = None, zone: str | None = None) -> str:
        """The zone of a column's naive times: from --timezone, its header, `zone`, the publisher or the lake.

        The user is told which, if `stamps` has any naive time.
        """
        in_utc = mentions(column, "utc", "gmt") or name_key(column) == "hourutc"
        default = zone or self.file.progress.publisher.zone or self.file.default_zone
        zone = self.file.options.timezone or ("UTC" if in_utc else default)
        if stamps and stamps.offset_minutes.has_nulls():
            self.file.say(f"Took times without a zone as {zone}; --timezone changes that.")
        return zone

    def refuse(self, column: str, bad: pl.Series, cause: str) -> None:
        """Refuse the `bad` rows, quoting each one's cell before the cause. A long file can lose a few."""
        with self._reading(column):
            refuse_cells(self.block.cells[column], bad, cause)

    def causes(self, column: str, bad: pl.Series, cause: str) -> dict[int, str]:
        """A message for each `bad` row, by its number: the column, the quoted cell and the cause."""
        cells = self.frame(cell=self.peek(column)).filter(bad).head(MOST_BAD_ROWS)
        return {
            row: f"in column {quoted(column)}, {'an empty cell' if cell is None else quoted(cell)} {cause}"
            for row, cell in cells.rows()
        }

    @contextmanager
    def _reading(self, column: str) -> Iterator[None]:
        """Count a column as used, and add the file, row and column to any `CellError`."""
        self.use(column)
        try:
            yield
        except CellError as error:
            if error.each:
                rows = self.block.rows.gather(list(error.each))
                causes = (f"in column {quoted(column)}, {cause}" for cause in error.each.values())
                raise BadRowsError(self.file.shown, dict(zip(rows, causes, strict=True))) from None
            row = None if error.index is None else self.block.rows[error.index]
            raise InputError(self.file.shown, f"in column {quoted(column)}, {error.cause}", row) from None
