"""Writing tables as files for other programs, in which users' text never becomes a formula."""

import io
import re
from pathlib import Path
from typing import IO

import polars as pl
import polars.selectors as cs

from ttf_pipeline.errors import UserError, unknown_name
from ttf_pipeline.lake.store import LocalStore
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.report.workbook import write_workbook

FORMATS = ("csv", "parquet", "xlsx")

_STARTS_A_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_ISO_TIME = "%Y-%m-%dT%H:%M:%S%.f%:z"
_CSV_BATCH_ROWS = 10_000
_FILE_EXTENSION = r"[a-z][a-z0-9]*"


def write_csv(frame: pl.DataFrame, stream: IO[bytes]) -> None:
    """Write ISO dates and full precision. Text that a spreadsheet would run gets a leading apostrophe."""
    escaped = frame.with_columns(cs.string().str.replace(_STARTS_A_FORMULA, "'$1"))
    for start in range(0, max(frame.height, 1), _CSV_BATCH_ROWS):
        batch = escaped.slice(start, _CSV_BATCH_ROWS)
        stream.write(batch.write_csv(include_header=start == 0, datetime_format=_ISO_TIME).encode())


def export_tables(
    tables: Tables, to: Path, file_format: str | None = None, simulated: bool = False
) -> list[Path]:
    """Write tables and return the files. `to` is a file if it ends in a format, and else a folder."""
    suffix = to.suffix.lower().removeprefix(".")
    chosen = (file_format or (suffix if suffix in FORMATS else "csv")).lower()
    if chosen not in FORMATS:
        raise unknown_name("format", chosen, FORMATS)
    if suffix not in FORMATS and re.fullmatch(_FILE_EXTENSION, suffix) and not to.is_dir():
        raise UserError(
            f"{to} looks like a file, but .{suffix} is none of {', '.join(FORMATS)}. "
            "For a folder of that name, make the folder first."
        )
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
    for file, contents in files.items():
        LocalStore(file.parent).write(file.name, _serialise(contents, chosen))
    return list(files)


def _serialise(tables: Tables, file_format: str) -> bytes:
    content, first = io.BytesIO(), next(iter(tables.values()))
    if file_format == "csv":
        write_csv(first, content)
    elif file_format == "parquet":
        first.write_parquet(content)
    else:
        # A cell cannot hold a time zone.
        times_as_text = cs.datetime().dt.to_string(_ISO_TIME)
        write_workbook({name: frame.with_columns(times_as_text) for name, frame in tables.items()}, content)
    return content.getvalue()
