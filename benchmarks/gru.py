"""Training 32 small GRUs, beside a loop over torch's own from the same weights and batches."""

import numpy as np

from benchmarks.harness import Figure, best_time
from ttf_pipeline.models.hybrid.network import forward
from ttf_pipeline.models.hybrid.training import Schedule, train

NETWORKS, EXAMPLES, EPOCHS = 32, 200, 3
TOLERANCE, MIN_SPEED_UP = 1e-3, 10


def run() -> list[Figure]:
    return [compare(sources=5, window=3), compare(sources=8, window=15)]


def compare(sources: int, window: int) -> Figure:
    inputs = np.random.default_rng(0).normal(size=(EXAMPLES, window, sources))
    targets, schedule, seeds = inputs[:, -1] - 0.5 * inputs[:, -2], Schedule(epochs=EPOCHS), range(NETWORKS)
    # Importing and starting torch is not timed.
    train(inputs, targets, 0, [0], Schedule(epochs=1), device="cpu")
    ours, stack = best_time(lambda: train(inputs, targets, 0, seeds, schedule))
    peer, theirs = best_time(lambda: train(inputs, targets, 0, seeds, schedule, device="cpu"), 1)
    np.testing.assert_allclose(forward(stack, inputs), forward(theirs, inputs), atol=TOLERANCE)
    work = f"training {NETWORKS} GRUs, window {window}"
    return Figure(work, ours, "a loop over torch's GRU", peer, MIN_SPEED_UP)
