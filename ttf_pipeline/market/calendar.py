"""Trading days, last trading days, and the contract that a series follows."""

from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from typing import Literal
from zoneinfo import ZoneInfo

import polars as pl
from dateutil.easter import easter

from ttf_pipeline.market.contract import Contract

Hub = Literal["ttf", "nbp"]
MARKET_ZONE = "Europe/Amsterdam"

# The hours of the trading day, all in Amsterdam.
SESSION_OPEN, MARKET_CLOSE = time(8), time(18)
"""The day's session. The settlement is fixed near 17:15, and a trade after the close is never the close."""
WINDOW_HOUR = 16
"""The hour of the VWAP that measures a roll's gap."""
TRADING_OPENS, TRADING_ENDS = time(1, 50), time(23)
LONG_DAYS_FROM = date(2026, 1, 1)
"""Until early in 2026, on a day that is not confirmed, nothing traded outside the session."""

LONGEST_STEP_DAYS = 10
"""Rows further apart than this have a hole between them, and no one-day return."""

_DAY = timedelta(days=1)


@cache
def english_holidays(year: int) -> frozenset[date]:
    import holidays

    return frozenset(holidays.country_holidays("GB", subdiv="ENG", years=year))


@cache
def _endex_holidays(year: int) -> frozenset[date]:
    # ICE Endex moves no holiday that falls in a weekend.
    sunday = easter(year)
    return frozenset(
        {date(year, 1, 1), sunday - 2 * _DAY, sunday + _DAY, date(year, 12, 25), date(year, 12, 26)}
    )


def is_trading_day(day: date, hub: Hub = "ttf") -> bool:
    closed = _endex_holidays if hub == "ttf" else english_holidays
    return day.weekday() < 5 and day not in closed(day.year)


@cache
def add_trading_days(day: date, count: int, hub: Hub = "ttf") -> date:
    """The trading day `count` after a day, or before it if `count` is negative."""
    step = _DAY if count > 0 else -_DAY
    for _ in range(abs(count)):
        day += step
        while not is_trading_day(day, hub):
            day += step
    return day


def last_trading_day(contract: Contract) -> date:
    """Two England-and-Wales business days before delivery starts, for TTF and NBP alike."""
    return add_trading_days(contract.first_day, -2, "nbp")


def roll_date(contract: Contract, hub: Hub = "ttf") -> date:
    """The day from which a rolled series follows the contract after this one."""
    return add_trading_days(last_trading_day(contract), -1, hub)


@cache
def front_contract(day: date) -> Contract:
    """The nearest contract that still trades: what a front-month series shows."""
    nearest = Contract.containing(day).shifted(1)
    return nearest if day <= last_trading_day(nearest) else nearest.shifted(1)


@cache
def rolled_contract(day: date, hub: Hub = "ttf") -> Contract:
    """The contract that a series with both legs follows."""
    nearest = Contract.containing(day).shifted(1)
    return nearest if day < roll_date(nearest, hub) else nearest.shifted(1)


def published_at(day: pl.Expr, at: time, days_later: int = 0) -> pl.Expr:
    """The UTC time of a clock time in Amsterdam, some days after each day."""
    local = (day + pl.duration(days=days_later)).cast(pl.Date).dt.combine(at, "us")
    return local.dt.replace_time_zone(MARKET_ZONE).dt.convert_time_zone("UTC")


def trading_ends(day: pl.Expr) -> pl.Expr:
    """The UTC time by which each day's last trade is done."""
    ends, closes = published_at(day, TRADING_ENDS), published_at(day, MARKET_CLOSE)
    return pl.when(day >= LONG_DAYS_FROM).then(ends).otherwise(closes)


def end_of_day(day: date) -> datetime:
    """The last moment of a day in Amsterdam, in UTC."""
    return datetime.combine(day, time.max, ZoneInfo(MARKET_ZONE)).astimezone(UTC)


def known_by(frame: pl.DataFrame, until: date | None) -> pl.DataFrame:
    """The rows that were known at the end of a day."""
    return frame if until is None else frame.filter(pl.col("known_at") <= end_of_day(until))
