"""The source `temperature`: the daily mean at one place."""

from datetime import time

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.market.calendar import published_at
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted, listed, mentions, quoted
from ttf_pipeline.sources.reading.rows import require_daily, unique_by_key, without_blanks
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.units import Unit
from ttf_pipeline.sources.services import open_meteo
from ttf_pipeline.sources.source import Source

_VALUE = "mean_temperature_c"
_PUBLISHED = time(12)
_CELSIUS = Unit("C", (-12.0, 28.0), {"0.1C": 0.1, "F": 5 / 9, "K": 1.0}, {"F": -160 / 9, "K": -273.15})
_NAMES = (
    *("temperature 2m mean", "mean temperature", "mean temperature c", "temperature mean", "mean temp"),
    *("temp mean", "average temperature", "avg temp", "tavg", "tmean", "tg", "tmk", "gemiddelde temperatuur"),
    *("mitteltemperatur", "temperature moyenne", "平均气温", "temperature 2m", "temperature"),
    *("temperature c", "temp", "temperatuur", "temperatur", "气温", "温度"),
)
_EXTREMES = ("min", "max", "minimum", "maximum", "tmin", "tmax", "tn", "tx", "tnk", "txk")
_SHORTEST_DAY_HOURS = 23
_MAX_READINGS_IN_DAILY_FILE = 3
"""With more readings a day, a file's days are averaged."""
_MAX_READING = 600
"""The bound that settles whether a comma marks decimals or thousands, also in tenths of a degree."""
_MEAN_DECIMALS = 10


def _read(file: InputFile) -> Tables:
    sheet = _select_station(Sheet.whole(file))
    numeric = sheet.numeric_columns()
    if numeric and all(mentions(column, *_EXTREMES) for column in numeric) and not file.options.column:
        raise file.error(f"holds a day's lowest or highest in {listed(numeric)}, and its mean is needed")
    column = sheet.value_column(*_NAMES, what="mean temperature", measures=_CELSIUS.measures)
    file.say(f"Took {quoted(sheet.date_column)} as the date and {quoted(column)} as the temperature.")
    values = sheet.numbers(column, at_most=_MAX_READING)
    # KNMI's TG is in tenths of a degree, which only its legend says.
    in_tenths = column == sheet.find("tg") and (values.drop_nulls() % 1 == 0).all()
    celsius = _CELSIUS.convert(pl.lit(values), _CELSIUS.detect(sheet, column, "0.1C" if in_tenths else None))
    wall = sheet.wall_times()
    if wall.n_unique() > _MAX_READINGS_IN_DAILY_FILE * wall.dt.date().n_unique():
        rows = _daily_means(file, sheet.frame(time=wall, **{_VALUE: celsius}))
    else:
        rows = sheet.frame(date=sheet.days(), **{_VALUE: celsius})
        require_daily(file, rows["date"])
    rows = unique_by_key(file, without_blanks(file, rows, _VALUE), "date")
    _CELSIUS.check_level(sheet, rows[_VALUE])
    return {"temperature": rows.with_columns(known_at=published_at(pl.col("date"), _PUBLISHED, days_later=1))}


def _select_station(sheet: Sheet) -> Sheet:
    column, wanted = sheet.find("stn", "station", "location id"), sheet.file.options.region
    stations = sheet.distinct(column)
    if not column or (len(stations) < 2 and not wanted):
        return sheet
    if wanted not in stations:
        raise sheet.file.error(f"holds the stations {listed(stations)}. Choose one with --region")
    return sheet.filter(sheet.text(column) == wanted)


def _daily_means(file: InputFile, readings: pl.DataFrame) -> pl.DataFrame:
    """The mean of each complete day. That of part of a day would be too warm or too cold."""
    readings = readings.unique(["time", _VALUE], maintain_order=True).sort("time", _VALUE)
    step_minutes = readings["time"].unique().sort().diff().dt.total_minutes().median()
    assert isinstance(step_minutes, float)
    days = readings.group_by(date=pl.col("time").dt.date(), maintain_order=True).agg(
        pl.col("row").min(),
        pl.col(_VALUE).mean().round(_MEAN_DECIMALS),
        minutes=pl.col(_VALUE).count() * step_minutes,
    )
    whole = days.filter(pl.col("minutes") >= _SHORTEST_DAY_HOURS * 60).drop("minutes")
    left_out = f", and left out {counted(days.height - whole.height, 'incomplete day')}"
    file.say(f"Averaged the readings of each day{left_out if whole.height < days.height else ''}.")
    return whole


SOURCES = (
    Source(
        "temperature",
        "The daily mean temperature.",
        ("temperature",),
        stale_after_days=8,
        read=_read,
        fetch=open_meteo.fetch_daily_means,
        always_fetched=True,
        own_files_win=True,
    ),
)
