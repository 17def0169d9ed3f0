"""Parsing timestamps: a day, perhaps a clock time, perhaps a zone."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from ttf_pipeline.sources.reading.dates import (
    FIRST_YEAR,
    FRIDAY,
    LAST_YEAR,
    SATURDAY,
    SUNDAY,
    Order,
    looks_like_day,
    looks_like_month,
    needs_order,
    parse_day,
)
from ttf_pipeline.sources.reading.faults import refuse_cells

SECOND, MINUTE, HOUR = 1_000_000, 60_000_000, 3_600_000_000
"""Lengths in microseconds, the unit of every timestamp."""
SPREADSHEET_EPOCH = "^1899-12-3[01] "
"""The day that a spreadsheet gives to a bare clock time."""
LARGEST_OFFSET_HOURS = 14
_DAY_SECONDS = 86_400
_WALL, _UTC = pl.Datetime("us"), pl.Datetime("us", "UTC")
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
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?P<gap>[T ])\d\d:\d\d:\d\d(?:\.\d+)?(?P<zone>Z| UTC|[-+]\d\d:\d\d)?")
_ISO_SECONDS_WIDTH = len("2024-03-28T16:00:00")
_NUMERIC_DAY = "[0-9./-]{8,10} "
_LONGEST_STAMP = 79
_SPREADSHEET_DAYS, _SPREADSHEET_1970 = (20_000, 74_000), 25_569
"""The day numbers of about 1954 to 2102, and that of 1 January 1970."""
_UNIX_SECONDS = (3e8, 4.2e9)
"""The Unix times of about 1979 to 2103."""


@dataclass(frozen=True)
class Stamps:
    wall: pl.Series
    """The date and time as written, with no zone."""
    offset_minutes: pl.Series
    """How far each time is ahead of UTC; null where no zone is given."""
    order: Order | None = None

    def instants(self, zone: str, skipped_hour_is_null: bool = False) -> pl.Series:
        """The times in UTC, taking naive ones in `zone`. A repeat of autumn's double hour is the later."""
        stated = (self.wall.to_physical() - self.offset_minutes * MINUTE).cast(_UTC)
        if not stated.has_nulls():
            return stated
        local = (self.wall.to_physical() - utc_offsets(self.wall.to_physical(), zone)).cast(_UTC)
        if local.has_nulls():
            newest_first = self.wall[0] > self.wall[-1]
            first = self.wall.is_last_distinct() if newest_first else self.wall.is_first_distinct()
            which = first.replace_strict({True: "earliest", False: "latest"}, return_dtype=pl.String)
            local = self.wall.dt.replace_time_zone(zone, ambiguous=which, non_existent="null")
        instants = stated.fill_null(local.dt.convert_time_zone("UTC"))
        if not skipped_hour_is_null:
            cause = f"does not exist in {zone}, where the clocks skipped it. Name the zone with --timezone"
            refuse_cells(self.wall, instants.is_null(), cause, whole_file=True)
        return instants

    def are_midnights_in_utc(self) -> bool:
        """Whether the times are European midnights written in UTC, so on the evening before their day."""
        late = self.wall.dt.hour().is_in([22, 23]) & (self.wall.dt.truncate("1h") == self.wall)
        if not late.all() or (self.offset_minutes != 0).any():
            return False
        weekday = self.wall.dt.weekday()
        if self.offset_minutes.has_nulls():
            return (weekday == SUNDAY).any() and not weekday.is_in([FRIDAY, SATURDAY]).any()
        # Mondays to Fridays at that hour are closes in New York.
        return (weekday > FRIDAY).any() or not (weekday == FRIDAY).any()


def utc_offsets(wall: pl.Series, zone: str) -> pl.Series:
    """How far each naive time is ahead of UTC, both in microseconds. Null in an hour when the clocks change.

    The zone is looked up once for each run of times within one hour, and not for each time.
    """
    hours = wall.to_numpy() // HOUR
    run_starts = np.diff(hours, prepend=hours[:1] - 1).nonzero()[0]
    first = hours[run_starts] * HOUR
    edges = pl.Series(np.concatenate([first, first + HOUR - 1]))
    local = edges.cast(_WALL).dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
    at_start, at_end = (edges - local.to_physical()).to_numpy().reshape(2, -1)
    offsets = pl.Series(np.where(at_start == at_end, at_start, np.nan), nan_to_null=True).cast(pl.Int64)
    return offsets.gather(np.repeat(np.arange(len(first)), np.diff(run_starts, append=len(hours))))


