"""The day-ahead gas price as a target, with the month-ahead price and its return as drivers."""

from dataclasses import replace

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.settings import Settings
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


def _build(target: Target, series: str, tables: Tables, settings: Settings) -> Dataset:
    drivers, close = driver_frames(tables), pl.col("close_eur_mwh")
    if MONTH_AHEAD in tables and tables[MONTH_AHEAD].height:
        # Across a roll whose gap is unknown there is no move.
        move = (close / pl.col("previous_close_eur_mwh")).log()
        drivers["month_ahead"] = tables[MONTH_AHEAD].select("date", "known_at", value=close)
        drivers["month_ahead_move"] = tables[MONTH_AHEAD].select("date", "known_at", value=move)
    rows = tables[target.name].select("date", "known_at", value=close)
    return daily_dataset(series, rows, drivers, horizons=target.horizons, regimes=settings.regimes)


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
