"""Every target, in the order of the tables' rows."""

import polars as pl

from ttf_pipeline.targets.day_ahead import DAY_AHEAD
from ttf_pipeline.targets.demand import DEMAND
from ttf_pipeline.targets.intraday import INTRADAY
from ttf_pipeline.targets.month_ahead import NBP, TTF
from ttf_pipeline.targets.power import POWER
from ttf_pipeline.targets.target import Target

TARGETS: list[Target] = [TTF, DAY_AHEAD, NBP, DEMAND, INTRADAY, POWER]


def target_of(series: str) -> Target:
    """Only power's series are named after something else than their target: their markets."""
    return next((target for target in TARGETS if target.name == series), POWER)


def is_power_market() -> pl.Expr:
    """Of rows with a `series`, those of a power market."""
    return ~pl.col("series").is_in([target.name for target in TARGETS if target is not POWER])


def is_power() -> pl.Expr:
    """Of rows of forecasts, those of a day-ahead auction."""
    return pl.col("target_time").is_not_null() & is_power_market()
