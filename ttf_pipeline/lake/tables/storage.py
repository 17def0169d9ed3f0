"""The tables that follow from the forecast of gas storage. Fills are in % full."""

from dataclasses import replace

import polars as pl

from ttf_pipeline.lake.table import Column, Table
from ttf_pipeline.lake.tables.results import (
    BENCHMARK_COLUMNS,
    FORECAST_COLUMNS,
    FORECAST_RULES,
    MODEL,
    QUANTILE_COLUMNS,
    SERIES,
    SIMULATED,
)

OUTLOOK, PEER = "outlook", "five_year_pace"
HORIZONS = (7, 14, 30, 60, 90, 180)
"""The days ahead that are backtested, and issued into the ledger."""
FILL, WINTER_LOW, REACHES, FALLS_UNDER = "fill", "winter_low", "reaches", "falls_under"

_SHARED = {column.name: column for column in (*BENCHMARK_COLUMNS, *FORECAST_COLUMNS)}
_REGION = Column("region", pl.String, "EU, or a country's ISO code.", pattern=r"^[A-Z]{2}$")
_ORIGIN = Column("origin_date", pl.Date, "The last gas day whose fill was known.")
_HORIZON = Column("horizon", pl.Int32, "Days ahead of the origin.", above=0)
_STEP = (_ORIGIN, _SHARED["target_date"], _HORIZON)
_DISTRIBUTION = [_SHARED[name] for name in ("mean", *QUANTILE_COLUMNS)]
_RULES = {
    "quantiles never cross": FORECAST_RULES["quantiles never cross"],
    "the target lies after the origin": pl.col("target_date") > pl.col("origin_date"),
}
_NOTE = Column("note", pl.String, "A note if the region's history is short, and borrows from others.", True)

STORAGE_OUTLOOK = Table(
    "storage_outlook",
    "out",
    "Each region's fill on each of the next 365 days, in % full. `mean` is the median.",
    [_REGION, *_STEP, *_DISTRIBUTION, _NOTE, SERIES, SIMULATED],
    key=("region", "horizon"),
    rules=_RULES,
    single_precision=QUANTILE_COLUMNS,
)
STORAGE_MILESTONES = Table(
    "storage_milestones",
    "out",
    "Storage's fill on set days, its winter low, and the probability of set levels, from the outlook.",
    [
        _REGION,
        _ORIGIN,
        Column("measure", pl.String, "What the row gives.", one_of=(FILL, WINTER_LOW, REACHES, FALLS_UNDER)),
        Column("first_date", pl.Date, "The first day that counts. Known days count as they were."),
        Column("target_date", pl.Date, "The last day that counts."),
        Column("level_pct", pl.Float64, "The level that is reached, or fallen under.", True),
        Column("probability", pl.Float64, "The chance of passing `level_pct`.", True, within=(0, 1)),
        *(replace(_SHARED[name], nullable=True) for name in ("q05", "q50", "q95")),
        _NOTE,
        SERIES,
        SIMULATED,
    ],
    key=("region", "measure", "target_date", "level_pct"),
)
STORAGE_BACKTEST = Table(
    "storage_backtest",
    "out",
    "The outlook's and its peers' forecasts from weekly origins, with what happened, in % full.",
    [
        *(_REGION, MODEL, *_STEP, *_DISTRIBUTION),
        Column("actual", pl.Float64, "What happened, as first published or as your file has it."),
        *(_SHARED["crps"], SERIES, SIMULATED),
    ],
    key=("region", "model", "origin_date", "horizon"),
    rules=_RULES,
    in_chunks=True,
    single_precision=("mean", *QUANTILE_COLUMNS, "crps"),
)
STORAGE_SCORES = Table(
    "storage_scores",
    "out",
    "How each model did in `storage_backtest`, in points of fill. A ratio is of the origins that both have.",
    [
        *(_REGION, MODEL, _HORIZON),
        Column("first_date", pl.Date, "The first origin scored."),
        Column("n", pl.Int64, "The number of forecasts scored.", above=0),
        *(_SHARED[name] for name in ("mae", "crps", "coverage_90")),
        replace(_SHARED["mae_ratio"], description=f"MAE over {PEER}'s; under 1 is better."),
        replace(_SHARED["crps_ratio"], description=f"CRPS over {PEER}'s."),
        SERIES,
        SIMULATED,
    ],
    key=("region", "model", "horizon"),
)

TABLES = (STORAGE_OUTLOOK, STORAGE_MILESTONES, STORAGE_BACKTEST, STORAGE_SCORES)
