"""How examples become a network's scaled inputs and targets, and how its outputs become forecasts."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ttf_pipeline._arrays import Floats, Ints, Singles
from ttf_pipeline.models.features import Arrays
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS
from ttf_pipeline.models.hybrid.backpropagation import PINBALL_LEVELS
from ttf_pipeline.models.hybrid.examples import Examples

Trainer = Callable[[Floats, Floats, int], Singles]
"""Trains a stack of networks, given inputs, targets and the number of validation examples."""
Ensemble = Callable[[Floats], Floats]
"""Maps inputs to the mean outputs of a fit's networks."""

_RIDGE = 1e-6
# Chosen on validation days and on prices before 2020. Small values keep the cells in their linear range.
_INPUT_SCALE, _TARGET_SCALE = 0.2, 0.3
# The loss's weight on errors that cancel in the price, relative to those that do not.
_OFFSETTING_ERROR_WEIGHT = 0.3
# Chosen on prices before 2020. With 4 degrees of freedom the mean absolute value is 1.
_DEGREES_OF_FREEDOM = 4
_T_QUANTILES: Floats = stdtrit(_DEGREES_OF_FREEDOM, PINBALL_LEVELS)
_T_PERCENTILES = stdtrit(_DEGREES_OF_FREEDOM, QUANTILE_LEVELS)


@dataclass(frozen=True, eq=False)
class TrainingSet:
    examples: Examples
    horizons: Ints
    outcomes: Floats
    """The signal, shape (examples, horizons)."""
    future_sources: Floats | None
    """Shape (examples, horizons, k); None where only the signal is learned."""
    validation_size: int
    """The number of examples at the end that validate."""


class Forecast(NamedTuple):
    signal: Floats
    """Shape (examples, horizons, 1), or with a last axis over `PINBALL_LEVELS`."""
    sources: Floats
    """Shape (examples, horizons, k). Sources that were not learned stay at the origin's."""


class Learner(ABC):
    @abstractmethod
    def fit(self, training: TrainingSet, train: Trainer) -> Arrays: ...

    @abstractmethod
    def predict(self, arrays: Arrays, examples: Examples, horizons: Ints, run: Ensemble) -> Forecast: ...


@dataclass(frozen=True)
class OnChanges(Learner):
    """Reads and predicts the daily changes of the signal's parts: each weighted source, and the residual.

    Changes stay in the range of training when prices leave it. They are whitened, because FastICA mixes slow
    and fast modes into sources whose moves nearly cancel in the price. The network also trains on each
    example's negative, and only its odd part forecasts, so that it cannot take a past trend for a rule.
    """

    def fit(self, training: TrainingSet, train: Trainer) -> Arrays:
        examples, moves = training.examples, np.empty((*training.outcomes.shape, 0))
        if training.future_sources is not None:
            moves = (training.future_sources - examples.sources[:, -1:]) * examples.weights[:, None]
        residual_move = training.outcomes - examples.level[:, None] - moves.sum(axis=2)
        targets = np.dstack([moves, residual_move]) / examples.horizon_volatility(training.horizons)
        scaler, unscaler = _target_scaling(np.concatenate(targets[: -training.validation_size]))
        y = (np.concatenate(targets) @ scaler).reshape(len(examples), -1)
        return {**self._train(training, _with_negatives(y), train), "output_scaler": unscaler}

    def predict(self, arrays: Arrays, examples: Examples, horizons: Ints, run: Ensemble) -> Forecast:
        y = run(_with_negatives(self._inputs(examples) @ arrays["input_scaler"]))
        unscaler, volatility = arrays["output_scaler"], examples.horizon_volatility(horizons)
        odd_part = ((y[::2] - y[1::2]) / 2).reshape(-1, len(unscaler))
        moves = (odd_part @ unscaler).reshape(len(examples), len(horizons), -1) * volatility
        sources = examples.sources[:, -1:].repeat(len(horizons), axis=1)
        if moves.shape[2] > 1:
            sources = sources + ratio_or_zero(moves[:, :, :-1], examples.weights[:, None])
        return Forecast(examples.level[:, None, None] + moves.sum(axis=2, keepdims=True), sources)

    def _train(self, training: TrainingSet, targets: Floats, train: Trainer) -> Arrays:
        inputs = self._inputs(training.examples)
        scaler = _INPUT_SCALE * _zca_whitening(inputs[: -training.validation_size, -1])[0]
        networks = train(_with_negatives(inputs @ scaler), targets, 2 * training.validation_size)
        return {"networks": networks, "input_scaler": scaler}

    def _inputs(self, examples: Examples) -> Floats:
        parts = np.dstack([examples.sources * examples.weights[:, None], examples.residual])
        exogenous = examples.exogenous / examples.exogenous_volatility[:, None]
        return np.diff(np.dstack([parts / examples.volatility[:, None, None], exogenous]), axis=1)


