"""The drivers of a daily series, each as it was known at the time."""

from dataclasses import dataclass

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.drivers import DRIVER_REGIONS, OWN_SERIES
from ttf_pipeline.market.revisions import is_plausible_revision
from ttf_pipeline.models.history import Observations
from ttf_pipeline.targets.dataset import observations

_STALE_AFTER_DAYS = 10
STORAGE_REGIONS = DRIVER_REGIONS
DRIVER_TABLES = ("storage", "brent", "eua", "coal", "power", "temperature", "series", "revisions")


@dataclass(frozen=True)
class _Driver:
    table: str
    columns: tuple[str, ...]
    """The first of these that a row has is its value."""
    region: str = ""


_DRIVERS = {
    "brent": _Driver("brent", ("close_usd_bbl",)),
    "eua": _Driver("eua", ("close_eur_t",)),
    "coal": _Driver("coal", ("close_usd_t",)),
    "power": _Driver("power", ("peak_eur_mwh", "price_eur_mwh")),
    "temperature": _Driver("temperature", ("mean_temperature_c",)),
    **{f"storage_{r.lower()}": _Driver("storage", ("stored_twh",), r) for r in STORAGE_REGIONS},
    **{f"storage_{r.lower()}_pct": _Driver("storage", ("full_pct",), r) for r in STORAGE_REGIONS},
}


def driver_frames(tables: Tables) -> dict[str, pl.DataFrame]:
    """`date`, `known_at` and `value` for each driver that the tables hold, with its superseded values."""
    frames = {name: _driver_frame(d, tables) for name, d in _DRIVERS.items() if d.table in tables}
    if OWN_SERIES.name in tables:
        added = tables[OWN_SERIES.name].partition_by("name", as_dict=True, include_key=False)
        frames |= {name: rows for (name,), rows in sorted(added.items())}
    return {name: frame for name, frame in frames.items() if not frame.is_empty()}


def join_drivers(
    rows: pl.DataFrame, drivers: dict[str, pl.DataFrame]
) -> tuple[pl.DataFrame, dict[str, Observations]]:
    """Rows with each driver's newest known value as `driver:NAME`, and the drivers as feeds."""
    rows = rows.sort("known_at")
    for name, frame in drivers.items():
        # A revision of an old day is no news about the latest one.
        newest = frame.sort("known_at", "date").filter(pl.col("date") == pl.col("date").cum_max())
        # A series that is published late is no staler for that.
        delay = pl.col("delay_days").clip(0) if "delay_days" in frame.columns else pl.lit(0)
        known = rows.select("date", "known_at").join_asof(
            newest.select("known_at", "value", driver_date="date", delay=delay), on="known_at"
        )
        age = (pl.col("date") - pl.col("driver_date")).dt.total_days()
        is_fresh = age <= _STALE_AFTER_DAYS + pl.col("delay")
        rows = rows.hstack(known.select(pl.when(is_fresh).then(pl.col("value")).alias(f"driver:{name}")))
    return rows, {name: observations(frame) for name, frame in drivers.items()}


def fill_levels(tables: Tables) -> dict[str, pl.DataFrame]:
    """Each storage region's fill, with its superseded values, in the order in which they became known."""
    levels = _with_superseded(_Driver("storage", ("full_pct",)), tables, pl.col("region"))
    regions = sorted(levels.partition_by("item", as_dict=True, include_key=False).items())
    return {name: rows.sort("known_at", "date", maintain_order=True) for (name,), rows in regions}


def _driver_frame(driver: _Driver, tables: Tables) -> pl.DataFrame:
    item = pl.col("region") if driver.region else pl.lit("")
    return _with_superseded(driver, tables, item).filter(item=driver.region).drop("item")


def _with_superseded(driver: _Driver, tables: Tables, item: pl.Expr) -> pl.DataFrame:
    current = tables[driver.table].select("date", "known_at", value=pl.coalesce(driver.columns), item=item)
    if "revisions" not in tables:
        return current.drop_nulls()
    # A bad print that the service has since corrected was set aside then, and must stay out.
    can_jump = driver.table in ("temperature", "power")
    is_plausible = is_plausible_revision(pl.col("old_value"), pl.col("new_value")) | can_jump
    superseded = (
        tables["revisions"]
        .filter(is_plausible, table=driver.table, column=driver.columns[0])
        .select("date", known_at="old_known_at", value="old_value", item="item")
    )
    return pl.concat([superseded, current]).drop_nulls()
