"""Chronos-2 (Ansari et al. 2025), a pretrained model from the Hugging Face hub that needs no training.

What it was trained on may overlap the days of a backtest, which no audit can see.
"""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
from scipy.special import ndtri

from ttf_pipeline._arrays import Floats
from ttf_pipeline.errors import MissingExtraError, UserError
from ttf_pipeline.lake.tables.power import FUNDAMENTALS
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.features import Arrays
from ttf_pipeline.models.forecaster import MEDIAN_INDEX, QUANTILE_LEVELS, Fit, Forecaster, Prediction
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.power.day_model import DayModel
from ttf_pipeline.models.power.days import NEIGHBOUR, WEATHER_FORECAST, Days
from ttf_pipeline.models.registry import Maker
from ttf_pipeline.models.threads import one_torch_thread
from ttf_pipeline.settings import Settings

_OVERLAP_NOTE = "pretrained: its training data may overlap these days"
_CONTEXT_ROWS = 512


@dataclass(frozen=True)
class Chronos(Forecaster):
    """A zero-shot forecast from the series alone, without its roll gaps; for power, with covariates."""

    source: str
    """The model's name on the hub, or a folder."""
    library: str
    """The version of chronos-forecasting, so that stored forecasts do not outlive an upgrade."""

    max_horizon = 96
    min_history = 32
    refit = "yearly"

    @property
    def drivers(self) -> tuple[str, ...]:
        return _Hourly(self.source).drivers

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        return Fit(notes=(_OVERLAP_NOTE,))

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        if "slot" in history.target.columns:
            # Such a fit only chooses the inputs and learns the power curves, so it is made for each day.
            hourly = _Hourly(self.source)
            return hourly.predict(hourly.fit(history), history, steps)
        path = (np.nancumsum(history.returns) if history.positive else history.adjusted)[-_CONTEXT_ROWS:]
        changes = _predict_quantiles(self.source, {"target": path - path[-1]}, len(steps))
        anchors = steps.anchors[:, None]
        quantiles = anchors * np.exp(changes) if history.positive else anchors + changes
        return Prediction(quantiles[:, MEDIAN_INDEX], quantiles)


@dataclass(frozen=True)
class _Hourly(DayModel):
    source: str

    kinds = (*FUNDAMENTALS, *WEATHER_FORECAST, NEIGHBOUR)
    lookback = training_days = 85
    """The context is about 2,048 hours."""

    def train(self, days: Days, rows: np.ndarray) -> Arrays:
        return {}

    def forecast(self, arrays: Arrays, days: Days) -> Floats:
        # A neighbour's row holds the prices of the day before.
        ahead = {name: values for name, values in days.inputs.items() if not name.startswith(NEIGHBOUR)}
        past = {name: values[:-1] if name in ahead else values[1:] for name, values in days.inputs.items()}
        series = {
            "target": days.prices[:-1].ravel(),
            "past_covariates": {name: values.ravel() for name, values in past.items()},
            "future_covariates": {name: values[-1] for name, values in ahead.items()},
        }
        quantiles = _predict_quantiles(self.source, series, HOURS)
        return np.column_stack([quantiles[:, MEDIAN_INDEX], quantiles])


def _predict_quantiles(source: str, series: dict[str, Any], steps: int) -> Floats:
    """The forecast as steps by 99 levels, interpolated between Chronos's own levels as normal scores."""
    pipeline = _load_pipeline(source)
    with one_torch_thread():
        (forecast,) = pipeline.predict([series], prediction_length=steps)
    native = np.sort(forecast[0].numpy().T.astype(np.float64), axis=1)
    return np.array([np.interp(ndtri(QUANTILE_LEVELS), ndtri(pipeline.quantiles), step) for step in native])


@cache
def _load_pipeline(source: str) -> Any:
    from chronos import Chronos2Pipeline
    from transformers.utils.logging import disable_progress_bar

    disable_progress_bar()
    try:
        return Chronos2Pipeline.from_pretrained(source)
    except (OSError, ValueError, AssertionError) as error:
        raise UserError(
            f"chronos_2 could not load '{source}': {str(error).splitlines()[0]} The setting `chronos_model` "
            "takes a Chronos-2 model's name on the Hugging Face hub, or a folder that holds one."
        ) from error


def chronos(settings: Settings) -> Chronos:
    try:
        return Chronos(settings.chronos_model, version("chronos-forecasting"))
    except PackageNotFoundError:
        raise MissingExtraError("The model chronos_2", "chronos") from None


MODELS: dict[str, Maker] = {"chronos_2": chronos}
