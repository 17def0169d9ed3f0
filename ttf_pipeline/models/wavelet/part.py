"""The fitted model of one target, which is the series or one of its components, and its filter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.models.features import Arrays, prefixed, unprefixed
from ttf_pipeline.models.wavelet.filters import Adaptation, Filter, RandomWalk, filtered_state, start_filter
from ttf_pipeline.models.wavelet.learners.learner import Learned, Learner
from ttf_pipeline.models.wavelet.learners.linear import predict_anywhere


@dataclass(frozen=True, eq=False)
class Part:
    columns: Ints
    """The chosen candidates."""
    scaling: Floats
    """The means, and under them the standard deviations, of those and then of the target."""
    reach: Floats
    learned: Learned
    drift_ratio: float
    rows: int

    def forecast(
        self,
        learner: Learner,
        adaptation: Adaptation,
        candidates: Floats,
        targets: Floats,
        memo: dict[Any, Any],
        number: int,
    ) -> float:
        """For the last row. The rows before it are the days since the fit, which a filter learns from."""
        centres, scales = self.scaling
        x = (candidates[:, self.columns] - centres[:-1]) / scales[:-1]
        fixed, bias = predict_anywhere(learner, self.learned, self.reach, x), 0.0
        if adaptation != "fixed":
            errors = (targets - centres[-1]) / scales[-1] - fixed
            errors = errors[np.isfinite(errors)]
            days = np.column_stack([errors, learner.squared_scales(self.learned, errors)])
            key = (adaptation, number)
            bias = filtered_state(memo, key, lambda: self._filter(adaptation, number), days, _see_error)[0]
        return float(centres[-1] + scales[-1] * (fixed[-1] + bias))

    def _filter(self, adaptation: Adaptation, seed: int) -> Filter:
        # The variance of Gaussian noise that tells as much about the bias; a t's own can be infinite.
        noise = self.learned.squared_scale * (1 + 2 / (self.learned.nu + 1))
        walk = RandomWalk(np.zeros(1), noise / self.rows, noise * self.drift_ratio)
        return start_filter(adaptation, walk, self.learned.nu, seed)

    def to_arrays(self, number: int) -> dict[str, np.ndarray]:
        learned = self.learned
        arrays: dict[str, np.ndarray] = {
            "columns": self.columns,
            "scaling": self.scaling,
            "reach": self.reach,
            "weights": learned.weights,
            "noise": np.array([learned.squared_scale, learned.nu]),
            "drift": np.array([self.drift_ratio, self.rows]),
            **prefixed("extra/", learned.extras),
        }
        return prefixed(f"{number}/", arrays)

    @classmethod
    def from_arrays(cls, arrays: Arrays, number: int) -> "Part":
        own = unprefixed(f"{number}/", arrays)
        (squared_scale, nu), (ratio, rows) = own["noise"].tolist(), own["drift"].tolist()
        learned = Learned(own["weights"], squared_scale, nu, unprefixed("extra/", own))
        return cls(own["columns"], own["scaling"], own["reach"], learned, ratio, int(rows))


def _see_error(running: Filter, day: Floats) -> None:
    running.update(day[0], lambda biases: (biases[:, 0], day[1:]))
