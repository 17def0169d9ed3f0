"""The errors of reading, before and after the file and row are known."""

from collections.abc import Mapping

import polars as pl

from ttf_pipeline.errors import InputError, RowsError
from ttf_pipeline.sources.reading.limits import MOST_BAD_ROWS
from ttf_pipeline.sources.reading.names import quoted


class NoRowsError(InputError):
    """A file in good order that holds no data."""


class BadRowsError(RowsError):
    """Rows that are each wrong by themselves, so that a long file can go on without them."""


class CellError(ValueError):
    """A cell that cannot be read, by its place in its column. A sheet adds the file and the row."""

    def __init__(self, cause: str, index: int | None = None, each: Mapping[int, str] | None = None) -> None:
        super().__init__(cause)
        self.cause, self.index = cause, index
        self.each = each
        """The cause for each bad cell by its index, if the other rows can be trusted."""


def first_line(error: BaseException) -> str:
    """The first line of a library's error message, for quoting in one of ours."""
    return str(error).partition("\n")[0] or type(error).__name__


def refuse_cells(cells: pl.Series, bad: pl.Series, cause: str, whole_file: bool = False) -> None:
    """Raise a `CellError` for the `bad` cells, if there are any.

    With `whole_file`, one such cell puts every row in doubt, so that it is never just set aside.
    """
    if bad.any():
        places = bad.arg_true().head(1 if whole_file else MOST_BAD_ROWS + 1)
        each = {
            place: f"{'an empty cell' if cell is None else quoted(cell)} {cause}"
            for place, cell in zip(places, cells.gather(places), strict=True)
        }
        raise CellError(each[places[0]], places[0], None if whole_file else each)
