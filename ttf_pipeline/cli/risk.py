"""`ttf risk`."""

import sys
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ttf_pipeline.cli.common import LakeOption, open_lake, say, tell

if TYPE_CHECKING:
    import polars as pl

_POSITIONS_SHOWN = 10


def risk(
    file: Annotated[Path, typer.Argument(metavar="FILE", readable=False, help="The positions.")],
    lake: LakeOption = None,
    until: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="As of the end of this day.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(help="The column of quantities, if there are several.")
    ] = None,
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read a date like 01/02/2024.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet, by name or number.")] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print the table `risk` as CSV.")] = False,
) -> None:
    """Print what the positions in a file can lose. It stores nothing.

    \b
    The file has the columns book, product, and one of mwh, mw or lots:
      book,product,mw
      hedge,Q3 26,10
      hedge,Win26,-5
    """
    from ttf_pipeline.cli.text_table import wrapped
    from ttf_pipeline.curve.risk import Desk
    from ttf_pipeline.lake.raw import raw_files
    from ttf_pipeline.market.curve import CURVE_TABLES, build_curve
    from ttf_pipeline.report.export import write_csv
    from ttf_pipeline.sources.clean import screened_table
    from ttf_pipeline.sources.freshness import freshness
    from ttf_pipeline.sources.guard.warnings import guard_warnings
    from ttf_pipeline.sources.options import AddOptions
    from ttf_pipeline.sources.parsing import parse
    from ttf_pipeline.sources.reading.file import InputFile
    from ttf_pipeline.sources.registry import source_named

    opened, day = open_lake(lake), until.date() if until else None
    options = AddOptions(column=column, day_first=day_first, decimal=decimal, sheet=sheet)
    typed = InputFile(file, file.name, str(file), options)
    positions = parse(source_named("positions"), typed)["positions"]
    screened = {name: screened_table(opened, name, day) for name in CURVE_TABLES}
    prices = {name: table.rows for name, table in screened.items()}
    desk = Desk.of(positions, build_curve(prices, opened.settings().fx_max_age_days), drop_expired=False)
    figures, state = desk.risk, freshness(raw_files(opened), "ttf", day or date.today(), opened.simulated)
    for note in typed.notes:
        tell(wrapped(note))
    for warning in (
        *typed.warnings,
        *(text for table in screened.values() for text in guard_warnings(table.suspects)),
        *desk.notes,
        *[f"ttf runs to {state.last_day}. {state.advice}"] * state.stale,
    ):
        tell(wrapped(f"Warning: {warning}"))
    if csv:
        write_csv(figures.with_columns(simulated=opened.simulated), sys.stdout.buffer)
    else:
        _print(figures, desk.shares(figures), desk.worst_days())


def _print(figures: "pl.DataFrame", shares: "pl.DataFrame", worst: "pl.DataFrame") -> None:
    import polars as pl

    from ttf_pipeline.cli.text_table import risk_table, text_table
    from ttf_pipeline.lake.tables.curve import TOTAL

    say(risk_table(figures))
    largest = shares.filter(book=TOTAL, horizon=1).sort(-pl.col("es_975_eur").abs(), maintain_order=True)
    shown = largest.head(_POSITIONS_SHOWN).select(
        "file_row", "hub", "product", "mwh", "es_975_eur", share_pct=100 * pl.col("share")
    )
    which = (
        f"The {shown.height} largest of {largest.height:,} shares"
        if shown.height < largest.height
        else "Shares"
    )
    say(f"\n{which} of the total's one-day shortfall\n{text_table(shown)}")
    if worst.height:
        # With one book the total only repeats it, and with many each has its single worst day.
        days = worst.filter((pl.col("book") == TOTAL) | pl.col("book").is_first_distinct())
        days = days.filter(book=TOTAL) if figures["book"].n_unique() == 2 else days
        say(
            f"\nThe worst past days, at today's prices\n{text_table(days.select('book', 'date', 'loss_eur'))}"
        )


COMMANDS = {"risk": risk}
