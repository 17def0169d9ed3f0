"""The source `series`: any daily series of a user's own, under a name and with a publication delay."""

from datetime import timedelta

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.drivers import OWN_SERIES
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import listed, name_key, quoted
from ttf_pipeline.sources.reading.rows import require_daily, unique_by_key, without_blanks
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.source import Source


def _read(file: InputFile) -> Tables:
    name, delay = file.options.name, file.options.delay_days
    if name is None or delay is None:
        raise file.error(
            "a series needs --name, as in --name lng, and --delay-days: how long after its date begins "
            "a value is known. With --delay-days 1, Monday's is known at the start of Tuesday"
        )
    sheet = Sheet.whole(file)
    days = sheet.days()
    require_daily(file, days)
    column = _value_column(sheet, name)
    file.say(f"Took {quoted(sheet.date_column)} as the date and {quoted(column)} as the series {name}.")
    rows = sheet.frame(date=days, value=sheet.numbers(column))
    rows = unique_by_key(file, without_blanks(file, rows, "value"), "date")
    rows = rows.with_columns(name=pl.lit(name), delay_days=pl.lit(float(delay)), known_at=_known_at(delay))
    if rows.height:
        day, known_at = rows["date"][-1], rows["known_at"].dt.convert_time_zone(MARKET_ZONE)[-1]
        file.say(f"The value of {day} counts as known at {known_at:%Y-%m-%d %H:%M}, Amsterdam time.")
    return {OWN_SERIES.name: rows}


def _value_column(sheet: Sheet, name: str) -> str:
    """A series can measure anything, so no column is preferred for its unit."""
    if sheet.file.options.column:
        return sheet.column_for_flag(sheet.file.options.column)
    numeric = [column for column in sheet.numeric_columns() if column != sheet.date_column]
    named = [column for column in numeric if name_key(column) == name_key(name)] or numeric
    if len(named) != 1:
        found = f"holds numbers in {listed(numeric)}" if numeric else "has no column of numbers only"
        raise sheet.file.error(f"{found}. Choose the series with --column")
    return named[0]


def _known_at(delay_days: float) -> pl.Expr:
    """Each date plus the delay on Amsterdam's clock, in UTC. A skipped or repeated time takes the later."""
    clock = pl.col("date").cast(pl.Datetime("us")) + timedelta(days=delay_days)
    readings = (
        (clock + timedelta(hours=hours)).dt.replace_time_zone(
            MARKET_ZONE, ambiguous="latest", non_existent="null"
        )
        for hours in (0, 1)
    )
    return pl.coalesce(readings).dt.convert_time_zone("UTC")


SOURCES = (Source("series", OWN_SERIES.description, (OWN_SERIES.name,), stale_after_days=10, read=_read),)
