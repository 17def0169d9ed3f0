"""Fitting any system on one training window. The work that systems have in common is cached."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, TypeVar

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.models.forecaster import CannotForecastError, Fit
from ttf_pipeline.models.threads import one_blas_thread
from ttf_pipeline.models.wavelet import selection
from ttf_pipeline.models.wavelet.filters import choose_drift_ratio
from ttf_pipeline.models.wavelet.framing import LEVELS, Frame, Framing, lookback
from ttf_pipeline.models.wavelet.inputs import (
    NO_TEMPERATURE_LINES,
    TEMPERATURE,
    Inputs,
    Signals,
    fit_temperature_lines,
)
from ttf_pipeline.models.wavelet.learners.learner import Estimate, Learner
from ttf_pipeline.models.wavelet.learners.linear import Linear, LinearGarch, extrapolation_table
from ttf_pipeline.models.wavelet.learners.mlp import Mlp
from ttf_pipeline.models.wavelet.learners.rbf import Rbf
from ttf_pipeline.models.wavelet.part import Part

LearnerName = Literal["linear", "garch", "mlp", "rbf"]
Noise = Literal["gaussian", "t"]
LEARNERS: Mapping[LearnerName, Learner] = {
    "linear": Linear(),
    "garch": LinearGarch(),
    "mlp": Mlp(),
    "rbf": Rbf(),
}
MIN_TARGETS = 40

# A column that began a little late costs those first days; one that began much later is left out.
_MIN_KNOWN_SHARE = 0.9
_CONSTANT_TOLERANCE = 1e-10
_Value = TypeVar("_Value")


def train(signals: Signals, inputs: Inputs, framing: Framing, learner: LearnerName, noise: Noise) -> Fit:
    with one_blas_thread():
        return _cached_trainer(signals, inputs).fit(framing, learner, noise)


@dataclass(frozen=True, eq=False)
class _TrainingSet:
    """One part's standardised training rows, with the candidates that are usable."""

    x: Floats
    y: Floats
    columns: Ints
    """The position of each column of `x` among the frame's candidates."""
    scaling: Floats
    """A row of means and a row of standard deviations, of the columns of `x` and then `y`."""
    signals: list[str]
    lags: Ints
    target: str


