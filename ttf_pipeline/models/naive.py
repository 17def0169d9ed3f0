"""The forecasts that need no model, and that every model has to beat."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.registry import constant_makers


@dataclass(frozen=True)
class Naive(Forecaster):
    """No change: the last price of the contract that is forecast."""

    max_horizon = 25
    refit = "yearly"
    drivers = ()

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        return Prediction(steps.anchors if steps.last_values is None else steps.last_values)


@dataclass(frozen=True)
class LastClose(Naive):
    """The last close, which is fresher than the last VWAP and so the benchmark for a VWAP target."""

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        if history.hindsight is None:
            return Prediction(steps.anchors)
        # The published protocol starts every model from the last VWAP.
        return Prediction(np.full(len(steps), history.column("close")[-1]))


@dataclass(frozen=True)
class NaiveWeek(Naive):
    """The value of seven days before the target."""

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        week = np.timedelta64(7, "D")
        weeks_back = -((history.times[-1] - steps.times) // week)
        rows = history.times.searchsorted(steps.times - weeks_back * week, side="right") - 1
        if rows.min() < 0:
            raise CannotForecastError("less than a week of history")
        return Prediction(history.values[rows])


MODELS = constant_makers({"naive": Naive(), "last_close": LastClose(), "naive_week": NaiveWeek()})
