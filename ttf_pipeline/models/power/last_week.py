"""The weekly naive forecast of an hourly price."""

from dataclasses import dataclass

from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Prediction
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.naive import Naive
from ttf_pipeline.models.power.days import WEEK, clock_hours, daily_layout


@dataclass(frozen=True)
class LastWeek(Naive):
    """Repeats the same clock hour of seven days before, which is not 168 hours across a clock change."""

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        days = daily_layout(history, WEEK, ())
        if len(days) <= WEEK or not days.priced[0]:
            raise CannotForecastError("no prices a week before")
        return Prediction(days.prices[0, clock_hours(len(steps))])
