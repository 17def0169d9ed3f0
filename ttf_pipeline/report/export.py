"""Tables as files for other programs. Users' text never becomes a formula."""

import io
from pathlib import Path
from typing import IO

import polars as pl
import polars.selectors as cs

from ttf_pipeline.errors import UserError, unknown_name
from ttf_pipeline.lake.store import LocalStore
from ttf_pipeline.lake.table import Tables

FORMATS = ("csv", "parquet", "xlsx")

_STARTS_A_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_ISO_TIME = "%Y-%m-%dT%H:%M:%S%.f%:z"
_SHEET_ROWS, _SHEET_NAME = 1_048_575, 31


def write_csv(frame: pl.DataFrame, stream: IO[bytes]) -> None:
    """ISO dates and full precision. A leading apostrophe tells a spreadsheet that a cell is text."""
    guarded = frame.with_columns(cs.string().str.replace(_STARTS_A_FORMULA, "'$1"))
    for start in range(0, max(frame.height, 1), 10_000):
        text = guarded.slice(start, 10_000).write_csv(include_header=start == 0, datetime_format=_ISO_TIME)
        stream.write(text.encode())


def export_tables(
    tables: Tables, to: Path, file_format: str | None = None, simulated: bool = False
) -> list[Path]:
    """`to` is a file if it ends as one of the formats does, else a folder. A workbook holds many tables."""
    suffix = to.suffix.lower().removeprefix(".")
    chosen = (file_format or (suffix if suffix in FORMATS else "csv")).lower()
    if chosen not in FORMATS:
        raise unknown_name("format", chosen, FORMATS)
    if simulated:
        tables = {name: frame.with_columns(simulated=True) for name, frame in tables.items()}
    if suffix not in FORMATS:
        files = {to / f"{name}.{chosen}": {name: frame} for name, frame in tables.items()}
    elif suffix != chosen:
        raise UserError(f"{to} does not end in .{chosen}.")
    elif len(tables) > 1 and chosen != "xlsx":
        raise UserError(f"A {chosen} file holds one table. Give a folder for {len(tables)} tables.")
    else:
        files = {to: dict(tables)}
    for file, held in files.items():
        LocalStore(file.parent).write(file.name, _content(held, chosen))
    return list(files)


def _content(tables: Tables, file_format: str) -> bytes:
    content, first = io.BytesIO(), next(iter(tables.values()))
    if file_format == "csv":
        write_csv(first, content)
    elif file_format == "parquet":
        first.write_parquet(content)
    else:
        _write_workbook(tables, content)
    return content.getvalue()


def _write_workbook(tables: Tables, stream: IO[bytes]) -> None:
    from xlsxwriter import Workbook

    # Row by row in constant memory: `forecasts` has ten million cells.
    options = {"strings_to_formulas": False, "strings_to_urls": False, "default_date_format": "yyyy-mm-dd"}
    with Workbook(stream, options | {"constant_memory": True}) as workbook:
        bold = workbook.add_format({"bold": True})
        for name, frame in tables.items():
            if frame.height > _SHEET_ROWS:
                raise UserError(f"{name} has more rows than a sheet holds. Use --where, or another format.")
            sheet = workbook.add_worksheet(name[:_SHEET_NAME])
            # The library takes `{=...}` for an array formula whatever the options say.
            sheet.add_write_handler(str, lambda to, *cell: to.write_string(*cell))
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, frame.width - 1, 16)
            sheet.write_row(0, 0, frame.columns, bold)
            # A cell cannot hold a time zone.
            for number, row in enumerate(
                frame.with_columns(cs.datetime().dt.to_string(_ISO_TIME)).iter_rows(), 1
            ):
                sheet.write_row(number, 0, row)
