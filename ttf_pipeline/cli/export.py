"""`ttf export`: write tables for other programs."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ttf_pipeline.cli.common import LakeOption, WhereOption, open_lake, print_err, print_out
from ttf_pipeline.cli.show import read_table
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
    where: WhereOption = None,
    lake: LakeOption = None,
) -> None:
    """Write tables as CSV, Parquet or xlsx.

    \b
    Examples:
      ttf export --to morning.xlsx
      ttf export benchmarks next_forecast --to scores.xlsx
      ttf export --format parquet --to tables/
    """
    from ttf_pipeline.lake.tables import all_tables
    from ttf_pipeline.report.export import export_tables
    from ttf_pipeline.report.workbook import MORNING_TABLES

    opened = open_lake(lake)
    morning = MORNING_TABLES if to.suffix.lower() == ".xlsx" else ()
    names = tables or _non_empty(opened, morning) or _non_empty(opened, all_tables())
    if not names:
        raise UserError("There is no table to export yet. Build them with `ttf run`.")
    frames = {name: read_table(opened, name, where or ()) for name in names}
    for file in export_tables(frames, to, file_format, opened.simulated):
        print_out(f"Wrote {file}")
    if not tables and {*names} <= {*morning}:
        print_err(
            "It holds the morning's tables. Name any others, or write all with `--format xlsx --to FOLDER`."
        )


def _non_empty(lake: "Lake", names: Iterable[str]) -> list[str]:
    return [name for name in names if not lake.read(name).is_empty()]


COMMANDS = {"export": export}
