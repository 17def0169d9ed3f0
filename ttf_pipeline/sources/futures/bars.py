"""Merging bars: those of parts of a day into daily ones, and those of several files into one table."""

import polars as pl

from ttf_pipeline.market.calendar import (
    EXTENDED_HOURS_FROM,
    MARKET_CLOSE,
    MARKET_ZONE,
    WINDOW_HOUR,
    published_at,
    trading_ends,
)
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.sources.source import Standing

_WIDEST_RANGE = 2.5
"""The highest plausible ratio of a day's high to its low."""
_VWAP_DECIMALS = 10
"""Rounding hides the order of the sums, which depends on how the trades were split."""
_SUMS = ("volume", "turnover", "window_volume", "window_turnover", "trades")
_SESSION_CLOSE = published_at(pl.col("date"), MARKET_CLOSE)
_IS_LONG_DAY = pl.col("date") >= EXTENDED_HOURS_FROM


def daily_bars(parts: pl.DataFrame) -> pl.DataFrame:
    """One bar for each day and contract, from bars of an hour or less."""
    # Amsterdam's hours begin with those of UTC, so a part's start tells whether it is in the window.
    local = pl.col("first_at").dt.convert_time_zone(MARKET_ZONE)
    window_sums = (pl.col("volume", "turnover") * (local.dt.hour() == WINDOW_HOUR)).name.prefix("window_")
    return _merge_into_days(parts.with_columns(window_sums))


def as_intraday_bars(hours: pl.DataFrame) -> pl.DataFrame:
    """Hourly bars of trades, with the columns of the table of intraday bars."""
    start = pl.col("first_at").dt.truncate("1h")
    return hours.select(
        *("date", "contract", "open", "high", "low", "close", "volume", "first_at", "last_at"),
        time=start,
        minutes=60,
        known_at=start.dt.offset_by("1h"),
    )


def _merge_into_days(parts: pl.DataFrame, *more: pl.Expr) -> pl.DataFrame:
    """One bar for each day and contract. Of two parts that end together, the later row closes the day."""
    window_vwap = (pl.col("window_turnover") / pl.col("window_volume")).round(_VWAP_DECIMALS)
    session_close = pl.col("close").filter("starts_in_session").last().alias("session_close")
    parts = parts.with_columns(starts_in_session=~_IS_LONG_DAY | (pl.col("first_at") < _SESSION_CLOSE))
    is_late = _IS_LONG_DAY & (pl.col("last_at") > _SESSION_CLOSE)
    return (
        merge_bars(parts, ["date", "contract"], session_close, *more)
        .sort("date", "contract")
        .with_columns(
            kind=pl.lit("trades"),
            volume=pl.col("volume").replace(0.0, None),
            vwap=(pl.col("turnover") / pl.col("volume")).round(_VWAP_DECIMALS).fill_nan(None),
            window_vwap=pl.when(pl.col("window_volume") > 0).then(window_vwap),
            close=pl.coalesce("session_close", "close"),
            is_late=is_late,
            known_at=pl.max_horizontal(
                _SESSION_CLOSE, "last_at", pl.when(is_late).then(trading_ends(pl.col("date")))
            ),
        )
        .drop("session_close")
    )


def warn_of_outliers(file: InputFile, bars: pl.DataFrame) -> None:
    """Warn of a bar with an implausible range: one mistyped trade moves a day's VWAP unnoticed."""
    outliers = bars.filter(pl.col("high") > _WIDEST_RANGE * pl.col("low"))
    if outliers.height:
        day, contract, low, high = outliers.select("date", "contract", "low", "high").row(0)
        file.warn(
            f"Trades lie implausibly far apart in {counted(outliers.height, 'bar')}, "
            f"first in {contract} on {day}: from {low:g} to {high:g}."
        )


def join_bars(stack: pl.DataFrame, suffix: str) -> tuple[pl.DataFrame, list[str]]:
    """Reconcile the stacked bars of all files, oldest file first. Returns the bars and any warnings."""
    stack, warnings = _join_split_days(stack, suffix)
    return _close_at_settlements(stack, f"close_{suffix}"), warnings


