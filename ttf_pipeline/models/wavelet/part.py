"""The fitted model of one target, which is the series or one of its components, and its filter."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.models.features import Arrays, prefixed, unprefixed
from ttf_pipeline.models.wavelet.filters import Adaptation, Filter, RandomWalk, filtered_state, start_filter
from ttf_pipeline.models.wavelet.learners.learner import Estimate, Learner
from ttf_pipeline.models.wavelet.learners.linear import predict_or_extrapolate


@dataclass(frozen=True, eq=False)
class Part:
    columns: Ints
    """The chosen inputs' positions among the candidates."""
    scaling: Floats
    """A row of means and a row of standard deviations, of the chosen inputs and then the target."""
    extrapolation: Floats
    estimate: Estimate
    drift_ratio: float
    training_rows: int

    def forecast(
        self,
        learner: Learner,
        adaptation: Adaptation,
        candidates: Floats,
        targets: Floats,
        memo: dict[Any, Any],
        number: int,
    ) -> float:
        """Forecast the last row. The rows before it are the days since the fit, which a filter tracks."""
        means, stds = self.scaling
        x = (candidates[:, self.columns] - means[:-1]) / stds[:-1]
        fixed, bias = predict_or_extrapolate(learner, self.estimate, self.extrapolation, x), 0.0
        if adaptation != "fixed":
            errors = (targets - means[-1]) / stds[-1] - fixed
            errors = errors[np.isfinite(errors)]
            days = np.column_stack([errors, learner.squared_scales(self.estimate, errors)])
            start = partial(self._bias_filter, adaptation, seed=number)
            bias = filtered_state(memo, (adaptation, number), start, days, _observe_error)[0]
        return float(means[-1] + stds[-1] * (fixed[-1] + bias))

    def _bias_filter(self, adaptation: Adaptation, seed: int) -> Filter:
        # The variance of Gaussian noise that tells as much about the bias; a t's own can be infinite.
        noise = self.estimate.squared_scale * (1 + 2 / (self.estimate.nu + 1))
        walk = RandomWalk(np.zeros(1), noise / self.training_rows, noise * self.drift_ratio)
        return start_filter(adaptation, walk, self.estimate.nu, seed)

    def to_arrays(self, number: int) -> dict[str, np.ndarray]:
        estimate = self.estimate
        arrays: dict[str, np.ndarray] = {
            "columns": self.columns,
            "scaling": self.scaling,
            "reach": self.extrapolation,
            "weights": estimate.weights,
            "noise": np.array([estimate.squared_scale, estimate.nu]),
            "drift": np.array([self.drift_ratio, self.training_rows]),
            **prefixed("extra/", estimate.extras),
        }
        return prefixed(f"{number}/", arrays)

    @classmethod
    def from_arrays(cls, arrays: Arrays, number: int) -> "Part":
        stored = unprefixed(f"{number}/", arrays)
        (squared_scale, nu), (ratio, rows) = stored["noise"].tolist(), stored["drift"].tolist()
        estimate = Estimate(stored["weights"], squared_scale, nu, unprefixed("extra/", stored))
        return cls(stored["columns"], stored["scaling"], stored["reach"], estimate, ratio, int(rows))


def _observe_error(tracker: Filter, day: Floats) -> None:
    tracker.update(day[0], lambda biases: (biases[:, 0], day[1:]))
