"""Day-ahead power prices, by the hour or by the day, and the forecasts that come with them."""

from pathlib import PurePath
from typing import NamedTuple

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.power import (
    DK1,
    DK1_FUNDAMENTALS,
    POWER,
    POWER_FUNDAMENTALS,
    POWER_HOURLY,
    POWER_QUARTER_HOURLY,
)
from ttf_pipeline.market.calendar import published_at
from ttf_pipeline.market.delivery import PRICES_PUBLISHED, clock_hour, delivery_day, hours_of
from ttf_pipeline.sources.power import hours
from ttf_pipeline.sources.power.auctions import admit_main_auction
from ttf_pipeline.sources.power.columns import select_columns
from ttf_pipeline.sources.power.issued import issue_column, publication_deadline
from ttf_pipeline.sources.power.joining import join_files
from ttf_pipeline.sources.power.labels import PowerColumn, type_column
from ttf_pipeline.sources.power.layout import power_sheet
from ttf_pipeline.sources.power.values import read_forecast, read_price_column, read_prices
from ttf_pipeline.sources.power.zones import power_market, zone_key
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import listed, words
from ttf_pipeline.sources.reading.rows import require_daily, unique_by_key, without_blanks
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.services.power import fetch_dk1, fetch_zone_years, fetch_zones
from ttf_pipeline.sources.source import Source

_PEAK_HOURS = (8, 19)
_DANISH_TIME = "Europe/Copenhagen"


class _HourlyTables(NamedTuple):
    prices: pl.DataFrame
    forecasts: pl.DataFrame
    quarter_prices: pl.DataFrame


def _read_dk1(file: InputFile) -> Tables:
    if zone_key(file.options.region or "dk1") != "dk1":
        raise file.error(f"dk1 is western Denmark. Use `ttf add power --region {file.options.region}`")
    sheet, _ = power_sheet(file, "DK1", _DANISH_TIME)
    if sheet.block.cells.height > 1 and not hours.is_hourly(sheet) and not type_column(sheet):
        raise file.error("has no more than one row a day, and dk1 is hourly. Daily prices go to `power`")
    tables = _read_hours(sheet, "DK1", "dk1", _DANISH_TIME)
    return {
        DK1.name: tables.prices,
        DK1_FUNDAMENTALS.name: tables.forecasts,
        POWER_QUARTER_HOURLY.name: tables.quarter_prices,
    }


def _read_power(file: InputFile) -> Tables:
    fetched = file.fetched_at is not None
    sheet, area = power_sheet(file, PurePath(file.name).stem if fetched else file.options.region)
    if not fetched and not hours.is_hourly(sheet):
        return {POWER.name: _read_days(sheet, area)}
    market = power_market(area)
    file.say(f"Named the market '{market}'" + ("." if area else "; --region tells several markets apart."))
    prices, forecasts, quarters = _read_hours(sheet, area, market, None)
    # The daily series is a driver of gas. It is of one market, which the user's files choose.
    daily = {} if fetched else {POWER.name: _daily_means(prices)}
    return daily | {
        POWER_HOURLY.name: prices,
        POWER_FUNDAMENTALS.name: forecasts,
        POWER_QUARTER_HOURLY.name: quarters,
    }


