"""What every format yields: blocks of cells under one header."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from ttf_pipeline.sources.reading.header import Header, footer_length

_SPREADSHEET_ERROR = r"^#(?:[A-Z/0]+[!?]|N/A|NV|#{4,})$"


@dataclass(frozen=True)
class Block:
    header: Header
    cells: pl.DataFrame
    """Text, with null for an empty cell, or the format's own types."""
    rows: pl.Series
    """Each row's number in the file, as an editor shows it."""
    footer_rows: int = 0
    broken: Mapping[int, str] = field(default_factory=dict)
    """The rows that could not be split into cells, and why."""

    def filter(self, keep: pl.Series) -> "Block":
        return replace(self, cells=self.cells.filter(keep), rows=self.rows.filter(keep))


def numbered(first: int, count: int) -> pl.Series:
    return pl.int_range(first, first + count, eager=True).alias("row")


def typed_block(columns: Sequence[tuple[str, pl.Series]], first_row: int) -> Block:
    header = Header([(name,) if name else () for name, _ in columns], [])
    cells = pl.DataFrame([cells.alias(name) for name, (_, cells) in zip(header.names, columns, strict=True)])
    return Block(header, cells, numbered(first_row, cells.height))


def text_block(header: Header, cells: pl.DataFrame, rows: pl.Series, is_last: bool) -> Block:
    """Without empty rows, comments, repeats of the header, and the file's footer."""
    first = pl.col(cells.columns[0])
    repeats = [
        pl.col(name).str.strip_chars_start("\ufeff ").is_in(labels)
        for name, labels in zip(cells.columns, header.labels, strict=True)
        if labels
    ]
    is_comment = first.str.starts_with("#") & header.dated
    if cells.select(is_comment.any()).item():
        # A row that starts with #REF! and goes on with values is damaged data.
        has_values = pl.any_horizontal(~pl.all().str.starts_with("#")).fill_null(False)
        is_comment &= ~(first.str.contains(_SPREADSHEET_ERROR) & has_values)
    unwanted = pl.all_horizontal(pl.all().is_null()) | is_comment
    # Comparing every cell with the header is slow, and one column shows whether there is any need.
    if repeats and cells.select(repeats[0].any()).item():
        unwanted |= pl.all_horizontal(repeats)
    keep = ~cells.select(unwanted.fill_null(False)).to_series()
    if not keep.all():
        cells, rows = cells.filter(keep), rows.filter(keep)
    footer = footer_length(cells) if is_last and header.dated else 0
    return Block(header, cells.head(cells.height - footer), rows.head(cells.height - footer), footer)
