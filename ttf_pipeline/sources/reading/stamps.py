"""Timestamps: a day, perhaps a clock time, perhaps a zone."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

import polars as pl

from ttf_pipeline.sources.reading.dates import (
    FIRST_YEAR,
    LAST_YEAR,
    Order,
    looks_like_day,
    looks_like_month,
    needs_order,
    parse_day,
)
from ttf_pipeline.sources.reading.faults import refuse_first

_WALL = pl.Datetime("us")
_ZONE_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EST": -5,
    "EDT": -4,
}
_PARTS = (
    r"(?i)^(?P<day>.+?)(?:(?:T|[\s,_]+)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2})(?:[.,](?P<fraction>[0-9]+))?)?\s*(?P<half>[AP]M)?"
    rf"\s*\(?(?P<zone>{'|'.join(_ZONE_HOURS)})?\)?\s*(?:(?P<zone_hours>[-+][0-9]{{1,2}}):?(?P<zone_minutes>[0-9]{{2}})?)?"
    r")?"
    # An interval stands for its start.
    r"(?:\s+-\s+[0-9][0-9./ -]{7,10}[T ]?[0-9]{1,2}:[0-9]{2}.*)?$"
)
# As in Mon Nov 02 00:00:00 2026, or with a zone before the year.
_YEAR_LAST = r"^(.+) ([0-9]{1,2}:[0-9]{2}:[0-9]{2}(?: [A-Z]{3,4})?) ([0-9]{4})$"
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(\.\d+)?(Z|\+00:00| UTC)?")
_EXCEL_DAYS, _EXCEL_1970 = (20_000, 74_000), 25_569
_UNIX_SECONDS = (3e8, 4.2e9)
_MINUTE = 60_000_000


@dataclass(frozen=True)
class Stamps:
    wall: pl.Series
    """The clock time as written."""
    offset_minutes: pl.Series
    """Ahead of UTC; null where no zone is given."""
    order: Order | None = None

    def instants(self, zone: str, skipped_hour_is_null: bool = False) -> pl.Series:
        """In UTC. Of a clock time that comes twice in autumn, rows that repeat it get the second."""
        stated = (self.wall.to_physical() - self.offset_minutes * _MINUTE).cast(pl.Datetime("us", "UTC"))
        if not stated.has_nulls():
            return stated
        local = self.wall.dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
        if local.has_nulls():
            newest_first = self.wall[0] > self.wall[-1]
            first = self.wall.is_last_distinct() if newest_first else self.wall.is_first_distinct()
            which = first.replace_strict({True: "earliest", False: "latest"}, return_dtype=pl.String)
            local = self.wall.dt.replace_time_zone(zone, ambiguous=which, non_existent="null")
        instants = stated.fill_null(local.dt.convert_time_zone("UTC"))
        if not skipped_hour_is_null:
            cause = f"does not exist in {zone}, where the clocks skipped it. Name the zone with --timezone"
            refuse_first(self.wall, instants.is_null(), cause, whole_file=True)
        return instants

    def are_midnights_in_utc(self) -> bool:
        """Whether these are European midnights written in UTC, which fall on the evening before their day."""
        late = self.wall.dt.hour().is_in([22, 23]) & (self.wall.dt.truncate("1h") == self.wall)
        if not late.all() or (self.offset_minutes != 0).any():
            return False
        weekday = self.wall.dt.weekday()
        if self.offset_minutes.has_nulls():
            return (weekday == 7).any() and not weekday.is_in([5, 6]).any()
        # Mondays to Fridays at that hour are closes in New York.
        return (weekday > 5).any() or not (weekday == 5).any()


def looks_like_stamp(cell: str) -> bool:
    found = re.match(_PARTS, re.sub(_YEAR_LAST, r"\1 \3 \2", cell)) if len(cell) < 80 else None
    return found is not None and looks_like_day(found["day"])


def day_texts(cells: pl.Series) -> list[str]:
    return cells.str.extract(_PARTS, 1).drop_nulls().unique(maintain_order=True).to_list()


def parse_stamps(cells: pl.Series, order_of: Callable[[], Order]) -> Stamps:
    """`order_of` is asked only if some day could be read in two ways."""
    refuse_first(cells, cells.is_null(), "stands where a date is needed")
    if cells.dtype.is_temporal():
        stamps = _from_typed(cells)
    else:
        text = cells.cast(pl.String)
        stamps = _from_iso(text) or _from_counts(text) or _from_text(text, order_of)
    inside = stamps.wall.is_between(datetime(FIRST_YEAR, 1, 1), datetime(LAST_YEAR, 12, 31))
    order = {"dmy": " with the day first", "mdy": " with the month first"}.get(stamps.order or "", "")
    is_monthly = inside.null_count() == len(cells) and looks_like_month(str(cells[0]))
    cause = (
        "is a month: these are monthly rows, and daily ones are needed"
        if is_monthly
        else f"is not a date{order}"
    )
    refuse_first(cells, ~inside.fill_null(False), cause)
    return stamps


def _same_offset(wall: pl.Series, minutes: int | None) -> Stamps:
    return Stamps(wall, pl.repeat(minutes, len(wall), dtype=pl.Int64, eager=True))


def _from_typed(cells: pl.Series) -> Stamps:
    if not isinstance(cells.dtype, pl.Datetime) or cells.dtype.time_zone is None:
        return _same_offset(cells.cast(_WALL), None)
    instants = cells.dt.cast_time_unit("us")
    wall = instants.dt.replace_time_zone(None)
    return Stamps(wall, (wall.to_physical() - instants.to_physical()) // _MINUTE)


def _from_iso(text: pl.Series) -> Stamps | None:
    """The quick way, for the spelling that large files have."""
    found = _ISO.fullmatch(text[0])
    if not found:
        return None
    suffix = found[3] or ""
    if suffix and not text.str.ends_with(suffix).all():
        return None
    layout = f"%Y-%m-%d{found[1]}%H:%M:%S{'%.f' if found[2] else ''}"
    bare = text.str.strip_suffix(suffix) if suffix else text
    wall = bare.str.strptime(_WALL, layout, strict=False, cache=False)
    return None if wall.has_nulls() else _same_offset(wall, 0 if suffix else None)


def _from_counts(text: pl.Series) -> Stamps | None:
    """A spreadsheet's day numbers, or Unix time in seconds down to nanoseconds."""
    if not re.fullmatch(r"[0-9]+([.,][0-9]+)?", text[0]):
        return None
    first, counts = (
        float(text[0].replace(",", ".")),
        text.str.replace(",", ".").cast(pl.Float64, strict=False),
    )
    if _EXCEL_DAYS[0] < first < _EXCEL_DAYS[1]:
        seconds = ((counts - _EXCEL_1970) * 86_400).round()
        return _same_offset((seconds * 1e6).cast(pl.Int64, strict=False).cast(_WALL), None)
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_SECONDS[0] < first / per_second < _UNIX_SECONDS[1]:
            inside = (counts / per_second).is_between(*_UNIX_SECONDS)
            microseconds = (counts * (1e6 / per_second)).round().set(~inside.fill_null(False), None)
            return _same_offset(microseconds.cast(pl.Int64).cast(_WALL), 0)
    return None