def _read_hours(sheet: Sheet, area: str | None, market: str, timezone: str | None) -> _HourlyTables:
    file, columns = sheet.file, select_columns(sheet, area)
    amounts = {str(column.item): read_forecast(sheet, column) for column in columns.forecasts}
    values = {item: amount.values for item, amount in amounts.items()}
    if columns.prices:
        values["price"] = read_prices(sheet, columns.prices)
    _report_unread_types(sheet, columns.forecasts)
    key_columns = [name for name in (type_column(sheet), issue_column(sheet)) if name]
    rows = hours.long_rows(sheet, values, timezone, key_columns)
    rows = hours.energy_to_power(file, rows, [item for item, amount in amounts.items() if amount.is_energy])
    is_price = pl.col("item") == "price"
    prices = hours.validate_values(file, rows.filter(is_price), POWER_QUARTER_HOURLY, "price_eur_mwh")
    if columns.prices and file.fetched_at is None:
        prices = hours.fill_omitted_quarters(sheet, prices, values["price"])
    forecasts = hours.validate_values(file, rows.filter(~is_price), POWER_FUNDAMENTALS, "forecast_mw")
    if set(amounts) - {"load"} and "issued_at" not in rows.columns:
        file.say(
            "Wind and solar count from 18:00 on the day before, after the auction, or from now if that is "
            "earlier. For a vendor's own forecasts, --issued-at states when they come out."
        )
    hourly = hours.hourly_means(file, pl.concat([prices, forecasts]))
    quarters = hours.price_table(hours.quarter_hour_prices(prices), market, PRICES_PUBLISHED)
    if quarters.height:
        file.say(f"Kept the prices of {quarters.height:,} quarters of an hour as they are.")
    forecasts = hourly.filter(~is_price).drop("copied").rename({"value": "forecast_mw"})
    forecasts = forecasts.with_columns(
        market=pl.lit(market), date=delivery_day(pl.col("time")), known_at=publication_deadline()
    )
    return _HourlyTables(
        hours.price_table(hourly.filter(is_price), market, PRICES_PUBLISHED), forecasts, quarters
    )


def _report_unread_types(sheet: Sheet, forecasts: list[PowerColumn]) -> None:
    taken = [words(column.row_type) for column in forecasts if column.row_type]
    types = sheet.distinct(type_column(sheet)) if taken else []
    if others := [name for name in types if words(name) not in taken]:
        sheet.file.say(f"Left out the rows of {listed(others)}.")


def _read_days(sheet: Sheet, area: str | None) -> pl.DataFrame:
    file, prices = sheet.file, select_columns(sheet, area).prices
    if not prices:
        raise file.error("has no more than one row a day, and forecasts of load, wind or solar are hourly")
    frame = sheet.frame(date=sheet.days(), price_eur_mwh=read_prices(sheet, prices))
    name = sheet.find("peak", "peak price", "peakload")
    if name and name != prices[0].name and (peak := PowerColumn(name, name)).can_be_price:
        frame = frame.with_columns(peak_eur_mwh=read_price_column(sheet, peak, "peak price"))
    frame = unique_by_key(file, without_blanks(file, frame, "price_eur_mwh"), "date")
    require_daily(file, frame["date"])
    file.say("Took each date as a delivery day, whose price is known at 13:00 on the day before.")
    return frame.with_columns(known_at=published_at(pl.col("date"), PRICES_PUBLISHED, -1))


def _daily_means(prices: pl.DataFrame) -> pl.DataFrame:
    """The base and peak price of each day that has all its hours."""
    price = pl.col("price_eur_mwh")
    days = prices.group_by("date", maintain_order=True).agg(
        pl.col("row", "known_at", "market").first(),
        price.mean(),
        peak_eur_mwh=price.filter(clock_hour(pl.col("time")).is_between(*_PEAK_HOURS)).mean(),
        hours=pl.len(),
    )
    return days.filter(pl.col("hours") == hours_of(pl.col("date")).list.len()).drop("hours")


SOURCES = (
    Source(
        "dk1",
        "Western Denmark's hourly day-ahead power prices, from Energinet or ENTSO-E.",
        (DK1.name, DK1_FUNDAMENTALS.name, POWER_QUARTER_HOURLY.name),
        stale_after_days=1,
        read=_read_dk1,
        fetch=fetch_dk1,
        revisions_move_known_at=False,
        join_parts=join_files,
    ),
    Source(
        "power",
        "Any market's day-ahead power prices, by the day, the hour or the quarter of an hour.",
        (POWER_HOURLY.name, POWER.name, POWER_FUNDAMENTALS.name, POWER_QUARTER_HOURLY.name),
        stale_after_days=7,
        read=_read_power,
        fetch=fetch_zones,
        fetch_zone=fetch_zone_years,
        revisions_move_known_at=False,
        replaces_whole_rows=True,
        join_parts=join_files,
        admit=admit_main_auction,
    ),
)
