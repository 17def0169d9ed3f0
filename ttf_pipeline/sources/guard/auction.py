"""The guard's rules for power, whose prices can be zero or negative, and come a delivery day at a time."""

from collections.abc import Iterator
from statistics import median

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Bools, Floats
from ttf_pipeline.market.delivery import HOURS, clock_hour
from ttf_pipeline.sources.guard.finding import drop_rejected, findings_for

_AUCTION_LIMITS_EUR_MWH = (-600.0, 5000.0)
_PLACEHOLDERS = (999.0, 999.9, 999.99)
_RECENT_DAYS, _MIN_RECENT_DAYS = 14, 3
_WHOLE_DAY_HOURS = 20
"""A day with fewer prices, such as a daily mean, has no shape to judge."""
_FROZEN_COPIES = 3
"""A day without a shape is frozen once it is this many copies in a row."""
_VANISHING_FACTOR = 250
"""A day whose level is this many times below the usual one has lost its prices."""
_RESCALING_FACTOR = 6
"""A day whose level is this many times above or below the usual one may be in another unit or currency."""
_SHAPE_TOLERANCE = 0.35
"""The mean absolute difference between two days' shapes, each scaled to a mean absolute price of 1."""
_MIDNIGHT_STEP_TOLERANCE = 1.6
_RECENT_HIGH_QUANTILE, _MIN_RECENT_HIGH_EUR_MWH = 0.85, 50.0
"""The quantile is the third highest of the recent days, so that two bad days do not hide a third."""
_SPIKE_OVER_NEIGHBOURS, _SPIKE_OVER_RECENT_HIGH, _SURGE_OVER_RECENT_HIGH = 4, 3, 15


def judge_auction(rows: pl.DataFrame, column: str) -> Iterator[pl.DataFrame]:
    """The findings on rows sorted by series and time. A day is judged by itself and the days before it."""
    impossible = findings_for(rows.filter(is_impossible(pl.col(column))), column, "far_off")
    yield impossible
    rows = drop_rejected(rows, impossible).with_columns(day=pl.struct("series", "date").rle_id())
    if rows.height:
        bad_days = _find_bad_days(rows, column)
        yield bad_days
        yield _find_spikes(drop_rejected(rows, bad_days), column)


def is_impossible(price: pl.Expr) -> pl.Expr:
    return ~price.is_between(*_AUCTION_LIMITS_EUR_MWH) | price.is_in(_PLACEHOLDERS)


def _find_bad_days(rows: pl.DataFrame, column: str) -> pl.DataFrame:
    hours = rows.select(clock_hour(pl.col("time"))).to_series().to_numpy() if "time" in rows.columns else 0
    day = rows["day"].to_numpy()
    prices = np.full((day[-1] + 1, HOURS), np.nan)
    prices[day, hours] = rows[column].to_numpy()
    series = np.zeros(len(prices), int)
    series[day] = rows["series"].to_numpy()
    accepted = np.zeros(len(prices), bool)
    accepted[day] = rows["accepted"].to_numpy()
    verdicts = []
    _, starts, counts = np.unique(series, return_index=True, return_counts=True)
    for start, stop in zip(starts, starts + counts, strict=True):
        for offset, cause, usual in _judge_days(prices[start:stop], accepted[start:stop]):
            verdicts.append((start + offset, cause, usual))
    schema = pl.Schema({"day": pl.UInt32, "verdict": pl.String, "usual": pl.Float64})
    bad = rows.join(pl.DataFrame(verdicts, schema, orient="row"), on="day", maintain_order="left")
    return findings_for(bad, column, pl.col("verdict"), pl.col("usual"))


