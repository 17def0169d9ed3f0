"""One input file, in whatever format, and what was understood of it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from pathlib import Path

import polars as pl

from ttf_pipeline.errors import InputError, RowsError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.sources.options import AddOptions
from ttf_pipeline.sources.reading import limits
from ttf_pipeline.sources.reading.archives import is_workbook
from ttf_pipeline.sources.reading.binary import dbn_blocks, parquet_blocks
from ttf_pipeline.sources.reading.block import Block
from ttf_pipeline.sources.reading.delimited import delimited_blocks
from ttf_pipeline.sources.reading.encodings import Piece, decode
from ttf_pipeline.sources.reading.faults import BadRowsError, NoRowsError
from ttf_pipeline.sources.reading.json_tables import json_block
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.sources.reading.publishers import Publisher, publisher_of
from ttf_pipeline.sources.reading.workbook import workbook_block

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_FORMAT_SAMPLE_BYTES = 4096


@dataclass
class Progress:
    """The state of the reading of one table."""

    first_block: Block | None = None
    """The first batch, or the whole table once that has been read in one piece."""
    publisher: Publisher = field(default_factory=Publisher)
    rows: int = 0
    """How many rows of the table have been read so far."""
    used_columns: set[str] = field(default_factory=set)
    set_aside_rows: dict[int, str] = field(default_factory=dict)
    """The rows that are set aside, and why."""
    first_bad_row: int | None = None
    left_out: dict[str, set[str]] = field(default_factory=dict)
    """For each column, the texts that show a row to be of something else."""
    is_accounted: bool = False
    """Whether the reader has judged the rows by the columns that it does not use."""


@dataclass
class InputFile:
    path: Path
    name: str
    """The name that the user gave the file, which may say its contract or country."""
    shown: str
    """The name by which messages refer to the file."""
    options: AddOptions = field(default_factory=AddOptions)
    default_zone: str = MARKET_ZONE
    fetched_at: datetime | None = None
    """When a service's reply was fetched. None for a user's file."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    partial_tables: list[Tables] = field(default_factory=list)
    """What a reader could read of a file that it refuses, so that later checks can name their rows too."""
    scan_piece: Callable[[Piece, str], bool] | None = None
    """A faster reader of each further piece of text, given its separator. Returns whether it read it."""
    header_names: tuple[str, ...] = ()
    """In a table without dates, the header is the first row with one of these names."""
    added_on: date = field(default_factory=date.today)
    """The date of a file that gives none. It stays the same when the file is parsed again."""
    is_member: bool = False
    """Whether the file came out of an archive."""
    progress: Progress = field(default_factory=Progress)

    def say(self, note: str) -> None:
        """Tell the user what was understood."""
        if note not in self.notes:
            self.notes.append(note)

    def warn(self, warning: str) -> None:
        warning = f"{self.name}: {warning}" if self.is_member and not self.fetched_at else warning
        if warning not in self.warnings:
            self.warnings.append(warning)

    def error(self, cause: str, row: int | None = None) -> InputError:
        return InputError(self.shown, cause, row)

    def set_aside(self, error: BadRowsError) -> None:
        """Leave bad rows out from here on, so that the reading finds the file's other faults too."""
        known = len(self.progress.set_aside_rows)
        self.progress.set_aside_rows = {**error.causes, **self.progress.set_aside_rows}
        self.progress.first_bad_row = self.progress.first_bad_row or error.row
        if not known < len(self.progress.set_aside_rows) <= limits.MOST_BAD_ROWS:
            raise self.bad_rows_error()

    def bad_rows_error(self) -> RowsError:
        return RowsError(self.shown, self.progress.set_aside_rows, self.progress.first_bad_row)

    @property
    def has_many_bad_rows(self) -> bool:
        return len(self.progress.set_aside_rows) > self.progress.rows // limits.ROWS_PER_BAD_ROW

    def drop_set_aside(self, block: Block) -> Block:
        aside = list(self.progress.set_aside_rows)
        return block.filter(~block.rows.is_in(aside)) if aside else block

    def blocks(self) -> Iterator[Block]:
        """Yield the cells in batches of bounded size."""
        is_empty, progress = True, self.progress
        for block in self._blocks_by_format():
            if progress.first_block is None:
                progress.first_block, progress.publisher = block, publisher_of(block.header)
            if name := progress.publisher.name:
                if progress.publisher.refusal:
                    raise self.error(f"is {name}'s: {progress.publisher.refusal}")
                self.say(f"It is in {name}'s layout.")
                block = progress.publisher.clean(block, self.say, progress.used_columns.update)
            last_row = max([0, *block.rows.tail(1), *block.broken])
            progress.rows = max(progress.rows, last_row - block.header.first_data)
            if block.broken.keys() - progress.set_aside_rows.keys():
                self.set_aside(BadRowsError(self.shown, block.broken))
            block = self.drop_set_aside(block)
            if block.footer_rows:
                self.say(f"Left out a footer of {counted(block.footer_rows, 'row')}.")
            if block.cells.height:
                is_empty = False
                yield block
        if is_empty:
            raise NoRowsError(self.shown, "has a header and no rows")

    def whole_block(self) -> Block:
        blocks, size = [], 0
        for block in self.blocks():
            blocks.append(block)
            size += int(block.cells.estimated_size())
            self._check_size_in_memory(size)
        cells, rows = pl.concat(block.cells for block in blocks), pl.concat(block.rows for block in blocks)
        self.progress.first_block = replace(blocks[0], cells=cells, rows=rows)
        return self.progress.first_block

    def _blocks_by_format(self) -> Iterator[Block]:
        """The format is told from the content, not from the name."""
        with self.path.open("rb") as stream:
            start = stream.read(_FORMAT_SAMPLE_BYTES)
        if start.startswith(b"PAR1"):
            yield from parquet_blocks(self.path, self.shown)
        elif re.match(rb"DBN[\x01-\x08]", start):
            yield from dbn_blocks(self.path, self.shown)
        elif start.startswith(_XLS_SIGNATURE) or (start.startswith(b"PK") and is_workbook(self.path)):
            self._check_size_in_memory(self.path.stat().st_size)
            block, note = workbook_block(self.path, self.shown, self.options.sheet, self.header_names)
            self.say(note)
            yield block
        elif re.match(r"\s*((```|//).*\s+)?(\{|\[\s*[\[\]{])", decode(start)):
            self._check_size_in_memory(self.path.stat().st_size)
            yield json_block(decode(self.path.read_bytes()), self.shown)
        elif re.match(r"(?i)\s*(<!doctype|<html|<\?xml|%PDF)", decode(start)):
            raise self.error("is a web page or a document, and not a table. Save the data as CSV or xlsx")
        else:
            yield from delimited_blocks(self.path, self.shown, self._try_scan, self.header_names)

    def _try_scan(self, piece: Piece, separator: str) -> bool:
        if self.scan_piece is None or len(separator) > 1 or not self.scan_piece(piece, separator):
            return False
        self.progress.rows += piece.line_count
        return True

    def _check_size_in_memory(self, size: int) -> None:
        if size > limits.LARGEST_WHOLE_FILE:
            raise self.error(
                f"is past the limit of {limits.in_megabytes(limits.LARGEST_WHOLE_FILE)}; "
                "only trades in text, Parquet or DBN may be larger"
            )
