"""A desk's book from day to day: its profit, why its risk changed, and its limits."""

import polars as pl

from ttf_pipeline.assets.curve import BOOK, require_positions
from ttf_pipeline.assets.notify import notify
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.results import Result
from ttf_pipeline.assets.table_asset import table_asset
from ttf_pipeline.book.entries import record_day
from ttf_pipeline.curve.limits import IS_BREACHED, breach_sentences, limit_rows
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.tables import book as tables
from ttf_pipeline.market.curves import CURVE_TABLES, trading_days_of


@table_asset(tables.PNL, tables.HELD_POSITIONS, group="curve", inputs=CURVE_TABLES, needs=BOOK)
def pnl(
    options: RunOptions, positions: pl.DataFrame, curve_history: pl.DataFrame, **prices: pl.DataFrame
) -> tuple[Result, pl.DataFrame]:
    days = trading_days_of(curve_history)[1]
    book, is_replay = require_positions(positions), options.until is not None
    rows, held, warnings = record_day(options.lake, prices, days, book, is_replay)
    first_day = "A book without trade dates has a profit from its second day on."
    return Result(rows, warnings=warnings, skipped="" if rows.height else first_day), held


@table_asset(tables.RISK_LIMITS, group="curve", needs=BOOK)
def risk_limits(
    options: RunOptions, risk: pl.DataFrame, risk_shares: pl.DataFrame, stress: pl.DataFrame
) -> Result:
    """A breach fails the check `status`, and is sent to the webhook once."""
    if not options.settings.limits or risk.is_empty():
        raise MissingInputError("It needs a book, and `[limits.BOOK]` in settings.toml.")
    rows, warnings = limit_rows(options.settings.limits, risk, risk_shares, stress)
    told = options.lake.read_if_intact(tables.RISK_LIMITS.name).filter(IS_BREACHED)
    new = rows.join(told, on=["book", "origin_date", "measure"], how="anti").filter(IS_BREACHED)
    # A breach that is replayed with `--until` is no news.
    if new.height and not options.until:
        text, breaches = "\n".join(breach_sentences(new)), new.drop("simulated").to_dicts()
        warnings += filter(None, [notify(options.lake, "limit_breach", text, breaches=breaches)])
    return Result(rows, warnings=[*breach_sentences(rows), *warnings])
