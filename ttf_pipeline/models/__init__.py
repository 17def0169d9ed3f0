"""The forecaster interface, and the models that implement it."""

from ttf_pipeline.models.forecaster import (
    QUANTILE_LEVELS,
    CannotForecastError,
    Fit,
    Forecaster,
    Prediction,
)
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.registry import make_model, model_names

__all__ = [
    "QUANTILE_LEVELS",
    "CannotForecastError",
    "Fit",
    "Forecaster",
    "History",
    "Prediction",
    "Steps",
    "make_model",
    "model_names",
]
