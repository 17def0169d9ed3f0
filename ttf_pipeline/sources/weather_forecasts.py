"""The weather as it was forecast, from files and from Open-Meteo's archive of earlier model runs."""

import re
from datetime import date, timedelta
from pathlib import PurePath

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.power import WEATHER_FORECASTS
from ttf_pipeline.market.delivery import HOURS, delivery_day
from ttf_pipeline.sources.power.hours import is_hourly
from ttf_pipeline.sources.power.issued import MODEL_RUN_HOURS, issue_times, resolve_known_at, select_issues
from ttf_pipeline.sources.power.layout import delivery_sheet
from ttf_pipeline.sources.power.zones import market_of
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import listed, mentions, quoted
from ttf_pipeline.sources.reading.rows import unique_by_key, without_blanks
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.services import open_meteo
from ttf_pipeline.sources.source import Reply, Request, Source, zip_replies
from ttf_pipeline.sources.weather import (
    OBSERVATION_DELAY,
    fetch_start,
    parse_metadata,
    place_names,
    read_quantity,
    utc_times,
)

_HOUR = timedelta(hours=1)
_RUN_AGE_DAYS = 2
"""The age of the newest run from before the gate. Open-Meteo's `_previous_day1` is mostly from after it."""
_WORDS = {
    "wind_speed_m_s": ("wind speed", "windspeed"),
    "radiation_w_m2": ("shortwave radiation", "global radiation", "radiation", "irradiance", "ghi"),
    "temperature_c": ("temperature", "temp"),
}
_OTHER_QUANTITIES = ("direct", "diffuse", "terrestrial", "tilted", "apparent", "soil", "dew", "gusts")
_HUB_METRES, _SCREEN_METRES = 100, 2
"""The heights of a wind turbine's hub and of a standard thermometer."""
_MODEL, _MODEL_FROM = "ecmwf_ifs025", date(2024, 3, 1)
"""One model throughout, so that the history is like tomorrow's forecast."""
_FETCHED_VARIABLES = ("wind_speed_100m", "shortwave_radiation", "temperature_2m")


def _read(file: InputFile) -> Tables:
    sheet = delivery_sheet(file)
    if sheet.block.cells.height > 1 and not is_hourly(sheet):
        raise file.error("has no more than one row a day, and weather forecasts are hourly")
    columns, metadata = _select_columns(sheet), parse_metadata(sheet.notes)
    market, places = _market_and_places(sheet, metadata)
    rows = sheet.frame(place=places, **{n: read_quantity(sheet, n, c) for n, c in columns.items()})
    rows = rows.with_columns(time=utc_times(sheet, rows["place"], metadata))
    if (issued := _issue_times(sheet, rows["time"], list(columns.values()))) is not None:
        rows = rows.with_columns(issued_at=issued)
    rows = select_issues(file, without_blanks(file, rows, *columns), "place", "time")
    rows = unique_by_key(file, rows, "place", "time")
    radiation = columns.get("radiation_w_m2", "")
    if radiation.startswith("shortwave_radiation") and "instant" not in radiation:
        file.say("Moved the radiation an hour back: Open-Meteo gives the mean of the hour before each time.")
        rows = _with_next_hours_radiation(rows)
    hour = pl.col("time")
    hours = rows.group_by("place", hour.dt.truncate("1h"), maintain_order=True).agg(
        pl.col("row").first(), pl.col(columns).mean(), pl.col("^issued_at$").max()
    )
    known_at = pl.coalesce("issued_at" if issued is not None else pl.lit(None), hour + OBSERVATION_DELAY)
    hours = hours.with_columns(market=pl.lit(market), date=delivery_day(hour), known_at=known_at)
    return {WEATHER_FORECASTS.name: hours.drop("issued_at", strict=False)}


def _select_columns(sheet: Sheet) -> dict[str, str]:
    """The file's column for each quantity that it holds."""
    file, found = sheet.file, {}
    numeric = [c for c in sheet.numeric_columns() if not mentions(c, *_OTHER_QUANTITIES)]
    for name, words in _WORDS.items():
        metres = _HUB_METRES if name == "wind_speed_m_s" else _SCREEN_METRES
        if candidates := [column for column in numeric if mentions(column, *words)]:
            found[name] = _best_column(candidates, metres)
    if not found:
        raise file.error(
            f"has no wind speed, radiation or temperature. Its columns are {listed(sheet.columns)}"
        )
    file.say(f"Took {listed(list(found.values()))}, as forecasts.")
    if _height_metres(wind := found.get("wind_speed_m_s", ""), _HUB_METRES) < _HUB_METRES / 2:
        file.warn(f"{quoted(wind)} is far below the hub of a wind turbine, which is about 100 m high.")
    return found


