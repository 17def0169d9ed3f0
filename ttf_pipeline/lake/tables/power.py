"""The tables of the power markets."""

from dataclasses import replace

import polars as pl

from ttf_pipeline.lake.table import DATE, KNOWN_AT, UTC_TIME, Column, Table, float_column
from ttf_pipeline.lake.tables.results import BENCHMARK_COLUMNS, MODEL, SERIES, forecast_table, study_table

FUNDAMENTALS = ("load", "wind", "wind_onshore", "wind_offshore", "solar", "wind_and_solar")

_MARKET = Column(
    "market",
    pl.String,
    "The power market: `dk1`, `power`, or `power` with its zone, as in `power_de`.",
    pattern=r"^[a-z][a-z0-9_]*$",
)
_HOUR = Column("time", UTC_TIME, "The start of the hour.")
_PRICE_RANGE = (-1000.0, 10000.0)
_ON_THE_HOUR = {"times are whole hours": pl.col("time") == pl.col("time").dt.truncate("1h")}

POWER = Table(
    "power",
    "core",
    "The day-ahead power price of each delivery day.",
    [
        DATE,
        Column("price_eur_mwh", pl.Float64, "The base price: the mean over all hours.", within=_PRICE_RANGE),
        Column("peak_eur_mwh", pl.Float64, "The peak price: the mean from 08:00 to 20:00, if known.", True),
        KNOWN_AT,
    ],
    key=("date",),
)


def _hourly_prices(name: str, description: str) -> Table:
    price = Column("price_eur_mwh", pl.Float64, "The hour's mean auction price.", within=_PRICE_RANGE)
    columns = [_MARKET, DATE, _HOUR, price, KNOWN_AT]
    return Table(name, "core", description, columns, ("market", "time"), _ON_THE_HOUR)


def _fundamentals(name: str, where: str) -> Table:
    description = f"The grid operators' day-ahead forecasts of load, wind and solar power {where}."
    item = Column("item", pl.String, "What is forecast.", one_of=FUNDAMENTALS)
    power = Column("forecast_mw", pl.Float64, "The hour's mean power.", within=(0.0, 1e6))
    known_at = Column(
        "known_at",
        UTC_TIME,
        "The issue time that the file or `--issued-at` gives. Without one, on the day before delivery: 10:00 "
        "for load, and 18:00, after the gate, for wind and solar. Never later than the lake had the value.",
    )
    columns = [_MARKET, DATE, _HOUR, item, power, known_at]
    return Table(name, "core", description, columns, ("market", "time", "item"), _ON_THE_HOUR)


DK1 = _hourly_prices("dk1", "The day-ahead power price of each hour in western Denmark.")
DK1_FUNDAMENTALS = _fundamentals("dk1_fundamentals", "in western Denmark")
POWER_HOURLY = _hourly_prices("power_hourly", "The day-ahead power price of each hour in other markets.")
POWER_FUNDAMENTALS = _fundamentals("power_fundamentals", "in other markets")
POWER_QUARTER_HOURLY = Table(
    "power_quarter_hourly",
    "core",
    "The day-ahead power price of each quarter of an hour, in all markets, on the days priced in quarters.",
    [
        _MARKET,
        DATE,
        Column("time", UTC_TIME, "The start of the quarter of an hour."),
        Column("price_eur_mwh", pl.Float64, "The auction's price.", within=_PRICE_RANGE),
        KNOWN_AT,
    ],
    key=("market", "time"),
    rules={"times are whole quarters": pl.col("time") == pl.col("time").dt.truncate("15m")},
)


def _exaa_table(main: Table, name: str, description: str) -> Table:
    known_at = Column(
        "known_at",
        UTC_TIME,
        "When the price became known: 10:45 on the day before delivery. It is the time of adding instead, if "
        "that was earlier, or between that day's gate closure and midnight.",
    )
    return replace(main, name=name, description=description, columns=[*main.columns[:-1], known_at])


