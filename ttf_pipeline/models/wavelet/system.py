"""A framing, a learner, a noise and an adaptation make one forecaster (Nguyen 2010)."""

from dataclasses import dataclass
from itertools import product
from typing import get_args

import numpy as np

from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.wavelet.filters import Adaptation
from ttf_pipeline.models.wavelet.framing import Candidate, Frame, Framing, lookback
from ttf_pipeline.models.wavelet.inputs import PRICE_INPUTS, Inputs, read_signals
from ttf_pipeline.models.wavelet.part import Part
from ttf_pipeline.models.wavelet.training import LEARNERS, MIN_TARGETS, LearnerName, Noise, train

SPARE_ROWS = 20
"""A first fit waits for this many rows beyond its minimum, as holes and roll gaps give no target."""
_OPTIONS = {"framing": Framing, "learner": LearnerName, "noise": Noise, "adaptation": Adaptation}


@dataclass(frozen=True)
class System(Forecaster):
    framing: Framing = "plain"
    learner: LearnerName = "linear"
    noise: Noise = "gaussian"
    adaptation: Adaptation = "fixed"
    inputs: Inputs = PRICE_INPUTS

    def __post_init__(self) -> None:
        for name, kind in _OPTIONS.items():
            if getattr(self, name) not in get_args(kind):
                raise ValueError(f"The {name} is one of {get_args(kind)}, not {getattr(self, name)!r}.")
        if (self.noise, self.adaptation) == ("t", "ekf"):
            raise ValueError("The Kalman filter needs Gaussian noise. With Student-t noise, use 'pf'.")

    @property
    def name(self) -> str:
        parts = (self.framing, self.learner, self.noise, self.adaptation)
        return "_".join(part for part in parts if part not in ("gaussian", "fixed"))

    @property
    def min_history(self) -> int:
        return lookback(self.inputs) + MIN_TARGETS + SPARE_ROWS

    @property
    def drivers(self) -> tuple[str, ...]:
        return tuple(n.removeprefix("driver:") for n in self.inputs.columns if n.startswith("driver:"))

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        trained = train(
            read_signals(history, self.inputs), self.inputs, self.framing, self.learner, self.noise
        )
        return Fit({**trained.arrays, "last_day": history.times[-1:].astype(np.int64)}, trained.notes)

    def chosen_inputs(self, fit: Fit) -> dict[str, list[Candidate]]:
        """For each target, the inputs that the fit chose."""
        frame, parts = self._unpack(fit)
        candidates = frame.candidates
        return {name: [candidates[c] for c in p.columns] for name, p in zip(frame.parts, parts, strict=True)}

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        if len(history) < lookback(self.inputs):
            raise CannotForecastError("too few days for its lags")
        frame, parts = self._unpack(fit)
        first = len(history) if self.adaptation == "fixed" else first_row_after(fit, history)
        first = max(first, lookback(self.inputs))
        rows, times = np.arange(first, len(history) + 1), np.append(history.times[first:], steps.times[0])
        design = frame.design(
            read_signals(history, self.inputs), fit.arrays["temperature_lines"], rows, times
        )
        if not design.complete[-1]:
            raise CannotForecastError("its lags reach into a hole")
        learner, total = LEARNERS[self.learner], design.offset[-1]
        for number, (part, targets) in enumerate(zip(parts, design.targets.T, strict=True)):
            total += part.forecast(learner, self.adaptation, design.candidates, targets, fit.memo, number)
        if self.inputs.changes:
            total = steps.anchors[0] * np.exp(total) if history.positive else steps.anchors[0] + total
        stale = (name for name in fit.memo["columns"] if np.isnan(history.column(name)[-1]))
        notes = tuple(f"no fresh {name.removeprefix('driver:')}: used its last value" for name in stale)
        return Prediction(np.array([total]), notes=notes)

    def _unpack(self, fit: Fit) -> tuple[Frame, list[Part]]:
        if "parts" not in fit.memo:
            frame = Frame(self.inputs, self.framing, int(fit.arrays["levels"][0]))
            parts = [Part.from_arrays(fit.arrays, number) for number in range(len(frame.parts))]
            candidates = frame.candidates
            used = {candidates[column].signal for part in parts for column in part.columns}
            fit.memo.update(parts=(frame, parts), columns=[n for n in self.inputs.columns if n in used])
        unpacked: tuple[Frame, list[Part]] = fit.memo["parts"]
        return unpacked


def first_row_after(fit: Fit, history: History) -> int:
    """The first row after the fit's training window, where a filter takes over."""
    last_day = fit.arrays["last_day"].astype(history.times.dtype)[0]
    return int(history.times.searchsorted(last_day, side="right"))


def all_systems(inputs: Inputs = PRICE_INPUTS) -> dict[str, System]:
    """The 60 systems by name, such as `plain_linear` and `multi_mlp_t_pf`."""
    combinations = product(*(get_args(kind) for kind in _OPTIONS.values()))
    systems = (
        System(framing, learner, noise, adaptation, inputs)
        for framing, learner, noise, adaptation in combinations
        if (noise, adaptation) != ("t", "ekf")
    )
    return {system.name: system for system in systems}
