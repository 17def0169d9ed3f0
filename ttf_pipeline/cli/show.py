"""The commands that read: `show` and `report`."""

import sys
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ttf_pipeline.cli.common import LakeOption, WhereOption, open_lake, print_err, print_out, warn, wrap
from ttf_pipeline.errors import UserError, unknown_name

if TYPE_CHECKING:
    import polars as pl

    from ttf_pipeline.lake import Lake


_LISTING_WIDTH = 76
"""The characters that a table's name and description share in the list of tables."""


def show(
    table: Annotated[
        str | None, typer.Argument(metavar="TABLE", help="Without one, list the tables.")
    ] = None,
    csv: Annotated[
        bool, typer.Option("--csv", help="Everything, with ISO dates and full precision.")
    ] = False,
    where: WhereOption = None,
    columns: Annotated[str | None, typer.Option(metavar="A,B", help="Only these columns.")] = None,
    rows: Annotated[int | None, typer.Option(min=0, metavar="N", help="The last N rows; 0 is all.")] = None,
    lake: LakeOption = None,
) -> None:
    """Print a table.

    \b
    Examples:
      ttf show benchmarks --where regime=high
      ttf show forecasts --where model=ensemble --csv > ensemble.csv
    """
    from ttf_pipeline.cli.views import last_rows
    from ttf_pipeline.report.export import write_csv

    opened = open_lake(lake)
    if table is None:
        _list_tables(opened)
    elif csv or columns:
        frame = _select_columns(read_table(opened, table, where or ()), columns)
        if csv:
            write_csv(frame.tail(rows) if rows else frame, sys.stdout.buffer)
        else:
            print_out(last_rows(frame, rows))
    else:
        print_table(opened, table, where or (), rows)


def report(
    open_it: Annotated[bool, typer.Option("--open", help="Open it in the browser.")] = False,
    lake: LakeOption = None,
) -> None:
    """Write the morning report from the lake's tables."""
    import tempfile
    import webbrowser

    from ttf_pipeline.lake.lake import REPORT_KEY

    opened = open_lake(lake)
    if not opened.exists:
        raise UserError(
            f"There is no lake at {opened.address}. Start with `ttf add`, `ttf fetch` or `ttf demo`."
        )
    write_report(opened)
    print_out(opened.store.locate(REPORT_KEY))
    if open_it:
        file = Path(opened.store.locate(REPORT_KEY))
        if not file.exists():
            file = Path(tempfile.mkdtemp()) / "report.html"
            file.write_bytes(opened.store.read(REPORT_KEY) or b"")
        if not webbrowser.open(file.as_uri()):
            print_err("No browser was found. Open the file above yourself.")


def write_report(lake: "Lake") -> None:
    """Write the report from the tables as they stand, whether or not they are up to date."""
    from ttf_pipeline.lake.stamps import status_rows
    from ttf_pipeline.report import page

    page.write_report(lake, date.today(), status_rows(lake))


def empty_reasons(lake: "Lake", name: str) -> list[str]:
    """Why a table was skipped, or was left out of the runs for lack of input."""
    if lake.is_built(name) or name.startswith("study_"):
        return lake.skip_reasons(name)
    from ttf_pipeline.assets.graph import SPECS
    from ttf_pipeline.assets.staleness import REQUIRED_SOURCES, assets_fed_by, with_upstream
    from ttf_pipeline.lake.raw import raw_files
    from ttf_pipeline.sources.freshness import how_to_add

    added = {file.source for file in raw_files(lake)}
    if not added or name in assets_fed_by(SPECS, added):
        return []
    raw = [n.removeprefix("raw_") for n in with_upstream(SPECS, [name]) if n.startswith("raw_")]
    source = SPECS[name].metadata.get(REQUIRED_SOURCES, ["ttf"] if "ttf" in raw else raw)[0]
    return [f"There is no {source} data. {how_to_add(source)}"]


def print_table(lake: "Lake", name: str, where: Sequence[str] = (), rows: int | None = None) -> None:
    from ttf_pipeline.cli.views import view
    from ttf_pipeline.report.wording import NEXT_FORECAST_TABLES, overdue_sentences

    frame = read_table(lake, name, where)
    print_out("\n".join(view(name, frame, rows)).rstrip() if frame.height else f"{name}: no rows.")
    if name in NEXT_FORECAST_TABLES and not lake.simulated:
        for sentence in overdue_sentences([frame], date.today()):
            print_err(sentence)


def read_table(lake: "Lake", name: str, where: Sequence[str]) -> "pl.DataFrame":
    """Read a table for display, filtered by `--where`, and print why it is outdated or empty if it is."""
    import polars as pl

    from ttf_pipeline.lake.stamps import outdated_warnings
    from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS

    if not lake.is_built(name) and not empty_reasons(lake, name):
        command = f"ttf study {name.split('_')[1]}" if name.startswith("study_") else "ttf run"
        raise UserError(f"{name} is not built yet in {lake.address}. Build it with `{command}`.")
    frame = lake.read(name)
    warn(*outdated_warnings(lake, name))
    if "quantiles" in frame.columns:
        # Neither a terminal nor a spreadsheet has a cell for a list.
        as_struct = pl.col("quantiles").list.to_struct(fields=QUANTILE_COLUMNS)
        frame = frame.with_columns(as_struct).unnest("quantiles")
    for condition in where:
        column, equals, value = condition.partition("=")
        if not equals:
            raise UserError(f"Write --where as COLUMN=VALUE, not '{condition}'.")
        unfiltered, frame = (
            frame,
            frame.filter(pl.col(_validate_column(frame, column)).cast(pl.String) == value),
        )
        by_model = column == "horizon" and "model" in frame.columns
        if by_model and (dropped := sorted({*unfiltered["model"].unique()} - {*frame["model"].unique()})):
            print_err(wrap(f"Left out, as they have no horizon {value}: {', '.join(dropped)}."))
    if frame.is_empty():
        for reason in empty_reasons(lake, name):
            print_err(wrap(f"Skipped: {reason}"))
    return frame


def _select_columns(frame: "pl.DataFrame", columns: str | None) -> "pl.DataFrame":
    if not columns:
        return frame
    return frame.select(
        list(dict.fromkeys(_validate_column(frame, name.strip()) for name in columns.split(",")))
    )


def _validate_column(frame: "pl.DataFrame", name: str) -> str:
    if name not in frame.columns:
        raise unknown_name("column", name, frame.columns)
    return name


def _list_tables(lake: "Lake") -> None:
    from textwrap import shorten

    from ttf_pipeline.lake.tables import all_tables

    size = max(map(len, all_tables()))
    for name, table in all_tables().items():
        description = shorten(table.description, _LISTING_WIDTH - size, placeholder="...")
        print_out(f"{'*' if lake.is_built(name) else ' '} {name:{size}}  {description}")
    print_out("* built in this lake")


COMMANDS = {"show": show, "report": report}
