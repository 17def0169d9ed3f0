"""A table as a file holds it: find a column by name, then read it as text, numbers, days or times."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import polars as pl

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.reading.block import Block
from ttf_pipeline.sources.reading.dates import Order, decide_order
from ttf_pipeline.sources.reading.faults import BadRowsError, CellError, NoRowsError, refuse_first
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.limits import MOST_BAD_ROWS
from ttf_pipeline.sources.reading.markets import MARKETS
from ttf_pipeline.sources.reading.measures import Measure, described, measure_of
from ttf_pipeline.sources.reading.names import (
    CLOCK_NAMES,
    DATE_NAMES,
    FEWEST_HOURS,
    HOUR_LABEL,
    OTHER_PRICE_COLUMNS,
    listed,
    mentions,
    name_key,
    quoted,
)
from ttf_pipeline.sources.reading.numbers import (
    MISSING,
    Mark,
    looks_like_number,
    parse_numbers,
    plausible_mark,
    shown_mark,
)
from ttf_pipeline.sources.reading.stamps import Stamps, day_texts, looks_like_stamp, parse_stamps
from ttf_pipeline.sources.reading.terms import facts_in

_SAMPLE = 50
_PRICE: tuple[Measure, ...] = ("price",)
# A spreadsheet gives a bare clock time this day.
_NO_DAY = "^1899-12-3[01] "
_ORDER_WORDS = {"dmy": "the day", "mdy": "the month", "ymd": "the year"}

# Vendors still list Trading Hub Europe under the code of NetConnect Germany, which it replaced.
_FORMER_NAMES = {"the": "ncg"}


@dataclass
class _Notation:
    """How a file writes each column's dates and decimals, decided once for all its batches."""

    orders: dict[str, Order] = field(default_factory=dict)
    marks: dict[str, Mark] = field(default_factory=dict)


