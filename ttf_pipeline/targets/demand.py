"""British daily electricity demand as a target."""

from datetime import date, timedelta

import polars as pl

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.wavelet import DEMAND_KNOWN_AT
from ttf_pipeline.market.calendar import LONGEST_STEP_DAYS, published_at
from ttf_pipeline.markets import english_holidays
from ttf_pipeline.models.wavelet.inputs import STAND_IN
from ttf_pipeline.settings import Settings
from ttf_pipeline.targets.daily import daily_dataset
from ttf_pipeline.targets.dataset import Dataset, Recipe
from ttf_pipeline.targets.drivers import driver_frames
from ttf_pipeline.targets.target import Target

NO_DEMAND = "There is no demand yet. Add NESO's half-hourly files with `ttf add gb_demand FILE...`."


def demand_dataset(tables: Tables) -> Dataset:
    """Tomorrow's energy in MWh, from the end of today.

    A bank holiday, or a day in a short gap, repeats the last ordinary day of the same weekday. Later days can
    take it as an input, also in `naive_week`, but it is neither learned nor scored.
    """
    given = {name: tables[name] for name in DEMAND.tables if name in tables}
    return Recipe(lambda changed: _build(DEMAND, DEMAND.name, changed, Settings(regimes=())), given).dataset()


def _build(target: Target, series: str, tables: Tables, settings: Settings) -> Dataset:
    if tables["gb_demand"].is_empty():
        raise MissingInputError(NO_DEMAND)
    rows = _with_imputed_days(tables["gb_demand"].sort("date"))
    dataset = daily_dataset(
        series, rows, driver_frames(tables), calendar=target.calendar, horizons=target.horizons
    )
    ordinary = pl.col("target_date").is_in(rows.filter(~pl.col(STAND_IN))["date"].implode())
    plan = dataset.plan.with_columns(pl.when(ordinary).then(pl.col("actual", "actual_known_at")))
    return Dataset(dataset.series, dataset.target, plan, dataset.feeds, regimes=settings.regimes)


def _with_imputed_days(demand: pl.DataFrame) -> pl.DataFrame:
    days: list[date] = []
    for day in demand["date"]:
        step = (day - days[-1]).days if days else 1
        missing = range(step - 1, 0, -1) if step <= LONGEST_STEP_DAYS else ()
        days += [*(day - timedelta(back) for back in missing), day]
    is_holiday = pl.Series([day in english_holidays(day.year) for day in days])
    measured = pl.col("value", "last_hour")
    rows = (
        pl.DataFrame({"date": days})
        .join(demand, on="date", how="left", maintain_order="left")
        .select(
            "date",
            (pl.col("demand_mwh").is_null() | is_holiday).alias(STAND_IN),
            known_at=published_at(pl.col("date"), DEMAND_KNOWN_AT, days_later=1),
            value="demand_mwh",
            last_hour="last_hour_mw",
        )
        .with_columns(pl.when(~pl.col(STAND_IN)).then(measured))
        .with_columns(measured.forward_fill().over(pl.col("date").dt.weekday()))
    )
    # In the first week a day can have nothing to repeat. Lags count rows, so the series starts after it.
    return rows.filter(pl.col("value").is_null().cum_sum(reverse=True) == 0)


def _outcomes(tables: Tables) -> pl.DataFrame:
    ordinary = _with_imputed_days(tables["gb_demand"].sort("date")).filter(~pl.col(STAND_IN))
    return ordinary.select(series=pl.lit("gb_demand"), target_date="date", actual="value")


DEMAND = Target(
    "gb_demand",
    "British demand",
    ("gb_demand",),
    _build,
    _outcomes,
    models=("demand_linear", "naive_week"),
    drivers=("temperature", "revisions"),
    benchmark="naive_week",
    calendar="every_day",
    horizons=1,
    unit="MWh",
    takes=lambda model: model in ("demand_linear", "naive_week", "naive", "chronos_2"),
)