def looks_like_stamp(cell: str) -> bool:
    found = re.match(_PARTS, re.sub(_YEAR_LAST, r"\1 \3 \2", cell)) if len(cell) <= _LONGEST_STAMP else None
    return found is not None and looks_like_day(found["day"])


def day_texts(cells: pl.Series) -> list[str]:
    """The distinct days in a column of timestamps, as they are written."""
    # With every clock time made equal, the slow pattern has few cells to split.
    cells = cells.unique(maintain_order=True).str.replace(
        r" [0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]+)?$", " 00:00:00"
    )
    days = cells.unique(maintain_order=True).str.extract(_PARTS, 1)
    return days.drop_nulls().unique(maintain_order=True).to_list()


def join_day_and_clock(days: pl.Series, clocks: pl.Series) -> pl.Series:
    """Timestamps from two columns of text, without the midnight and the day that a spreadsheet adds."""
    return days.str.replace(r"[ T]00:00:00(\.0+)?$", "") + " " + clocks.str.replace(SPREADSHEET_EPOCH, "")


def parse_stamps(cells: pl.Series, order_of: Callable[[], Order]) -> Stamps:
    """Parse a column of timestamps. `order_of` is called only if some day could be read in two ways."""
    refuse_cells(cells, cells.is_null(), "stands where a date is needed")
    if cells.dtype.is_temporal():
        stamps = _from_typed(cells)
    else:
        text = cells.cast(pl.String)
        stamps = (
            _from_iso(text)
            or _from_numbers(text)
            or _from_padded(text, order_of)
            or _from_text(text, order_of)
        )
    inside = stamps.wall.is_between(datetime(FIRST_YEAR, 1, 1), datetime(LAST_YEAR, 12, 31))
    order = {"dmy": " with the day first", "mdy": " with the month first"}.get(stamps.order or "", "")
    is_monthly = inside.null_count() == len(cells) and looks_like_month(str(cells[0]))
    cause = (
        "is a month: these are monthly rows, and daily ones are needed"
        if is_monthly
        else f"is not a date{order}"
    )
    refuse_cells(cells, ~inside.fill_null(False), cause)
    return stamps


def _with_offset(wall: pl.Series, minutes: int | None) -> Stamps:
    return Stamps(wall, pl.repeat(minutes, len(wall), dtype=pl.Int64, eager=True))