def _best_column(columns: list[str], metres: int) -> str:
    """The column of the newest run from before the gate, and then of the nearest height."""

    def rank(column: str) -> tuple[bool, int, int, str]:
        days = _run_age_days(column)
        return (
            days < _RUN_AGE_DAYS,
            abs(days - _RUN_AGE_DAYS),
            abs(_height_metres(column, metres) - metres),
            column,
        )

    return min(columns, key=rank)


def _run_age_days(column: str) -> int:
    return int(found[1]) if (found := re.search(r"previous_day(\d+)", column)) else 0


def _height_metres(column: str, default: int) -> int:
    return int(found[1]) if (found := re.search(r"(\d+) ?m(?![a-z/])", column)) else default


def _market_and_places(sheet: Sheet, metadata: dict[str, str]) -> tuple[str, pl.Series | pl.Expr]:
    file = sheet.file
    if file.fetched_at is not None:
        zone, _, place = PurePath(file.name).stem.partition(" ")
        return market_of(zone), pl.lit(place)
    if not file.options.region:
        raise file.error("is for some power market. Name its zone with --region, like DE, NL or DK1")
    file.say(f"These are inputs of the market '{market_of(file.options.region)}'.")
    return market_of(file.options.region), place_names(sheet, metadata, by_region=False)


def _issue_times(sheet: Sheet, times: pl.Series, columns: list[str]) -> pl.Series | None:
    """Each row's issue time. Open-Meteo's columns state their run's age, which no flag overrides."""
    if days := min(map(_run_age_days, columns)):
        if days < _RUN_AGE_DAYS:
            sheet.file.warn("A run one day before each hour is mostly after the gate. Use `_previous_day2`.")
        lead_hours = HOURS * days - MODEL_RUN_HOURS
        sheet.file.say(f"Took each hour as known {lead_hours} hours ahead, once its model run was out.")
        return times - timedelta(hours=lead_hours)
    if (issued := issue_times(sheet, times)) is None:
        sheet.file.warn(
            "It gives no issue time, so hours to come count from now, and past ones as observed weather. "
            "If each day's forecast was out at one time on the day before, state it with --issued-at."
        )
    return issued


def _with_next_hours_radiation(rows: pl.DataFrame) -> pl.DataFrame:
    """Each row takes the next row's radiation and issue time. A last row keeps only a radiation of 0."""
    radiation, issued = pl.col("radiation_w_m2"), pl.col("issued_at")
    time, place = pl.col("time"), pl.col("place")
    has_next = (time.shift(-1) == time + _HOUR) & (place.shift(-1) == place)
    later = {}
    if "issued_at" in rows.columns:
        has_next &= issued.shift(-1) <= issued + _HOUR
        later = {"issued_at": pl.max_horizontal(issued, pl.when(has_next).then(issued.shift(-1)))}
    return rows.with_columns(
        radiation_w_m2=pl.when(has_next).then(radiation.shift(-1)).when(radiation == 0).then(radiation),
        **later,
    )


def _fetch(request: Request) -> list[Reply]:
    url = f"{request.services.open_meteo_runs_url}/v1/forecast"
    first, last = max(fetch_start(request), _MODEL_FROM), request.today + timedelta(days=_RUN_AGE_DAYS)
    hourly = ",".join(f"{name}_previous_day{_RUN_AGE_DAYS}" for name in _FETCHED_VARIABLES)
    query = {"hourly": hourly, "models": _MODEL, **open_meteo.HOURLY}
    replies = [
        Reply(f"{zone} {place.name}.json", open_meteo.get(request, url, place, first, last, **query))
        for zone, places in request.services.weather_forecast_places.items()
        for place in places
    ]
    return [zip_replies("places.zip", replies)] if replies else []


SOURCES = (
    Source(
        "weather_forecasts",
        "Wind, sunshine and temperature as forecast before the gate, for the power models.",
        (WEATHER_FORECASTS.name,),
        stale_after_days=1,
        read=_read,
        fetch=_fetch,
        revisions_move_known_at=False,
        replaces_whole_rows=True,
        join_parts=lambda rows: resolve_known_at(rows, ("market", "place", "time"), tuple(_WORDS)),
    ),
)