@dataclass(frozen=True)
class OnQuantiles(OnChanges):
    """Reads the parts' changes, and predicts quantiles of the signal's change, under the pinball loss.

    The outputs correct a Student-t as wide as the training days' moves, which an untrained network issues.
    """

    def fit(self, training: TrainingSet, train: Trainer) -> Arrays:
        examples = training.examples
        volatility = examples.horizon_volatility(training.horizons)
        moves = (training.outcomes - examples.level[:, None])[:, :, None] / volatility
        scale = np.abs(moves).mean()
        scaled = _with_negatives(moves / (scale or 1.0))
        targets = _TARGET_SCALE * (scaled - _T_QUANTILES).reshape(len(scaled), -1)
        return {**self._train(training, targets, train), "output_scaler": np.array([scale])}

    def predict(self, arrays: Arrays, examples: Examples, horizons: Ints, run: Ensemble) -> Forecast:
        y = run(_with_negatives(self._inputs(examples) @ arrays["input_scaler"]))
        y = y.reshape(len(y), len(horizons), -1) / _TARGET_SCALE
        # A negated example's low quantiles are the original's high ones.
        quantiles = _T_QUANTILES + (y[::2] - y[1::2, :, ::-1]) / 2
        moves = quantiles * arrays["output_scaler"] * examples.horizon_volatility(horizons)
        sources = examples.sources[:, -1:].repeat(len(horizons), axis=1)
        return Forecast(examples.level[:, None, None] + moves, sources)


@dataclass(frozen=True)
class OnLevels(Learner):
    """Reads the sources themselves, predicts the next ones and remixes them, as the thesis describes it."""

    def fit(self, training: TrainingSet, train: Trainer) -> Arrays:
        if training.future_sources is None:
            raise ValueError("a network on levels learns the next sources")
        inputs, train_rows = self._inputs(training.examples), slice(-training.validation_size)
        input_scaler = _mean_and_std(inputs[train_rows, -1])
        output_scaler = _mean_and_std(np.concatenate(training.future_sources[train_rows]))
        x, y = _standardise(inputs, input_scaler), _standardise(training.future_sources, output_scaler)
        networks = train(x, y.reshape(len(y), -1), training.validation_size)
        return {"networks": networks, "input_scaler": input_scaler, "output_scaler": output_scaler}

    def predict(self, arrays: Arrays, examples: Examples, horizons: Ints, run: Ensemble) -> Forecast:
        mean, std = arrays["output_scaler"]
        x = _standardise(self._inputs(examples), arrays["input_scaler"])
        sources = mean + std * run(x).reshape(len(x), len(horizons), -1)
        parts = examples.weights[:, None] * sources + examples.mode_means[:, None]
        return Forecast(parts.sum(axis=2, keepdims=True), sources)

    def _inputs(self, examples: Examples) -> Floats:
        return np.dstack([examples.sources, examples.exogenous])[:, 1:]


def percentiles(quantiles: Floats) -> Floats:
    """Interpolate 99 percentiles from each row of quantiles. Sorting never raises their pinball loss."""
    return np.array([np.interp(_T_PERCENTILES, _T_QUANTILES, row) for row in np.sort(quantiles)])


def ratio_or_zero(numerator: Floats, denominator: Floats) -> Floats:
    ratio: Floats = np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator != 0)
    return ratio


def _zca_whitening(rows: Floats) -> tuple[Floats, Floats]:
    """The matrix that decorrelates columns about zero while rotating them least, and its inverse."""
    rms = np.sqrt(np.mean(rows**2, axis=0))
    # A column that never moved in training is zeroed, as nothing was learned about it.
    inverse_rms = ratio_or_zero(np.ones_like(rms), rms)
    correlation = np.einsum("ni,nj->ij", rows * inverse_rms, rows * inverse_rms) / len(rows)
    eigenvalues, axes = np.linalg.eigh(correlation)
    roots = np.sqrt(np.maximum(eigenvalues, 0.0) + _RIDGE)
    return inverse_rms[:, None] * ((axes / roots) @ axes.T), ((axes * roots) @ axes.T) * rms


def _target_scaling(moves: Floats) -> tuple[Floats, Floats]:
    """A whitening that stresses the direction in which the parts add up to the price, and its inverse."""
    whiten, unwhiten = _zca_whitening(moves)
    price = unwhiten.sum(axis=1)
    projection = np.outer(price, price) / (price @ price or 1.0)
    weighting = _TARGET_SCALE * (projection + _OFFSETTING_ERROR_WEIGHT * (np.eye(len(price)) - projection))
    return whiten @ weighting, np.linalg.solve(weighting, unwhiten)


def _with_negatives(examples: Floats) -> Floats:
    """Follow each example with its negative."""
    return np.stack([examples, -examples], axis=1).reshape(-1, *examples.shape[1:])


def _mean_and_std(rows: Floats) -> Floats:
    std = rows.std(axis=0)
    return np.stack([rows.mean(axis=0), np.where(std > 0, std, 1.0)])


def _standardise(values: Floats, mean_and_std: Floats) -> Floats:
    standardised: Floats = (values - mean_and_std[0]) / mean_and_std[1]
    return standardised
