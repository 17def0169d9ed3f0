"""The thesis's network: a convolution of width 1, one GRU layer, and a dense layer.

A network is one row of numbers, and several are a stack of such rows. The gates are in torch's order.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import prod
from typing import Literal, cast

import numba
import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.hybrid.training import MAPE, MSE, RMSE, Layers, Singles, run_epoch
from ttf_pipeline.models.threads import one_blas_thread

FILTERS = CELLS = 32
Loss = Literal["rmse", "mse", "mape"]

_LOSSES = {"rmse": RMSE, "mse": MSE, "mape": MAPE}


@dataclass(frozen=True)
class Schedule:
    loss: Loss = "rmse"
    epochs: int = 50
    patience: int = 50
    """Training stops after this many epochs without a better validation loss."""
    batch: int = 4
    rate: float = 1e-3


def layers(weights: Singles, features: int, outputs: int) -> Layers:
    """Views of one network or a stack: convolution, gates from input and from hidden, biases, dense, bias."""
    views, start = [], 0
    for shape in _shapes(features, outputs):
        views.append(weights[..., start : start + prod(shape)].reshape(*weights.shape[:-1], *shape))
        start += prod(shape)
    return cast(Layers, tuple(views))


def initial_weights(features: int, outputs: int, random: np.random.Generator) -> Singles:
    """As torch draws them, but with a dense layer of zeros: an untrained network forecasts 'no change'."""
    bounds = (features**-0.5, CELLS**-0.5, CELLS**-0.5, CELLS**-0.5, 0.0, 0.0)
    drawn = [random.uniform(-b, b, prod(s)) for b, s in zip(bounds, _shapes(features, outputs), strict=True)]
    return np.concatenate(drawn, dtype=np.float32)


def train(
    inputs: Floats, targets: Floats, held_out: int, seeds: Sequence[int], schedule: Schedule
) -> Singles:
    """A stack with one network for each seed, from examples by days by features, and examples by outputs.

    The last `held_out` examples pick each network's best epoch, which can be the untrained one. With none,
    the last epoch is kept.
    """
    x, y = np.ascontiguousarray(inputs, np.float32), np.ascontiguousarray(targets, np.float32)
    # Each network is trained by one thread from its own seed, so their number changes no result.
    threads = 2 * numba.config.NUMBA_NUM_THREADS - 1  # type: ignore[attr-defined]
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        return np.stack(list(pool.map(lambda seed: _train_one(x, y, held_out, seed, schedule), seeds)))


def forward(stack: Singles, inputs: Floats, outputs: int) -> Floats:
    """Networks by examples by outputs."""
    examples, days, features = inputs.shape
    convolution, from_input, from_hidden, biases, dense, bias = (
        layer.astype(np.float64) for layer in layers(stack, features, outputs)
    )
    filtered = inputs.swapaxes(0, 1).reshape(-1, features) @ convolution[:, :-1] + convolution[:, -1:]
    driven = filtered[:, None] @ from_input + biases[:, :3, None]
    hidden = np.zeros((len(stack), 1, examples, CELLS))
    for day in np.split(driven, days, axis=2):
        recalled = hidden @ from_hidden + biases[:, 3:, None]
        opened = 0.5 + 0.5 * np.tanh(0.5 * (day[:, :2] + recalled[:, :2]))
        new = np.tanh(day[:, 2:] + opened[:, :1] * recalled[:, 2:])
        hidden = new + opened[:, 1:] * (hidden - new)
    result: Floats = hidden[:, 0] @ dense + bias
    return result


def _shapes(features: int, outputs: int) -> list[tuple[int, ...]]:
    gates = [(3, FILTERS, CELLS), (3, CELLS, CELLS), (6, CELLS)]
    return [(features + 1, FILTERS), *gates, (CELLS, outputs), (1, outputs)]


def _train_one(x: Singles, y: Singles, held_out: int, seed: int, schedule: Schedule) -> Singles:
    random, sizes, taught = np.random.default_rng(seed), (x.shape[2], y.shape[1]), len(x) - held_out
    best = initial_weights(*sizes, random)
    state = np.zeros((4, len(best)), np.float32)
    state[0] = best
    network = (state, layers(state[0], *sizes), layers(state[1], *sizes))
    loss, steps = _LOSSES[schedule.loss], -(-taught // schedule.batch)

    def validation_loss() -> float:
        return run_epoch(x, y, np.arange(taught, len(x)), held_out, loss, 0.0, 0, *network)

    lowest, best_epoch = validation_loss() if held_out else np.inf, -1
    for epoch in range(schedule.epochs):
        order = random.permutation(taught)
        run_epoch(x, y, order, schedule.batch, loss, schedule.rate, epoch * steps, *network)
        if (reached := validation_loss() if held_out else -epoch) < lowest:
            lowest, best_epoch, best = reached, epoch, state[0].copy()
        elif epoch - best_epoch >= schedule.patience:
            break
    return best
