"""A small ridge regression for each hour, on relative inputs, that favours recent days."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.features import Arrays, with_constant
from ttf_pipeline.models.power.day_model import DayModel, standardised, standardiser
from ttf_pipeline.models.power.days import Days
from ttf_pipeline.models.power.relative import KINDS, LOOKBACK, relative

_HALF_LIVES = 4


@dataclass(frozen=True)
class Arx(DayModel):
    half_life_days: int = 300
    penalty: float = 6.0

    kinds = KINDS
    lookback = LOOKBACK
    refit = "weekly"

    @property
    def training_days(self) -> int:
        return _HALF_LIVES * self.half_life_days

    def train(self, days: Days, rows: np.ndarray) -> Arrays:
        table = relative(days, rows)
        inputs = table.by_hour
        arrays = standardiser(inputs)
        x, y = with_constant(standardised(inputs, arrays)).transpose(1, 0, 2), table.prices.T[:, :, None]
        recency = (0.5 ** ((rows[-1] - rows) / self.half_life_days))[None, :, None]
        emphasis = recency
        # Huber's reweighting, so that a few spikes do not set the slopes.
        for _ in range(3):
            weighted = (x * emphasis).transpose(0, 2, 1)
            weights = np.linalg.solve(weighted @ x + self.penalty * np.eye(x.shape[2]), weighted @ y)
            errors = np.abs(y - x @ weights)
            bound = errors.mean(axis=1, keepdims=True) + 1e-9
            emphasis = recency * bound / np.maximum(errors, bound)
        return arrays | {"weights": weights[:, :, 0]}

    def forecast(self, arrays: Arrays, days: Days) -> Floats:
        table = relative(days, np.array([len(days) - 1]))
        inputs = with_constant(standardised(table.by_hour, arrays))[0]
        return table.scale.restore(np.sum(inputs * arrays["weights"], axis=1))