def _from_typed(cells: pl.Series) -> Stamps:
    if not isinstance(cells.dtype, pl.Datetime) or cells.dtype.time_zone is None:
        return _with_offset(cells.cast(_WALL), None)
    instants = cells.dt.cast_time_unit("us")
    wall = instants.dt.replace_time_zone(None)
    return Stamps(wall, (wall.to_physical() - instants.to_physical()) // MINUTE)


def _from_iso(text: pl.Series) -> Stamps | None:
    """The fast path for ISO 8601 with seconds. None unless every cell is spelt like the first."""
    found = _ISO.fullmatch(text[0])
    if not found:
        return None
    offsets = pl.repeat(None, len(text), dtype=pl.Int64, eager=True)
    if zone_width := len(found["zone"] or ""):
        text, zones = text.str.head(-zone_width), text.str.tail(zone_width)
        minutes = {zone: _offset_minutes(zone) for zone in zones.unique()}
        if None in minutes.values():
            return None
        offsets = zones.replace_strict(minutes, return_dtype=pl.Int64)
    fractions = None
    # Polars parses a format with a fraction of a second six times as slowly as one without.
    if (text.str.len_bytes() > _ISO_SECONDS_WIDTH).any():
        text, fractions = text.str.head(_ISO_SECONDS_WIDTH), text.str.slice(_ISO_SECONDS_WIDTH)
        if not fractions.str.contains(r"^(?:\.[0-9]+)?$").all():
            return None
    wall = text.str.strptime(_WALL, f"%Y-%m-%d{found['gap']}%H:%M:%S", strict=False, cache=False)
    if fractions is not None:
        wall = (wall.to_physical() + _microseconds(fractions.str.slice(1))).cast(_WALL)
    return None if wall.has_nulls() else Stamps(wall, offsets)


def _offset_minutes(zone: str) -> int | None:
    if zone in ("Z", " UTC"):
        return 0
    found = re.fullmatch("([-+])([0-9]{2}):([0-9]{2})", zone)
    if found is None or int(found[2]) > LARGEST_OFFSET_HOURS:
        return None
    return (-1 if found[1] == "-" else 1) * (60 * int(found[2]) + int(found[3]))


def _microseconds(decimals: pl.Series) -> pl.Series:
    """Whole microseconds from the digits after a second's decimal mark."""
    return decimals.str.head(6).str.pad_end(6, "0").cast(pl.Int64).fill_null(0)


def _from_padded(text: pl.Series, order_of: Callable[[], Order]) -> Stamps | None:
    """The fast path for a day of fixed width before a time, as in `28.03.2024 16:00:00`, by way of ISO."""
    found = re.match(rf"({_NUMERIC_DAY})\d\d:\d\d:\d\d", text[0])
    if not found:
        return None
    days, clocks = text.str.head(len(found[1])), text.str.slice(len(found[1]))
    distinct = days.unique().to_list()
    if not all(re.fullmatch(_NUMERIC_DAY, day) for day in distinct):
        return None
    order = order_of() if needs_order(distinct) else None
    iso_days = days.replace_strict({day: f"{parse_day(day, order)} " for day in distinct})
    stamps = _from_iso(iso_days + clocks)
    return stamps and Stamps(stamps.wall, stamps.offset_minutes, order)


def _from_numbers(text: pl.Series) -> Stamps | None:
    """Parse a spreadsheet's day numbers, or Unix time in seconds down to nanoseconds."""
    if not re.fullmatch(r"[0-9]+([.,][0-9]+)?", text[0]):
        return None
    first, counts = float(text[0].replace(",", ".")), text.cast(pl.Float64, strict=False)
    if counts.has_nulls():
        counts = text.str.replace(",", ".").cast(pl.Float64, strict=False)
    if _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]:
        seconds = ((counts - _SPREADSHEET_1970) * _DAY_SECONDS).round()
        return _with_offset((seconds * SECOND).cast(pl.Int64, strict=False).cast(_WALL), None)
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_SECONDS[0] < first / per_second < _UNIX_SECONDS[1]:
            inside = (counts / per_second).is_between(*_UNIX_SECONDS)
            microseconds = (counts * (SECOND / per_second)).round().set(~inside.fill_null(False), None)
            return _with_offset(microseconds.cast(pl.Int64).cast(_WALL), 0)
    return None


def _from_text(text: pl.Series, order_of: Callable[[], Order]) -> Stamps:
    """The general path, for any spelling of `_PARTS`. A cell that is no timestamp gives null."""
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
    is_clock_time = (
        (seconds <= _DAY_SECONDS) & (number("hour") <= 24) & (number("minute") < 60) & (number("second") < 61)
    )
    sign = pl.when(pl.col("zone_hours").str.starts_with("-")).then(-1).otherwise(1)
    named = pl.col("zone").str.to_uppercase().replace_strict(_ZONE_HOURS, default=None, return_dtype=pl.Int64)
    found = parts.select(
        wall=pl.when(is_clock_time & (number("zone_hours").abs() <= LARGEST_OFFSET_HOURS)).then(
            day.cast(_WALL) + pl.duration(microseconds=seconds * SECOND + _microseconds(parts["fraction"]))
        ),
        offset=pl.coalesce(
            pl.col("zone_hours").cast(pl.Int64) * 60 + sign * number("zone_minutes"), named * 60
        ),
    )
    return Stamps(found["wall"], found["offset"], order)
