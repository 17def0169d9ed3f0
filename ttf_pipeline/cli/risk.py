"""`ttf risk` and `ttf stress`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from ttf_pipeline.cli.common import LakeOption, open_lake, warn

_BookFile = Annotated[
    Path | None,
    typer.Argument(metavar="[FILE]", readable=False, help="The positions; by default the stored book."),
]
_Until = Annotated[
    datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="As of the end of this day.")
]
_Column = Annotated[str | None, typer.Option(help="The column of quantities, if there are several.")]
_Decimal = Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")]
_DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How to read a date like 01/02/2024.")
]
_Sheet = Annotated[str | None, typer.Option(help="A workbook's sheet, by name or number.")]


def risk(
    file: _BookFile = None,
    lake: LakeOption = None,
    until: _Until = None,
    what_if: Annotated[
        Path | None,
        typer.Option(metavar="TRADES", readable=False, help="Print the risk before and after these trades."),
    ] = None,
    hedge: Annotated[
        str | None,
        typer.Option(metavar="PRODUCTS", help="Find the best hedge in these products, as Q+1,Y+1,nbp:M+2."),
    ] = None,
    column: _Column = None,
    decimal: _Decimal = None,
    day_first: _DayFirst = None,
    sheet: _Sheet = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print the table `risk`, or the hedge, as CSV.")] = False,
) -> None:
    """Print what a book can lose. It stores nothing.

    \b
    A file has the columns book, product, and one of mwh, mw or lots:
      book,product,mw
      hedge,Q3 26,10
      hedge,Win26,-5
    """
    import polars as pl

    from ttf_pipeline.cli import desk
    from ttf_pipeline.curve.hedge import best_hedge
    from ttf_pipeline.sources.options import AddOptions

    opened = open_lake(lake)
    options = AddOptions(column=column, day_first=day_first, decimal=decimal, sheet=sheet)
    before = after = desk.open_desk(opened, file, options, until)
    if what_if:
        trades = desk.read_positions(what_if, AddOptions(day_first=day_first, decimal=decimal), after.curves)
        # The trades count whatever their dates say.
        after = after.with_trades(trades.with_columns(trade_date=None))
    if hedge is not None:
        before, lots = after, best_hedge(after, hedge.split(","))
        after = after.with_trades(lots)
    figures = after.risk
    warn(*after.warnings)
    if hedge is not None and csv:
        desk.print_csv(desk.hedge_rows(lots, before, after), opened)
    elif hedge is not None:
        desk.print_hedge(desk.hedge_rows(lots, before, after), before, after)
    elif what_if and csv:
        cases = {"before": before.risk, "after": figures}
        desk.print_csv(pl.concat(rows.with_columns(case=pl.lit(n)) for n, rows in cases.items()), opened)
    elif what_if:
        desk.print_risk_change(before.risk, figures)
    elif csv:
        desk.print_csv(figures, opened)
    else:
        desk.print_risk(after)


def stress(
    file: _BookFile = None,
    lake: LakeOption = None,
    until: _Until = None,
    replay: Annotated[
        list[str] | None,
        typer.Option(metavar="DAY", help="Move each tenor as it moved on this day, or over FIRST..LAST."),
    ] = None,
    shift: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AMOUNT",
            help="In percent or EUR/MWh: all prices (20%), a market (nbp=-5) or a product (2026-WIN=+3).",
        ),
    ] = None,
    column: _Column = None,
    decimal: _Decimal = None,
    day_first: _DayFirst = None,
    sheet: _Sheet = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print the table `stress` as CSV.")] = False,
) -> None:
    """Print each book's profit under a shock. It stores nothing.

    \b
    Each --replay and --shift is a scenario of its own. Without any, it shows those of the daily run.
    Shifts that belong together are joined by "and":
      ttf stress book.csv --replay 2022-02-24 --shift "2026-WIN=+3 and 2026-SUM=-1"
    """
    from ttf_pipeline.cli.desk import open_desk, print_csv, print_stress
    from ttf_pipeline.curve.stress import Stress
    from ttf_pipeline.sources.options import AddOptions

    opened = open_lake(lake)
    options = AddOptions(column=column, day_first=day_first, decimal=decimal, sheet=sheet)
    desk, daily = open_desk(opened, file, options, until), opened.settings().stress
    shocks = Stress(desk.books, desk.curves)
    if replay or shift:
        rows, notes = shocks.table(replay or (), shift or (), with_defaults=False)
    else:
        rows, notes = shocks.table(daily.replay, daily.shift, with_defaults=True)
    warn(*desk.notes, *notes)
    if csv:
        print_csv(rows, opened)
    else:
        print_stress(rows, desk)


COMMANDS = {"risk": risk, "stress": stress}
