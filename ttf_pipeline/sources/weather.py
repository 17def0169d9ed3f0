"""Hourly weather at several places, from files and from Open-Meteo's archive."""

import re
from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import PurePath

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.power import WEATHER
from ttf_pipeline.market.delivery import delivery_day
from ttf_pipeline.sources.power.hours import is_hourly
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import listed, mentions, quoted
from ttf_pipeline.sources.reading.rows import unique_by_key, without_blanks
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.services import open_meteo
from ttf_pipeline.sources.source import Reply, Request, Source, zip_replies

OBSERVATION_DELAY = timedelta(hours=6)
"""The archive's latest days come from a weather model that runs every six hours."""
_REVISION_WINDOW = timedelta(days=10)
_MAX_RADIATION_W_M2, _MAX_OTHER_READING = 1500, 400
"""The bounds that settle whether a comma marks decimals or thousands."""

_PLACE_NAMES = ("place", "location", "location id", "station", "station id", "municipality", "city")
_NAMES = {
    "temperature_c": (
        *("temperature 2m", "temperature", "temperature c", "mean temp", "mean temperature", "temp"),
    ),
    "wind_speed_m_s": (
        *("wind speed 10m", "windspeed 10m", "wind speed", "wind speed m s", "mean wind speed"),
        "wind speed 100m",
    ),
    "wind_direction_deg": (
        *("wind direction 10m", "wind direction", "wind direction deg", "mean wind dir", "wind dir"),
        "wind direction 100m",
    ),
}
_M_S_PER_UNIT = {"m s": 1.0, "km h": 1 / 3.6, "mph": 0.44704, "mp h": 0.44704, "kn": 1852 / 3600}


def _read(file: InputFile) -> Tables:
    sheet = Sheet.whole(file)
    if sheet.block.cells.height > 1 and not is_hourly(sheet):
        raise file.error("has no more than one row a day, and weather is hourly. Try `ttf add temperature`")
    columns = {name: column for name, names in _NAMES.items() if (column := sheet.find(*names))}
    if not columns:
        raise file.error(
            f"has no temperature, wind speed or direction. Its columns are {listed(sheet.columns)}"
        )
    file.say(f"Took {listed(list(columns.values()))}, as observed.")
    metadata = parse_metadata(sheet.notes)
    places = place_names(sheet, metadata)
    rows = sheet.frame(place=places, **{n: read_quantity(sheet, n, c) for n, c in columns.items()})
    rows = without_blanks(file, rows.with_columns(time=utc_times(sheet, rows["place"], metadata)), *columns)
    hour = pl.col("time").dt.truncate("1h")
    rows = unique_by_key(file, rows, "place", "time")
    hours = rows.filter(pl.struct("place", hour).is_first_distinct())
    if hours.height < rows.height:
        file.say("Took the first reading of each hour.")
    return {
        WEATHER.name: hours.with_columns(
            time=hour, date=delivery_day(hour), known_at=hour + OBSERVATION_DELAY
        )
    }


def parse_metadata(notes: list[str]) -> dict[str, str]:
    """Open-Meteo's metadata, from a line of names and one of values in CSV, else from pairs."""
    lines = [note.split() for note in notes]
    if len(lines) == 2 and "utc_offset_seconds" in lines[0]:
        return dict(zip(*lines, strict=False))
    return {line[0]: line[1] for line in lines if len(line) == 2}


def place_names(sheet: Sheet, metadata: Mapping[str, str], by_region: bool = True) -> pl.Series | pl.Expr:
    """Each row's place: from a column, else --region, else the coordinates, else the file's name."""
    file = sheet.file
    if column := sheet.find(*_PLACE_NAMES):
        places = sheet.text(column)
        sheet.refuse(column, places.is_null(), "names no place")
        file.say(f"Took the places from {quoted(column)}.")
        return places
    region = file.options.region if by_region else None
    place = region or PurePath(file.name).stem
    if not region and file.fetched_at is None:
        # A reply is named after its place, and a download after nothing in particular.
        degrees = [metadata.get(name, "") for name in ("latitude", "longitude")]
        if all(re.fullmatch(r"-?\d+(\.\d+)?", text) for text in degrees):
            place = "{:.2f}N {:.2f}E".format(*map(float, degrees))
        file.say(f"Named the place '{place}'" + ("; --region changes that." if by_region else "."))
    return pl.lit(place)


def utc_times(sheet: Sheet, places: pl.Series, metadata: Mapping[str, str]) -> pl.Series:
    offset = metadata.get("utc_offset_seconds", "")
    if re.fullmatch(r"-?\d{1,5}", offset) and not sheet.file.options.timezone:
        # Open-Meteo keeps one offset for the whole series, whatever the zone's clocks do.
        sheet.file.say(f"Took all times as UTC{int(offset) / 3600:+g}, as the file states.")
        return (sheet.wall_times() - timedelta(seconds=int(offset))).dt.replace_time_zone("UTC")
    # Autumn's repeated hour is told by its repeat, which must be of the same place.
    sheets = (sheet.filter(places == place) for place in places.unique(maintain_order=True))
    return pl.concat(own.frame(time=own.instants()) for own in sheets).sort("row")["time"]


def read_quantity(sheet: Sheet, name: str, column: str) -> pl.Series:
    """A file's column in the unit of the table's column `name`."""
    values = sheet.numbers(
        column, at_most=_MAX_RADIATION_W_M2 if name == "radiation_w_m2" else _MAX_OTHER_READING
    )
    if name == "temperature_c" and mentions(column, "f", "fahrenheit"):
        return (values - 32) / 1.8
    if name != "wind_speed_m_s":
        return values
    stated = sheet.file.options.unit
    unit = next((unit for unit in _M_S_PER_UNIT if mentions(stated or column, unit)), None)
    if unit is None and stated:
        raise sheet.file.error(f"{quoted(stated)} is no unit of wind speed. Say m/s, km/h, mph or kn")
    if unit is None:
        sheet.file.say("Took the wind speed as m/s; --unit changes that.")
    return values * _M_S_PER_UNIT[unit or "m s"]


def fetch_start(request: Request) -> date:
    """The first day to fetch. Hourly rows are many, so a later fetch overlaps only the revised days."""
    services, since = request.services, request.since
    if since > services.history_start:
        later = since + timedelta(days=services.overlap_days) - _REVISION_WINDOW
        return max(since, min(later, request.today - _REVISION_WINDOW))
    return since


def _fetch(request: Request) -> list[Reply]:
    services, since = request.services, fetch_start(request)
    url, last = f"{services.open_meteo_url}/v1/archive", max(request.today - timedelta(days=1), since)
    query = {"hourly": "temperature_2m,wind_speed_10m,wind_direction_10m", **open_meteo.HOURLY}
    replies = {
        place.name: open_meteo.get(request, url, place, since, last, **query)
        for place in services.weather_places
    }
    # A reply does not name its place, so even a single one is kept under that name in an archive.
    return [zip_replies("places.zip", [Reply(f"{name}.json", body) for name, body in replies.items()])]


SOURCES = (
    Source(
        "weather",
        "Hourly temperature and wind at several places, for the power models.",
        (WEATHER.name,),
        stale_after_days=2,
        read=_read,
        fetch=_fetch,
        revisions_move_known_at=False,
    ),
)
