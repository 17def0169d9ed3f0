"""The forecaster interface, and the models that implement it."""

from ttf_pipeline.models.calibration import calibrated
from ttf_pipeline.models.forecaster import (
    QUANTILE_LEVELS,
    CannotForecastError,
    Fit,
    Forecaster,
    Prediction,
)
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.registry import make_model, model_names
from ttf_pipeline.models.regressor import Regressor

__all__ = [
    "QUANTILE_LEVELS",
    "CannotForecastError",
    "Fit",
    "Forecaster",
    "History",
    "Prediction",
    "Regressor",
    "Steps",
    "calibrated",
    "make_model",
    "model_names",
]
