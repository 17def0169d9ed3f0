"""`ttf risk` and `ttf stress`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ttf_pipeline.cli import desk as shared
from ttf_pipeline.cli.common import LakeOption, open_lake, say

if TYPE_CHECKING:
    import polars as pl

    from ttf_pipeline.curve.risk import Desk

_POSITIONS_SHOWN = 10
_LOSSES = ("var_95_eur", "var_99_eur", "es_975_eur")


def risk(
    file: shared.BookFile = None,
    lake: LakeOption = None,
    until: shared.Until = None,
    what_if: Annotated[
        Path | None,
        typer.Option(metavar="TRADES", readable=False, help="Print the risk before and after these trades."),
    ] = None,
    hedge: Annotated[
        str | None,
        typer.Option(metavar="PRODUCTS", help="Find the best hedge in these products, as Q+1,Y+1,nbp:M+2."),
    ] = None,
    column: shared.Column = None,
    decimal: shared.Decimal = None,
    day_first: shared.DayFirst = None,
    sheet: shared.Sheet = None,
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

    from ttf_pipeline.sources.options import AddOptions

    opened = open_lake(lake)
    options = AddOptions(column=column, day_first=day_first, decimal=decimal, sheet=sheet)
    before = after = shared.open_desk(opened, file, options, until)
    if what_if:
        trades = shared.read_positions(
            what_if, AddOptions(day_first=day_first, decimal=decimal), after.curves
        )
        # They count whatever their dates say.
        after = after.with_trades(trades.with_columns(trade_date=None))
    if hedge is not None:
        from ttf_pipeline.curve.hedge import best_hedge

        lots = best_hedge(before := after, hedge.split(","))
        after = after.with_trades(lots)
    figures = after.risk
    shared.warn(after.warnings)
    if hedge is not None:
        rows = _hedge_rows(lots, before, after)
        shared.print_csv(rows, opened) if csv else _print_hedge(rows, before, after)
    elif what_if and csv:
        cases = {"before": before.risk, "after": figures}
        shared.print_csv(pl.concat(rows.with_columns(case=pl.lit(n)) for n, rows in cases.items()), opened)
    elif what_if:
        _print_change(before.risk, figures)
    elif csv:
        shared.print_csv(figures, opened)
    else:
        _print_risk(after)


def stress(
    file: shared.BookFile = None,
    lake: LakeOption = None,
    until: shared.Until = None,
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
    column: shared.Column = None,
    decimal: shared.Decimal = None,
    day_first: shared.DayFirst = None,
    sheet: shared.Sheet = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print the table `stress` as CSV.")] = False,
) -> None:
    """Print each book's profit under a shock. It stores nothing.

    \b
    Each --replay and --shift is a scenario of its own. Without any, it shows those of the daily run.
    Shifts that belong together are joined by "and":
      ttf stress book.csv --replay 2022-02-24 --shift "2026-WIN=+3 and 2026-SUM=-1"
    """
    from ttf_pipeline.cli.text_table import text_table
    from ttf_pipeline.curve.stress import Stress
    from ttf_pipeline.lake.tables.curve import TOTAL
    from ttf_pipeline.sources.options import AddOptions

    opened = open_lake(lake)
    options = AddOptions(column=column, day_first=day_first, decimal=decimal, sheet=sheet)
    desk, own = shared.open_desk(opened, file, options, until), opened.settings().stress
    shocks = Stress(desk.books, desk.curves)
    if replay or shift:
        rows, notes = shocks.table(replay or (), shift or (), with_defaults=False)
    else:
        rows, notes = shocks.table(own.replay, own.shift, with_defaults=True)
    shared.warn([*desk.notes, *notes])
    if csv:
        shared.print_csv(rows, opened)
        return
    # With one book the total only repeats it.
    shown = rows.filter(book=TOTAL) if len(desk.books) == 2 else rows
    say(f"Profits in EUR, at the prices of {desk.curves.origin}")
    say(text_table(shown.select("book", "scenario", "profit_eur")))


def _print_risk(desk: "Desk") -> None:
    import polars as pl

    from ttf_pipeline.cli.text_table import risk_table, text_table
    from ttf_pipeline.curve.stress import Stress
    from ttf_pipeline.lake.tables.curve import TOTAL

    say(risk_table(desk.risk))
    shares = desk.shares().filter(book=TOTAL, horizon=1)
    largest = shares.sort(-pl.col("es_975_eur").abs(), maintain_order=True)
    shown = largest.head(_POSITIONS_SHOWN).select(
        "file_row", "hub", "product", "mwh", "es_975_eur", share_pct=100 * pl.col("share")
    )
    which = (
        f"The {shown.height} largest of {shares.height:,} shares"
        if shown.height < shares.height
        else "Shares"
    )
    say(f"\n{which} of the total's one-day shortfall\n{text_table(shown)}")
    if (worst := Stress(desk.books, desk.curves).worst_days()).height:
        # With one book the total only repeats it, and with many each has its single worst day.
        days = worst.filter((pl.col("book") == TOTAL) | pl.col("book").is_first_distinct())
        days = days.filter(book=TOTAL) if len(desk.books) == 2 else days
        say(
            f"\nThe worst past days, at today's prices\n{text_table(days.select('book', 'date', 'loss_eur'))}"
        )


def _print_change(before: "pl.DataFrame", after: "pl.DataFrame") -> None:
    """The books whose risk changes, and the total."""
    import polars as pl

    from ttf_pipeline.cli.text_table import text_table
    from ttf_pipeline.lake.tables.curve import TOTAL

    key = ["book", "horizon"]
    old, new = (
        rows.unpivot(_LOSSES, index=key, variable_name="measure", value_name=name)
        for name, rows in (("before", before), ("after", after))
    )
    # A book that the trades open had no risk before them.
    both = new.join(old, [*key, "measure"], "left").with_columns(pl.col("before").fill_null(0.0))
    both = after.select(key).join(both, key, maintain_order="left_right")
    change = pl.col("after") - pl.col("before")
    shown = both.filter((change.round(2) != 0).any().over("book") | (pl.col("book") == TOTAL))
    say(f"Losses in EUR, 1 and 10 trading days from {after['origin_date'][0]}")
    say(text_table(shown.select(*key, "measure", "before", "after", change=change)))


def _hedge_rows(lots: "pl.DataFrame", before: "Desk", after: "Desk") -> "pl.DataFrame":
    """They are a positions file too, with the total's one-day figures beside each row."""
    import polars as pl

    from ttf_pipeline.lake.tables.curve import TOTAL

    figures = {
        f"{name}_{case}": desk.risk.filter(book=TOTAL, horizon=1)[name].item()
        for name in _LOSSES
        for case, desk in (("before", before), ("after", after))
    }
    return lots.select("book", "hub", "product", lots=pl.col("quantity").cast(pl.Int64), **figures)


def _print_hedge(rows: "pl.DataFrame", before: "Desk", after: "Desk") -> None:
    import polars as pl

    from ttf_pipeline.cli.text_table import text_table
    from ttf_pipeline.lake.tables.curve import TOTAL

    mwh = [held.mwh for held in after.books[TOTAL][-rows.height :]]
    say("The lots that leave the total the least one-day shortfall; a sale is negative")
    say(text_table(rows.select("hub", "product", "lots", mwh=pl.Series(mwh))) + "\n")
    _print_change(before.risk.filter(book=TOTAL), after.risk.filter(book=TOTAL))


COMMANDS = {"risk": risk, "stress": stress}
