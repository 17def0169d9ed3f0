"""Training an ensemble of networks with early stopping, by the compiled kernel or by torch."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import current_thread, main_thread
from typing import Protocol

import numba
import numpy as np

from ttf_pipeline._arrays import Floats, Ints, Singles
from ttf_pipeline.models.hybrid.backpropagation import CompiledOptimiser, Loss
from ttf_pipeline.models.hybrid.network import THESIS, Architecture
from ttf_pipeline.models.threads import one_torch_thread


@dataclass(frozen=True)
class Schedule:
    loss: Loss = "rmse"
    epochs: int = 50
    patience: int = 50
    """Training stops after this many epochs without a better validation loss."""
    batch_size: int = 4
    learning_rate: float = 1e-3
    from_no_change: bool = True
    """The dense layer starts at zero, and the untrained network is kept unless an epoch does better."""
    min_improvement: float = 0.0
    """The share by which an epoch must lower the untrained network's validation loss."""
    always_trained: bool = False
    """The best epoch is kept even if the untrained network does better."""


class Optimiser(Protocol):
    """One network in training, with its examples and Adam's state. Both backends take the same steps."""

    def train_epoch(self, order: Ints, batch_size: int) -> None: ...

    def loss(self, rows: Ints) -> float: ...

    def weights(self) -> Singles: ...


def train(
    inputs: Floats,
    targets: Floats,
    validation_size: int,
    seeds: Sequence[int],
    schedule: Schedule,
    architecture: Architecture = THESIS,
    device: str | None = None,
) -> Singles:
    """Stack one trained network per seed, from inputs (examples, days, features) and targets.

    The last `validation_size` examples pick each network's best epoch; with none, the last epoch is kept.
    Given a `device`, torch trains there.
    """
    x, y = np.ascontiguousarray(inputs, np.float32), np.ascontiguousarray(targets, np.float32)

    def train_one(seed: int) -> Singles:
        random = np.random.default_rng(seed)
        weights = architecture.initial_weights(x.shape[2], y.shape[1], random, schedule.from_no_change)
        problem = (weights, architecture, x, y, schedule.loss, schedule.learning_rate)
        if device is None:
            optimiser: Optimiser = CompiledOptimiser(*problem)
        else:
            from ttf_pipeline.models.hybrid.module import TorchOptimiser

            optimiser = TorchOptimiser(*problem, device)
        return _best_weights(optimiser, len(x) - validation_size, validation_size, random, schedule)

    if device is not None:
        with one_torch_thread():
            return np.stack([train_one(seed) for seed in seeds])
    if current_thread() is not main_thread():
        # Other fits run beside this one, and more threads would only starve the main one.
        return np.stack([train_one(seed) for seed in seeds])
    # Each network is trained by one thread from its own seed, so the thread count changes no result.
    threads = 2 * numba.config.NUMBA_NUM_THREADS - 1  # type: ignore[attr-defined]
    with ThreadPoolExecutor(threads) as pool:
        return np.stack(list(pool.map(train_one, seeds)))


def _best_weights(
    optimiser: Optimiser,
    train_size: int,
    validation_size: int,
    random: np.random.Generator,
    schedule: Schedule,
) -> Singles:
    validation = np.arange(train_size, train_size + validation_size)
    best_weights, best_epoch, best_loss = optimiser.weights(), -1, np.inf
    if validation_size and schedule.from_no_change and not schedule.always_trained:
        best_loss = (1 - schedule.min_improvement) * optimiser.loss(validation)
    for epoch in range(schedule.epochs):
        optimiser.train_epoch(random.permutation(train_size), schedule.batch_size)
        # Without validation examples, every epoch counts as better than the last.
        loss = optimiser.loss(validation) if validation_size else -epoch
        if loss < best_loss:
            best_weights, best_epoch, best_loss = optimiser.weights(), epoch, loss
        elif epoch - best_epoch >= schedule.patience:
            break
    return best_weights
