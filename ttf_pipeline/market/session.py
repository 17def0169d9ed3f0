"""The month-ahead contract's price at the end of each hour of the day's session."""

from datetime import timedelta

import polars as pl

from ttf_pipeline.lake.tables.futures import TTF_INTRADAY
from ttf_pipeline.market.calendar import (
    LONGEST_STEP_DAYS,
    MARKET_CLOSE,
    MARKET_ZONE,
    SESSION_OPEN,
    front_contract,
    next_contract,
    rolled_contract,
)

SESSION_HOURS = MARKET_CLOSE.hour - SESSION_OPEN.hour
HOUR = timedelta(hours=1)


def hourly_prices(bars: pl.DataFrame) -> pl.DataFrame:
    """A row for each hour in which the month-ahead contract traded. No row depends on a later hour."""
    hours = _hourly_bars(bars)
    days = hours["date"].unique()
    rolled, front = (
        pl.col("date").replace_strict(days, [str(contract_on(day)) for day in days], return_dtype=pl.String)
        for contract_on in (rolled_contract, front_contract)
    )
    # A front-month series shows the next contract only after expiry, and so cannot roll before it.
    first_trade = pl.when(pl.col("contract") == rolled).then("time").min().over(rolled)
    followed = pl.when(first_trade <= pl.col("time")).then(rolled).otherwise(front)
    rows = hours.filter(pl.col("contract") == followed)
    rows = rows.with_columns(second_contract=next_contract(pl.col("contract"))).join_asof(
        hours.select("date", "time", second_contract="contract", second_close_eur_mwh="close_eur_mwh"),
        on="time",
        by=["date", "second_contract"],
        check_sortedness=False,
    )
    adjacent = pl.col("date").diff().dt.total_days() <= LONGEST_STEP_DAYS
    # On the first hour after a roll, this contract was the second one in the row before.
    previous_close = pl.coalesce(
        pl.when(pl.col("contract") == pl.col(contract).shift()).then(pl.col(price).shift())
        for contract, price in (("contract", "close_eur_mwh"), ("second_contract", "second_close_eur_mwh"))
    )
    return TTF_INTRADAY.conform(
        rows.with_columns(
            previous_close_eur_mwh=pl.when(adjacent).then(previous_close),
            known_at=pl.col("time") + HOUR,
        )
    )


def _hourly_bars(bars: pl.DataFrame) -> pl.DataFrame:
    """The session's bars, aggregated by hour and contract. A bar belongs to the hour in which it ends."""
    hour = (pl.col("time") + pl.duration(minutes=pl.col("minutes") - 1)).dt.truncate("1h")
    clock = hour.dt.convert_time_zone(MARKET_ZONE).dt.time()
    return (
        bars.filter(pl.col("minutes") <= 60, clock.is_between(SESSION_OPEN, MARKET_CLOSE, closed="left"))
        .sort("time", "contract")
        .group_by(hour, "contract", maintain_order=True)
        .agg(
            pl.col("date", "close_eur_mwh").last(), pl.col("high_eur_mwh").max(), pl.col("low_eur_mwh").min()
        )
        .sort("time", "contract")
    )
