"""The GRU with its scaling: examples in, forecasts of the signal and its sources out."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ttf_pipeline._arrays import Floats, Ints, Singles
from ttf_pipeline.models.features import Arrays
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS
from ttf_pipeline.models.hybrid.examples import Examples
from ttf_pipeline.models.hybrid.training import LEARNED_LEVELS

Trainer = Callable[[Floats, Floats, int], Singles]
"""From inputs, targets and the number held out to a stack of networks."""
Runner = Callable[[Floats], Floats]
"""From inputs to the mean outputs of a fit's networks."""

_RIDGE = 1e-6
# Chosen on validation days and on prices before 2020. Small values keep the cells in their linear range.
_INPUT_SIZE, _TARGET_SIZE = 0.2, 0.3
# In the loss, what an error that cancels in the price counts for against one that does not.
_WEIGHT_BESIDE_THE_PRICE = 0.3
# Chosen on prices before 2020. With 4 degrees of freedom the mean absolute value is 1.
_DEGREES_OF_FREEDOM = 4
SHAPE: Floats = stdtrit(_DEGREES_OF_FREEDOM, LEARNED_LEVELS)
"""A Student-t at the learned levels."""

_BETWEEN = stdtrit(_DEGREES_OF_FREEDOM, QUANTILE_LEVELS)


@dataclass(frozen=True, eq=False)
class TrainingSet:
    examples: Examples
    ahead: Ints
    """The horizons that are learned together."""
    outcomes: Floats
    """The signal, by example and horizon."""
    next_sources: Floats | None
    """By example, horizon and source. None where only the signal is to be learned."""
    held_out: int
    """The last examples, which validate."""


class Learner(ABC):
    @abstractmethod
    def fit(self, training: TrainingSet, train: Trainer) -> Arrays: ...

    @abstractmethod
    def predict(self, arrays: Arrays, examples: Examples, ahead: Ints, run: Runner) -> tuple[Floats, Floats]:
        """By example and horizon: the signal, as one value or as quantiles, and its sources if learned."""


@dataclass(frozen=True)
class OnChanges(Learner):
    """Reads and predicts the daily changes of the signal's parts: each weighted source, and the leftover.

    Changes stay in the range of training when prices leave it. They are whitened, because FastICA mixes slow
    and fast modes into sources whose moves nearly cancel in the price. The network is also taught each
    example's mirror image, and is made odd, so that it cannot take a past trend for a rule.
    """

    def fit(self, training: TrainingSet, train: Trainer) -> Arrays:
        examples, taught = training.examples, slice(-training.held_out)
        moves = np.empty((*training.outcomes.shape, 0))
        if training.next_sources is not None:
            moves = (training.next_sources - examples.sources[:, -1:]) * examples.weights[:, None]
        rest = training.outcomes - examples.today[:, None] - moves.sum(axis=2)
        targets = np.dstack([moves, rest]) / examples.reach(training.ahead)
        scale_targets, restore = _target_scaling(np.concatenate(targets[taught]))
        y = (np.concatenate(targets) @ scale_targets).reshape(len(examples), -1)
        return {**self._trained(training, _with_mirror_images(y), train), "output_scaler": restore}

    def predict(self, arrays: Arrays, examples: Examples, ahead: Ints, run: Runner) -> tuple[Floats, Floats]:
        y, restore = (
            run(_with_mirror_images(self._inputs(examples) @ arrays["input_scaler"])),
            arrays["output_scaler"],
        )
        odd = ((y[::2] - y[1::2]) / 2).reshape(-1, len(restore))
        moves = (odd @ restore).reshape(len(examples), len(ahead), -1) * examples.reach(ahead)
        sources = examples.sources[:, -1:].repeat(len(ahead), axis=1)
        if moves.shape[2] > 1:
            sources = sources + ratio_or_zero(moves[:, :, :-1], examples.weights[:, None])
        return examples.today[:, None, None] + moves.sum(axis=2, keepdims=True), sources

    def _trained(self, training: TrainingSet, targets: Floats, train: Trainer) -> Arrays:
        inputs = self._inputs(training.examples)
        scaler = _INPUT_SIZE * _whitening(inputs[: -training.held_out, -1])[0]
        networks = train(_with_mirror_images(inputs @ scaler), targets, 2 * training.held_out)
        return {"networks": networks, "input_scaler": scaler}

    def _inputs(self, examples: Examples) -> Floats:
        parts = np.dstack([examples.sources * examples.weights[:, None], examples.leftover])
        sized = [parts / examples.size[:, None, None], examples.extras / examples.extra_sizes[:, None]]
        return np.diff(np.dstack(sized), axis=1)


