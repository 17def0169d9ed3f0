"""The exploratory assets: summary statistics, VMD's reconstruction error, and the look-ahead premium."""

from datetime import date

import polars as pl

from ttf_pipeline.assets.forecasting import is_scored
from ttf_pipeline.assets.market import require_prices
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.table_asset import table_asset
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.hindsight import to_last_full_month
from ttf_pipeline.evaluation.premium import premium_of_forecasts
from ttf_pipeline.lake.keys import tables_key
from ttf_pipeline.lake.tables import thesis
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS
from ttf_pipeline.settings import Regime
from ttf_pipeline.studies import exploration
from ttf_pipeline.studies.reconstruction import reconstruction_errors

_EVERY_DAY = Regime(name="every day", start=date.min)


@table_asset(
    *(thesis.STATISTICS, thesis.WEEKDAYS, thesis.AUTOCORRELATION, thesis.HISTOGRAM),
    group="exploration",
    extra_ins=exploration.EXPLORED_TABLES,
)
def exploration_tables(options: RunOptions, **tables: pl.DataFrame) -> list[pl.DataFrame]:
    """The sample ends at the last full month, so that a new day finds the slow statistics cached."""
    days = pl.concat(frame["date"] for frame in tables.values()).unique().sort()
    last_day = to_last_full_month(_EVERY_DAY, days.to_numpy()).last_day if len(days) else date.max
    full_months = {name: frame.filter(pl.col("date") <= last_day) for name, frame in tables.items()}
    regimes = options.settings.regimes
    samples = exploration.samples(full_months, regimes)
    key = tables_key(full_months), regimes
    statistics = options.store.cached("exploration", key, lambda: exploration.statistics(samples))
    others = (exploration.weekday_deviations, exploration.autocorrelation, exploration.histograms)
    return [statistics, *(summarise(samples) for summarise in others)]


@table_asset(thesis.RECONSTRUCTION_ERROR, group="exploration")
def reconstruction_error(ttf_month_ahead: pl.DataFrame, options: RunOptions) -> pl.DataFrame:
    days = require_prices(ttf_month_ahead)["date"].to_numpy()
    regimes = [to_last_full_month(regime, days) for regime in options.settings.regimes]
    return reconstruction_errors(ttf_month_ahead, regimes, options.settings.hybrid)


@table_asset(thesis.LOOK_AHEAD_PREMIUM, group="exploration")
def look_ahead_premium(forecasts: pl.LazyFrame, options: RunOptions) -> pl.DataFrame:
    means = forecasts.filter(is_scored(options), horizon=1).drop(QUANTILE_COLUMNS).collect()
    if (premium := premium_of_forecasts(means)).is_empty():
        raise MissingInputError("No model has forecast the same days under both protocols.")
    return premium
