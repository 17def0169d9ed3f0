"""Every target, in the order of the tables' rows."""

import re

import polars as pl

from ttf_pipeline.targets.day_ahead import DAY_AHEAD
from ttf_pipeline.targets.demand import DEMAND
from ttf_pipeline.targets.intraday import INTRADAY
from ttf_pipeline.targets.month_ahead import NBP, TTF
from ttf_pipeline.targets.power import POWER
from ttf_pipeline.targets.storage import STORAGE
from ttf_pipeline.targets.target import Target

TARGETS: list[Target] = [TTF, DAY_AHEAD, NBP, DEMAND, INTRADAY, POWER, STORAGE]


def target_of(series: str) -> Target:
    """A power market can have any name, so every series that no other target claims is power's."""
    return next((target for target in TARGETS if re.fullmatch(target.series_pattern, series)), POWER)


def is_series_of(*targets: Target) -> pl.Expr:
    return pl.col("series").str.contains(f"^(?:{'|'.join(target.series_pattern for target in targets)})$")


def is_power_market() -> pl.Expr:
    """Of rows with a `series`, those of a power market."""
    return ~is_series_of(*(target for target in TARGETS if target is not POWER))


def is_power() -> pl.Expr:
    """Of rows of forecasts, those of a day-ahead auction."""
    return pl.col("target_time").is_not_null() & is_power_market()
