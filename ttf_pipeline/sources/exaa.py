"""EXAA's 10:15 auction of German and Austrian power, from the user's own files."""

from collections.abc import Callable
from datetime import time

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.power import EXAA, EXAA_QUARTER_HOURLY, POWER_HOURLY
from ttf_pipeline.market.calendar import published_at
from ttf_pipeline.market.delivery import EXAA_PUBLISHED, GATE_CLOSURE, day_before_delivery_at, exaa_market
from ttf_pipeline.settings import Settings
from ttf_pipeline.sources.power import hours
from ttf_pipeline.sources.power.auctions import refuse_copied_days
from ttf_pipeline.sources.power.columns import select_columns
from ttf_pipeline.sources.power.issued import resolve_known_at
from ttf_pipeline.sources.power.joining import drop_superseded_copies
from ttf_pipeline.sources.power.layout import power_sheet
from ttf_pipeline.sources.power.values import read_prices
from ttf_pipeline.sources.power.zones import power_market, zone_key
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import quoted
from ttf_pipeline.sources.source import Source

_DEFAULT_ZONE = "de"
_ZONES = (_DEFAULT_ZONE, "at")


def _read(file: InputFile) -> Tables:
    sheet, area = power_sheet(file, file.options.region, of_exaa=True)
    if not hours.is_hourly(sheet):
        raise file.error(
            "has no more than one row a day, and EXAA's prices are needed by the hour or quarter"
        )
    columns = select_columns(sheet, area or _DEFAULT_ZONE, of_exaa=True).prices
    if not columns:
        raise file.error("holds forecasts, and no price")
    zone = area or columns[0].zone or _DEFAULT_ZONE
    if zone_key(zone) not in _ZONES:
        raise file.error(f"is of {quoted(zone)}, and EXAA's 10:15 auction is of Germany and Austria")
    market = power_market(zone)
    file.say(f"Took it as EXAA's auction for '{market}'" + ("." if area else "; --region AT is Austria's."))
    prices = read_prices(sheet, columns)
    rows = hours.long_rows(sheet, {"price": prices}, None)
    rows = hours.validate_values(file, rows, EXAA_QUARTER_HOURLY, "price_eur_mwh")
    rows = hours.fill_omitted_quarters(sheet, rows, prices)
    return {
        EXAA.name: hours.price_table(hours.hourly_means(file, rows), market, EXAA_PUBLISHED),
        EXAA_QUARTER_HOURLY.name: hours.price_table(hours.quarter_hour_prices(rows), market, EXAA_PUBLISHED),
    }


def _join_by_arrival(rows: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """A price that arrives between its gate and its delivery day is late. From that day on it is history."""
    if rows.is_empty():
        return rows, []
    gate, delivery = (
        day_before_delivery_at(pl.col("time"), GATE_CLOSURE),
        published_at(pl.col("date"), time(0)),
    )
    late_arrival = pl.when(pl.col("added_at").is_between(gate, delivery, closed="none")).then("added_at")
    rows = drop_superseded_copies(rows).with_columns(issued_at=late_arrival)
    rows, warnings = resolve_known_at(rows, ("market", "time"), ("price_eur_mwh",), "price")
    late = rows.filter(pl.col("known_at") > gate)["date"].unique().sort()
    return rows, warnings + [
        f"EXAA's prices for {day} came after the gate, so `after_exaa` does not forecast that day."
        for day in late
    ]


def _admit(file: InputFile, tables: Tables, clean: Callable[[str], pl.DataFrame], _: Settings) -> None:
    main = clean(POWER_HOURLY.name)
    refuse_copied_days(file, tables[EXAA.name], main, "the main auction's")
    market, markets = tables[EXAA.name]["market"][0], set(main["market"].unique())
    if market not in {exaa_market(name, markets) for name in markets}:
        file.warn(f"The lake has no main auction's prices of '{market}' yet, and `after_exaa` needs them.")
    elif market not in markets:
        file.warn("Took the market 'power', which names no zone, to be Germany.")


SOURCES = (
    Source(
        "exaa",
        "EXAA's 10:15 auction of German or Austrian power. It has no free, timely feed to fetch.",
        (EXAA.name, EXAA_QUARTER_HOURLY.name),
        stale_after_days=1,
        read=_read,
        revisions_move_known_at=False,
        replaces_whole_rows=True,
        detail_tables=(EXAA_QUARTER_HOURLY.name,),
        join_parts=_join_by_arrival,
        admit=_admit,
    ),
)
