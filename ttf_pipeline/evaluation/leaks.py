"""The look-ahead audit: change everything after an origin, and no forecast up to it may move."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

import numpy as np
import polars as pl
import polars.selectors as cs

from ttf_pipeline._progress import reporting_to, track
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS
from ttf_pipeline.models.forecaster import Model, forecasters
from ttf_pipeline.targets.dataset import Dataset

AUDITED_ORIGINS = 26
"""Enough to hold a roll and a monthly refit."""

_AFTER_THE_LAST_CUT = 2
_TOLERANCE = 1e-9
_LONG_AGO = datetime(1970, 1, 1, tzinfo=UTC)
_KEY = ("model", "origin_date", "horizon", "target_time")


@dataclass(frozen=True, eq=False)
class Audit:
    compared: Mapping[str, int]
    """For each model, the forecasts that were compared. With none, it was not audited."""
    leaks: pl.DataFrame
    """Each forecast that moved: `model`, `origin_date`, `horizon`, `target_time`, `change` and `moved_by`."""

    @property
    def passed(self) -> bool:
        return self.leaks.is_empty() and all(self.compared.values())


def audit(
    models: Mapping[str, Model],
    dataset: Dataset,
    *,
    start: date | None = None,
    origins: int = AUDITED_ORIGINS,
    reserved: Collection[str] = (),
) -> Audit:
    """Forecast a stretch of origins, then again with the future scrambled, and with it removed.

    The dataset is rebuilt from its tables each time, so rolls, conversions and joins are audited too. The
    cuts are the first origin, where every model is fitted, and the day before a roll or else a late origin.
    Each `reserved` table is then scrambled whole, which may move only the models that need it.
    """
    if dataset.recipe is None:
        raise ValueError("This dataset does not know its tables, so the audit cannot change them.")
    stretch = audited_stretch(dataset, start, origins)
    first, last = stretch["target_date"][0], stretch["target_date"][-1]
    fitted, late = stretch.row(0, named=True), _late_cut(dataset, stretch)
    trials = [("scrambled", fitted), ("scrambled", late), ("removed", late)]

    def forecasts(data: Dataset, models: Mapping[str, Model] = models) -> pl.DataFrame:
        with reporting_to(None):
            # A series that the audit has removed is absent, and not unknown.
            return backtest(
                models, replace(data, readable=dataset.driver_names), start=first, end=last
            ).forecasts

    baseline, found = forecasts(dataset), []
    for change, cut in track(trials, f"look-ahead audit of {dataset.series}", len(trials)):
        alter = scrambled if change == "scrambled" else _removed
        changed = forecasts(dataset.recipe.build(alter(dataset.recipe.tables, cut["origin_time"])))
        described = pl.lit(f"{change} what came after {cut['origin_date']}")
        later = dataset.plan.filter(pl.col("origin_time") > cut["origin_time"])
        movement = _movement(baseline, changed, cut["origin_date"]).with_columns(change=described)
        # The day of the cut can hold later origins too.
        found.append(movement.join(later, on=_KEY[1:], how="anti", nulls_equal=True, maintain_order="left"))
    for table in reserved:
        others = {name: model for name, model in models.items() if not _needs(model, table)}
        if others and table in dataset.feeds:
            altered = scrambled({table: dataset.recipe.tables[table]}, _LONG_AGO)
            changed = forecasts(dataset.recipe.build({**dataset.recipe.tables, **altered}), others)
            movement = _movement(baseline.filter(pl.col("model").is_in(list(others))), changed, date.max)
            found.append(movement.with_columns(change=pl.lit(f"scrambled all of `{table}`")))
    moved = pl.concat(found)
    leaks = moved.filter(pl.col("moved_by") > _TOLERANCE).select(*_KEY, "change", "moved_by")
    return Audit({name: moved.filter(model=name).height for name in models}, leaks)


def _needs(model: Model, driver: str) -> bool:
    return any(driver in fitted.needs for fitted in forecasters({"": model}).values())


def audited_stretch(
    dataset: Dataset, start: date | None = None, origins: int = AUDITED_ORIGINS
) -> pl.DataFrame:
    """By default it starts with the last quarter that is long enough, and so stays put from day to day."""
    every = dataset.origins.with_row_index("origin")
    if start is not None:
        stretch = every.filter(pl.col("target_date") >= start).head(origins)
    else:
        latest = max(every.height - origins - 1, 0)
        quarters = every.filter(pl.col("target_date").dt.truncate("1q").is_first_distinct())["origin"]
        late_enough = quarters.filter(quarters.is_between(0.8 * latest, latest))
        stretch = every.slice(late_enough[-1] if len(late_enough) else latest, origins)
    if stretch.height <= _AFTER_THE_LAST_CUT + 1:
        raise MissingInputError("There are too few days to audit.")
    return stretch


def _late_cut(dataset: Dataset, stretch: pl.DataFrame) -> dict[str, object]:
    candidates = stretch[1:-_AFTER_THE_LAST_CUT]
    before_a_roll = candidates.filter(dataset.plan["new_contract"][candidates["first_row"]])
    return (before_a_roll if before_a_roll.height else candidates).row(-1, named=True)


def _removed(tables: Tables, cut: datetime) -> Tables:
    changed = {name: frame.filter(pl.col("known_at") <= cut) for name, frame in tables.items()}
    if "revisions" in tables:
        # The old value was known before the cut, though its revision was not.
        changed["revisions"] = tables["revisions"].filter(pl.col("old_known_at") <= cut)
    return changed


def scrambled(tables: Tables, cut: datetime) -> Tables:
    random = np.random.default_rng(0)
    changed = {}
    for name, frame in tables.items():
        known_at = "old_known_at" if name == "revisions" else "known_at"
        later = (frame[known_at] > cut).to_numpy()
        factor = pl.Series(np.where(later, random.uniform(1.1, 1.6, frame.height), 1.0))
        changed[name] = frame.with_columns(cs.float() * factor)
    return changed


def _movement(baseline: pl.DataFrame, changed: pl.DataFrame, cut: date) -> pl.DataFrame:
    """How far each forecast up to the cut moved, for its size; infinitely, if only one run gave it."""
    numbers = ("mean", *QUANTILE_COLUMNS)
    before, after = (
        f.filter(pl.col("origin_date") <= cut).select(*_KEY, *numbers) for f in (baseline, changed)
    )
    shifts = ((pl.col(n) - pl.col(f"{n}_right")).abs() / (1 + pl.col(n).abs()) for n in numbers)
    joined = before.join(after, on=_KEY, how="full", coalesce=True, nulls_equal=True)
    return joined.select(*_KEY, moved_by=pl.max_horizontal(shifts).fill_null(np.inf)).sort(_KEY)
