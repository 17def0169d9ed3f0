"""A kernel ridge regression from whole days to 24 prices: a linear part, and one that finds similar days."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.features import Arrays
from ttf_pipeline.models.power.day_model import DayModel, standardised, standardiser
from ttf_pipeline.models.power.days import Days
from ttf_pipeline.models.power.relative import LOOKBACK, RANKED_KINDS, Relative, relative

_DAILY_WEIGHT = 2.0
"""An input of the whole day counts for more than one hour of a curve."""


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
        table = relative(days, rows, self.ranked_days)
        arrays = standardiser(table.by_day)
        arrays["input_spread"][table.curves.shape[1] :] /= _DAILY_WEIGHT
        arrays["input_spread"] *= np.sqrt(np.mean(np.sum(standardised(table.by_day, arrays) ** 2, axis=1)))
        # They are stored with each fit, so in few digits.
        examples = standardised(table.by_day, arrays).astype(np.float16)
        likeness = _likeness(table, examples, arrays)
        emphasis = recency = 0.5 ** ((rows[-1] - rows) / self.half_life_days)
        # The second round gives less weight to the days that the first missed badly.
        for _ in range(2):
            weights = np.linalg.solve(likeness + np.diag(self.penalty / emphasis), table.prices)
            errors = np.abs(weights).mean(axis=1) / emphasis + 1e-9
            emphasis = recency * errors.mean() / np.maximum(errors, 0.7 * errors.mean())
        return arrays | {"examples": examples, "weights": weights.astype(np.float32)}

    def forecast(self, arrays: Arrays, days: Days) -> Floats:
        table = relative(days, np.array([len(days) - 1]), self.ranked_days)
        return table.scale.restore((_likeness(table, arrays["examples"], arrays) @ arrays["weights"])[0])


def _likeness(table: Relative, examples: np.ndarray, arrays: Arrays) -> Floats:
    own, others = standardised(table.by_day, arrays), examples.astype(np.float64)
    products = own @ others.T
    distances = np.sum(own**2, axis=1)[:, None] + np.sum(others**2, axis=1) - 2 * products
    likeness: Floats = products + np.exp(-distances / 2)
    return likeness
