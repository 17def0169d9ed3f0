"""The work behind `ttf risk` and `ttf stress`: a book on the lake's curves, and its figures as text."""

import sys
from datetime import date, datetime
from pathlib import Path

import polars as pl

from ttf_pipeline.cli.common import print_err, print_out, warn, wrap
from ttf_pipeline.cli.text_table import risk_table, text_table
from ttf_pipeline.curve.model import CurveModel
from ttf_pipeline.curve.risk import Desk
from ttf_pipeline.curve.stress import Stress
from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.stamps import StatusRow
from ttf_pipeline.lake.tables.curve import POSITIONS, TOTAL
from ttf_pipeline.market.curves import CURVE_TABLES, Curves
from ttf_pipeline.market.positions import holdings
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.report.export import write_csv
from ttf_pipeline.report.notices import notices, stale_source_sentence
from ttf_pipeline.sources.clean import clean_table, screened_table
from ttf_pipeline.sources.freshness import freshness
from ttf_pipeline.sources.guard.warnings import guard_warnings
from ttf_pipeline.sources.options import AddOptions
from ttf_pipeline.sources.parsing import parse, with_later_faults
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.registry import source_named

_POSITIONS_SHOWN = 10
_RISK_MEASURES = ("var_95_eur", "var_99_eur", "es_975_eur")


def read_positions(file: Path, options: AddOptions, curves: Curves) -> pl.DataFrame:
    """Parse a positions file without storing it, and print what was understood."""
    source = InputFile(file, file.name, str(file), options)
    with with_later_faults(source, lambda valid: holdings(valid["positions"], curves, drop_expired=False)):
        positions = parse(source_named("positions"), source)["positions"]
    for note in source.notes:
        print_err(wrap(note))
    warn(*source.warnings)
    return POSITIONS.conform(positions.with_columns(file_name=pl.lit(file.name)))


def open_desk(lake: Lake, file: Path | None, options: AddOptions, until: datetime | None) -> Desk:
    """Put `file`'s positions, or the stored ones, on curves from the raw files, so no run is needed."""
    day = until.date() if until else None
    screened = {name: screened_table(lake, name, day) for name in CURVE_TABLES}
    prices = {name: table.rows for name, table in screened.items()}
    curves = Curves.from_tables(prices, lake.settings().fx_max_age_days)
    positions = read_positions(file, options, curves) if file else clean_table(lake, "positions")
    if positions.is_empty():
        raise UserError("There is no stored book. Name a FILE, or add one with `ttf add positions FILE`.")
    # The stored book ages, but an expired row in a file that was just named is a mistake.
    desk = Desk.of(positions, CurveModel(curves), drop_expired=file is None)
    unheld_hubs = MARKETS.keys() - set(positions["hub"])
    warnings = [
        StatusRow(name, "warning", text)
        for name, table in screened.items()
        if name.rpartition("_")[0] not in unheld_hubs
        for text in guard_warnings(table.suspects)
    ]
    for line in notices(warnings, curves.origin).lines():
        print_err(wrap(line))
    state = freshness(raw_files(lake), curves.lead.hub, day or date.today(), lake.simulated)
    if state.stale:
        warn(stale_source_sentence(state))
    return desk


def print_csv(rows: pl.DataFrame, lake: Lake) -> None:
    write_csv(rows.with_columns(simulated=lake.simulated), sys.stdout.buffer)


def print_risk(desk: Desk) -> None:
    """Print each book's risk, the largest contributions to the total's, and the worst past days."""
    print_out(risk_table(desk.risk))
    shares = desk.shares().filter(book=TOTAL, horizon=1)
    largest = shares.sort(-pl.col("es_975_eur").abs(), maintain_order=True).head(_POSITIONS_SHOWN)
    shown = largest.select("file_row", "hub", "product", "mwh", "es_975_eur", share_pct=100 * pl.col("share"))
    is_cut = shown.height < shares.height
    subject = f"The {shown.height} largest of {shares.height:,} shares" if is_cut else "Shares"
    print_out(f"\n{subject} of the total's one-day shortfall\n{text_table(shown)}")
    if (worst := Stress(desk.books, desk.curves).worst_days()).height:
        # The total has several days, and each book its single worst.
        days = worst.filter((pl.col("book") == TOTAL) | pl.col("book").is_first_distinct())
        shown = _without_lone_book(days, desk).select("book", "date", "loss_eur")
        print_out(f"\nThe worst past days, at today's prices\n{text_table(shown)}")


def print_stress(rows: pl.DataFrame, desk: Desk) -> None:
    print_out(f"Profits in EUR, at the prices of {desk.curves.origin}")
    print_out(text_table(_without_lone_book(rows, desk).select("book", "scenario", "profit_eur")))


def _without_lone_book(rows: pl.DataFrame, desk: Desk) -> pl.DataFrame:
    """The rows without those of a desk's only book, which would repeat the total's."""
    return rows.filter(book=TOTAL) if len(desk.books.keys() - {TOTAL}) == 1 else rows


def print_risk_change(before: pl.DataFrame, after: pl.DataFrame) -> None:
    """Print two tables like `risk` side by side, for the books whose risk changes and for the total."""
    key = ["book", "horizon"]
    old = before.unpivot(_RISK_MEASURES, index=key, variable_name="measure", value_name="before")
    new = after.unpivot(_RISK_MEASURES, index=key, variable_name="measure", value_name="after")
    # A book that the trades open had no risk before them.
    both = new.join(old, [*key, "measure"], "left").with_columns(pl.col("before").fill_null(0.0))
    both = after.select(key).join(both, key, maintain_order="left_right")
    change = pl.col("after") - pl.col("before")
    shown = both.filter((change.round(2) != 0).any().over("book") | (pl.col("book") == TOTAL))
    print_out(f"Losses in EUR, 1 and 10 trading days from {after['origin_date'][0]}")
    print_out(text_table(shown.select(*key, "measure", "before", "after", change=change)))


def hedge_rows(lots: pl.DataFrame, before: Desk, after: Desk) -> pl.DataFrame:
    """The hedge in the form of a positions file, with the total's one-day risk beside each row."""
    figures = {
        f"{measure}_{case}": desk.risk.filter(book=TOTAL, horizon=1)[measure].item()
        for measure in _RISK_MEASURES
        for case, desk in (("before", before), ("after", after))
    }
    return lots.select("book", "hub", "product", lots=pl.col("quantity").cast(pl.Int64), **figures)


def print_hedge(rows: pl.DataFrame, before: Desk, after: Desk) -> None:
    mwh = [holding.mwh for holding in after.books[TOTAL][-rows.height :]]
    print_out("The lots that leave the total the least one-day shortfall; a sale is negative")
    print_out(text_table(rows.select("hub", "product", "lots", mwh=pl.Series(mwh))) + "\n")
    print_risk_change(before.risk.filter(book=TOTAL), after.risk.filter(book=TOTAL))
