"""The guard's rules for positive prices, and their order. Each rule is true of the rows that it sets aside.

Rows come sorted by `series` and `step`, which number the series and the times. `jumps.py` judges the moves.
"""

from collections.abc import Iterator
from datetime import date

import polars as pl

from ttf_pipeline.market.calendar import is_trading_day
from ttf_pipeline.sources.guard.finding import drop_rejected, findings_for, is_among
from ttf_pipeline.sources.guard.jumps import find_jumps, previous, with_log_returns
from ttf_pipeline.sources.guard.limits import Guard, MoveLimits

_CALM_BAR_WIDTH = 1.4
"""The factor by which a bar's prices may lie beyond its closes, unless volatility allows more."""
_SETTLEMENT_TOLERANCE = 1.1
"""The factor by which a settlement, which is no trade, may lie outside its day's high and low."""
_FRONT_MONTH_FEED = -1


def judge_daily(rows: pl.DataFrame, column: str, guard: Guard) -> Iterator[pl.DataFrame]:
    """The findings of each rule in turn. A rule sees the rows that the rules before it left."""
    assert guard.moves
    if guard.calendar:
        closed_days = _find_closed_days(rows, column, guard)
        yield closed_days
        rows = drop_rejected(rows, closed_days)
    frozen = _find_frozen(rows, column, guard.moves, guard.is_driver)
    yield frozen
    rows = with_log_returns(drop_rejected(rows, frozen), column, guard.moves)
    jumps = find_jumps(rows, column, guard)
    yield jumps
    yield from _judge_bars(drop_rejected(rows, jumps), column, guard.bar, guard.moves)


def _find_closed_days(rows: pl.DataFrame, column: str, guard: Guard) -> pl.DataFrame:
    assert guard.calendar
    closed = [day for day in rows["date"].unique() if not is_trading_day(day, guard.calendar)]
    is_wrong = repeats_on_closed_day(column, closed)
    if guard.is_exchange:
        is_wrong |= is_exchange_shut(closed)
    return findings_for(_by_feed(rows).filter(is_wrong), column, "closed_day")


def is_exchange_shut(closed: list[date]) -> pl.Expr:
    """The row is dated on one of its market's closed days on which ICE Endex is shut too."""
    return _is_dated([day for day in closed if not is_trading_day(day)])


def repeats_on_closed_day(column: str, closed: list[date]) -> pl.Expr:
    """A closed day repeats the price before. A new price stays, as ICE has priced NBP on English holidays."""
    return _is_dated(closed) & (pl.col(column) == previous(pl.col(column), "feed"))


def _find_frozen(rows: pl.DataFrame, column: str, limits: MoveLimits, is_driver: bool) -> pl.DataFrame:
    price = pl.col(column)
    is_wrong = is_frozen(price, limits) & ~may_rest(price, limits)
    if is_driver:
        is_wrong &= ~has_never_moved(price)
    return findings_for(_by_feed(rows).filter(is_wrong), column, "frozen")


def is_frozen(price: pl.Expr, limits: MoveLimits) -> pl.Expr:
    """The price has repeated too often. The first repeats stay, so that no later row changes a forecast."""
    return pl.int_range(pl.len()) - _run_start(price) >= limits.max_equal_prices


def may_rest(price: pl.Expr, limits: MoveLimits) -> pl.Expr:
    """The price is below the floor or at its series' ceiling, where repeats are normal."""
    return (price < limits.floor) | price.eq_missing(limits.ceiling)


def has_never_moved(price: pl.Expr) -> pl.Expr:
    """The price has been constant from its first row, as a driver that the user assumes is."""
    return previous(price, "feed").gather(_run_start(price)).is_null()


def _judge_bars(
    rows: pl.DataFrame, close: str, bar: tuple[str, ...], limits: MoveLimits
) -> Iterator[pl.DataFrame]:
    vwaps = [column for column in bar if "vwap" in column]
    for column in (column for column in bar if rows[column].count()):
        is_wrong = is_outside_bar(column, close, limits)
        outside = findings_for(rows.filter(is_wrong), column, "outside_bar", pl.col(close))
        yield outside
        if outside.height and "kind" in rows.columns and column.startswith(("high", "low")):
            tainted = rows.filter(has_stray_trade(outside))
            yield from (findings_for(tainted.drop_nulls(vwap), vwap, "stray_trade") for vwap in vwaps)
        # An open, high or low can rest on a round number for weeks, but a mean cannot.
        if column in vwaps:
            yield _find_frozen(rows.drop_nulls(column), column, limits, is_driver=False)


def is_outside_bar(column: str, close: str, limits: MoveLimits) -> pl.Expr:
    """An open, high, low or VWAP is far from the last two closes, or on the wrong side of its own close."""
    own_close, previous_close = pl.col(close), previous(pl.col(close))
    width = pl.col("volatility_limit").exp().clip(_CALM_BAR_WIDTH)
    width = pl.when(previous_close.is_null()).then(limits.calm_jump).otherwise(width)
    lowest = pl.min_horizontal(own_close, previous_close) / width
    highest = pl.max_horizontal(own_close, previous_close) * width
    if column.startswith("high"):
        lowest = own_close / _SETTLEMENT_TOLERANCE
    if column.startswith("low"):
        highest = own_close * _SETTLEMENT_TOLERANCE
    return ~pl.col(column).is_between(lowest, highest)


def has_stray_trade(wrong_extremes: pl.DataFrame) -> pl.Expr:
    """The bar was built from trades, so the trade behind its wrong high or low is in its VWAPs too."""
    return is_among(wrong_extremes) & (pl.col("kind") == "trades")


def _by_feed(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows sorted by `feed`, which is their series. A front-month series is one feed across its rolls."""
    if "kind" not in rows.columns or "front" not in rows["kind"]:
        return rows.with_columns(feed="series")
    feed = pl.when(pl.col("kind") != "front").then("series").otherwise(_FRONT_MONTH_FEED)
    return rows.with_columns(feed=feed).sort("feed", "step", maintain_order=True)


def _run_start(price: pl.Expr) -> pl.Expr:
    """For each row, the place of the first row in its run of equal prices."""
    return pl.when(price.ne_missing(previous(price, "feed"))).then(pl.int_range(pl.len())).forward_fill()


def _is_dated(days: list[date]) -> pl.Expr:
    return pl.col("date").is_in(pl.Series(days, dtype=pl.Date).implode())
