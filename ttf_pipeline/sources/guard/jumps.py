"""The walk along each series of positive prices, which puts every move to the rules of `jump_rules.py`."""

import math
from collections.abc import Iterator
from itertools import pairwise
from statistics import median

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Bools, Ints
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.sources.guard.finding import FINDINGS
from ttf_pipeline.sources.guard.jump_rules import UNUSUAL_MOVE, LogPrices, Move, Verdict, judge_move
from ttf_pipeline.sources.guard.limits import Guard, MoveLimits

_VOLATILITY_MULTIPLE, _VOLATILITY_STEPS = 15, 20
_OPENING_ROWS = 5
_SMALLEST_PRICE, _FLOOR_OVER_SMALLEST_PRICE = 1e-9, 100
"""A price of zero has no log, so prices are raised to the first, or to their floor over the second."""


def previous(value: pl.Expr, series: str = "series") -> pl.Expr:
    """The value in the row before, or null in the first row of a series."""
    return pl.when(pl.col(series) == pl.col(series).shift()).then(value.shift())


def with_log_returns(rows: pl.DataFrame, column: str, limits: MoveLimits) -> pl.DataFrame:
    """The rows with `log_price`, `log_return` and `volatility_limit`.

    The limit is a multiple of all series' mean absolute log return over the steps before, without jumps.
    """
    log_price = pl.col(column).clip(max(limits.floor / _FLOOR_OVER_SMALLEST_PRICE, _SMALLEST_PRICE)).log()
    rows = rows.with_columns(log_price=log_price, log_return=log_price - previous(log_price))
    size = pl.col("log_return").abs()
    volatility = pl.col("size").rolling_mean(_VOLATILITY_STEPS, min_samples=1).shift().fill_null(0)
    limit = (_VOLATILITY_MULTIPLE * volatility).clip(upper_bound=math.log(limits.volatile_jump))
    steps = (
        rows.filter(size < math.log(limits.calm_jump))
        .group_by("step")
        .agg(size=size.mean())
        .join(rows.select(pl.col("step").unique()), on="step", how="right")
        .sort("step")
        .select("step", volatility_limit=limit)
    )
    return rows.join(steps, on="step", maintain_order="left")


def find_jumps(rows: pl.DataFrame, column: str, guard: Guard) -> pl.DataFrame:
    """The findings on rows from `with_log_returns`. Only a series with a large move is walked."""
    prices = _log_prices(rows, guard)
    index, values = rows["index"].to_numpy(), rows[column].to_numpy()
    threshold = np.maximum(prices.volatility_limit, min(UNUSUAL_MOVE, prices.calm_jump))
    is_large = np.abs(prices.log_return) > threshold
    starts = np.flatnonzero(np.diff(rows["series"].to_numpy(), prepend=-1)).tolist()
    findings, is_sound, series_before = [], np.ones(rows.height, bool), range(0)
    for start, stop in pairwise([*starts, rows.height]):
        series, last_sound = range(start, stop), None
        if guard.series_column == "contract" and _is_next_month(rows["contract"], series_before, series):
            last_sound = _last_sound_row(series_before, prices.step[start], prices.step, is_sound)
        reference = _opening_level(prices, series) if last_sound is None else prices.log_price[last_sound]
        if abs(prices.log_price[start] - reference) > prices.calm_jump or is_large[start:stop].any():
            for move, verdict in _walk(prices, series, float(reference), last_sound):
                row, expected = move.row, math.exp(move.reference)
                is_sound[row] = verdict.is_sound
                confirmed_by = None if verdict.confirmed_by is None else int(index[verdict.confirmed_by])
                findings.append((int(index[row]), column, values[row], expected, verdict.cause, confirmed_by))
        series_before = series
    return pl.DataFrame(findings, FINDINGS, orient="row")


def _log_prices(rows: pl.DataFrame, guard: Guard) -> LogPrices:
    assert guard.moves
    columns = ("log_price", "log_return", "volatility_limit", "step", "file_id", "accepted")
    return LogPrices(
        **{name: rows[name].to_numpy() for name in columns},
        day=rows["date"].to_physical().to_numpy(),
        is_curve=guard.is_curve,
        calm_jump=math.log(guard.moves.calm_jump),
        volatile_jump=math.log(guard.moves.volatile_jump),
        impossible_jump=math.log(guard.moves.impossible_jump),
        floor=math.log(guard.moves.floor) if guard.moves.floor else -math.inf,
    )


def _is_next_month(contracts: pl.Series, earlier: range, later: range) -> bool:
    if not earlier:
        return False
    return bool(str(Contract.from_text(contracts[earlier.start]).shifted(1)) == contracts[later.start])


def _last_sound_row(series: range, until_step: int, steps: Ints, is_sound: Bools) -> int | None:
    rows = slice(series.start, series.stop)
    known = np.flatnonzero(is_sound[rows] & (steps[rows] <= until_step))
    return series.start + int(known[-1]) if len(known) else None


def _opening_level(prices: LogPrices, series: range) -> float:
    """The reference for a first price without a past: the median of the first few log prices."""
    opening = prices.log_price[series[:_OPENING_ROWS]]
    # Of two prices, neither can outvote the other.
    return float(median(opening) if len(opening) > 2 else opening[0])


def _walk(
    prices: LogPrices, series: range, reference: float, last_sound: int | None
) -> Iterator[tuple[Move, Verdict]]:
    """Each move of one series that gives a finding. Only a sound price becomes the next reference."""
    rows = slice(series.start, series.stop)
    columns = (prices.log_price[rows], prices.day[rows], prices.volatility_limit[rows])
    earlier_reference, follows_suspect = reference, False
    sound_day = None if last_sound is None else int(prices.day[last_sound])
    for row, log_price, day, limit in zip(series, *(column.tolist() for column in columns), strict=True):
        days = 0 if sound_day is None else day - sound_day
        if follows_suspect and continues_suspect_run(prices, row):
            days = day - int(prices.day[row - 1])
        size = abs(log_price - reference)
        move = Move(
            row,
            series,
            log_price,
            reference,
            earlier_reference,
            last_sound,
            follows_suspect,
            days,
            limit,
            size,
        )
        verdict = judge_move(move, prices)
        if verdict.cause:
            yield move, verdict
        if verdict.is_sound:
            earlier_reference, reference, last_sound, sound_day = reference, log_price, row, day
        follows_suspect = not verdict.is_sound


def continues_suspect_run(prices: LogPrices, row: int) -> bool:
    """A price stays near the suspect one before it, so the time since the last sound one widens no limit."""
    return bool(abs(prices.log_price[row] - prices.log_price[row - 1]) <= prices.calm_jump)
