"""Training 32 small GRUs, beside a loop over torch's own from the same weights and batches."""

import numpy as np
import torch

from benchmarks.harness import Figure, best_time
from ttf_pipeline.models.hybrid.network import (
    CELLS,
    FILTERS,
    Schedule,
    forward,
    initial_weights,
    layers,
    train,
)

NETWORKS, EXAMPLES, EPOCHS = 32, 200, 3


class TorchNetwork(torch.nn.Module):
    """The same network from torch's own layers, starting from one row of our weights."""

    def __init__(self, weights: np.ndarray, features: int, outputs: int) -> None:
        super().__init__()
        self.convolution = torch.nn.Conv1d(features, FILTERS, kernel_size=1)
        self.gru = torch.nn.GRU(FILTERS, CELLS, batch_first=True)
        self.dense = torch.nn.Linear(CELLS, outputs)
        convolution, from_input, from_hidden, biases, dense, bias = layers(weights, features, outputs)
        gates = [np.hstack(from_input).T, np.hstack(from_hidden).T, biases[:3], biases[3:]]
        ours = [convolution[:-1].T, convolution[-1], *gates, dense.T, bias]
        for parameter, values in zip(self.parameters(), ours, strict=True):
            parameter.data = torch.tensor(np.ascontiguousarray(values).reshape(parameter.shape))

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        hidden, _ = self.gru(self.convolution(inputs.transpose(1, 2)).transpose(1, 2))
        return self.dense(hidden[:, -1])


LOSSES = {
    "rmse": lambda error, _: error.square().mean().sqrt(),
    "mse": lambda error, _: error.square().mean(),
    "mape": lambda error, target: (error.abs() / target.abs().clamp(min=1e-3)).mean(),
}


def forecasts_by_torch(inputs: np.ndarray, targets: np.ndarray, seed: int, schedule: Schedule) -> np.ndarray:
    random, sizes = np.random.default_rng(seed), (inputs.shape[2], targets.shape[1])
    network = TorchNetwork(initial_weights(*sizes, random), *sizes)
    optimiser = torch.optim.Adam(network.parameters(), schedule.rate)
    x, y = torch.tensor(inputs, dtype=torch.float32), torch.tensor(targets, dtype=torch.float32)
    for _ in range(schedule.epochs):
        for batch in torch.tensor(random.permutation(len(x))).split(schedule.batch):
            optimiser.zero_grad()
            LOSSES[schedule.loss](network(x[batch]) - y[batch], y[batch]).backward()
            optimiser.step()
    return network(x).detach().numpy()


def run() -> list[Figure]:
    # A second thread only slows torch down on batches this small.
    torch.set_num_threads(1)
    return [compare(sources=5, window=3), compare(sources=8, window=15)]


def compare(sources: int, window: int) -> Figure:
    inputs = np.random.default_rng(0).normal(size=(EXAMPLES, window, sources))
    targets, schedule, seeds = inputs[:, -1] - 0.5 * inputs[:, -2], Schedule(epochs=EPOCHS), range(NETWORKS)
    forecasts_by_torch(inputs, targets, 0, Schedule(epochs=1))
    ours, stack = best_time(lambda: train(inputs, targets, 0, seeds, schedule))
    peer, theirs = best_time(
        lambda: [forecasts_by_torch(inputs, targets, seed, schedule) for seed in seeds], 1
    )
    np.testing.assert_allclose(forward(stack, inputs, sources), theirs, atol=1e-3)
    return Figure(f"training {NETWORKS} GRUs, window {window}", ours, "a loop over torch's GRU", peer, 10)
