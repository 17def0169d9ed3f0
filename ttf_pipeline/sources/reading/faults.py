"""The ways in which reading fails, before and after the file and row are known."""

import polars as pl

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.reading.names import quoted


class NoRowsError(InputError):
    """A file in good order that holds no data."""


class CellError(ValueError):
    """A cell that cannot be read, by its place in its column. A sheet adds the file and the row."""

    def __init__(self, cause: str, index: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.index = cause, index


def refuse_first(cells: pl.Series, bad: pl.Series, cause: str) -> None:
    if bad.any():
        index = bad.arg_true()[0]
        raise CellError(f"{'an empty cell' if cells[index] is None else quoted(cells[index])} {cause}", index)
