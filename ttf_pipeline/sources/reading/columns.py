"""Finding a table's columns: by their names, by a flag, or by what their cells hold."""

import re
from collections.abc import Collection, Sequence
from functools import cached_property

import polars as pl

from ttf_pipeline.sources.reading.block import Block
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.markets import NAMED_MARKETS
from ttf_pipeline.sources.reading.measures import Measure, describe_measure, measure_of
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
from ttf_pipeline.sources.reading.numbers import MISSING, looks_like_number
from ttf_pipeline.sources.reading.stamps import SPREADSHEET_EPOCH, looks_like_stamp
from ttf_pipeline.sources.reading.terms import facts_in

_PRICE: tuple[Measure, ...] = ("price",)
_SAMPLE_CELLS = 50
_FEWEST_UNIX_TIME_DIGITS = 9
_REASONS_SHOWN = 5
_OTHER_PRICE_KEYS = frozenset(map(name_key, OTHER_PRICE_COLUMNS))
# Vendors still list Trading Hub Europe under the code of NetConnect Germany, which it replaced.
_FORMER_NAMES = {"the": "ncg"}


class ColumnFinder:
    """The columns of one block of a file. Looking at a column here does not count as using it."""

    def __init__(self, file: InputFile, block: Block) -> None:
        self.file, self.block = file, block
        self.columns = block.cells.columns
        self.labels = dict(zip(self.columns, block.header.labels, strict=True))
        """For each column, its text in each header row."""
        self._samples: dict[str, list[str]] = {}

    def peek(self, column: str) -> pl.Series:
        """A column's cells as trimmed text."""
        return _as_text(self.block.cells[column])

    def distinct_texts(self, column: str, rows: int | None = None) -> list[str]:
        """The sorted distinct texts of a column, or of its first `rows`."""
        cells = self.block.cells[column].slice(0, rows)
        return sorted(set(_as_text(cells.unique().drop_nulls())))

    def sample(self, column: str) -> list[str]:
        """The first cells of a column that have a value."""
        if column not in self._samples:
            cells = self.block.cells[column]
            first = _as_text(cells.head(_SAMPLE_CELLS)).to_list()
            values = [text for text in first if text is not None and text.lower() not in MISSING]
            if not values:
                text = _as_text(cells.drop_nulls())
                values = text.filter(~text.str.to_lowercase().is_in(MISSING)).head(_SAMPLE_CELLS).to_list()
            self._samples[column] = values
        return self._samples[column]

    def has_content(self, column: str) -> bool:
        """Whether a column holds anything but a row index."""
        sample = self.sample(column)
        is_index = column == self.columns[0] and not self.labels[column] and all(map(str.isdigit, sample))
        return bool(sample) and not is_index

    def has_numbers(self, column: str) -> bool:
        return self.has_content(column) and any(map(looks_like_number, self.sample(column)))

    def has_dates(self, column: str) -> bool:
        return any(map(looks_like_stamp, self.sample(column)))

    def numeric_columns(self) -> list[str]:
        """The columns that hold numbers, apart from the date and a row index."""
        return [column for column in self._columns_with_numbers if column != self.date_column]

    @cached_property
    def _columns_with_numbers(self) -> list[str]:
        return list(filter(self.has_numbers, self.columns))

    def matching(self, *names: str, about: Sequence[str] = (), excluded: Collection[str] = ()) -> list[str]:
        """The columns with the first of the names that any has, whatever their case, spacing and unit.

        A name may stand with a word of `about`, as in `TTF close`.
        """
        keys = {column: set(map(name_key, self.labels[column])) for column in self.columns}
        for name in names:
            wanted = {name_key(f"{word} {name}") for word in ("", *about)}
            wanted |= {name_key(f"{name} {word}") for word in about}
            if found := [column for column in keys if keys[column] & wanted and column not in excluded]:
                return found
        return []

    def find(self, *names: str) -> str | None:
        return next(iter(self.matching(*names)), None)

    def require(self, *names: str) -> str:
        if column := self.find(*names):
            return column
        raise self.file.error(f"has no column {quoted(names[0])}. Its columns are {listed(self.columns)}")

    def column_for_flag(self, wanted: str) -> str:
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

    @cached_property
    def date_column(self) -> str:
        """The column of --date-column, else the first that holds dates, preferring those named for them."""
        if self.file.options.date_column:
            return self.column_for_flag(self.file.options.date_column)
        named = [column for name in DATE_NAMES for column in self.matching(name)]
        for column in [*named, *self.columns]:
            if self.has_dates(column) or (column in named and self._has_unix_times(column)):
                return column
        if by_name := next(iter(named), None) or self.find("index"):
            return by_name
        raise self.file.error(f"no column holds dates. Choose with --date-column from {listed(self.columns)}")

    def _has_unix_times(self, column: str) -> bool:
        cells = self.sample(column) or [""]
        return all(looks_like_number(cell) and len(cell) >= _FEWEST_UNIX_TIME_DIGITS for cell in cells)

    def clock_column(self, date_column: str) -> str | None:
        """The column that holds the time of day apart from its date, if there is one."""
        clock = self.find(*CLOCK_NAMES)
        if clock is None or clock == date_column:
            return None
        cells = self.sample(clock) or [""]
        return clock if all(re.match(rf"({SPREADSHEET_EPOCH})?\d\d?:", cell) for cell in cells) else None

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
            if (column := self.column_for_flag(self.file.options.column)) in unfit:
                raise self.file.error(f"{quoted(column)} {unfit[column]}, so it cannot be the {what}")
            return column
        # The date column of yfinance is also labelled Price and Ticker.
        found = self.matching(*names, about=about, excluded={self.date_column, *unfit}) or [
            column
            for column in self.numeric_columns()
            if column not in unfit and _OTHER_PRICE_KEYS.isdisjoint(map(name_key, self.labels[column]))
        ]
        if len(found) > 1:
            found = [column for column in found if mentions(column, *about)] or found
        if len(found) == 1:
            return found[0]
        if found:
            raise self.file.error(
                f"several columns could hold the {what}. Choose with --column from {listed(found)}"
            )
        why = ", ".join(f"{quoted(column)} {unfit[column]}" for column in list(unfit)[:_REASONS_SHOWN])
        raise self.file.error(
            f"no column holds the {what}{why and ': '}{why}. Its columns are {listed(self.columns)}"
        )

    def _why_unfit(self, column: str, measures: Collection[Measure], market: str | None) -> str | None:
        if measure_of(column) not in (None, *measures):
            return describe_measure(column)
        if market and (others := facts_in(column)["market"] - {market}):
            return f"is a price of {NAMED_MARKETS[min(others)].label}"
        if HOUR_LABEL.match(column) and len(list(filter(HOUR_LABEL.match, self.columns))) >= FEWEST_HOURS:
            return "is one hour of each day"
        return None


def _as_text(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).str.strip_chars()
