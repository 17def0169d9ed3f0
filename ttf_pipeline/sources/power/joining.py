"""The rows of several power files as one table. Rows that an earlier release parsed pass through here too."""

import polars as pl

from ttf_pipeline.sources.power.issued import publication_deadline, resolve_known_at
from ttf_pipeline.sources.power.zones import power_market

_MARKET = pl.col("market")


def join_files(rows: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """The rows of one table under today's market names and deadlines, and any warnings."""
    if "market" not in rows.columns:
        return rows, []
    names = [name for name in rows["market"].drop_nulls().unique() if name.startswith("power_")]
    rows = rows.with_columns(
        _MARKET.replace(names, [power_market(name.removeprefix("power_")) for name in names])
    )
    if "item" in rows.columns:
        rows = rows.with_columns(known_at=publication_deadline())
        return resolve_known_at(rows, ("market", "item", "time"), ("forecast_mw",))
    return (drop_superseded_copies(rows), []) if "time" in rows.columns else _keep_first_market(rows)


def drop_superseded_copies(rows: pl.DataFrame) -> pl.DataFrame:
    """A copied price gives way to another file's own for its time, whichever came later."""
    if "copied" not in rows.columns:
        return rows
    key = pl.struct("market", "time")
    quoted_times = rows.filter(~pl.col("copied")).select(key).to_series()
    return rows.filter(~(pl.col("copied") & key.is_in(quoted_times.implode())))


def _keep_first_market(days: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """The daily table has no column of markets, so a second one's means would mix with the first one's."""
    first = days["market"].drop_nulls().first()
    kept = days.filter(_MARKET.is_null() | (first == _MARKET))
    warning = f"The daily table `power` stays that of '{first!s}'. Other markets have their hourly tables."
    return kept, [warning] if kept.height < days.height else []
