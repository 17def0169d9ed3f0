"""The look-ahead audit: change everything after an origin, and no forecast up to it may move."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

import numpy as np
import polars as pl
import polars.selectors as cs

from ttf_pipeline._progress import reporting_to, track
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.absent_drivers import required_drivers
from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS
from ttf_pipeline.models.forecaster import Model
from ttf_pipeline.targets.dataset import Dataset
from ttf_pipeline.targets.target import AUDITED_ORIGINS

LEAK_TOLERANCE = 1e-9

_ORIGINS_AFTER_THE_CUT = 2
_EARLIEST_START_SHARE = 0.8
_SCRAMBLE_FACTORS = (1.1, 1.6)
_LONG_AGO = datetime(1970, 1, 1, tzinfo=UTC)
_KEY = ("model", "origin_date", "horizon", "target_time")


@dataclass(frozen=True, eq=False)
class Audit:
    compared: Mapping[str, int]
    """For each model, the number of forecasts that were compared. With none, it was not audited."""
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
    window = audit_window(dataset, start, origins)
    first, last = window["target_date"][0], window["target_date"][-1]

    def forecasts(data: Dataset, models: Mapping[str, Model] = models) -> pl.DataFrame:
        # A series that the audit has removed is absent, and not unknown.
        data = replace(data, readable=dataset.driver_names)
        with reporting_to(None):
            return backtest(models, data, start=first, end=last).forecasts

    baseline, changes = forecasts(dataset), []
    early, late = window.row(0, named=True), _late_cut(dataset, window, baseline)
    trials = [("scrambled", early), ("scrambled", late), ("removed", late)]
    for change, cut in track(trials, f"look-ahead audit of {dataset.series}", len(trials)):
        alter = scramble_after if change == "scrambled" else _remove_after
        changed = forecasts(dataset.recipe.build(alter(dataset.recipe.tables, cut["origin_time"])))
        described = pl.lit(f"{change} what came after {cut['origin_date']}")
        later = dataset.plan.filter(pl.col("origin_time") > cut["origin_time"])
        moves = _relative_changes(baseline, changed, cut["origin_date"]).with_columns(change=described)
        # The day of the cut can hold later origins too.
        changes.append(moves.join(later, on=_KEY[1:], how="anti", nulls_equal=True, maintain_order="left"))
    for table in reserved:
        others = {name: model for name, model in models.items() if table not in required_drivers(model)}
        if others and table in dataset.feeds:
            altered = scramble_after({table: dataset.recipe.tables[table]}, _LONG_AGO)
            changed = forecasts(dataset.recipe.build({**dataset.recipe.tables, **altered}), others)
            moves = _relative_changes(baseline.filter(pl.col("model").is_in(list(others))), changed, date.max)
            changes.append(moves.with_columns(change=pl.lit(f"scrambled all of `{table}`")))
    moved = pl.concat(changes)
    leaks = moved.filter(pl.col("moved_by") > LEAK_TOLERANCE).select(*_KEY, "change", "moved_by")
    return Audit({name: moved.filter(model=name).height for name in models}, leaks)


def audit_window(dataset: Dataset, start: date | None = None, origins: int = AUDITED_ORIGINS) -> pl.DataFrame:
    """The audited origins. By default they start with a recent quarter, and so stay put from day to day."""
    all_origins = dataset.origins.with_row_index("origin")
    if start is not None:
        window = all_origins.filter(pl.col("target_date") >= start).head(origins)
    else:
        latest = max(all_origins.height - origins - 1, 0)
        quarters = all_origins.filter(pl.col("target_date").dt.truncate("1q").is_first_distinct())["origin"]
        recent = quarters.filter(quarters.is_between(_EARLIEST_START_SHARE * latest, latest))
        window = all_origins.slice(recent[-1] if len(recent) else latest, origins)
    if window.height <= _ORIGINS_AFTER_THE_CUT + 1:
        raise MissingInputError("There are too few days to audit.")
    return window


def _late_cut(dataset: Dataset, window: pl.DataFrame, forecasts: pl.DataFrame) -> dict[str, object]:
    """The window's last origin before a roll, if any model forecasts by then, or else a late origin."""
    candidates = window[1:-_ORIGINS_AFTER_THE_CUT]
    has_forecasts = pl.col("origin_date") >= pl.lit(forecasts["origin_date"].min(), pl.Date)
    before_a_roll = candidates.filter(dataset.plan["new_contract"][candidates["first_row"]], has_forecasts)
    return (before_a_roll if before_a_roll.height else candidates).row(-1, named=True)


def _remove_after(tables: Tables, cut: datetime) -> Tables:
    changed = {name: frame.filter(pl.col("known_at") <= cut) for name, frame in tables.items()}
    if "revisions" in tables:
        # The old value was known before the cut, though its revision was not.
        changed["revisions"] = tables["revisions"].filter(pl.col("old_known_at") <= cut)
    return changed


def scramble_after(tables: Tables, cut: datetime) -> Tables:
    random = np.random.default_rng(0)
    changed = {}
    for name, frame in tables.items():
        known_at = "old_known_at" if name == "revisions" else "known_at"
        later = (frame[known_at] > cut).to_numpy()
        factor = pl.Series(np.where(later, random.uniform(*_SCRAMBLE_FACTORS, frame.height), 1.0))
        changed[name] = frame.with_columns(cs.float() * factor)
    return changed


def _relative_changes(baseline: pl.DataFrame, changed: pl.DataFrame, cut: date) -> pl.DataFrame:
    """Each forecast's largest relative change up to the cut, which is infinite if only one run gave it."""
    numbers = ("mean", *QUANTILE_COLUMNS)
    to_the_cut = pl.col("origin_date") <= cut
    before, after = (run.filter(to_the_cut).select(*_KEY, *numbers) for run in (baseline, changed))
    shifts = ((pl.col(n) - pl.col(f"{n}_right")).abs() / (1 + pl.col(n).abs()) for n in numbers)
    joined = before.join(after, on=_KEY, how="full", coalesce=True, nulls_equal=True)
    return joined.select(*_KEY, moved_by=pl.max_horizontal(shifts).fill_null(np.inf)).sort(_KEY)