class _Trainer:
    def __init__(self, signals: Signals, inputs: Inputs) -> None:
        self.signals, self.inputs = signals, inputs
        self.rows = np.arange(max(lookback(inputs), len(signals) - inputs.window), len(signals))
        if len(self.rows) < MIN_TARGETS:
            raise CannotForecastError("too few usable days")
        known = {name: np.isfinite(column[self.rows]).mean() for name, column in signals.columns.items()}
        self.left_out = [name for name, share in known.items() if share < _MIN_KNOWN_SHARE]
        self.lines = NO_TEMPERATURE_LINES.copy()
        if TEMPERATURE in signals.columns:
            days = self.rows[signals.is_target[self.rows]]
            temperature = signals.columns[TEMPERATURE]
            self.lines = fit_temperature_lines(signals.times[days], temperature[days], signals.level[days])
        self._cache: dict[tuple[object, ...], Any] = {}

    def fit(self, framing: Framing, learner: LearnerName, noise: Noise) -> Fit:
        frames = [Frame(self.inputs, framing, n) for n in ((0,) if framing == "plain" else LEVELS)]
        frame = min(frames, key=self._linear_loss)
        arrays = {"levels": np.array([frame.levels]), "temperature_lines": self.lines}
        notes = [f"left out {name.removeprefix('driver:')}: too few values" for name in self.left_out]
        for number, training in enumerate(self._cached(self._training_sets, frame)):
            part = self._cached(self._fit_part, training, learner, noise)
            arrays |= part.to_arrays(number)
            if not part.estimate.converged:
                notes.append("the likelihood did not converge")
        return Fit(arrays, tuple(notes))

    def _cached(self, method: Callable[..., _Value], *arguments: object) -> _Value:
        key = (method.__name__, *arguments)
        if key not in self._cache:
            self._cache[key] = method(*arguments)
        result: _Value = self._cache[key]
        return result

    def _training_sets(self, frame: Frame) -> list[_TrainingSet]:
        design = frame.design(self.signals, self.lines, self.rows, self.signals.times[self.rows])
        candidates = frame.candidates
        offered = np.flatnonzero([candidate.signal not in self.left_out for candidate in candidates])
        kept = np.isfinite(np.hstack([design.candidates[:, offered], design.targets])).all(axis=1)
        if kept.sum() < MIN_TARGETS:
            raise CannotForecastError("too few usable days")
        columns = offered[_varies(design.candidates[kept][:, offered])]
        if not len(columns) or not _varies(design.targets[kept]).all():
            raise CannotForecastError("the series never moves")
        signals = [candidates[c].signal for c in columns]
        lags = np.array([candidates[c].lag for c in columns])
        training_sets = []
        for name, target in zip(frame.parts, design.targets.T, strict=True):
            table = np.column_stack([design.candidates[:, columns], target])[kept]
            scaling = np.array([table.mean(axis=0), table.std(axis=0)])
            table = (table - scaling[0]) / scaling[1]
            training_sets.append(
                _TrainingSet(table[:, :-1], table[:, -1], columns, scaling, signals, lags, name)
            )
        return training_sets

    def _linear_loss(self, frame: Frame) -> float:
        """The MSE of the summed linear forecasts on forward folds. It sets the levels for every learner."""
        training_sets = self._cached(self._training_sets, frame)
        errors = sum(self._cached(self._linear_choice, s).errors * s.scaling[1, -1] for s in training_sets)
        return float(np.mean(np.square(errors)))

    def _linear_choice(self, training: _TrainingSet) -> selection.Choice:
        is_own = np.array(training.signals) == training.target
        own = dict(zip(training.lags[is_own].tolist(), np.flatnonzero(is_own).tolist(), strict=True))
        by_lag = [own[lag] for lag in selection.rank_own_lags(training.y, max(own, default=0)) if lag in own]
        ranked = selection.rank_by_correlation(training.x, training.y)
        # Any lag of the series correlates more with it than the weather does, so each has its own ranking.
        is_exogenous = np.isin(training.signals, self.inputs.columns) | (training.lags == 0)
        is_related = ~is_exogenous & ~is_own
        others = [ranked[group[ranked]] for group in (is_related, is_exogenous)]
        rankings = [np.array(by_lag, dtype=np.int64), *others]
        return selection.choose_linear(training.x, training.y, rankings)

    def _relevance_ranking(self, training: _TrainingSet) -> Ints:
        return selection.rank_by_relevance(training.x, training.y)

    def _gaussian_fit(self, training: _TrainingSet, name: LearnerName) -> tuple[Ints, Estimate]:
        learner = LEARNERS[name]
        if learner.sizes(len(training.y)):
            choice = selection.choose_network(
                learner, training.x, training.y, self._cached(self._relevance_ranking, training)
            )
        else:
            choice = self._cached(self._linear_choice, training)
        return choice.columns, learner.fit(training.x[:, choice.columns], training.y, choice.size)

    def _fit_part(self, training: _TrainingSet, name: LearnerName, noise: Noise) -> Part:
        learner, (chosen, estimate) = LEARNERS[name], self._cached(self._gaussian_fit, training, name)
        x, with_target = training.x[:, chosen], np.append(chosen, -1)
        if noise == "t":
            estimate = learner.fit_student(x, training.y, estimate)
        ratio = choose_drift_ratio(training.y - learner.predict(estimate, x))
        scaling = training.scaling.take(with_target, axis=1)
        extrapolation = extrapolation_table(x, training.y)
        return Part(training.columns[chosen], scaling, extrapolation, estimate, ratio, len(x))


# Enough for the quarterly refits of ten years, so that one system's walk serves the next.
_cached_trainer = lru_cache(maxsize=40)(_Trainer)


def _varies(table: Floats) -> np.ndarray:
    return np.asarray(table.std(axis=0) > _CONSTANT_TOLERANCE * np.maximum(np.abs(table).max(axis=0), 1.0))
