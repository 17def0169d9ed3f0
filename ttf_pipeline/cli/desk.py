"""What `ttf risk` and `ttf stress` share: their options, and a book on the lake's curves."""

import sys
from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ttf_pipeline.cli.common import tell
from ttf_pipeline.errors import UserError

if TYPE_CHECKING:
    import polars as pl

    from ttf_pipeline.curve.risk import Desk
    from ttf_pipeline.lake import Lake
    from ttf_pipeline.market.curves import Curves
    from ttf_pipeline.sources.options import AddOptions

BookFile = Annotated[
    Path | None,
    typer.Argument(metavar="[FILE]", readable=False, help="The positions; by default the stored book."),
]
Until = Annotated[
    datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="As of the end of this day.")
]
Column = Annotated[str | None, typer.Option(help="The column of quantities, if there are several.")]
Decimal = Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")]
DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How to read a date like 01/02/2024.")
]
Sheet = Annotated[str | None, typer.Option(help="A workbook's sheet, by name or number.")]


def read_positions(file: Path, options: "AddOptions", curves: "Curves") -> "pl.DataFrame":
    import polars as pl

    from ttf_pipeline.cli.text_table import wrapped
    from ttf_pipeline.lake.tables.curve import POSITIONS
    from ttf_pipeline.market.positions import holdings
    from ttf_pipeline.sources.parsing import parse, with_later_faults
    from ttf_pipeline.sources.reading.file import InputFile
    from ttf_pipeline.sources.registry import source_named

    typed = InputFile(file, file.name, str(file), options)
    with with_later_faults(typed, lambda sound: holdings(sound["positions"], curves, drop_expired=False)):
        positions = parse(source_named("positions"), typed)["positions"]
    for note in typed.notes:
        tell(wrapped(note))
    warn(typed.warnings)
    return POSITIONS.conform(positions.with_columns(file_name=pl.lit(file.name)))


def open_desk(lake: "Lake", file: Path | None, options: "AddOptions", until: datetime | None) -> "Desk":
    """From the files that were added, so it needs no run before it. An expired row of a file is an error."""
    from ttf_pipeline.cli.text_table import wrapped
    from ttf_pipeline.curve.model import CurveModel
    from ttf_pipeline.curve.risk import Desk
    from ttf_pipeline.lake.raw import raw_files
    from ttf_pipeline.lake.stamps import StatusRow
    from ttf_pipeline.market.curves import CURVE_TABLES, Curves
    from ttf_pipeline.markets import MARKETS
    from ttf_pipeline.report.names import source_name
    from ttf_pipeline.report.notices import notices
    from ttf_pipeline.sources.clean import clean_table, screened_table
    from ttf_pipeline.sources.freshness import freshness
    from ttf_pipeline.sources.guard.warnings import guard_warnings

    day = until.date() if until else None
    screened = {name: screened_table(lake, name, day) for name in CURVE_TABLES}
    prices = {name: table.rows for name, table in screened.items()}
    curves = Curves.from_tables(prices, lake.settings().fx_max_age_days)
    positions = read_positions(file, options, curves) if file else clean_table(lake, "positions")
    if positions.is_empty():
        raise UserError("There is no stored book. Name a FILE, or add one with `ttf add positions FILE`.")
    desk = Desk.of(positions, CurveModel(curves), drop_expired=file is None)
    unheld = MARKETS.keys() - set(positions["hub"])
    read = (name for name in screened if name.rpartition("_")[0] not in unheld)
    found = (
        StatusRow(name, "warning", text) for name in read for text in guard_warnings(screened[name].suspects)
    )
    for line in notices(found, curves.origin).lines():
        tell(wrapped(line))
    state = freshness(raw_files(lake), curves.lead.hub, day or date.today(), lake.simulated)
    warn([f"{source_name(state.source)} runs to {state.last_day}. {state.advice}"] * state.stale)
    return desk


def warn(warnings: Iterable[str]) -> None:
    from ttf_pipeline.cli.text_table import wrapped

    for warning in warnings:
        tell(wrapped(f"Warning: {warning}"))


def print_csv(rows: "pl.DataFrame", lake: "Lake") -> None:
    from ttf_pipeline.report.export import write_csv

    write_csv(rows.with_columns(simulated=lake.simulated), sys.stdout.buffer)
