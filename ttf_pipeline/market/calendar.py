"""Trading days, last trading days, and the contract that a series follows."""

from calendar import SATURDAY
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import polars as pl

from ttf_pipeline.market.contract import Contract
from ttf_pipeline.markets import MARKETS, Holidays

Hub = str
"""The name of one of `MARKETS`."""
MARKET_ZONE = "Europe/Amsterdam"

# All clock times are in Amsterdam.
SESSION_OPEN, MARKET_CLOSE = time(8), MARKETS["ttf"].settles_at
"""The main session. The settlement is fixed near 17:15, and a trade after the session is never the close."""
WINDOW_HOUR = 16
"""The hour of the VWAP that measures a roll's gap."""
TRADING_OPENS, TRADING_ENDS = time(1, 50), time(23)
"""The extended trading hours."""
EXTENDED_HOURS_FROM = date(2026, 1, 1)
"""The first day assumed to have extended hours. They began early in 2026, on an unconfirmed day."""

LONGEST_STEP_DAYS = 10
"""Rows further apart than this have a hole between them, and no one-day return."""

_DAY = timedelta(days=1)


def is_trading_day(day: date, hub: Hub = "ttf") -> bool:
    return _is_business_day(day, MARKETS[hub].holidays)


def add_trading_days(day: date, count: int, hub: Hub = "ttf") -> date:
    """The trading day `count` after a day, or before it if `count` is negative."""
    return _add_business_days(day, count, MARKETS[hub].holidays)


def last_trading_day(contract: Contract, hub: Hub = "ttf") -> date:
    market = MARKETS[hub]
    return _add_business_days(contract.first_day, -market.expiry_days, market.expiry_holidays)


def _is_business_day(day: date, holidays: Holidays) -> bool:
    return day.weekday() < SATURDAY and day not in holidays(day.year)


@cache
def _add_business_days(day: date, count: int, holidays: Holidays) -> date:
    step = _DAY if count > 0 else -_DAY
    for _ in range(abs(count)):
        day += step
        while not _is_business_day(day, holidays):
            day += step
    return day


def roll_date(contract: Contract, hub: Hub = "ttf") -> date:
    """The day from which a rolled series follows the contract after this one."""
    return add_trading_days(last_trading_day(contract, hub), -1, hub)


@cache
def front_contract(day: date, hub: Hub = "ttf") -> Contract:
    """The nearest contract that still trades: what a front-month series shows."""
    nearest = Contract.containing(day).shifted(1)
    return nearest if day <= last_trading_day(nearest, hub) else nearest.shifted(1)


@cache
def rolled_contract(day: date, hub: Hub = "ttf") -> Contract:
    """The contract that a rolled series follows: the front month, or from its roll date the next."""
    nearest = Contract.containing(day).shifted(1)
    return nearest if day < roll_date(nearest, hub) else nearest.shifted(1)


def next_contract(contract: pl.Expr) -> pl.Expr:
    """The month after each contract, in the text form of tables."""
    return contract.str.to_date("%Y-%m").dt.offset_by("1mo").dt.strftime("%Y-%m")


def published_at(day: pl.Expr, at: time, days_later: int = 0) -> pl.Expr:
    """The UTC time of a clock time in Amsterdam, some days after each day."""
    local = (day + pl.duration(days=days_later)).cast(pl.Date).dt.combine(at, "us")
    return local.dt.replace_time_zone(MARKET_ZONE).dt.convert_time_zone("UTC")


def trading_ends(day: pl.Expr) -> pl.Expr:
    """The UTC time by which each day's last trade is done."""
    ends, closes = published_at(day, TRADING_ENDS), published_at(day, MARKET_CLOSE)
    return pl.when(day >= EXTENDED_HOURS_FROM).then(ends).otherwise(closes)


def end_of_day(day: date) -> datetime:
    """The last moment of a day in Amsterdam, in UTC."""
    return datetime.combine(day, time.max, ZoneInfo(MARKET_ZONE)).astimezone(UTC)


def known_by(frame: pl.DataFrame, until: date | None) -> pl.DataFrame:
    """The rows that were known at the end of a day."""
    return frame if until is None else frame.filter(pl.col("known_at") <= end_of_day(until))
