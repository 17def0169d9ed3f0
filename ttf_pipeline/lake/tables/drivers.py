"""The clean daily series that drive the gas price."""

import polars as pl

from ttf_pipeline.lake.table import DATE, KNOWN_AT, UTC_TIME, Column, Table

DRIVER_REGIONS = ("EU", "AT", "DE", "FR", "IT", "NL")
BUILT_IN_DRIVERS = frozenset(
    ("brent", "eua", "coal", "power", "temperature", "nbp", "month_ahead", "month_ahead_move")
) | {f"storage_{region.lower()}{unit}" for region in DRIVER_REGIONS for unit in ("", "_pct")}
OWN_NAME = "[a-z][a-z0-9_]{0,39}"
"""The pattern of a name that a user gives to a series, a target or a model."""


def _daily(name: str, description: str, value: Column) -> Table:
    return Table(name, "core", description, [DATE, value, KNOWN_AT], key=("date",))


def _close(unit: str, highest: float) -> Column:
    return Column(f"close_{unit}", pl.Float64, "The day's closing price.", above=0.0, within=(0.0, highest))


FX = Table(
    "fx",
    "core",
    "The ECB's euro reference rates.",
    [
        DATE,
        Column("currency", pl.String, "The currency's ISO code.", pattern=r"^[A-Z]{3}$"),
        Column("rate_per_eur", pl.Float64, "Units of the currency for one euro.", above=0.0),
        KNOWN_AT,
        Column("first_rate_per_eur", pl.Float64, "The rate at `known_at`, if it was revised since.", True),
    ],
    key=("date", "currency"),
)
STORAGE = Table(
    "storage",
    "core",
    "Gas in storage for each gas day and region.",
    [
        DATE,
        Column("region", pl.String, "EU, or a country's ISO code.", pattern=r"^[A-Z]{2}$"),
        Column("stored_twh", pl.Float64, "Gas in storage.", True, within=(0.0, 3000.0)),
        Column("full_pct", pl.Float64, "Fill level; it can exceed 100.", True, within=(0.0, 150.0)),
        KNOWN_AT,
        Column("injection_gwh", pl.Float64, "The gas injected on the day.", True),
        Column("withdrawal_gwh", pl.Float64, "The gas withdrawn on the day.", True),
        Column("capacity_twh", pl.Float64, "The working gas volume; `full_pct` is a share of it.", True),
        Column("injection_capacity_gwh", pl.Float64, "The most that can be injected in a day.", True),
        Column("withdrawal_capacity_gwh", pl.Float64, "The most that can be withdrawn in a day.", True),
    ],
    key=("date", "region"),
)
TTF_DAY_AHEAD = _daily("ttf_day_ahead", "The day-ahead gas price, by trading day.", _close("eur_mwh", 5000))
BRENT = _daily("brent", "The Brent oil price.", _close("usd_bbl", 1000))
EUA = _daily("eua", "The price of an EU emission allowance.", _close("eur_t", 1000))
COAL = _daily("coal", "The Rotterdam coal price.", _close("usd_t", 2000))
TEMPERATURE = _daily(
    "temperature",
    "The daily mean temperature.",
    Column("mean_temperature_c", pl.Float64, "The day's mean temperature.", within=(-60.0, 60.0)),
)
OWN_SERIES = Table(
    "series",
    "core",
    "Daily series of your own, as drivers or targets.",
    [
        DATE,
        Column("name", pl.String, "The name that the series was added under.", pattern=f"^{OWN_NAME}$"),
        Column("value", pl.Float64, "The series' value, in the file's own unit."),
        Column("delay_days", pl.Float64, "How long after the start of `date` the value was known."),
        KNOWN_AT,
    ],
    key=("date", "name"),
)
REVISIONS = Table(
    "revisions",
    "core",
    "Values that a service later revised, with the time that we learned of it.",
    [
        Column("table", pl.String, "The table that holds the current value."),
        DATE,
        Column("item", pl.String, "The region, currency or contract; empty in a single series."),
        Column("column", pl.String, "The column that was revised."),
        Column("old_value", pl.Float64, "The value before the revision."),
        Column("new_value", pl.Float64, "The value after the revision."),
        Column("old_known_at", UTC_TIME, "When the old value became known."),
        Column("known_at", UTC_TIME, "When the new value became known."),
    ],
    key=("table", "date", "item", "column", "known_at"),
)

TABLES = (FX, STORAGE, TTF_DAY_AHEAD, BRENT, EUA, COAL, TEMPERATURE, OWN_SERIES, REVISIONS)
