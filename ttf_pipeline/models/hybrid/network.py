"""The thesis's network: a convolution of width 1, GRU layers, and a dense layer.

A network is one row of numbers, and several are a stack of such rows. The gates are in torch's order. The
compiled kernel and the torch module train the same row in the same way.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from math import prod
from threading import current_thread, main_thread
from typing import Protocol

import numba
import numpy as np

from ttf_pipeline._arrays import Floats, Ints, Singles
from ttf_pipeline.models.hybrid.training import LOSS_CODES, Architecture, Schedule, run_epoch
from ttf_pipeline.models.threads import one_torch_thread

THESIS = Architecture()


class Pupil(Protocol):
    """One network in training."""

    def learn(self, order: Ints) -> None: ...

    def loss(self, rows: Ints) -> float: ...

    def weights(self) -> Singles: ...


def train(
    inputs: Floats,
    targets: Floats,
    held_out: int,
    seeds: Sequence[int],
    schedule: Schedule,
    architecture: Architecture = THESIS,
    device: str | None = None,
) -> Singles:
    """A stack with one network for each seed, from examples by days by features, and examples by outputs.

    The last `held_out` examples pick each network's best epoch. With none, the last epoch is kept. Given a
    device, torch does the work there.
    """
    x, y = np.ascontiguousarray(inputs, np.float32), np.ascontiguousarray(targets, np.float32)

    def trained(seed: int) -> Singles:
        random = np.random.default_rng(seed)
        weights = _drawn(architecture, x.shape[2], y.shape[1], random, schedule.from_no_change)
        if device is None:
            pupil: Pupil = _CompiledPupil(weights, architecture, x, y, schedule)
        else:
            from ttf_pipeline.models.hybrid.module import TorchPupil

            pupil = TorchPupil(weights, architecture, x, y, schedule, device)
        return _best_epoch(pupil, len(x) - held_out, held_out, random, schedule)

    if device is not None:
        with one_torch_thread():
            return np.stack([trained(seed) for seed in seeds])
    if current_thread() is not main_thread():
        # Other fits run beside this one, and more threads would only starve the main one.
        return np.stack([trained(seed) for seed in seeds])
    # Each network is trained by one thread from its own seed, so their number changes no result.
    threads = 2 * numba.config.NUMBA_NUM_THREADS - 1  # type: ignore[attr-defined]
    with ThreadPoolExecutor(threads) as pool:
        return np.stack(list(pool.map(trained, seeds)))


def forward(
    stack: Singles, inputs: Floats, architecture: Architecture = THESIS, by_torch: bool = False
) -> Floats:
    """Networks by examples by outputs."""
    examples, days, features = inputs.shape
    if by_torch:
        from ttf_pipeline.models.hybrid.module import outputs_of

        return outputs_of(stack, inputs, architecture)
    convolution, from_input, from_hidden, biases, dense, bias, from_below = architecture.parts(
        stack.astype(np.float64), features
    )
    # Live, a whole stack often stays untrained.
    if not dense.any():
        return np.repeat(bias, examples, axis=1).astype(np.float64)
    below = (inputs.swapaxes(0, 1).reshape(-1, features) @ convolution[:, :-1] + convolution[:, -1:])[:, None]
    for n in range(architecture.layers):
        driven = below @ (from_below[:, n - 1] if n else from_input) + biases[:, n, :3, None]
        recurrent, recurrent_bias = from_hidden[:, n], biases[:, n, 3:, None]
        hidden = [np.zeros((len(stack), 1, examples, architecture.cells))]
        for first in range(0, days * examples, examples):
            day, recalled = driven[:, :, first : first + examples], hidden[-1] @ recurrent + recurrent_bias
            opened = 0.5 + 0.5 * np.tanh(0.5 * (day[:, :2] + recalled[:, :2]))
            new = np.tanh(day[:, 2:] + opened[:, :1] * recalled[:, 2:])
            hidden.append(new + opened[:, 1:] * (hidden[-1] - new))
        below = np.concatenate(hidden[1:], axis=2)
    result: Floats = hidden[-1][:, 0] @ dense + bias
    return result


def _drawn(
    architecture: Architecture, features: int, outputs: int, random: np.random.Generator, no_change: bool
) -> Singles:
    """As torch draws them. With a dense layer of zeros, an untrained network forecasts 'no change'."""
    gates = architecture.cells**-0.5
    dense = 0.0 if no_change else gates
    bounds = (features**-0.5, gates, gates, gates, dense, dense, gates)
    shapes = architecture.shapes(features, outputs)
    drawn = [random.uniform(-bound, bound, prod(shape)) for bound, shape in zip(bounds, shapes, strict=True)]
    return np.concatenate(drawn, dtype=np.float32)


def _best_epoch(
    pupil: Pupil, taught: int, held_out: int, random: np.random.Generator, schedule: Schedule
) -> Singles:
    validation, best, best_epoch = np.arange(taught, taught + held_out), pupil.weights(), -1
    may_stay_untrained = held_out and schedule.from_no_change and not schedule.always_trained
    lowest = (1 - schedule.margin) * pupil.loss(validation) if may_stay_untrained else np.inf
    for epoch in range(schedule.epochs):
        pupil.learn(random.permutation(taught))
        if (reached := pupil.loss(validation) if held_out else -epoch) < lowest:
            lowest, best_epoch, best = reached, epoch, pupil.weights()
        elif epoch - best_epoch >= schedule.patience:
            break
    return best


class _CompiledPupil:
    def __init__(
        self, weights: Singles, architecture: Architecture, x: Singles, y: Singles, schedule: Schedule
    ) -> None:
        self.x, self.y, self.schedule, self.steps = x, y, schedule, 0
        self.state = np.zeros((4, len(weights)), np.float32)
        self.state[0] = weights
        self.views = (
            architecture.parts(self.state[0], x.shape[2]),
            architecture.parts(self.state[1], x.shape[2]),
        )

    def learn(self, order: Ints) -> None:
        self._run(order, self.schedule.batch, self.schedule.rate)
        self.steps += -(-len(order) // self.schedule.batch)

    def loss(self, rows: Ints) -> float:
        return self._run(rows, len(rows), 0.0)

    def weights(self) -> Singles:
        weights: Singles = self.state[0].copy()
        return weights

    def _run(self, order: Ints, batch: int, rate: float) -> float:
        loss = LOSS_CODES[self.schedule.loss]
        return run_epoch(self.x, self.y, order, batch, loss, rate, self.steps, self.state, *self.views)
