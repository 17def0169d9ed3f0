"""A kernel ridge regression from whole days to 24 prices, with a linear plus a Gaussian kernel."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.features import Arrays
from ttf_pipeline.models.least_squares import recency_weights
from ttf_pipeline.models.power.day_model import DayModel, fit_scaler, standardise
from ttf_pipeline.models.power.days import Days
from ttf_pipeline.models.power.relative import LOOKBACK, RANKED_KINDS, relative_features

_DAILY_WEIGHT = 2.0
"""A feature of the whole day counts this many times as much as one hour of a curve."""
_HUBER_ITERATIONS, _HUBER_SHARE_OF_MEAN_ERROR, _MIN_ERROR = 2, 0.7, 1e-9


@dataclass(frozen=True)
class KernelRidge(DayModel):
    ranked_days: int
    penalty: float = 0.7
    half_life_days: int = 1000

    kinds = RANKED_KINDS
    training_days = 1456
    lookback = LOOKBACK
    refit = "weekly"

    def train(self, days: Days, rows: np.ndarray) -> Arrays:
        features = relative_features(days, rows, self.ranked_days)
        inputs = features.by_day
        scaler = fit_scaler(inputs)
        scaler["input_spread"][features.curves.shape[1] :] /= _DAILY_WEIGHT
        # A day's mean squared length becomes 1, which is the Gaussian kernel's bandwidth.
        scaler["input_spread"] *= np.sqrt(np.mean(np.sum(standardise(inputs, scaler) ** 2, axis=1)))
        x = standardise(inputs, scaler)
        # The examples are stored with each fit, so in half precision.
        examples = x.astype(np.float16)
        gram = _kernel_matrix(x, examples)
        weights = recency = recency_weights(rows, self.half_life_days)
        for _ in range(_HUBER_ITERATIONS):
            dual = np.linalg.solve(gram + np.diag(self.penalty / weights), features.targets)
            # A day's residual is its dual coefficient over its weight, times the penalty.
            errors = np.abs(dual).mean(axis=1) / weights + _MIN_ERROR
            weights = recency * errors.mean() / np.maximum(errors, _HUBER_SHARE_OF_MEAN_ERROR * errors.mean())
        return scaler | {"examples": examples, "weights": dual.astype(np.float32)}

    def forecast(self, arrays: Arrays, days: Days) -> Floats:
        features = relative_features(days, days.delivery_row, self.ranked_days)
        similarities = _kernel_matrix(standardise(features.by_day, arrays), arrays["examples"])
        return features.transform.invert((similarities @ arrays["weights"])[0])


def _kernel_matrix(x: Floats, examples: np.ndarray) -> Floats:
    examples = examples.astype(np.float64)
    products = x @ examples.T
    squared_distances = np.sum(x**2, axis=1)[:, None] + np.sum(examples**2, axis=1) - 2 * products
    return np.asarray(products + np.exp(-squared_distances / 2))
