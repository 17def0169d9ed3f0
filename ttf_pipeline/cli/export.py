"""The command that writes tables for other programs: `export`."""

from pathlib import Path
from typing import Annotated

import typer

from ttf_pipeline.cli.common import LakeOption, open_lake, say
from ttf_pipeline.errors import UserError


def export(
    tables: Annotated[
        list[str] | None, typer.Argument(metavar="[TABLE]...", help="By default all with rows.")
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
      ttf export benchmarks next_forecast --to morning.xlsx
      ttf export --format parquet --to tables/
    """
    from ttf_pipeline.cli.show import _read
    from ttf_pipeline.lake.tables import all_tables
    from ttf_pipeline.report.export import export_tables

    opened = open_lake(lake)
    names = tables or [name for name in all_tables() if not opened.read(name).is_empty()]
    if not names:
        raise UserError("There is no table to export yet. Build them with `ttf run`.")
    frames = {name: _read(opened, name, where or ()) for name in names}
    for file in export_tables(frames, to, file_format, opened.simulated):
        say(f"Wrote {file}")
