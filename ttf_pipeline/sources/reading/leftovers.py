"""Setting aside the few bad rows of a long file, and reporting them and the unused columns."""

from collections.abc import Callable
from typing import TypeVar

from ttf_pipeline.errors import InputError, RowsError
from ttf_pipeline.sources.reading.accounting import account_for_columns
from ttf_pipeline.sources.reading.faults import BadRowsError, NoRowsError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.sources.reading.sheet import Sheet

_Result = TypeVar("_Result")
_ROWS_EXPLAINED, _ROWS_LISTED = 5, 20


def retry_without_bad_rows(file: InputFile, read: Callable[[], _Result]) -> _Result:
    """Call `read` again without the rows that it refuses, until it refuses none."""
    notes, warnings = len(file.notes), len(file.warnings)
    while True:
        try:
            return read()
        except BadRowsError as error:
            file.set_aside(error)
            del file.notes[notes:], file.warnings[warnings:]
        except RowsError as error:
            raise RowsError(file.shown, {**error.causes, **file.progress.set_aside_rows}) from None
        except InputError as error:
            # Without its bad rows, what is left of a file can fail for a reason that is not the true one.
            if file.has_many_bad_rows or (file.progress.set_aside_rows and isinstance(error, NoRowsError)):
                raise file.bad_rows_error() from None
            raise


def report_leftovers(file: InputFile) -> None:
    """Report the rows set aside and the columns not used, or refuse a file with too many bad rows."""
    if file.has_many_bad_rows:
        raise file.bad_rows_error()
    aside = sorted(file.progress.set_aside_rows.items())
    for row, cause in aside[:_ROWS_EXPLAINED]:
        file.warn(f"Set aside row {row}: {cause.rstrip('.')}.")
    if rest := [str(row) for row, _ in aside[_ROWS_EXPLAINED:]]:
        rows = ", ".join(rest[:_ROWS_LISTED]) + (", ..." if len(rest) > _ROWS_LISTED else "")
        file.warn(f"Set aside {counted(len(rest), 'more row')}: {rows}.")
    if (first := file.progress.first_block) and file.fetched_at is None:
        account_for_columns(Sheet(file, first))
