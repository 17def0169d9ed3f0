"""The two rules of thumb of public storage trackers. Their quantiles come from their own past errors."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.storage.season import (
    FULL_PCT,
    YEAR_DAYS,
    YEAR_LAGS,
    daily_fill,
    day_numbers,
    mean_of_known,
)

_LINE_DAYS = 30


@dataclass(frozen=True)
class FiveYearPace(Forecaster):
    """Today's fill, plus the mean change over the same days in those of the last five years that are known.

    Like the outlook, the forecast stops at empty and at full.
    """

    max_horizon = YEAR_DAYS
    seed_origins = 104
    refit = "yearly"
    drivers = ()

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        rows = history.target.latest()
        days, fill = day_numbers(np.append(rows.times[-1], steps.times)), rows["value"][-1]
        earlier = daily_fill(rows, days - YEAR_LAGS[:, None])
        change = mean_of_known(earlier[:, 1:] - earlier[:, :1])
        if np.isnan(change).any():
            raise CannotForecastError("no earlier year has these days")
        return Prediction(np.clip(fill + change, 0, max(FULL_PCT, fill)))


@dataclass(frozen=True)
class StraightLine(FiveYearPace):
    """The change of the last 30 days goes on, until the store is empty or full."""

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        rows = history.target.latest()
        today, fill = day_numbers(rows.times[-1:]), rows["value"][-1]
        slope = (fill - daily_fill(rows, today - _LINE_DAYS)[0]) / _LINE_DAYS
        if np.isnan(slope):
            raise CannotForecastError(f"the fill of {_LINE_DAYS} days before is unknown")
        return Prediction(np.clip(fill + slope * (day_numbers(steps.times) - today), 0, max(FULL_PCT, fill)))
