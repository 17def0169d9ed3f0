"""Reading spreadsheets: xlsx, xlsb, xls and ods."""

import zipfile
from collections.abc import Sequence
from pathlib import Path
from xml.parsers.expat import ExpatError

import polars as pl

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.reading import limits
from ttf_pipeline.sources.reading.archives import ARCHIVE_ERRORS, check_expansion
from ttf_pipeline.sources.reading.block import Block, row_numbers, text_block
from ttf_pipeline.sources.reading.extents import Extent, check_string_count, extents
from ttf_pipeline.sources.reading.faults import first_line
from ttf_pipeline.sources.reading.header import find_header, why_no_table
from ttf_pipeline.sources.reading.limits import HEADER_ROWS, LARGEST_WHOLE_FILE
from ttf_pipeline.sources.reading.names import listed, quoted


def workbook_block(
    path: Path, shown: str, wanted: str | None, names: Sequence[str] = ()
) -> tuple[Block, str]:
    """The sheet that was asked for, else the first with a table, and a note that says which."""
    import fastexcel

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
                check_string_count(archive)
            check_expansion(size, path.stat().st_size, shown, LARGEST_WHOLE_FILE)
            # An ods is loaded whole when it is opened.
            _check_extents(path, shown, None)
        book = fastexcel.read_excel(path.read_bytes())
        cause = "the workbook is empty"
        for name in _candidates(book.sheet_names, wanted, shown):
            _check_extents(path, shown, name)
            loaded = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            _check_extent(Extent(columns=loaded.width), shown)
            grid = loaded.to_polars()
            grid = grid.select(pl.all().str.strip_chars().replace("", None))
            top = [[cell or "" for cell in row] for row in grid.head(HEADER_ROWS).rows()]
            if header := find_header(top, names):
                cells = grid.slice(header.first_data).rename(
                    dict(zip(grid.columns, header.names, strict=True))
                )
                others = [other for other in book.sheet_names if other != name]
                choice = f"; --sheet takes another: {listed(others)}" if others and not wanted else ""
                block = text_block(
                    header, cells, row_numbers(header.first_data + 1, cells.height), is_last=True
                )
                return block, f"Read the sheet {quoted(name)}{choice}."
            cause = why_no_table(top, names) if top else cause
    except (fastexcel.FastExcelError, ExpatError, LookupError, *ARCHIVE_ERRORS) as error:
        cause = f"damaged or protected workbook ({first_line(error)})"
    raise InputError(shown, cause)


def _check_extents(path: Path, shown: str, sheet: str | None) -> None:
    """Measure one sheet before it is loaded, or with None all sheets of an ods.

    An old xls is not measured: it is no archive, and its format allows only 256 columns.
    """
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            is_ods = "content.xml" in archive.namelist()
            if is_ods == (sheet is None):
                for extent in extents(archive, sheet):
                    _check_extent(extent, shown)


def _check_extent(extent: Extent, shown: str) -> None:
    reach = f"a sheet has values as far as row {extent.rows:,} and column {extent.columns:,}"
    if extent.columns > limits.MOST_COLUMNS:
        cause = f"has more columns than the limit of {limits.MOST_COLUMNS:,}"
        raise InputError(
            shown, f"{cause}: {reach}. Delete what lies beyond the table" if extent.rows else cause
        )
    most = max(limits.ALWAYS_LOADED_CELLS, limits.CELLS_PER_FILLED_CELL * extent.filled)
    if extent.rows * extent.columns > most:
        cause = f"{reach}, which is past the limit of {most:,} cells. Delete what lies beyond the table"
        raise InputError(shown, cause)


def _candidates(names: list[str], wanted: str | None, shown: str) -> list[str]:
    if wanted is None:
        return names
    chosen = [name for name in names if name.casefold() == wanted.casefold()]
    chosen += [name for number, name in enumerate(names, 1) if str(number) == wanted]
    if not chosen:
        raise InputError(shown, f"has no sheet {quoted(wanted)}. Its sheets are {listed(names)}")
    return chosen[:1]
