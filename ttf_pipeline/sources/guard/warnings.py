"""The guard's findings in words: the recent ones each with its remedy, and the older ones in one line."""

import re
import shlex
from typing import Any

import polars as pl

from ttf_pipeline.lake.tables.guard import CAUSES
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.sources.reading.names import counted

OLDER_PRICES_PATTERN = r"Set aside [\d,]+ older price"
"""A regular expression for the start of the line on older prices."""

_UNIT_SUFFIX = r"_(eur|usd|gbp|p)_[a-z]+$"
_MAX_FULL_WARNINGS = 3
_STRETCH_GAP_DAYS = 5
_FAULT = ("table", "file", "cause", "set_aside")
"""Findings that agree in these, with no gap longer than `_STRETCH_GAP_DAYS`, are one stretch."""
_IS_CLOSED_DAY = pl.col("cause") == "closed_day"
_SEE_ALL = "`ttf show suspect_prices` lists them all."


def guard_warnings(suspects: pl.DataFrame) -> list[str]:
    """The warnings for some rows of `suspect_prices`. A stretch of like findings shares one."""
    follows_gap = (pl.col("date").diff().dt.total_days() > _STRETCH_GAP_DAYS).fill_null(False)
    rows = suspects.sort("date", "time", "item").with_columns(stretch=follows_gap.cum_sum().over(_FAULT))
    rows = rows.with_columns(recent=pl.col("recent").any().over(*_FAULT, "stretch"))
    # What was set aside comes before what was kept, and the newest first.
    recent = sorted(
        rows.filter("recent").partition_by(*_FAULT, "stretch"),
        key=lambda stretch: (stretch["set_aside"][0] != "no", stretch["date"][-1]),
        reverse=True,
    )
    warnings = [_full_warning(stretch) for stretch in recent[:_MAX_FULL_WARNINGS]]
    if more := sum(stretch.height for stretch in recent[_MAX_FULL_WARNINGS:]):
        warnings.append(f"Also suspect: {counted(more, 'more recent price')}. {_SEE_ALL}")
    older = rows.filter(~pl.col("recent"), pl.col("set_aside") != "no")
    return [*warnings, _summary_warning(older)] if older.height else warnings


def _summary_warning(older: pl.DataFrame) -> str:
    on_closed_days, others = older.filter(_IS_CLOSED_DAY).height, older.filter(~_IS_CLOSED_DAY)
    text = f"Set aside {counted(older.height, 'older price')}"
    text += f", {on_closed_days:,} of them on closed days." if on_closed_days else "."
    if others.height:
        last = others.filter(**{name: others[name][-1] for name in (*_FAULT, "stretch")})
        text += f" The last{' other' if on_closed_days else ''}: {_describe(last)} {_remedy(last)}"
    return f"{text} {_SEE_ALL}"


def _full_warning(stretch: pl.DataFrame) -> str:
    if stretch["set_aside"][0] == "no":
        return f"Kept: {_describe(stretch)} If it is wrong, {_how_to_correct(stretch.row(0, named=True))}."
    return f"Set aside: {_describe(stretch)} {_remedy(stretch)}"


def _describe(stretch: pl.DataFrame) -> str:
    first = stretch.with_columns(pl.col("time").dt.convert_time_zone(MARKET_ZONE)).row(0, named=True)
    when = f"{first['time']:%Y-%m-%d %H:%M}" if first["time"] else first["date"]
    value = "" if first["value"] is None else f"{first['value']:g}"
    column = re.sub(_UNIT_SUFFIX, "", first["column"]).replace("_", " ")
    price = f"{first['item']} {column} {value}".strip()
    place = first["file"] + (f", row {first['row']}" if first["row"] else "")
    against = "" if first["expected"] is None else f", against {first['expected']:.5g},"
    more = (
        f" The same goes for {counted(stretch.height - 1, 'more price')}, up to {stretch['date'][-1]}."
        if stretch.height > 1
        else ""
    )
    return f"{price} on {when} ({place}){against} {CAUSES[first['cause']]}.{more}"


def _remedy(stretch: pl.DataFrame) -> str:
    first = stretch.row(0, named=True)
    days = "..".join(dict.fromkeys((str(first["date"]), str(stretch["date"][-1]))))
    accept = f'If it is right, put `{first["source"]} = ["{days}"]` under `[accept]` in settings.toml.'
    if first["cause"] == "unfinished":
        return f"A fetch or a newer file after the close replaces it. {accept}"
    return f"{accept} If not, {_how_to_correct(first)}."


def _how_to_correct(row: dict[str, Any]) -> str:
    return f"add a corrected row, or run `ttf remove {row['source']} {shlex.quote(row['file'])}`"