def _judge_days(prices: Floats, accepted: Bools) -> Iterator[tuple[int, str, float | None]]:
    """The number, cause and usual level of each suspect day in one market's (days, hours) prices."""
    levels = np.nanmean(np.abs(prices), axis=1).tolist()
    is_whole = ((~np.isnan(prices)).sum(axis=1) >= _WHOLE_DAY_HOURS).tolist()
    is_flat = (np.nanmax(prices, axis=1) == np.nanmin(prices, axis=1)).tolist()
    is_copy = [False, *((prices[1:] == prices[:-1]) | np.isnan(prices[1:])).all(axis=1).tolist()]
    sound_days: list[int] = []
    copies, has_moved = 0, False
    for day, level in enumerate(levels):
        recent = sound_days[-_RECENT_DAYS:]
        copies = copies + 1 if is_copy[day] else 0
        usual = median(levels[each] for each in recent) if len(recent) >= _MIN_RECENT_DAYS else 0
        if accepted[day]:
            sound_days.append(day)
        elif has_moved and is_frozen_day(is_whole[day], is_flat[day], copies):
            yield day, "frozen", None
        elif not usual or 1 / _RESCALING_FACTOR < level / usual < _RESCALING_FACTOR:
            sound_days.append(day)
        elif is_whole[day] and (has_vanished(level, usual) or is_rescaled(prices[day], prices[recent])):
            yield day, "far_off", usual
        else:
            # A day's mean alone can be next to nothing on a windy day.
            if not is_whole[day] and not usual / _VANISHING_FACTOR < level < usual * _RESCALING_FACTOR:
                yield day, "unusual", usual
            sound_days.append(day)
        has_moved = has_moved or bool(day and not copies and not (is_flat[day] and is_whole[day]))


def is_frozen_day(is_whole: bool, is_flat: bool, copies: int) -> bool:
    """A whole day is flat or copies the day before, or a day without a shape has repeated too often."""
    return (is_flat or copies > 0) if is_whole else copies >= _FROZEN_COPIES


def has_vanished(level: float, usual: float) -> bool:
    return level < usual / _VANISHING_FACTOR


def is_rescaled(day: Floats, recent_days: Floats) -> bool:
    """A day keeps the usual shape and starts with a step, as one in another unit does. Wind drifts in."""
    known = ~np.isnan(day) & ~np.isnan(recent_days).all(axis=0)
    if known.sum() < _WHOLE_DAY_HOURS:
        return False
    own, usual = day[known], np.nanmedian(recent_days[:, known], axis=0)
    own_level, usual_level = np.abs(own).mean(), np.abs(usual).mean()
    last_price = recent_days[-1][~np.isnan(recent_days[-1])][-1]
    midnight_step = abs(own[0]) / (own_level / usual_level * abs(last_price) + 1e-9)
    if not 1 / _MIDNIGHT_STEP_TOLERANCE < midnight_step < _MIDNIGHT_STEP_TOLERANCE:
        return False
    return bool(np.abs(own / own_level - usual / usual_level).mean() < _SHAPE_TOLERANCE)


def _find_spikes(rows: pl.DataFrame, column: str) -> pl.DataFrame:
    size, day = pl.col(column).abs(), pl.col("day")
    rolling_high = pl.col("day_high").rolling_quantile(
        _RECENT_HIGH_QUANTILE, "lower", _RECENT_DAYS, min_samples=_MIN_RECENT_DAYS
    )
    days = rows.group_by("day", "series").agg(day_high=size.max()).sort("day")
    highs = days.select("day", recent_high=rolling_high.shift().over("series"))
    neighbours = pl.max_horizontal(pl.when(day.shift(by) == day).then(size.shift(by)) for by in (1, -1))
    rows = rows.join(highs, on="day", maintain_order="left").with_columns(neighbours=neighbours)
    high = pl.col("recent_high").clip(_MIN_RECENT_HIGH_EUR_MWH)
    spikes = rows.filter(is_spike(size, pl.col("neighbours"), high) | is_surge(size, high))
    return findings_for(spikes, column, "far_off", pl.min_horizontal("neighbours", "recent_high"))


def is_spike(size: pl.Expr, neighbours: pl.Expr, recent_high: pl.Expr) -> pl.Expr:
    """A high price stands alone, whereas true scarcity builds up over hours."""
    return (size > _SPIKE_OVER_NEIGHBOURS * neighbours) & (size > _SPIKE_OVER_RECENT_HIGH * recent_high)


def is_surge(size: pl.Expr, recent_high: pl.Expr) -> pl.Expr:
    """A price dwarfs the highs of the weeks before, whatever its neighbours are."""
    return size > _SURGE_OVER_RECENT_HIGH * recent_high