EXAA = _exaa_table(POWER_HOURLY, "exaa", "The price of each hour in EXAA's 10:15 auction.")
EXAA_QUARTER_HOURLY = _exaa_table(
    POWER_QUARTER_HOURLY,
    "exaa_quarter_hourly",
    "The price of each quarter of an hour in EXAA's 10:15 auction.",
)
WEATHER_FORECASTS = Table(
    "weather_forecasts",
    "core",
    "The weather as it was forecast: for each place and hour, the last forecast before the gate, if any.",
    [
        _MARKET,
        Column("place", pl.String, "The place's name, or its coordinates."),
        DATE,
        _HOUR,
        Column("wind_speed_m_s", pl.Float64, "The wind speed at hub height.", True, within=(0.0, 100.0)),
        Column("radiation_w_m2", pl.Float64, "The hour's mean solar radiation.", True, within=(0.0, 1500.0)),
        Column("temperature_c", pl.Float64, "The air temperature.", True, within=(-70.0, 60.0)),
        Column("known_at", UTC_TIME, "When the weather model's run was published; it varies by hour."),
    ],
    key=("market", "place", "time"),
    rules=_ON_THE_HOUR,
)
WEATHER = Table(
    "weather",
    "core",
    "The observed weather of each place and hour.",
    [
        Column("place", pl.String, "The place's name, or its coordinates."),
        DATE,
        _HOUR,
        Column("temperature_c", pl.Float64, "The air temperature.", True, within=(-70.0, 60.0)),
        Column("wind_speed_m_s", pl.Float64, "The wind speed.", True, within=(0.0, 100.0)),
        Column("wind_direction_deg", pl.Float64, "Where the wind comes from.", True, within=(0.0, 360.0)),
        KNOWN_AT,
    ],
    key=("place", "time"),
    rules=_ON_THE_HOUR,
)
POWER_NEXT_FORECAST = forecast_table(
    "power_next_forecast", "The hourly power prices of the next delivery day; `ensemble` is recommended."
)
POWER_NEXT_INPUTS = Table(
    "power_next_inputs",
    "out",
    "Which inputs the next power forecast had. Without some, it is a reduced forecast.",
    [
        SERIES,
        Column("target_date", pl.Date, "The delivery day."),
        Column("input", pl.String, "A load, wind or solar forecast, a fuel, the weather, or `exaa`."),
        Column("used", pl.Boolean, "Whether the models had the input."),
        Column("reason", pl.String, "Why the input was not used.", True),
    ],
    key=("series", "input"),
)
STUDY_POWER = study_table(
    "power",
    "Day-ahead power, with all hours pooled. `paper` and `walk_forward_728` keep the public benchmark's "
    "convention: they use wind and solar forecasts that came out after the gate. No other experiment does.",
    [
        Column("first_date", pl.Date, "The first delivery day scored.", True),
        Column("last_date", pl.Date, "The last delivery day scored.", True),
        float_column("dm_hourly_p_value", "The paper's DM test: hourly absolute errors, 24 lags.", True),
        float_column("dm_hourly_squared_p_value", "The paper's DM test, on hourly squared errors.", True),
        float_column("dm_lear_p_value", "Diebold-Mariano test against lear, on daily absolute errors.", True),
    ],
)
_HOURLY_SCORES = ("n", "mae", "rmse", "crps", "coverage_90", "mae_ratio", "dm_p_value", "simulated")
STUDY_POWER_HOURS = Table(
    "study_power_hours",
    "out",
    "The power study's 728-day walk-forward, for each clock hour.",
    [
        SERIES,
        MODEL,
        Column("hour", pl.Int32, "The hour on the Central European clock.", within=(0, 23)),
        *(column for column in BENCHMARK_COLUMNS if column.name in _HOURLY_SCORES),
    ],
    key=("series", "model", "hour"),
)

TABLES = (
    *(POWER, DK1, DK1_FUNDAMENTALS, POWER_HOURLY, POWER_FUNDAMENTALS, POWER_QUARTER_HOURLY),
    *(EXAA, EXAA_QUARTER_HOURLY, WEATHER, WEATHER_FORECASTS),
    *(POWER_NEXT_FORECAST, POWER_NEXT_INPUTS, STUDY_POWER, STUDY_POWER_HOURS),
)
