"""The `look_ahead` protocol: one regime on adjusted prices, all of it visible to the decomposition."""

from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Times
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.table import UTC_TIME
from ttf_pipeline.lake.tables.results import LOOK_AHEAD
from ttf_pipeline.models.history import History, Observations
from ttf_pipeline.settings import Regime
from ttf_pipeline.targets.dataset import Dataset, Recipe

_TEST_SHARE = 0.25
MIN_REGIME_DAYS = 120

_PRICES = ("value", "close", "vwap", "open", "high", "low", "second_month", "second_month_close")


def with_hindsight(dataset: Dataset, regime: Regime | None = None, horizons: int = 1) -> Dataset:
    """A regime (by default every day) as the thesis treats it. `History.visible` then holds its future."""
    convert = partial(look_ahead_dataset, regime=regime, horizons=horizons)
    if (recipe := dataset.recipe) is None:
        return convert(dataset)
    converted = Recipe(lambda tables: convert(recipe.build(tables)), recipe.tables)
    return replace(convert(dataset), recipe=converted)


def to_last_full_month(regime: Regime, days: Times) -> Regime:
    """An open regime, closed at the last full month of these days, so that a new day does not change it.

    A regime that would then be too short for `look_ahead` stays whole.
    """
    end = days[-1].item().replace(day=1) - timedelta(days=1)
    count = ((days >= np.datetime64(regime.start)) & (days <= np.datetime64(end))).sum()
    is_open = regime.last_day > days[-1].item()
    return regime.model_copy(update={"end": end}) if is_open and count >= MIN_REGIME_DAYS else regime


def first_test_day(dataset: Dataset, test_share: float = _TEST_SHARE) -> date:
    """The first test day. The thesis splits a regime 70/5/25 in time order, and a model splits off the 5."""
    day: date = dataset.days[int(len(dataset.target) * (1 - test_share))].item()
    return day


def panama_adjustments(dataset: Dataset) -> pl.DataFrame:
    """For each `target_date`, the `adjustment` that Panama adds to the traded price."""
    whole = History(dataset.target.known_at[-1], dataset.target)
    return pl.DataFrame({"target_date": whole.times, "adjustment": whole.adjusted - whole.values})


def look_ahead_dataset(
    dataset: Dataset, regime: Regime | None, min_days: int = MIN_REGIME_DAYS, horizons: int = 1
) -> Dataset:
    """One regime's days on adjusted prices, with only the steps whose outcome lies within it."""
    days = dataset.days
    regime = regime or Regime(name="whole", start=days[0].item())
    inside = (days >= np.datetime64(regime.start)) & (days <= np.datetime64(regime.last_day))
    if inside.sum() < min_days:
        raise MissingInputError(
            f"Regime {regime.name} has {inside.sum()} days, and look_ahead needs {min_days}."
        )
    target = _panama_adjusted(dataset.target, panama_adjustments(dataset)["adjustment"].to_numpy()).take(
        inside
    )
    levels = pl.DataFrame({"at": pl.Series(target.known_at).cast(UTC_TIME), "level": target["value"]})
    plan = (
        dataset.plan.filter(pl.col("horizon") <= horizons)
        .drop("anchor", "last_value", "actual")
        .join(levels.select(origin_time="at", anchor="level", last_value="level"), on="origin_time")
        .join(levels.select(actual_known_at="at", actual="level"), on="actual_known_at")
        .select(dataset.plan.columns)
        .sort("origin_time", "horizon")
        # An origin's steps run unbroken from 1, so they end before the first day without an outcome.
        .filter(pl.col("horizon") == pl.col("horizon").cum_count().over("origin_time"))
    )
    truncated = {name: feed.take(feed.times <= target.times[-1]) for name, feed in dataset.feeds.items()}
    feeds = {name: feed for name, feed in truncated.items() if len(feed)}
    only = regime.model_copy(update={"spans_others": False})
    positive = dataset.positive and bool(np.all(target["value"] > 0))
    return Dataset(
        dataset.series, target, plan, feeds, positive, (only,), LOOK_AHEAD, readable=dataset.driver_names
    )


def _panama_adjusted(target: Observations, adjustment: np.ndarray) -> Observations:
    kept = {name: column for name, column in target.columns.items() if name not in ("gap", "previous")}
    columns = {name: column + adjustment if name in _PRICES else column for name, column in kept.items()}
    columns["anchor"] = np.where(np.isnan(target["anchor"]), np.nan, np.roll(columns["value"], 1))
    return replace(target, columns=columns)