class Sheet:
    def __init__(self, file: InputFile, block: Block, notation: _Notation | None = None) -> None:
        self.file, self.block, self._notation = file, block, notation or _Notation()
        self.columns = block.cells.columns
        self.labels = dict(zip(self.columns, block.header.labels, strict=True))
        """What each header row says of a column."""
        self.notes = block.header.notes
        """The lines above the header."""

    @classmethod
    def whole(cls, file: InputFile) -> "Sheet":
        return cls(file, file.whole_block())

    @classmethod
    def batches(cls, file: InputFile) -> Iterator["Sheet"]:
        notation = _Notation()
        return (cls(file, block, notation) for block in file.blocks())

    def frame(self, **columns: pl.Series | pl.Expr) -> pl.DataFrame:
        """These columns beside `row`, each row's number in the file."""
        return self.block.rows.to_frame().with_columns(**columns)

    def filter(self, keep: pl.Series) -> "Sheet":
        return self.with_block(self.block.filter(keep))

    def with_block(self, block: Block) -> "Sheet":
        return Sheet(self.file, block, self._notation)

    def sound_part(self) -> "Sheet":
        """Without the rows that were set aside since it was read."""
        return self.with_block(self.file.sound_part(self.block))

    def head(self, count: int) -> "Sheet":
        return self.filter(pl.int_range(len(self.block.rows), eager=True) < count)

    def matching(self, *names: str, about: Sequence[str] = ()) -> list[str]:
        """The columns with the first of the names that any has, whatever their case, spacing and unit.

        A name may stand with a word of `about`, as in `TTF close`.
        """
        keys = {column: set(map(name_key, labels)) for column, labels in self.labels.items()}
        for name in names:
            wanted = {
                name_key(form) for word in ("", *about) for form in (f"{word} {name}", f"{name} {word}")
            }
            if found := [column for column in self.columns if keys[column] & wanted]:
                return found
        return []

    def find(self, *names: str) -> str | None:
        return next(iter(self.matching(*names)), None)

    def require(self, *names: str) -> str:
        if column := self.find(*names):
            return column
        raise self.file.error(f"has no column {quoted(names[0])}. Its columns are {listed(self.columns)}")

    def chosen(self, wanted: str) -> str:
        """The column that a flag names, in full, by its number or by a part that no other has."""
        former = _FORMER_NAMES.get(wanted.casefold())
        for found in (
            [column for column in self.columns if column.casefold() == wanted.casefold()],
            [column for number, column in enumerate(self.columns, 1) if str(number) == wanted],
            self.matching(wanted),
            [column for column in self.columns if wanted.casefold() in column.casefold()],
            [column for column in self.columns if former and former in column.casefold()],
        ):
            if len(found) == 1:
                return found[0]
        raise self.file.error(
            f"has no single column {quoted(wanted)}. Its columns are {listed(self.columns)}"
        )

    def value_column(
        self,
        *names: str,
        about: Sequence[str] = (),
        what: str = "",
        measures: Collection[Measure] = _PRICE,
        market: str | None = None,
    ) -> str:
        """The column of --column, else the one with such a name, else the only one that can be meant.

        A column whose header shows that it measures something else is never taken, and never advised.
        Nor is one that is named for another market than `market`.
        """
        what = what or names[0]
        unfit = {column: why for column in self.columns if (why := self._why_unfit(column, measures, market))}
        if self.file.options.column:
            if (column := self.chosen(self.file.options.column)) in unfit:
                raise self.file.error(f"{quoted(column)} {unfit[column]}, so it cannot be the {what}")
            return column
        found = self._without(self.date_column, *unfit).matching(*names, about=about)
        others = [] if found else [column for column in self.numeric_columns() if column not in unfit]
        if not found:
            known = set(map(name_key, OTHER_PRICE_COLUMNS))
            found = [column for column in others if not known & set(map(name_key, self.labels[column]))]
        if len(found) > 1:
            found = [column for column in found if mentions(column, *about)] or found
        if len(found) == 1:
            return found[0]
        if found:
            raise self.file.error(
                f"several columns could hold the {what}. Choose with --column from {listed(found)}"
            )
        why = ", ".join(f"{quoted(column)} {unfit[column]}" for column in list(unfit)[:5])
        raise self.file.error(
            f"no column holds the {what}{why and ': '}{why}. Its columns are {listed(self.columns)}"
        )

    def _why_unfit(self, column: str, measures: Collection[Measure], market: str | None) -> str | None:
        if measure_of(column) not in (None, *measures):
            return described(column)
        if market and (others := facts_in(column)["market"] - {market}):
            return f"is a price of {MARKETS[min(others)].label}"
        is_hour = (
            HOUR_LABEL.match(column) and sum(map(bool, map(HOUR_LABEL.match, self.columns))) >= FEWEST_HOURS
        )
        return "is one hour of each day" if is_hour else None

    def numeric_columns(self) -> list[str]:
        """Those that hold numbers, apart from the date and a count of the rows."""
        return [column for column in self._with_numbers if column != self.date_column]

    def use(self, *columns: str) -> None:
        """Count columns as used. Reading one as text, numbers or times does so too."""
        self.file.progress.used_columns.update(columns)

    @cached_property
    def _with_numbers(self) -> list[str]:
        return list(filter(self.has_numbers, self.columns))

    def has_content(self, column: str) -> bool:
        """Whether it holds anything but a count of the rows."""
        sample = self.sample(column)
        is_index = column == self.columns[0] and not self.labels[column] and all(map(str.isdigit, sample))
        return bool(sample) and not is_index

    def has_numbers(self, column: str) -> bool:
        return self.has_content(column) and any(map(looks_like_number, self.sample(column)))

    def has_dates(self, column: str) -> bool:
        return any(map(looks_like_stamp, self.sample(column)))

    @cached_property
    def date_column(self) -> str:
        if self.file.options.date_column:
            return self.chosen(self.file.options.date_column)
        named = [column for name in DATE_NAMES for column in self.matching(name)]
        for column in [*named, *self.columns]:
            if self.has_dates(column) or (column in named and self._counts_time(column)):
                return column
        if by_name := next(iter(named), None) or self.find("index"):
            return by_name
        raise self.file.error(f"no column holds dates. Choose with --date-column from {listed(self.columns)}")

    def text(self, column: str) -> pl.Series:
        self.use(column)
        return self.peek(column)

    def peek(self, column: str) -> pl.Series:
        """Its text, for finding out what it holds. That does not count as using it."""
        return self.block.cells[column].cast(pl.String).str.strip_chars()

    def distinct(self, column: str | None) -> list[str]:
        """Its different texts, sorted. A column that was not found has none."""
        return self.text(column).drop_nulls().unique().sort().to_list() if column else []

    def numbers(self, column: str, at_most: float | None = None) -> pl.Series:
        """Floats, null where missing. `at_most` settles whether 27,266 is a fraction or thousands."""
        cells = self.block.cells[column]
        with self._naming_rows(column):
            if cells.dtype.is_numeric():
                # By way of text, a single-precision 18.09 stays 18.09.
                values = (cells.cast(pl.String) if cells.dtype == pl.Float32 else cells).cast(pl.Float64)
                refuse_first(cells, values.is_infinite(), "is not a finite number")
                return values.fill_nan(None)
            cells = cells.cast(pl.String)
            return parse_numbers(cells, self._mark(cells, at_most))

    def stamps(self, column: str | None = None) -> Stamps:
        """Of the date column by default, joined with a column of clock times if there is one."""
        column = column or self.date_column
        cells = self.block.cells[column]
        if cells.is_empty():
            raise NoRowsError(self.file.shown, "no row is left")
        if clock := self.clock_column(column):
            cells = (
                self.text(column).str.replace(r"[ T]00:00:00(\.0+)?$", "")
                + " "
                + self.text(clock).str.replace(_NO_DAY, "")
            )
        with self._naming_rows(column):
            return parse_stamps(cells, lambda: self._order(column))

    def clock_column(self, date_column: str) -> str | None:
        clock = self.find(*CLOCK_NAMES)
        is_clock = (
            clock
            and clock != date_column
            and all(re.match(rf"({_NO_DAY})?\d\d?:", cell) for cell in self.sample(clock) or [""])
        )
        return clock if is_clock else None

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
        """Clock times as written, with no zone."""
        return self.stamps().wall

    def instants(self, column: str | None = None, zone: str | None = None) -> pl.Series:
        """UTC times. One without a zone is in that of its header, --timezone, `zone` or the settings."""
        column = column or self.date_column
        stamps = self.stamps(column)
        with self._naming_rows(column):
            return stamps.instants(self.zone_of(column, stamps, zone))

    def zone_of(self, column: str, stamps: Stamps | None = None, zone: str | None = None) -> str:
        """The zone of a column's bare times. The user is told, if the stamps have any."""
        in_utc = mentions(column, "utc", "gmt") or name_key(column) == "hourutc"
        usual = zone or self.file.progress.publisher.zone or self.file.default_zone
        zone = self.file.options.timezone or ("UTC" if in_utc else usual)
        if stamps and stamps.offset_minutes.has_nulls():
            self.file.say(f"Took times without a zone as {zone}; --timezone changes that.")
        return zone

    def decimal_sign(self, column: str) -> str:
        """Empty while nothing that was read has settled it."""
        return {"point": ".", "comma": ",", None: ""}[
            self.file.options.decimal or self._notation.marks.get(column)
        ]

    def refuse(self, column: str, bad: pl.Series, cause: str) -> None:
        """Refuse these rows, quoting each one's cell before the cause. A long file goes on without a few."""
        with self._naming_rows(column):
            refuse_first(self.block.cells[column], bad, cause)

    def causes(self, column: str, bad: pl.Series, cause: str) -> dict[int, str]:
        """For each of these rows, its quoted cell and then the cause."""
        cells = self.frame(cell=self.peek(column)).filter(bad).head(MOST_BAD_ROWS)
        return {
            row: f"in column {quoted(column)}, {'an empty cell' if cell is None else quoted(cell)} {cause}"
            for row, cell in cells.rows()
        }

    @contextmanager
    def _naming_rows(self, column: str) -> Iterator[None]:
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

    def _without(self, *columns: str) -> "Sheet":
        # The date column of yfinance is also labelled Price and Ticker.
        sheet = Sheet(self.file, self.block, self._notation)
        sheet.labels.update(dict.fromkeys(columns, ()))
        return sheet

    def sample(self, column: str) -> list[str]:
        """The first cells that have a value."""
        for cells in (self.block.cells[column].head(_SAMPLE), self.block.cells[column]):
            text = cells.cast(pl.String).str.strip_chars().drop_nulls()
            if found := text.filter(~text.str.to_lowercase().is_in(MISSING)).head(_SAMPLE).to_list():
                return list(found)
        return []

    def _counts_time(self, column: str) -> bool:
        return all(looks_like_number(cell) and len(cell) > 8 for cell in self.sample(column) or [""])

    def _order(self, column: str) -> Order:
        if column not in self._notation.orders:
            sheets = Sheet.batches(replace(self.file, take_text=None))
            texts = (text for sheet in sheets for text in day_texts(sheet.peek(column)))
            order = decide_order(texts, self.file.options.day_first, self.file.progress.publisher.day_first)
            self._notation.orders[column] = order
            self.file.say(f"Read dates with {_ORDER_WORDS[order]} first.")
        return self._notation.orders[column]

    def _mark(self, cells: pl.Series, at_most: float | None) -> Mark:
        marks = self._notation.marks
        if mark := self.file.options.decimal or marks.get(cells.name):
            return mark
        if not cells.str.contains_any([".", ","]).any():
            return "point"
        distinct = cells.unique()
        mark = shown_mark(distinct) or (plausible_mark(distinct, at_most) if at_most else None)
        mark = mark or next(iter(marks.values()), None) or self._mark_elsewhere()
        if mark is None:
            cause = "is ambiguous: its comma could mark decimals or thousands. Say --decimal comma or point"
            refuse_first(cells, cells.str.contains(r"\d,\d"), cause, whole_file=True)
        marks[cells.name] = mark or "point"
        if mark == "comma":
            self.file.say("Read numbers with a decimal comma.")
        return marks[cells.name]

    def _mark_elsewhere(self) -> Mark | None:
        if self.file.header_names:
            columns = [c for c in self._with_numbers if c not in self.file.progress.used_columns]
        else:
            columns = self.numeric_columns()
        return shown_mark(pl.concat([self.peek(column).head(5000) for column in columns or self.columns]))