def _close_at_settlements(stack: pl.DataFrame, close: str) -> pl.DataFrame:
    """Give a bar that runs into the evening the day's settlement as its close, if any file has it."""
    if "is_late" not in stack.columns or not stack["is_late"].any():
        return stack
    key = ["date", "product" if "product" in stack.columns else "contract"]
    is_own = pl.col("fetched_at").is_null()
    stated = pl.col("standing") if "standing" in stack.columns else pl.lit(None, pl.Int32)
    standing = pl.when(is_own).then(Standing.OWN.value).otherwise(stated.fill_null(Standing.CLOSE.value))
    is_late = pl.col("is_late").fill_null(False)
    is_final = (standing > Standing.PROVISIONAL.value) & ~(pl.col("added_at") < _SESSION_CLOSE).fill_null(
        False
    )
    is_from_trades = pl.col("kind") == "trades" if "kind" in stack.columns else pl.lit(False)
    # A user's later file corrects an earlier one, while a service's price stays as first known.
    order = pl.when(is_own).then(1).otherwise(-1) * pl.col("file").cast(pl.Int64)
    settled = stack.filter(~is_late, ~is_from_trades, is_final).sort(standing, order).unique(key, keep="last")
    joined = stack.join(settled.select(*key, settlement=close), on=key, how="left", maintain_order="left")
    new_close = pl.coalesce(pl.when(is_late).then("settlement"), close).alias(close)
    return joined.with_columns(new_close).drop("settlement")


def _join_split_days(stack: pl.DataFrame, suffix: str) -> tuple[pl.DataFrame, list[str]]:
    """Merge the parts of one bar that stand in several files. Where their times overlap, the later wins."""
    key = ["date", "contract"]
    if is_intraday := "minutes" in stack.columns:
        # Bars of two lengths would hold the same trades twice.
        stack = stack.filter(pl.col("minutes") == pl.col("minutes").last().over(key))
        key = ["time", *key]
    if "first_at" not in stack.columns:
        return stack, []
    stack = stack.with_row_index("place")
    parts = stack.filter(pl.col("first_at").is_not_null()).filter(pl.struct(key).is_duplicated())
    if parts.is_empty():
        return stack.drop("place"), []
    spans = parts.select(*key, "place", "first_at", "last_at")
    pairs = spans.join(spans, on=key, suffix="_later").filter(pl.col("place") < pl.col("place_later"))
    is_covered = (pl.col("first_at") >= pl.col("first_at_later")) & (
        pl.col("last_at") <= pl.col("last_at_later")
    )
    overlaps = (pl.col("first_at") < pl.col("last_at_later")) & (pl.col("first_at_later") < pl.col("last_at"))
    warnings = [
        f"On {day} the trades in {contract} overlap an earlier file's only in part. The later file wins, "
        "so the day lacks the others: add the whole day in one file."
        for day, contract in pairs.filter(overlaps & ~is_covered)
        .select(key[-2:])
        .unique()
        .sort(key[-2:])
        .rows()
        if not is_intraday
    ]
    kept = parts.join(pairs.filter(is_covered | overlaps), on="place", how="anti", maintain_order="left")
    kept = kept.rename(lambda name: name.removesuffix(f"_{suffix}"))
    if is_intraday:
        joined = merge_bars(kept, key, pl.col("place", "file", "added_at", "minutes", "known_at").max())
    else:
        joined = _merge_into_days(kept, pl.col("place", "file", "added_at").max())
    joined = joined.rename(lambda name: f"{name}_{suffix}" if f"{name}_{suffix}" in stack.columns else name)
    others = stack.join(parts, on="place", how="anti")
    return pl.concat([others, joined], how="diagonal_relaxed").sort("place").drop("place"), warnings


def merge_bars(parts: pl.DataFrame, key: list[str], *more: pl.Expr) -> pl.DataFrame:
    """Merge the bars that share a key: the earliest open, the latest close, the extremes and the sums."""
    opens = parts.select(*key, "open", "first_at").sort("first_at", maintain_order=True)
    merged = (
        parts.sort("last_at", maintain_order=True)
        .group_by(key, maintain_order=True)
        .agg(
            pl.col([name for name in _SUMS if name in parts.columns]).sum(),
            pl.col("high", "last_at").max(),
            pl.col("low").min(),
            pl.col("close").last(),
            *more,
        )
    )
    return merged.join(opens.unique(key, keep="first"), on=key, maintain_order="left")
