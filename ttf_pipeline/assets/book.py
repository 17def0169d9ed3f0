"""The assets that follow a desk's book from day to day: its profit, and the use of its limits."""

import polars as pl

from ttf_pipeline.assets.curve import BOOK_SOURCES, require_positions
from ttf_pipeline.assets.notify import notify
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.results import Result, skipped_if_empty
from ttf_pipeline.assets.table_asset import table_asset
from ttf_pipeline.book.entries import record_day
from ttf_pipeline.curve.limits import IS_BREACHED, breach_sentences, limit_rows
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.tables import book as tables
from ttf_pipeline.market.curves import CURVE_TABLES, lead_market_and_days


@table_asset(
    tables.PNL, tables.HELD_POSITIONS, group="curve", extra_ins=CURVE_TABLES, required_sources=BOOK_SOURCES
)
def pnl(
    options: RunOptions, positions: pl.DataFrame, curve_history: pl.DataFrame, **prices: pl.DataFrame
) -> tuple[Result, pl.DataFrame]:
    days = lead_market_and_days(curve_history)[1]
    book = require_positions(positions)
    rows, held_positions, warnings = record_day(options.lake, prices, days, book, options.is_replay)
    skip_reason = "A book without trade dates has a profit from its second day on."
    return skipped_if_empty(rows, skip_reason, warnings), held_positions


@table_asset(tables.RISK_LIMITS, group="curve", required_sources=BOOK_SOURCES)
def risk_limits(
    options: RunOptions, risk: pl.DataFrame, risk_shares: pl.DataFrame, stress: pl.DataFrame
) -> Result:
    """A breach fails the check `status`, and is sent to the webhook once."""
    if not options.settings.limits or risk.is_empty():
        raise MissingInputError("It needs a book, and `[limits.BOOK]` in settings.toml.")
    rows, warnings = limit_rows(options.settings.limits, risk, risk_shares, stress)
    notified = options.lake.read_if_intact(tables.RISK_LIMITS.name).filter(IS_BREACHED)
    new_breaches = rows.join(notified, on=["book", "origin_date", "measure"], how="anti").filter(IS_BREACHED)
    if new_breaches.height:
        text, breaches = "\n".join(breach_sentences(new_breaches)), new_breaches.drop("simulated").to_dicts()
        if not options.is_replay and (error := notify(options.lake, "limit_breach", text, breaches=breaches)):
            warnings.append(error)
    return Result(rows, warnings=[*breach_sentences(rows), *warnings])