@dataclass(frozen=True)
class OnQuantiles(OnChanges):
    """Reads the same changes, and predicts quantiles of the signal's, for training on the pinball loss.

    The outputs correct a Student-t as wide as the training days' moves, which an untrained network issues.
    """

    def fit(self, training: TrainingSet, train: Trainer) -> Arrays:
        examples = training.examples
        moves = (training.outcomes - examples.today[:, None])[:, :, None] / examples.reach(training.ahead)
        width = np.abs(moves).mean()
        scaled = _with_mirror_images(moves / (width or 1.0))
        targets = _TARGET_SIZE * (scaled - SHAPE).reshape(len(scaled), -1)
        return {**self._trained(training, targets, train), "output_scaler": np.array([width])}

    def predict(self, arrays: Arrays, examples: Examples, ahead: Ints, run: Runner) -> tuple[Floats, Floats]:
        y = run(_with_mirror_images(self._inputs(examples) @ arrays["input_scaler"]))
        y = y.reshape(len(y), len(ahead), -1) / _TARGET_SIZE
        # A mirror image's low quantiles are the high ones.
        moves = (SHAPE + (y[::2] - y[1::2, :, ::-1]) / 2) * arrays["output_scaler"] * examples.reach(ahead)
        return examples.today[:, None, None] + moves, examples.sources[:, -1:].repeat(len(ahead), axis=1)


@dataclass(frozen=True)
class OnLevels(Learner):
    """Reads the sources themselves, predicts the next ones and remixes them, as the thesis describes it."""

    def fit(self, training: TrainingSet, train: Trainer) -> Arrays:
        if training.next_sources is None:
            raise ValueError("a network on levels learns the next sources")
        inputs, taught = self._inputs(training.examples), slice(-training.held_out)
        of_inputs, of_targets = (
            _moments(inputs[taught, -1]),
            _moments(np.concatenate(training.next_sources[taught])),
        )
        x, y = _standard(inputs, of_inputs), _standard(training.next_sources, of_targets)
        return {
            "networks": train(x, y.reshape(len(y), -1), training.held_out),
            "input_scaler": of_inputs,
            "output_scaler": of_targets,
        }

    def predict(self, arrays: Arrays, examples: Examples, ahead: Ints, run: Runner) -> tuple[Floats, Floats]:
        mean, spread = arrays["output_scaler"]
        x = _standard(self._inputs(examples), arrays["input_scaler"])
        sources = mean + spread * run(x).reshape(len(x), len(ahead), -1)
        parts = examples.weights[:, None] * sources + examples.means[:, None]
        return parts.sum(axis=2, keepdims=True), sources

    def _inputs(self, examples: Examples) -> Floats:
        return np.dstack([examples.sources, examples.extras])[:, 1:]


def percentiles(learned: Floats) -> Floats:
    """99 from each row of learned quantiles. Sorting uncrosses them, and never raises their pinball loss."""
    return np.array([np.interp(_BETWEEN, SHAPE, row) for row in np.sort(learned)])


def _whitening(rows: Floats) -> tuple[Floats, Floats]:
    """The matrix that decorrelates columns about zero while turning them least, and its inverse."""
    spread = np.sqrt(np.mean(rows**2, axis=0))
    # A column that never moved in training is not read, as nothing was learned about it.
    shrink = ratio_or_zero(np.ones_like(spread), spread)
    powers, axes = np.linalg.eigh(np.einsum("ni,nj->ij", rows * shrink, rows * shrink) / len(rows))
    roots = np.sqrt(np.maximum(powers, 0.0) + _RIDGE)
    return shrink[:, None] * ((axes / roots) @ axes.T), ((axes * roots) @ axes.T) * spread


def _target_scaling(moves: Floats) -> tuple[Floats, Floats]:
    """Whitening that stresses the direction in which the parts add up to the price, and its inverse."""
    whiten, restore = _whitening(moves)
    price = restore.sum(axis=1)
    along = np.outer(price, price) / (price @ price or 1.0)
    stress = _TARGET_SIZE * (along + _WEIGHT_BESIDE_THE_PRICE * (np.eye(len(price)) - along))
    return whiten @ stress, np.linalg.solve(stress, restore)


def ratio_or_zero(part: Floats, whole: Floats) -> Floats:
    share: Floats = np.divide(part, whole, out=np.zeros_like(part), where=whole != 0)
    return share


def _with_mirror_images(examples: Floats) -> Floats:
    return np.stack([examples, -examples], axis=1).reshape(-1, *examples.shape[1:])


def _moments(rows: Floats) -> Floats:
    spread = rows.std(axis=0)
    return np.stack([rows.mean(axis=0), np.where(spread > 0, spread, 1.0)])


def _standard(values: Floats, moments: Floats) -> Floats:
    standard: Floats = (values - moments[0]) / moments[1]
    return standard
