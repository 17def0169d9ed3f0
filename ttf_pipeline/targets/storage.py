"""The fill level of gas storage: a series for each region, forecast from weekly origins and the last day."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache

import numpy as np
import polars as pl

from ttf_pipeline.lake.keys import tables_key
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.storage import HORIZONS, OUTLOOK, PEER
from ttf_pipeline.models.history import Observations
from ttf_pipeline.models.storage.outlook import REGIONS_FEED
from ttf_pipeline.models.storage.season import FULL_PCT, MAX_GAP_DAYS, YEAR_DAYS
from ttf_pipeline.settings import Settings
from ttf_pipeline.targets.dataset import Dataset, Recipe, make_plan
from ttf_pipeline.targets.drivers import fill_levels
from ttf_pipeline.targets.target import Target

NO_FILL_LEVELS = "Add fill levels with `ttf add storage FILE` or `ttf fetch storage`."

_PREFIX = "storage_"
_CACHED_REGIONS = 32
_SCORED_FROM = date(2018, 1, 1)
"""The outlook's settings were chosen on earlier origins, which its record therefore leaves out."""
_TRAINING_YEARS = 3
"""A year for the norm, a year for the longest horizon, and a year of origins."""
_MIN_TRAINING_ROWS = 52 * _TRAINING_YEARS
_TRAINING_PERIOD = np.timedelta64(_TRAINING_YEARS * YEAR_DAYS, "D")


def region_of(series: str) -> str:
    return series.removeprefix(_PREFIX).upper()


def storage_dataset(tables: Tables, region: str) -> Dataset:
    """A region's dataset, with the other regions as feeds. A revised fill counts from its fetch."""
    own = {name: tables[name] for name in STORAGE.tables if name in tables}
    return _cached_dataset(_HashedTables(tables_key(own), own), region)


@dataclass(frozen=True)
class _HashedTables:
    key: str
    tables: Tables = field(compare=False)


@lru_cache(maxsize=_CACHED_REGIONS)
def _cached_dataset(content: _HashedTables, region: str) -> Dataset:
    """Four steps of a run ask for each region's, and building it costs more than a new day's forecast."""
    return Recipe(lambda given: _build(given, region), content.tables).dataset()


def _build(tables: Tables, region: str) -> Dataset:
    levels = fill_levels(tables)
    rows = {}
    for name, own in levels.items():
        days, known_at, fill = (own[column].to_numpy() for column in ("date", "known_at", "value"))
        rows[name] = Observations(days, known_at, {"value": fill})
    feeds = {f"{REGIONS_FEED}:{name}": own for name, own in rows.items() if name != region}
    series, plan = _PREFIX + region.lower(), _plan(levels[region].lazy())
    return Dataset(series, rows[region], plan, feeds, positive=False, bounds=(0, FULL_PCT), chunk_period="1y")


def _plan(levels: pl.LazyFrame) -> pl.DataFrame:
    """The plan of one region's rows, given in the order of `known_at`. Outcomes are as first published."""
    day = pl.col("date")
    first_published = levels.filter(day.is_first_distinct())
    newest = first_published.filter(day == day.cum_max(), pl.col("known_at").is_last_distinct())
    weekly = newest.filter(day.dt.truncate("1w").is_first_distinct(), day < day.max())
    # The last origin also knows the revisions that have come since its own day was published.
    last = levels.with_columns(pl.max("known_at")).filter(day == day.max()).tail(1)
    outcomes = first_published.select(target_date="date", actual="value", actual_known_at="known_at")
    return make_plan(
        pl.concat([weekly, last])
        .select(origin_date="date", origin_time="known_at", anchor="value")
        .join(pl.LazyFrame({"horizon": HORIZONS}), how="cross")
        .with_columns(target_date=pl.col("origin_date") + pl.duration(days="horizon"))
        .join(outcomes, on="target_date", how="left")
        .collect()
    )


def _outcomes(tables: Tables) -> pl.DataFrame:
    series = _PREFIX + pl.col("region").str.to_lowercase()
    return tables["storage"].select(series=series, target_date="date", actual="full_pct").drop_nulls()


def _first_trainable_day(dataset: Dataset) -> date | None:
    """The first day with enough unbroken years behind it, in any region whose norm still serves this one."""
    last, candidates = dataset.days.max(), []
    for rows in (dataset.target, *dataset.feeds.values()):
        days = rows.latest().times
        for unbroken in np.split(days, np.flatnonzero(np.diff(days).astype(int) > MAX_GAP_DAYS) + 1):
            if len(unbroken) >= _MIN_TRAINING_ROWS and last <= unbroken[-1] + _TRAINING_PERIOD:
                first = max(unbroken[0] + _TRAINING_PERIOD, unbroken[_MIN_TRAINING_ROWS - 1])
                if first <= min(unbroken[-1], last):
                    candidates.append(first.item())
    return min(candidates, default=None)


class _StorageTarget(Target):
    @property
    def series_pattern(self) -> str:
        return _PREFIX + "[a-z]{2}"

    def series(self, tables: Tables) -> Sequence[str]:
        """The series of the regions with a fill, the EU first."""
        regions = tables["storage"].drop_nulls("full_pct")["region"].unique() if "storage" in tables else ()
        return [_PREFIX + name.lower() for name in sorted(regions, key=lambda name: (name != "EU", name))]

    def title_of(self, series: str) -> str:
        return f"{region_of(series)} storage"

    def model_names(self, chosen: Sequence[str], settings: Settings) -> Sequence[str]:
        """Storage's own models, whatever was chosen for gas."""
        return self.models

    def shortage(self, dataset: Dataset) -> str | None:
        title = self.title_of(dataset.series)
        if _first_trainable_day(dataset) is None:
            return (
                f"{title} has no outlook: that needs {_TRAINING_YEARS} unbroken years of its own or another "
                "region's fill, as `ttf fetch storage` brings."
            )
        if dataset.origins.height < self.fewest_origins:
            return (
                f"{title} has too few days. Its outlook needs about {self.fewest_origins} weeks of its own."
            )
        return None

    def first_target_day(self, dataset: Dataset) -> date | None:
        first = _first_trainable_day(dataset)
        if first and dataset.origins["origin_date"][-1] >= _SCORED_FROM:
            return max(first, _SCORED_FROM)
        return first


STORAGE = _StorageTarget(
    "storage",
    "Storage",
    # A revision moves a row's `known_at`, so the plan needs the superseded rows too.
    ("storage", "revisions"),
    lambda target, series, tables, settings: storage_dataset(tables, region_of(series)),
    _outcomes,
    models=(OUTLOOK, PEER, "straight_line"),
    benchmark=PEER,
    calendar="every_day",
    horizons=len(HORIZONS),
    # Its past forecasts are the table `storage_backtest`.
    scored_horizons=(),
    unit="% full",
    variants={OUTLOOK: "storage_outlook"},
    fewest_origins=4,
    audited_origins=8,
)
