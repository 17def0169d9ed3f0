"""The guard's findings in words: the recent ones each with its remedy, and the older ones in one line."""

import re
import shlex
from typing import Any

import polars as pl

from ttf_pipeline.lake.tables.guard import CAUSES
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.sources.reading.names import counted

OLDER_PRICES = r"Set aside [\d,]+ older price"
"""A regular expression for the start of the line on older prices."""

_UNIT = r"_(eur|usd|gbp|p)_[a-z]+$"
_SHOWN, _STRETCH_GAP_DAYS = 3, 5
_SHUT = pl.col("cause") == "closed_day"
_LISTED = "`ttf show suspect_prices` lists them all."


def guard_warnings(suspects: pl.DataFrame) -> list[str]:
    """Of some rows of `suspect_prices`."""
    own, apart = (
        ("table", "file", "cause", "set_aside"),
        pl.col("date").diff().dt.total_days() > _STRETCH_GAP_DAYS,
    )
    rows = suspects.sort("date", "time", "item").with_columns(
        stretch=apart.fill_null(False).cum_sum().over(own)
    )
    rows = rows.with_columns(recent=pl.col("recent").any().over(*own, "stretch"))
    # What was taken out comes before what was kept, and the newest first.
    recent = sorted(
        rows.filter("recent").partition_by(*own, "stretch"),
        key=lambda part: (part["set_aside"][0] != "no", part["date"][-1]),
        reverse=True,
    )
    warnings = [_in_full(part) for part in recent[:_SHOWN]]
    if more := sum(part.height for part in recent[_SHOWN:]):
        warnings.append(f"Also suspect: {counted(more, 'more recent price')}. {_LISTED}")
    older = rows.filter(~pl.col("recent"), pl.col("set_aside") != "no")
    if older.height:
        shut, wrong = older.filter(_SHUT).height, older.filter(~_SHUT)
        text = f"Set aside {counted(older.height, 'older price')}"
        text += f", {shut:,} of them on closed days." if shut else "."
        if wrong.height:
            last = wrong.filter(stretch=wrong["stretch"][-1], **{name: wrong[name][-1] for name in own})
            text += f" The last{' other' if shut else ''}: {_what(last)} {_remedy(last)}"
        warnings.append(f"{text} {_LISTED}")
    return warnings


def _in_full(part: pl.DataFrame) -> str:
    if part["set_aside"][0] == "no":
        return f"Kept: {_what(part)} If it is wrong, {_mending(part.row(0, named=True))}."
    return f"Set aside: {_what(part)} {_remedy(part)}"


def _what(part: pl.DataFrame) -> str:
    first = part.with_columns(pl.col("time").dt.convert_time_zone(MARKET_ZONE)).row(0, named=True)
    when = f"{first['time']:%Y-%m-%d %H:%M}" if first["time"] else first["date"]
    value = "" if first["value"] is None else f"{first['value']:g}"
    column = re.sub(_UNIT, "", first["column"]).replace("_", " ")
    price = f"{first['item']} {column} {value}".strip()
    place = first["file"] + (f", row {first['row']}" if first["row"] else "")
    against = "" if first["expected"] is None else f", against {first['expected']:.5g},"
    more = (
        f" The same goes for {counted(part.height - 1, 'more price')}, up to {part['date'][-1]}."
        if part.height > 1
        else ""
    )
    return f"{price} on {when} ({place}){against} {CAUSES[first['cause']]}.{more}"


def _remedy(part: pl.DataFrame) -> str:
    first = part.row(0, named=True)
    days = "..".join(dict.fromkeys((str(first["date"]), str(part["date"][-1]))))
    accept = f'If it is right, put `{first["source"]} = ["{days}"]` under `[accept]` in settings.toml.'
    if first["cause"] == "unfinished":
        return f"A fetch or a newer file after the close replaces it. {accept}"
    return f"{accept} If not, {_mending(first)}."


def _mending(row: dict[str, Any]) -> str:
    return f"add a corrected row, or run `ttf remove {row['source']} {shlex.quote(row['file'])}`"
