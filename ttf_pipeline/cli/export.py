"""The command that writes tables for other programs: `export`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ttf_pipeline.cli.common import LakeOption, open_lake, say, tell
from ttf_pipeline.errors import UserError

if TYPE_CHECKING:
    from ttf_pipeline.lake import Lake


def export(
    tables: Annotated[
        list[str] | None,
        typer.Argument(metavar="[TABLE]...", help="By default all; in a workbook, the morning's."),
    ] = None,
    to: Annotated[
        Path, typer.Option("--to", "--out", "-o", metavar="PATH", help="A folder, or a file.")
    ] = Path("export"),
    file_format: Annotated[
        str | None,
        typer.Option(
            "--format", metavar="NAME", help="csv, parquet or xlsx; by default from PATH, else csv."
        ),
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Only such rows; repeatable.")
    ] = None,
    lake: LakeOption = None,
) -> None:
    """Write tables as CSV, Parquet or xlsx.

    \b
    Examples:
      ttf export --to morning.xlsx
      ttf export benchmarks next_forecast --to scores.xlsx
      ttf export --format parquet --to tables/
    """
    from ttf_pipeline.cli.show import _read
    from ttf_pipeline.lake.tables import all_tables
    from ttf_pipeline.report.export import export_tables
    from ttf_pipeline.report.workbook import MORNING_TABLES

    opened = open_lake(lake)
    morning = MORNING_TABLES if to.suffix.lower() == ".xlsx" else ()
    names = tables or _with_rows(opened, morning) or _with_rows(opened, all_tables())
    if not names:
        raise UserError("There is no table to export yet. Build them with `ttf run`.")
    frames = {name: _read(opened, name, where or ()) for name in names}
    for file in export_tables(frames, to, file_format, opened.simulated):
        say(f"Wrote {file}")
    if not tables and {*names} <= {*morning}:
        tell("It holds the morning's tables. Name any others, or write all with `--format xlsx --to FOLDER`.")


def _with_rows(lake: "Lake", names: Iterable[str]) -> list[str]:
    return [name for name in names if not lake.read(name).is_empty()]
