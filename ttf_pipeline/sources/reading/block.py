"""A block of cells under one header, which the reader of every format yields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from ttf_pipeline.sources.reading.header import Header, footer_length

_SPREADSHEET_ERROR = r"^#(?:[A-Z/0]+[!?]|N/A|NV|#{4,})$"


@dataclass(frozen=True)
class Block:
    header: Header
    cells: pl.DataFrame
    """The cells as text, with null for an empty one, or in the format's own types."""
    rows: pl.Series
    """Each row's number in the file, as an editor shows it."""
    footer_rows: int = 0
    broken: Mapping[int, str] = field(default_factory=dict)
    """The rows that could not be split into cells, and why."""

    def filter(self, keep: pl.Series) -> "Block":
        return replace(self, cells=self.cells.filter(keep), rows=self.rows.filter(keep))

    def head(self, count: int) -> "Block":
        return replace(self, cells=self.cells.head(count), rows=self.rows.head(count))


def row_numbers(first: int, count: int) -> pl.Series:
    return pl.int_range(first, first + count, eager=True).alias("row")


def typed_block(columns: Sequence[tuple[str, pl.Series]], first_row: int) -> Block:
    header = Header([(name,) if name else () for name, _ in columns], [])
    cells = pl.DataFrame([cells.alias(name) for name, (_, cells) in zip(header.names, columns, strict=True)])
    return Block(header, cells, row_numbers(first_row, cells.height))


def text_block(header: Header, cells: pl.DataFrame, rows: pl.Series, is_last: bool) -> Block:
    """A block of text without its empty rows, comments and repeated headers, or the file's footer."""
    first = pl.col(cells.columns[0])
    is_empty = pl.all_horizontal(pl.all().is_null())
    is_comment = first.str.starts_with("#") & header.dated
    labels = {name: own for name, own in zip(cells.columns, header.labels, strict=True) if own}
    # Testing every cell is slow, and the ends of one column show whether there is any need.
    may_repeat = [pl.col(name).str.ends_with(label) for name in list(labels)[:1] for label in labels[name]]
    if cells.select(pl.any_horizontal(first.is_null(), is_comment, *may_repeat).any()).item():
        # A row that starts with #REF! and goes on with values is damaged data.
        has_values = pl.any_horizontal(~pl.all().str.starts_with("#")).fill_null(False)
        unwanted = is_empty | (is_comment & ~(first.str.contains(_SPREADSHEET_ERROR) & has_values))
        if labels:
            repeats = (
                pl.col(name).str.strip_chars_start("\ufeff ").is_in(own) for name, own in labels.items()
            )
            unwanted |= pl.all_horizontal(repeats)
        keep = ~cells.select(unwanted.fill_null(False)).to_series()
        cells, rows = cells.filter(keep), rows.filter(keep)
    footer = footer_length(cells) if is_last and header.dated else 0
    return Block(header, cells, rows, footer).head(cells.height - footer)
