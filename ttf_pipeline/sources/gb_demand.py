"""The source `gb_demand`: the energy of each whole day, from NESO's half-hourly demand files."""

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.wavelet import DEMAND_KNOWN_AT, GB_DEMAND, HIGHEST_DEMAND_MW
from ttf_pipeline.market.calendar import published_at
from ttf_pipeline.sources.reading.faults import NoRowsError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.sources.reading.rows import unique_by_key, without_blanks
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.source import Source

_LOWEST_DEMAND_MW = 1000.0
_MAX_DAYS_LISTED = 3


def _read(file: InputFile) -> Tables:
    sheet = _drop_forecasts(Sheet.whole(file))
    period = sheet.require("settlement period", "period")
    demand = sheet.value_column(
        "ND", "national demand", "initial demand outturn", "INDO", "demand", measures=("power", "energy")
    )
    file.say(f"Took '{demand}' as the demand in MW, and added up each day's half hours.")
    half_hours = sheet.frame(
        date=sheet.days(),
        period=sheet.numbers(period),
        # NESO writes 0 for a half hour that is not measured yet.
        mw=sheet.numbers(demand, at_most=HIGHEST_DEMAND_MW).replace(0, None),
    ).with_columns(periods=_half_hours_in(pl.col("date")))
    exists = half_hours["period"].is_between(1, half_hours["periods"]) & (half_hours["period"] % 1 == 0)
    cause = "is no half hour of its day, which has 48, or 46 or 50 when the clocks change"
    sheet.refuse(period, ~exists.fill_null(False), cause)
    cause = (
        f"is no British demand in MW, which lies from {_LOWEST_DEMAND_MW:,.0f} to {HIGHEST_DEMAND_MW:,.0f}"
    )
    sheet.refuse(demand, ~half_hours["mw"].is_between(_LOWEST_DEMAND_MW, HIGHEST_DEMAND_MW), cause)
    half_hours = half_hours.with_columns(pl.col("period").cast(pl.Int64))
    days = _daily_totals(file, unique_by_key(file, without_blanks(file, half_hours, "mw"), "date", "period"))
    return {GB_DEMAND.name: days.with_columns(known_at=published_at(pl.col("date"), DEMAND_KNOWN_AT, 1))}


def _drop_forecasts(sheet: Sheet) -> Sheet:
    """NESO's file of the current month goes on into the coming days with forecasts."""
    column = sheet.find("forecast actual indicator")
    if column is None:
        return sheet
    forecast = sheet.text(column).str.to_uppercase().eq_missing("F")
    if forecast.all():
        raise NoRowsError(sheet.file.shown, "holds forecasts only")
    if forecast.any():
        sheet.file.say(f"Left out {counted(int(forecast.sum()), 'forecast row')}.")
    return sheet.filter(~forecast)


def _half_hours_in(day: pl.Expr) -> pl.Expr:
    start, end = (
        d.cast(pl.Datetime).dt.replace_time_zone("Europe/London") for d in (day, day.dt.offset_by("1d"))
    )
    return (end - start).dt.total_minutes() // 30


def _daily_totals(file: InputFile, half_hours: pl.DataFrame) -> pl.DataFrame:
    days = half_hours.group_by("date", maintain_order=True).agg(
        pl.col("row").first(),
        demand_mwh=pl.col("mw").sum() / 2,
        last_hour_mw=pl.col("mw").tail(2).mean(),
        hours=pl.col("periods").first() // 2,
        whole=pl.len() == pl.col("periods").first(),
    )
    partial = days.filter(~pl.col("whole"))["date"]
    if len(partial) == days.height:
        raise NoRowsError(file.shown, "no day has all its half hours")
    if len(partial):
        named = ", ".join(map(str, partial[:_MAX_DAYS_LISTED])) + (
            ", ..." if len(partial) > _MAX_DAYS_LISTED else ""
        )
        file.warn(f"Left out {counted(len(partial), 'day')} with half hours missing: {named}.")
    return days.filter("whole").drop("whole")


SOURCES = (
    Source(
        "gb_demand",
        "Great Britain's half-hourly electricity demand, from NESO.",
        (GB_DEMAND.name,),
        stale_after_days=35,
        read=_read,
    ),
)
