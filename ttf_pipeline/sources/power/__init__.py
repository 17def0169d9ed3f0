"""Day-ahead power prices, by the hour or by the day, and the forecasts that come with them."""

from pathlib import PurePath

import polars as pl

from ttf_pipeline.lake.table import Table, Tables
from ttf_pipeline.lake.tables.power import (
    DK1,
    DK1_FUNDAMENTALS,
    POWER,
    POWER_FUNDAMENTALS,
    POWER_HOURLY,
    POWER_QUARTER_HOURLY,
)
from ttf_pipeline.market.calendar import published_at
from ttf_pipeline.market.delivery import PRICES_PUBLISHED, clock_hour, delivery_day, hours_of, on_the_eve
from ttf_pipeline.sources.power import hours
from ttf_pipeline.sources.power.auctions import admit_main_auction
from ttf_pipeline.sources.power.columns import Content, contents, type_column
from ttf_pipeline.sources.power.issued import due, issue_column
from ttf_pipeline.sources.power.joining import joined
from ttf_pipeline.sources.power.layout import power_sheet
from ttf_pipeline.sources.power.values import forecast_in_mega, prices_in_eur_mwh
from ttf_pipeline.sources.power.zones import power_market, zone_key
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import listed, words
from ttf_pipeline.sources.reading.rows import one_row_each, require_daily, sound_rows, without_blanks
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.services.power import fetch_dk1, fetch_zones
from ttf_pipeline.sources.source import Source

_PEAK_HOURS = (8, 19)
_DANISH_TIME = "Europe/Copenhagen"
_TIME = pl.col("time")


def _read_dk1(file: InputFile) -> Tables:
    if zone_key(file.options.region or "dk1") != "dk1":
        raise file.error(f"dk1 is western Denmark. Use `ttf add power --region {file.options.region}`")
    sheet, _ = power_sheet(file, "DK1", _DANISH_TIME)
    if sheet.block.cells.height > 1 and not hours.is_hourly(sheet) and not type_column(sheet):
        raise file.error("has no more than one row a day, and dk1 is hourly. Daily prices go to `power`")
    tables = _read_hours(sheet, "DK1", "dk1", _DANISH_TIME)
    return dict(zip((DK1.name, DK1_FUNDAMENTALS.name, POWER_QUARTER_HOURLY.name), tables, strict=True))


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


def _read_hours(sheet: Sheet, area: str | None, market: str, zone: str | None) -> tuple[pl.DataFrame, ...]:
    """The hourly prices, the hourly forecasts, and the prices of quarters."""
    file, (priced, forecast) = sheet.file, contents(sheet, area)
    amounts = {str(content.item): forecast_in_mega(sheet, content) for content in forecast}
    values = {item: numbers for item, (numbers, _) in amounts.items()}
    values |= {"price": _price(sheet, priced)} if priced else {}
    _say_other_types(sheet, forecast)
    rows = hours.timed_rows(sheet, values, zone, [*filter(None, [type_column(sheet), issue_column(sheet)])])
    rows = hours.as_power(file, rows, [item for item, (_, is_energy) in amounts.items() if is_energy])
    prices = _sound(file, rows.filter(item="price"), POWER_QUARTER_HOURLY, "price_eur_mwh")
    if priced and file.fetched_at is None:
        blank = sheet.block.rows.filter(values["price"].is_null())
        prices = hours.with_omitted_repeats(file, prices, [*blank, *file.progress.aside])
    forecasts = _sound(file, rows.filter(pl.col("item") != "price"), POWER_FUNDAMENTALS, "forecast_mw")
    if set(amounts) - {"load"} and "issued_at" not in rows.columns:
        file.say(
            "Wind and solar count from 18:00 on the day before, after the auction, or from now if that is "
            "earlier. For a vendor's own forecasts, --issued-at states when they come out."
        )
    about = {"market": pl.lit(market), "date": delivery_day(_TIME)}
    hourly = hours.whole_hours(file, pl.concat([prices, forecasts])).with_columns(**about)
    prices, quarters = (
        frame.select(
            "row",
            "time",
            "copied",
            **about,
            price_eur_mwh="value",
            known_at=on_the_eve(_TIME, PRICES_PUBLISHED),
        )
        for frame in (hourly.filter(item="price"), hours.true_quarters(prices))
    )
    if quarters.height:
        file.say(f"Kept the prices of {quarters.height:,} quarters of an hour as they are.")
    forecasts = hourly.filter(pl.col("item") != "price").drop("copied").rename({"value": "forecast_mw"})
    return prices, forecasts.with_columns(known_at=due()), quarters


def _say_other_types(sheet: Sheet, forecasts: list[Content]) -> None:
    taken = [words(content.of_type) for content in forecasts if content.of_type]
    types = sheet.distinct(type_column(sheet)) if taken else []
    if others := [name for name in types if words(name) not in taken]:
        sheet.file.say(f"Left out the rows of {listed(others)}.")


def _price(sheet: Sheet, columns: list[Content]) -> pl.Series:
    return pl.select(pl.coalesce(prices_in_eur_mwh(sheet, content) for content in columns)).to_series()


def _sound(file: InputFile, rows: pl.DataFrame, table: Table, column: str) -> pl.DataFrame:
    """Checked before they are averaged, where a wrong value would hide in its hour or its day."""
    return sound_rows(file, table, rows.rename({"value": column})).rename({column: "value"})


def _read_days(sheet: Sheet, area: str | None) -> pl.DataFrame:
    file, (priced, _) = sheet.file, contents(sheet, area)
    if not priced:
        raise file.error("has no more than one row a day, and forecasts of load, wind or solar are hourly")
    frame = sheet.frame(date=sheet.days(), price_eur_mwh=_price(sheet, priced))
    if (
        (peak := sheet.find("peak", "peak price", "peakload"))
        and peak != priced[0].column
        and Content(peak, peak).can_be_price
    ):
        frame = frame.with_columns(peak_eur_mwh=prices_in_eur_mwh(sheet, Content(peak, peak), "peak price"))
    frame = one_row_each(file, without_blanks(file, frame, "price_eur_mwh"), "date")
    require_daily(file, frame["date"])
    file.say("Took each date as a delivery day, whose price is known at 13:00 on the day before.")
    return frame.with_columns(known_at=published_at(pl.col("date"), PRICES_PUBLISHED, -1))


def _daily_means(prices: pl.DataFrame) -> pl.DataFrame:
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
        revisions_are_news=False,
        join_parts=joined,
    ),
    Source(
        "power",
        "Any market's day-ahead power prices, by the day, the hour or the quarter of an hour.",
        (POWER_HOURLY.name, POWER.name, POWER_FUNDAMENTALS.name, POWER_QUARTER_HOURLY.name),
        stale_after_days=7,
        read=_read_power,
        fetch=fetch_zones,
        revisions_are_news=False,
        whole_rows=True,
        join_parts=joined,
        admit=admit_main_auction,
    ),
)
