"""The weather as it was forecast, from files and from Open-Meteo's archive of earlier model runs."""

import re
from datetime import date, timedelta
from pathlib import PurePath

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.power import WEATHER_FORECASTS
from ttf_pipeline.market.delivery import delivery_day
from ttf_pipeline.sources.power.hours import is_hourly
from ttf_pipeline.sources.power.issued import RUN_IS_OUT, as_known, issue_times, one_issue_each
from ttf_pipeline.sources.power.layout import by_delivery
from ttf_pipeline.sources.power.zones import market_of
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import listed, mentions, quoted
from ttf_pipeline.sources.reading.rows import one_row_each, without_blanks
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.services import open_meteo
from ttf_pipeline.sources.source import Reply, Request, Source, zipped
from ttf_pipeline.sources.weather import (
    KNOWN_AFTER,
    about_table,
    in_table_units,
    place_names,
    recent_start,
    utc_times,
)

_HOUR = timedelta(hours=1)
_SAFE_DAYS = 2
"""Open-Meteo's `_previous_day1` is of a run 24 hours before each hour, so mostly from after the gate."""
_WORDS = {
    "wind_speed_m_s": ("wind speed", "windspeed"),
    "radiation_w_m2": ("shortwave radiation", "global radiation", "radiation", "irradiance", "ghi"),
    "temperature_c": ("temperature", "temp"),
}
_OTHER_QUANTITIES = ("direct", "diffuse", "terrestrial", "tilted", "apparent", "soil", "dew", "gusts")
_HUB_METRES = 100
_MODEL, _MODEL_FROM = "ecmwf_ifs025", date(2024, 3, 1)
"""One model throughout, so that the history is like tomorrow's forecast."""
_FETCHED = ("wind_speed_100m", "shortwave_radiation", "temperature_2m")


def _read(file: InputFile) -> Tables:
    sheet = by_delivery(file)
    if sheet.block.cells.height > 1 and not is_hourly(sheet):
        raise file.error("has no more than one row a day, and weather forecasts are hourly")
    columns, about = _columns(sheet), about_table(sheet.notes)
    market, places = _market_and_places(sheet, about)
    rows = sheet.frame(place=places, **{n: in_table_units(sheet, n, c) for n, c in columns.items()})
    rows = rows.with_columns(time=utc_times(sheet, rows["place"], about))
    if (issued := _issue_times(sheet, rows["time"], list(columns.values()))) is not None:
        rows = rows.with_columns(issued_at=issued)
    rows = one_issue_each(file, without_blanks(file, rows, *columns), "place", "time")
    rows = one_row_each(file, rows, "place", "time")
    if (
        columns.get("radiation_w_m2", "").startswith("shortwave_radiation")
        and "instant" not in columns["radiation_w_m2"]
    ):
        file.say("Moved the radiation an hour back: Open-Meteo gives the mean of the hour before each time.")
        rows = _with_next_hours_radiation(rows)
    hour, known = pl.col("time"), "issued_at" if issued is not None else pl.lit(None)
    hours = rows.group_by("place", hour.dt.truncate("1h"), maintain_order=True).agg(
        pl.col("row").first(), pl.col(columns).mean(), pl.col("^issued_at$").max()
    )
    known_at = pl.coalesce(known, hour + KNOWN_AFTER)
    hours = hours.with_columns(market=pl.lit(market), date=delivery_day(hour), known_at=known_at)
    return {WEATHER_FORECASTS.name: hours.drop("issued_at", strict=False)}


def _columns(sheet: Sheet) -> dict[str, str]:
    """Of several runs the newest that is safe, and of several heights of wind the nearest to a hub's."""
    file, found = sheet.file, {}
    numeric = [c for c in sheet.numeric_columns() if not mentions(c, *_OTHER_QUANTITIES)]
    for name, words in _WORDS.items():
        metres = _HUB_METRES if name == "wind_speed_m_s" else 2
        ranked = [
            (
                _days_before(c) < _SAFE_DAYS,
                abs(_days_before(c) - _SAFE_DAYS),
                abs(_height(c, metres) - metres),
                c,
            )
            for c in numeric
            if mentions(c, *words)
        ]
        if ranked:
            found[name] = min(ranked)[-1]
    if not found:
        raise file.error(
            f"has no wind speed, radiation or temperature. Its columns are {listed(sheet.columns)}"
        )
    file.say(f"Took {listed(list(found.values()))}, as forecasts.")
    if _height(wind := found.get("wind_speed_m_s", ""), _HUB_METRES) < _HUB_METRES / 2:
        file.warn(f"{quoted(wind)} is far below the hub of a wind turbine, which is about 100 m high.")
    return found


