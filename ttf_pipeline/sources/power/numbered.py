"""Reads files that number each day's hours or quarters, down a column or across the header."""

import re
from dataclasses import replace

import polars as pl

from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.sources.reading.block import Block
from ttf_pipeline.sources.reading.header import Header
from ttf_pipeline.sources.reading.measures import named_unit
from ttf_pipeline.sources.reading.names import FEWEST_HOURS, HOUR_LABEL, counted, quoted
from ttf_pipeline.sources.reading.numbers import MISSING
from ttf_pipeline.sources.reading.sheet import Sheet

_HOUR_NAMES = (
    *("hour", "hours", "hour ending", "he", "delivery hour", "hour number", "hour of day", "hr", "h"),
    *("stunde", "lieferstunde", "uur", "heure", "hora", "ora"),
)
_PERIOD_NAMES = (
    *("period", "periode", "periodo", "delivery period", "settlement period", "position", "interval"),
    *("quarter", "quarter hour", "viertelstunde", "kwartier", "isp", "pte", "mtu", "time"),
)
_NUMBER = r"(?i)^(?:[a-z]{1,6}[ _]?)?([0-9]{1,3})(?:\.0)? ?[ab]?$"
_LONGEST_DAY_HOURS = 25
_DAY_MINUTES = HOURS * 60


def unpivot_hours(sheet: Sheet) -> Sheet:
    """A sheet with a column for each hour, as one with a row for each."""
    file = sheet.file
    hours = {c: found[1] for c in sheet.columns if c != sheet.date_column and (found := HOUR_LABEL.match(c))}
    if len(hours) < FEWEST_HOURS:
        return sheet
    if file.options.column:
        if (chosen := sheet.column_for_flag(file.options.column)) in hours:
            raise file.error(
                f"{quoted(chosen)} is one hour of each day. Without --column, all hours are read"
            )
        return sheet
    sheet.use(*hours)
    kept = [c for c in sheet.columns if c == sheet.date_column or not (c in hours or sheet.has_numbers(c))]
    cells = sheet.block.cells.select(kept)
    unit = next(filter(None, map(named_unit, hours)), None)
    labels = [*(sheet.labels[c] or (c,) for c in kept), ("hour",), (f"value ({unit})" if unit else "value",)]
    header = Header(labels, sheet.notes)
    parts = (
        cells.with_columns(
            pl.lit(hour).alias(".hour"), sheet.peek(c).alias(".value"), sheet.block.rows.alias(".row")
        )
        for c, hour in hours.items()
    )
    long = pl.concat(parts).sort(".row", maintain_order=True)
    long = long.filter(~pl.col(".value").str.to_lowercase().is_in(MISSING))
    rows, long = long[".row"].alias("row"), long.drop(".row")
    file.say(f"Read it with {counted(len(hours), 'time')} of the day across the columns.")
    return sheet.with_block(
        Block(header, long.rename(dict(zip(long.columns, header.names, strict=True))), rows)
    )


def with_numbered_times(sheet: Sheet, zone: str | None) -> Sheet:
    """Beside a column of days, the number of an hour or a quarter becomes part of the date."""
    named = (c for name in (*_HOUR_NAMES, *_PERIOD_NAMES) for c in sheet.matching(name))
    column = next((c for c in named if c != sheet.date_column and _holds_numbers(sheet, c)), None)
    if column is None:
        return sheet
    wall = sheet.wall_times()
    if (wall != wall.dt.truncate("1d")).any() or wall.n_unique() == len(wall):
        return sheet
    numbers = sheet.text(column).str.extract(_NUMBER).cast(pl.Int64)
    sheet.refuse(column, numbers.is_null(), "is no number of an hour")
    first = 0 if (numbers == 0).any() else 1
    if first and not (numbers == 1).any() and not (numbers >= HOURS).any():
        raise sheet.file.error(
            f"{quoted(column)} does not show whether it counts from 0 or 1. Add whole days"
        )
    zone = sheet.zone_of(sheet.date_column, sheet.stamps(), zone)
    steps = pl.DataFrame({"day": wall, "step": numbers - first})
    times = _start_times(steps, zone, are_hours=column in sheet.matching(*_HOUR_NAMES))
    sheet.refuse(column, times.is_null(), "lies beyond the end of its day")
    sheet.file.say(f"Took {quoted(column)} as the number within the day, where {first} starts at midnight.")
    block = sheet.block
    labels = [labels for name, labels in sheet.labels.items() if name != column]
    cells = block.cells.with_columns(times.alias(sheet.date_column)).drop(column)
    return sheet.with_block(replace(block, header=replace(block.header, labels=labels), cells=cells))


def period_numbers(clocks: pl.Series) -> pl.Series | None:
    """Clock times that run to 24:00, and never show 00:00, as the numbers of the periods that they end."""
    hours, minutes = (clocks.str.extract(r"^(\d\d?):(\d\d)", part).cast(pl.Int64) for part in (1, 2))
    ends = hours * 60 + minutes
    if ends.max() != _DAY_MINUTES or ends.min() == 0:
        return None
    step = next(length for length in (60, 30, 15, 1) if (ends % length == 0).all())
    return (ends // step).cast(pl.String)


def _holds_numbers(sheet: Sheet, column: str) -> bool:
    sample = sheet.sample(column)
    is_number = [bool(re.match(_NUMBER, cell)) for cell in sample]
    return 2 * sum(is_number) > len(sample) and sheet.peek(column).n_unique() > 1


def _start_times(rows: pl.DataFrame, zone: str, are_hours: bool) -> pl.Series:
    """The start of each `day`'s `step` as text, or null if it lies beyond the day's end.

    When the clocks change, a file counts either the hours that elapse or those on the clock.
    """
    day, step = pl.col("day"), pl.col("step")
    start, end = (
        d.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
        for d in (day, day.dt.offset_by("1d"))
    )
    # Once a market has gone over to shorter periods it stays so, also on a last day that is cut short.
    last_step = step.max().over(day).cum_max().over(order_by=day)
    has_quarters, has_halves = last_step >= 2 * _LONGEST_DAY_HOURS, last_step > _LONGEST_DAY_HOURS
    steps_per_hour = 1 if are_hours else pl.when(has_quarters).then(4).when(has_halves).then(2).otherwise(1)
    rows = rows.with_columns(minutes=step * 60 // steps_per_hour, day_length=(end - start).dt.total_minutes())
    minutes, day_length = pl.col("minutes"), pl.col("day_length")
    latest = minutes.max().over(day)
    fits_day = pl.when(day_length < _DAY_MINUTES).then(latest < day_length).otherwise(latest >= _DAY_MINUTES)
    counts_elapsed = fits_day & (day_length != _DAY_MINUTES)
    since = pl.duration(minutes=minutes)
    return rows.select(
        pl.when(counts_elapsed & (minutes < day_length))
        .then((start + since).dt.strftime("%Y-%m-%d %H:%M%:z"))
        .when(minutes < _DAY_MINUTES)
        .then((day + since).dt.strftime("%Y-%m-%d %H:%M"))
    ).to_series()
