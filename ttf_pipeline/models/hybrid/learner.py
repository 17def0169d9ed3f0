"""The GRU with its scaling: examples in, forecasts out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.hybrid.examples import Examples
from ttf_pipeline.models.hybrid.network import Schedule, forward, train

Arrays = Mapping[str, np.ndarray]

_RIDGE = 1e-6
GAIN = 0.2


@dataclass(frozen=True)
class OnChanges:
    """Reads the day-to-day changes of the weighted sources and predicts a change.

    Changes stay in the range of training when prices leave it. They are whitened, because FastICA mixes slow
    and fast modes into sources whose moves nearly cancel in the price. The network is also taught each
    example's mirror image, and is made odd, so that it cannot take a past trend for a rule.
    """

    def fit(
        self, examples: Examples, moves: Floats, held_out: int, seeds: Sequence[int], schedule: Schedule
    ) -> Arrays:
        """`moves` is examples by outputs, in the signal's unit."""
        inputs, targets = self._inputs(examples), moves / examples.size[:, None]
        whiten_inputs, _ = _whitening(inputs[:-held_out, -1])
        whiten_inputs *= GAIN
        whiten_targets, restore = _whitening(targets[:-held_out])
        x, y = _with_mirror_images(inputs @ whiten_inputs), _with_mirror_images(targets @ whiten_targets)
        networks = train(x, y, 2 * held_out, seeds, schedule)
        return {"networks": networks, "input_scaler": whiten_inputs, "output_scaler": restore}

    def predict(self, arrays: Arrays, examples: Examples) -> Floats:
        x = _with_mirror_images(self._inputs(examples) @ arrays["input_scaler"])
        y = forward(arrays["networks"], x, len(arrays["output_scaler"])).mean(axis=0)
        moves: Floats = (y[::2] - y[1::2]) / 2 @ arrays["output_scaler"] * examples.size[:, None]
        return moves

    def _inputs(self, examples: Examples) -> Floats:
        own = examples.sources * (examples.weights / examples.size[:, None])[:, None]
        return np.diff(np.concatenate([own, examples.extras], axis=2), axis=1)


@dataclass(frozen=True)
class OnLevels:
    """Reads the sources themselves and predicts the next ones, as the thesis describes it."""

    def fit(
        self, examples: Examples, following: Floats, held_out: int, seeds: Sequence[int], schedule: Schedule
    ) -> Arrays:
        inputs = self._inputs(examples)
        scalers = {
            "input_scaler": _moments(inputs[:-held_out, -1]),
            "output_scaler": _moments(following[:-held_out]),
        }
        x, y = _standard(inputs, scalers["input_scaler"]), _standard(following, scalers["output_scaler"])
        return {"networks": train(x, y, held_out, seeds, schedule), **scalers}

    def predict(self, arrays: Arrays, examples: Examples) -> Floats:
        mean, spread = arrays["output_scaler"]
        x = _standard(self._inputs(examples), arrays["input_scaler"])
        following: Floats = mean + spread * forward(arrays["networks"], x, len(mean)).mean(axis=0)
        return following

    def _inputs(self, examples: Examples) -> Floats:
        return np.concatenate([examples.sources, examples.extras], axis=2)[:, 1:]


def _whitening(rows: Floats) -> tuple[Floats, Floats]:
    """The matrix that decorrelates columns about zero while turning them least, and its inverse."""
    spread = np.sqrt(np.mean(rows**2, axis=0))
    scaled = rows / np.where(spread > 0, spread, 1.0)
    powers, axes = np.linalg.eigh(np.einsum("ni,nj->ij", scaled, scaled) / len(rows))
    roots = np.sqrt(np.maximum(powers, 0.0) + _RIDGE)
    # A column that never moved in training is not read, as nothing was learned about it.
    inverse_spread = np.divide(1.0, spread, out=np.zeros_like(spread), where=spread > 0)
    return inverse_spread[:, None] * ((axes / roots) @ axes.T), ((axes * roots) @ axes.T) * spread


def _with_mirror_images(examples: Floats) -> Floats:
    return np.stack([examples, -examples], axis=1).reshape(-1, *examples.shape[1:])


def _moments(rows: Floats) -> Floats:
    spread = rows.std(axis=0)
    return np.stack([rows.mean(axis=0), np.where(spread > 0, spread, 1.0)])


def _standard(values: Floats, moments: Floats) -> Floats:
    standard: Floats = (values - moments[0]) / moments[1]
    return standard
