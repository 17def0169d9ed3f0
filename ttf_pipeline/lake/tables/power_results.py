"""The tables that follow from the hourly power forecast."""

from dataclasses import replace

import polars as pl

from ttf_pipeline.lake.table import UTC_TIME, Column, Table
from ttf_pipeline.lake.tables.results import (
    BENCHMARK_COLUMNS,
    FORECAST_COLUMNS,
    FORECAST_KEY,
    MODEL,
    SERIES,
    forecast_table,
)

BASE, PEAK = "base", "peak"
HOUR, QUARTER, REPEATED_HOUR = "hour", "quarter_hour", "repeated_hour"

POWER_RECENT_FORECASTS = forecast_table(
    "power_recent_forecasts",
    "The hourly power forecasts of the last two to three months, and the next day's, as made at each gate.",
)
_QUARTER_TIME = Column("target_time", UTC_TIME, "The start of the quarter of an hour.")
POWER_NEXT_QUARTER_HOURS = replace(
    forecast_table(
        "power_next_quarter_hours",
        "The next delivery day's quarters of an hour. Four average to their hour's forecast.",
    ),
    columns=[_QUARTER_TIME if column.name == "target_time" else column for column in FORECAST_COLUMNS],
)
POWER_NEXT_BASE_PEAK = replace(
    forecast_table(
        "power_next_base_peak", "The next delivery day's base and peak prices, with their own quantiles."
    ),
    columns=[
        Column("product", pl.String, "`base` is all hours; `peak` is 08:00 to 20:00.", one_of=(BASE, PEAK)),
        *FORECAST_COLUMNS,
    ],
    key=(*FORECAST_KEY, "product"),
)
POWER_SCORES = Table(
    "power_scores",
    "out",
    "How the recent power forecasts did. `repeated_hour` gives each quarter of an hour its hour's forecast.",
    [
        SERIES,
        MODEL,
        Column("product", pl.String, "What is forecast.", one_of=(HOUR, QUARTER, REPEATED_HOUR, BASE, PEAK)),
        Column("first_date", pl.Date, "The first delivery day scored."),
        Column("last_date", pl.Date, "The last delivery day scored."),
        Column("n", pl.Int64, "The number of forecasts scored.", above=0),
        *(
            column
            for column in BENCHMARK_COLUMNS
            if column.name in ("mae", "rmse", "crps", "coverage_90", "simulated")
        ),
    ],
    key=("series", "model", "product"),
)

TABLES = (POWER_RECENT_FORECASTS, POWER_NEXT_QUARTER_HOURS, POWER_NEXT_BASE_PEAK, POWER_SCORES)