def _from_text(text: pl.Series, order_of: Callable[[], Order]) -> Stamps:
    parts = (
        text.str.strip_chars().str.replace(_YEAR_LAST, "$1 $3 $2").str.extract_groups(_PARTS).struct.unnest()
    )
    texts = parts["day"].drop_nulls().unique().to_list()
    order = order_of() if needs_order(texts) else None
    days = pl.Series([parse_day(day, order) for day in texts], dtype=pl.Date)
    day = pl.col("day").replace_strict(texts, days, default=None, return_dtype=pl.Date)

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64).fill_null(0)

    half = pl.col("half").str.to_uppercase()
    hour = pl.when(half.is_null()).then(number("hour")).otherwise(number("hour") % 12 + 12 * (half == "PM"))
    seconds = (hour * 60 + number("minute")) * 60 + number("second")
    fraction = pl.col("fraction").str.slice(0, 6).str.pad_end(6, "0").cast(pl.Int64).fill_null(0)
    on_clock = (
        (seconds <= 86_400) & (number("hour") <= 24) & (number("minute") < 60) & (number("second") < 61)
    )
    sign = pl.when(pl.col("zone_hours").str.starts_with("-")).then(-1).otherwise(1)
    named = pl.col("zone").str.to_uppercase().replace_strict(_ZONE_HOURS, default=None, return_dtype=pl.Int64)
    found = parts.select(
        wall=pl.when(on_clock & (number("zone_hours").abs() <= 14)).then(
            day.cast(_WALL) + pl.duration(microseconds=seconds * 1_000_000 + fraction)
        ),
        offset=pl.coalesce(
            pl.col("zone_hours").cast(pl.Int64) * 60 + sign * number("zone_minutes"), named * 60
        ),
    )
    return Stamps(found["wall"], found["offset"], order)
