"""Delivery days of the coupled European power markets, which all run on Central European time."""

from collections.abc import Collection
from datetime import date, time

import polars as pl

from ttf_pipeline.market.calendar import MARKET_ZONE, published_at

HOURS = 24
# These clock times are on the day before delivery. The forecasts' are set by Regulation (EU) 543/2013.
GATE_CLOSURE = time(12)
PRICES_PUBLISHED = time(13)
LOAD_FORECAST_DUE = time(10)
RENEWABLES_FORECAST_DUE = time(18)
EXAA_PUBLISHED = time(10, 45)
"""The time from which a backtest knows the result of EXAA's 10:15 auction, which clears by 10:30."""
QUARTERS_FROM = date(2025, 10, 1)
"""The first day that the auction priced in quarters of an hour."""


def exaa_market(market: str, markets: Collection[str]) -> str:
    """The market whose EXAA prices `market` reads. `power` counts as Germany, unless `power_de` exists."""
    return "power_de" if market == "power" and "power_de" not in markets else market


def delivery_day(hour: pl.Expr) -> pl.Expr:
    return hour.dt.convert_time_zone(MARKET_ZONE).dt.date()


def clock_hour(hour: pl.Expr) -> pl.Expr:
    return hour.dt.convert_time_zone(MARKET_ZONE).dt.hour()


def clock_slot(hour: pl.Expr) -> pl.Expr:
    """Each hour's number on the local clock since 1970. A 23-hour day skips one; a 25-hour day repeats."""
    return delivery_day(hour).cast(pl.Int64) * HOURS + clock_hour(hour)


def day_before_delivery_at(hour: pl.Expr, at: time) -> pl.Expr:
    """The UTC time of a clock time on the day before an hour's delivery."""
    return published_at(delivery_day(hour), at, days_later=-1)


def hours_of(day: pl.Expr, every: str = "1h") -> pl.Expr:
    """For each day, a list of the UTC starts of its 23, 24 or 25 hours, or of shorter steps."""
    start, stop = (published_at(day, time(0), days_later) for days_later in (0, 1))
    return pl.datetime_ranges(start, stop, every, closed="left")
