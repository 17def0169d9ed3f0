"""`ttf add`, `ttf remove` and `ttf files`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ttf_pipeline.cli.common import LakeOption, open_lake, print_out
from ttf_pipeline.errors import UserError

_SOURCE_HELP = (
    "ttf, nbp, the, henry_hub, de_power, fx, storage, ttf_day_ahead, brent, eua, coal, temperature, power, "
    "exaa, dk1, weather, weather_forecasts, gb_demand, series or positions."
)
_CHECKSUM_DIGITS = 12
_SourceArgument = Annotated[str, typer.Argument(metavar="SOURCE", help=_SOURCE_HELP)]


def add(
    source: _SourceArgument,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", readable=False, help="One or more.")],
    lake: LakeOption = None,
    column: Annotated[str | None, typer.Option(help="The column of values, by name or number.")] = None,
    date_column: Annotated[str | None, typer.Option(help="The column of dates, by name or number.")] = None,
    region: Annotated[
        str | None, typer.Option("--region", "--country", help="The country or area, like DE.")
    ] = None,
    currency: Annotated[str | None, typer.Option(help="The currency of a file of rates, like GBP.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")] = None,
    contract: Annotated[
        str | None, typer.Option(help="The file's contract, like 2023-01 or 2023-Q3, or 'front'.")
    ] = None,
    curve: Annotated[
        Literal["calendar", "front"] | None,
        typer.Option(help="Whether M1 is the next calendar month or the front contract."),
    ] = None,
    unit: Annotated[str | None, typer.Option(help="The unit of the values, like ct/kWh.")] = None,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet, by name or number.")] = None,
    timezone: Annotated[str | None, typer.Option(help="The zone of times that name none.")] = None,
    shift_days: Annotated[int, typer.Option(help="Days to add to every date of a daily file.")] = 0,
    issued_at: Annotated[
        str | None, typer.Option(help="When its forecasts come out on the day before, like 08:30 (CET).")
    ] = None,
    stamps: Annotated[
        Literal["start", "end"] | None, typer.Option(help="Which edge of an intraday bar its time is.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="What to call a series of your own, like lng.")] = None,
    delay_days: Annotated[
        float | None, typer.Option(help="How long after its date begins a value of that series is known.")
    ] = None,
) -> None:
    """Check files, keep them in the lake, and say what was understood."""
    from ttf_pipeline.sources.ingest import add_files
    from ttf_pipeline.sources.options import AddOptions

    if source != "series" and (name is not None or delay_days is not None):
        raise UserError("--name and --delay-days are for `ttf add series`. Other sources have their own.")
    options = AddOptions(
        column=column,
        date_column=date_column,
        region=region,
        currency=currency,
        day_first=day_first,
        decimal=decimal,
        contract=contract,
        curve=curve,
        unit=unit,
        sheet=sheet,
        timezone=timezone,
        shift_days=shift_days,
        issued_at=issued_at,
        stamps=stamps,
        name=name,
        delay_days=delay_days,
    )
    for report in add_files(open_lake(lake), source, files, options):
        print_out(str(report))


def remove(
    source: _SourceArgument,
    name: Annotated[str, typer.Argument(metavar="FILE", help="Its name or checksum in `ttf files`.")],
    lake: LakeOption = None,
) -> None:
    """Take a file back. The rows that it replaced count again."""
    from ttf_pipeline.lake.raw import raw_files
    from ttf_pipeline.sources.ingest import remove_file

    opened = open_lake(lake)
    removed = remove_file(opened, source, name)
    print_out(f"Removed {removed.name} from {source}. `ttf run` brings the tables up to date.")
    if any(file.name == removed.name for file in raw_files(opened, source)):
        print_out("An earlier file of that name is still there.")


def files(
    source: Annotated[str | None, typer.Argument(help=_SOURCE_HELP)] = None, lake: LakeOption = None
) -> None:
    """List the files in the lake, oldest first."""
    from ttf_pipeline.sources.clean import refusal_warnings
    from ttf_pipeline.sources.registry import source_named
    from ttf_pipeline.sources.stored import current_files

    wanted = source and source_named(source).name
    found = [file for file in current_files(open_lake(lake)) if wanted in (None, file.source)]
    for file in found:
        span = f"{file.rows:>9,} rows  {file.first_date} to {file.last_date}"
        print_out(f"{file.source:<14}{file.sha256[:_CHECKSUM_DIGITS]}  {span}  {file.name}")
    for refusal in refusal_warnings(found):
        print_out(f"Warning: {refusal}")
    if not found:
        print_out("No files yet. Bring some with `ttf add` or `ttf fetch`.")


COMMANDS = {"add": add, "remove": remove, "files": files}
