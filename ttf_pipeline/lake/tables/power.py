"""The tables of the power markets."""

import polars as pl

from ttf_pipeline.lake.table import DATE, KNOWN_AT, Column, Table

POWER = Table(
    "power",
    "core",
    "The day-ahead power price of each delivery day.",
    [
        DATE,
        Column("price_eur_mwh", pl.Float64, "The mean over all hours.", within=(-1000.0, 10000.0)),
        Column("peak_eur_mwh", pl.Float64, "The mean from 08:00 to 20:00, where hours are known.", True),
        KNOWN_AT,
    ],
    key=("date",),
)

TABLES = (POWER,)
