"""Datasets for plain daily series: a day-ahead price, a demand, one contract, or a user's own prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from ttf_pipeline._arrays import Times
from ttf_pipeline._pandas import Pandas, is_pandas
from ttf_pipeline.errors import UserError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.drivers import OWN_SERIES
from ttf_pipeline.market.calendar import LONGEST_STEP_DAYS, MARKET_CLOSE, Hub, is_trading_day, published_at
from ttf_pipeline.settings import Regime, Settings
from ttf_pipeline.targets.dataset import Dataset, Recipe, make_plan, observations
from ttf_pipeline.targets.drivers import DRIVER_TABLES, driver_frames, join_drivers
from ttf_pipeline.targets.target import Calendar, Target

_LONGEST_CLOSURE_DAYS = 5


def coming_days(days: pl.Series, horizons: int, calendar: Calendar = "trading") -> pl.DataFrame:
    """The `target_date` of each `date` and `horizon`, from the calendar and never from later rows."""
    origins = days.to_numpy()
    reach = _LONGEST_CLOSURE_DAYS * horizons + 1
    open_days = np.arange(origins.min(), origins.max() + reach) if len(days) else origins
    if calendar != "every_day":
        hub: Hub = "nbp" if calendar == "uk_trading" else "ttf"
        open_days = open_days[np.array([is_trading_day(day, hub) for day in open_days.tolist()], bool)]
    ahead = np.repeat(np.arange(horizons, dtype=np.int32), len(origins))
    following = np.tile(open_days.searchsorted(origins, side="right"), horizons) + ahead
    return pl.DataFrame(
        {"date": np.tile(origins, horizons), "target_date": open_days[following], "horizon": ahead + 1}
    )


def daily_dataset(
    series: str,
    rows: pl.DataFrame,
    drivers: dict[str, pl.DataFrame] | None = None,
    *,
    calendar: Calendar = "trading",
    horizons: int = 1,
    positive: bool = True,
    regimes: tuple[Regime, ...] = (),
) -> Dataset:
    """A daily dataset. `rows` and each driver have `date`, `known_at`, `value` and any other columns."""
    is_adjacent = pl.col("date").diff().dt.total_days() <= LONGEST_STEP_DAYS
    rows = rows.sort("date").with_columns(anchor=pl.when(is_adjacent).then(pl.col("value").shift()))
    outcomes = rows.select(target_date="date", actual="value", actual_known_at="known_at")
    plan = (
        coming_days(rows["date"], horizons, calendar)
        .join(rows.select("date", origin_time="known_at", anchor="value"), on="date")
        .join(outcomes, on="target_date", how="left")
        .rename({"date": "origin_date"})
    )
    rows, feeds = join_drivers(rows, drivers or {})
    return Dataset(series, observations(rows), make_plan(plan), feeds, positive, regimes)


def daily_target(table: str, column: str, *, title: str, models: tuple[str, ...], **more: Any) -> Target:
    """A target that is a column of a clean daily table, and has its name. `more` are fields of `Target`."""

    def build(target: Target, series: str, tables: Tables, settings: Settings) -> Dataset:
        rows = tables[table].select("date", "known_at", value=column).drop_nulls()
        steps: dict[str, Any] = {"calendar": target.calendar, "horizons": target.horizons}
        return daily_dataset(series, rows, driver_frames(tables), regimes=settings.regimes, **steps)

    def outcomes(tables: Tables) -> pl.DataFrame:
        return tables[table].select(series=pl.lit(table), target_date="date", actual=column)

    return Target(table, title, (table,), build, outcomes, models, **{"drivers": DRIVER_TABLES, **more})


@dataclass(frozen=True, eq=False)
class _SeriesTarget(Target):
    def series(self, tables: Tables) -> Sequence[str]:
        added = tables.get(OWN_SERIES.name)
        return [self.name] if added is not None and self.name in added["name"] else []


def series_target(
    name: str,
    *,
    unit: str,
    title: str | None = None,
    models: tuple[str, ...] = ("naive",),
    positive: bool = True,
    calendar: Calendar = "every_day",
    **more: Any,
) -> Target:
    """A target that was added with `ttf add series --name NAME`. `more` are fields of `Target`."""

    def build(target: Target, series: str, tables: Tables, settings: Settings) -> Dataset:
        rows = tables[OWN_SERIES.name].filter(name=name).select("date", "known_at", "value")
        # `positive` is declared, as that no later value is negative would be knowledge of the future.
        if positive and (bad := rows.filter(pl.col("value") <= 0)).height:
            day, _, value = bad.row(0)
            raise UserError(f"{name} is {value} on {day}. If that is right, give its target positive=False.")
        if not rows["known_at"].is_sorted():
            raise UserError(f"{name} has days that count as known before earlier ones. Use one --delay-days.")
        steps: dict[str, Any] = {"calendar": target.calendar, "horizons": target.horizons}
        drivers = driver_frames(tables)
        return daily_dataset(series, rows, drivers, positive=positive, regimes=settings.regimes, **steps)

    def outcomes(tables: Tables) -> pl.DataFrame:
        rows = tables[OWN_SERIES.name].filter(name=name)
        return rows.select(series="name", target_date="date", actual="value")

    fields = {"drivers": DRIVER_TABLES, "unit": unit, "calendar": calendar, **more}
    return _SeriesTarget(name, title or name, (OWN_SERIES.name,), build, outcomes, tuple(models), **fields)


def dataset_from_prices(
    dates: Sequence[date] | ArrayLike | Pandas,
    prices: ArrayLike | str | None = None,
    *,
    series: str = "prices",
    calendar: Calendar = "trading",
    horizons: int = 1,
    positive: bool = True,
) -> Dataset:
    """A dataset from your own daily series. Each value counts as known at 18:00 Amsterdam time on its day.

    Give dates and prices, a pandas Series with dates as its index, or a DataFrame and its price column.
    """
    if prices is None or isinstance(prices, str):
        dates, prices = _split_pandas(dates, prices)
    days, values = _parse_days(dates), np.asarray(prices, dtype=np.float64)
    if days.ndim != 1 or days.shape != values.shape or len(days) < 2:
        raise UserError(
            f"Give two or more dates, and one price for each: got {days.shape} and {values.shape}."
        )
    if len(bad := np.flatnonzero(~np.isfinite(values) | np.isnat(days))):
        raise UserError(f"Row {bad[0] + 1} has no date or no finite price: {days[bad[0]]}, {values[bad[0]]}.")
    # `positive` is declared, as that no later price is negative would be knowledge of the future.
    if positive and len(bad := np.flatnonzero(values <= 0)):
        raise UserError(f"Row {bad[0] + 1} is {values[bad[0]]}. If that is right, pass positive=False.")
    if len(np.unique(days)) < len(days):
        raise UserError("A date appears twice.")
    rows = pl.DataFrame({"date": days, "value": values})
    rows = rows.with_columns(known_at=published_at(pl.col("date"), MARKET_CLOSE))

    def build(given: Tables) -> Dataset:
        return daily_dataset(series, given["prices"], calendar=calendar, horizons=horizons, positive=positive)

    return Recipe(build, {"prices": rows}).dataset()


def _split_pandas(given: Any, column: str | None) -> tuple[Any, Any]:
    if not is_pandas(given) or not hasattr(given, "iloc"):
        raise UserError("Give dates and prices, or a pandas Series or DataFrame.")
    if given.ndim == 1:
        return given.index, given
    dated = [name for name in given.columns if str(name).lower() == "date"]
    numbers = list(given.select_dtypes("number").columns)
    if column not in numbers and (column or len(numbers) != 1):
        raise UserError(f"Name the column of prices, as the second argument: one of {numbers}.")
    return given[dated[0]] if dated else given.index, given[column or numbers[0]]


def _parse_days(dates: Any) -> Times:
    if is_pandas(dates):
        if dates.dtype.kind in "iuf":
            raise UserError("The dates are plain numbers. Make the days the index, or a column named date.")
        # A stamp with a zone belongs to its own local day, and not to that of UTC.
        dates = dates.array.tz_localize(None) if getattr(dates.dtype, "tz", None) else dates
    return np.asarray(dates, dtype="datetime64[D]")
