"""The day-ahead gas price as a target, with the month-ahead price and its return as drivers."""

from dataclasses import replace

import numpy as np
import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.settings import Settings
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.targets.daily import daily_dataset, daily_target
from ttf_pipeline.targets.dataset import Dataset
from ttf_pipeline.targets.drivers import DRIVER_TABLES, driver_frames
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD
from ttf_pipeline.targets.target import Target

_VARIANTS = {
    "ensemble": "ensemble_day_ahead",
    "tgarch_sst": "tgarch_sst_day_ahead",
    "tgarch_sst_log": "tgarch_sst_day_ahead_log",
}
_MODELS = (*_VARIANTS, "arch_gjr", "arch_gjr_calibrated", "naive")
_MAX_LAG_DAYS, _MIN_COMMON_DAYS = 3, 60
_MIN_LAGGED_CORRELATION = 0.5
"""The correlation with an earlier day's month-ahead return from which day-ahead prices count as dated late.

Five hubs' rightly dated prices have about 0.7 with the same day's return, and about 0.3 at most with others.
"""
# Across a roll whose gap is unknown there is no return.
_MONTH_AHEAD_RETURN = (pl.col("close_eur_mwh") / pl.col("previous_close_eur_mwh")).log()


def _build(target: Target, series: str, tables: Tables, settings: Settings) -> Dataset:
    drivers, close = driver_frames(tables), pl.col("close_eur_mwh")
    if MONTH_AHEAD in tables and tables[MONTH_AHEAD].height:
        drivers["month_ahead"] = tables[MONTH_AHEAD].select("date", "known_at", value=close)
        drivers["month_ahead_move"] = tables[MONTH_AHEAD].select(
            "date", "known_at", value=_MONTH_AHEAD_RETURN
        )
    rows = tables[target.name].select("date", "known_at", value=close)
    return daily_dataset(series, rows, drivers, horizons=target.horizons, regimes=settings.regimes)


def late_date_warnings(prices: Tables) -> list[str]:
    """A warning if the day-ahead price follows the month-ahead price of an earlier day.

    The models then see the move that they are to forecast. The audit trusts the dates, and cannot tell.
    """
    month_ahead = prices[MONTH_AHEAD].select("date", month_ahead=_MONTH_AHEAD_RETURN)
    common_days = prices[DAY_AHEAD.name].join(month_ahead, on="date").sort("date")
    if common_days.height < _MIN_COMMON_DAYS:
        return []
    returns = common_days.select("month_ahead", day_ahead=pl.col("close_eur_mwh").log().diff())
    correlations = [
        returns.select(pl.corr("day_ahead", pl.col("month_ahead").shift(lag), method="spearman")).item()
        for lag in range(_MAX_LAG_DAYS + 1)
    ]
    # A constant price gives correlations of NaN, which must not warn.
    if (lag := int(np.argmax(correlations))) == 0 or not correlations[lag] >= _MIN_LAGGED_CORRELATION:
        return []
    return [
        f"The day-ahead prices seem dated {counted(lag, 'trading day')} late, as they move with the "
        "month-ahead price of then. Their forecast and its scores may look ahead. Remove the file, and add "
        f"it again with --shift-days lower by {lag}."
    ]


DAY_AHEAD = replace(
    daily_target(
        "ttf_day_ahead",
        "close_eur_mwh",
        title="Day-ahead gas",
        models=_MODELS,
        drivers=(MONTH_AHEAD, *DRIVER_TABLES),
        variants=_VARIANTS,
        takes=lambda model: model in (*_MODELS, *_VARIANTS.values(), "chronos_2"),
    ),
    build=_build,
)
