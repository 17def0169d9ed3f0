"""An expert ARX model: for each hour a robust ridge regression on relative features, weighted by recency."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.features import Arrays, with_constant
from ttf_pipeline.models.least_squares import recency_weights, weighted_ridge
from ttf_pipeline.models.power.day_model import DayModel, fit_scaler, standardise
from ttf_pipeline.models.power.days import Days
from ttf_pipeline.models.power.relative import KINDS, LOOKBACK, relative_features

_WINDOW_HALF_LIVES = 4
_HUBER_ITERATIONS, _MIN_HUBER_BOUND = 3, 1e-9


@dataclass(frozen=True)
class Arx(DayModel):
    half_life_days: int = 300
    penalty: float = 6.0

    kinds = KINDS
    lookback = LOOKBACK
    refit = "weekly"

    @property
    def training_days(self) -> int:
        return _WINDOW_HALF_LIVES * self.half_life_days

    def train(self, days: Days, rows: np.ndarray) -> Arrays:
        features = relative_features(days, rows)
        inputs = features.by_hour
        scaler = fit_scaler(inputs)
        # The 24 regressions are stacked: hours by days by columns.
        x, y = with_constant(standardise(inputs, scaler)).transpose(1, 0, 2), features.targets.T[:, :, None]
        weights = recency = recency_weights(rows, self.half_life_days)
        # Huber's reweighting, so that a few spikes do not set the slopes.
        for _ in range(_HUBER_ITERATIONS):
            coefficients = weighted_ridge(x, y, weights, self.penalty)
            errors = np.abs(y - x @ coefficients)[:, :, 0]
            bound = errors.mean(axis=1, keepdims=True) + _MIN_HUBER_BOUND
            weights = recency * bound / np.maximum(errors, bound)
        return scaler | {"weights": coefficients[:, :, 0]}

    def forecast(self, arrays: Arrays, days: Days) -> Floats:
        features = relative_features(days, days.delivery_row)
        inputs = with_constant(standardise(features.by_hour, arrays))[0]
        return features.transform.invert(np.sum(inputs * arrays["weights"], axis=1))