def _days_before(column: str) -> int:
    return int(found[1]) if (found := re.search(r"previous_day(\d+)", column)) else 0


def _height(column: str, otherwise: int) -> int:
    return int(found[1]) if (found := re.search(r"(\d+) ?m(?![a-z/])", column)) else otherwise


def _market_and_places(sheet: Sheet, about: dict[str, str]) -> tuple[str, pl.Series | pl.Expr]:
    file = sheet.file
    if file.fetched_at is not None:
        zone, _, place = PurePath(file.name).stem.partition(" ")
        return market_of(zone), pl.lit(place)
    if not file.options.region:
        raise file.error("is for some power market. Name its zone with --region, like DE, NL or DK1")
    file.say(f"These are inputs of the market '{market_of(file.options.region)}'.")
    return market_of(file.options.region), place_names(sheet, about, by_region=False)


def _issue_times(sheet: Sheet, times: pl.Series, columns: list[str]) -> pl.Series | None:
    """Open-Meteo's columns say how old their run is, and no flag makes it older."""
    if days := min(map(_days_before, columns)):
        if days < _SAFE_DAYS:
            sheet.file.warn("A run one day before each hour is mostly after the gate. Use `_previous_day2`.")
        sheet.file.say(f"Took each hour as known {24 * days - 8} hours ahead, once its model run was out.")
        return times - timedelta(days=days) + RUN_IS_OUT
    if (issued := issue_times(sheet, times)) is None:
        sheet.file.warn(
            "It gives no issue time, so hours to come count from now, and past ones as observed weather. "
            "If each day's forecast was out at one time on the day before, state it with --issued-at."
        )
    return issued


def _with_next_hours_radiation(rows: pl.DataFrame) -> pl.DataFrame:
    """A row is then known only once the next one is. An issue's last hour keeps its darkness."""
    sun, issued = pl.col("radiation_w_m2"), pl.col("issued_at")
    follows = (pl.col("time").shift(-1) == pl.col("time") + _HOUR) & (
        pl.col("place").shift(-1) == pl.col("place")
    )
    later = {}
    if "issued_at" in rows.columns:
        follows &= issued.shift(-1) <= issued + _HOUR
        later = {"issued_at": pl.max_horizontal(issued, pl.when(follows).then(issued.shift(-1)))}
    return rows.with_columns(
        radiation_w_m2=pl.when(follows).then(sun.shift(-1)).when(sun == 0).then(sun), **later
    )


def _fetch(request: Request) -> list[Reply]:
    url = f"{request.services.open_meteo_runs_url}/v1/forecast"
    first, last = max(recent_start(request), _MODEL_FROM), request.today + timedelta(days=_SAFE_DAYS)
    hourly = ",".join(f"{name}_previous_day{_SAFE_DAYS}" for name in _FETCHED)
    query = {"hourly": hourly, "models": _MODEL, **open_meteo.HOURLY}
    replies = [
        Reply(f"{zone} {place.name}.json", open_meteo.get(request, url, place, first, last, **query))
        for zone, places in request.services.weather_forecast_places.items()
        for place in places
    ]
    return [zipped("places.zip", replies)] if replies else []


SOURCES = (
    Source(
        "weather_forecasts",
        "Wind, sunshine and temperature as forecast before the gate, for the power models.",
        (WEATHER_FORECASTS.name,),
        stale_after_days=1,
        read=_read,
        fetch=_fetch,
        revisions_are_news=False,
        whole_rows=True,
        join_parts=lambda rows: as_known(rows, ("market", "place", "time"), tuple(_WORDS)),
    ),
)
