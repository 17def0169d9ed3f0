"""What is trained and how, and the compiled inner loop: forward pass, backpropagation through time, and Adam.

With batches of four, a general framework spends its time between operations. Here one network's weights stay
in the processor's cache for a whole epoch. The tests hold every step against torch's own GRU and Adam.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from math import prod
from typing import Literal, cast

import numpy as np

from ttf_pipeline._arrays import Ints, Singles, kernel
from ttf_pipeline.decomposition.activation import tanh
from ttf_pipeline.models.hybrid.matrices import multiply, transposed

Layers = tuple[Singles, Singles, Singles, Singles, Singles, Singles, Singles]

FILTERS = 32
Loss = Literal["rmse", "mse", "mape", "pinball"]
RMSE, MSE, MAPE, PINBALL = range(4)
LOSS_CODES = {"rmse": RMSE, "mse": MSE, "mape": MAPE, "pinball": PINBALL}
SMALLEST_MAPE_TARGET = 1e-3
LEARNED_LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
"""Under the pinball loss the outputs are quantiles at these levels, over and over."""

_F = np.float32
_Layer = tuple[Singles, Singles, Singles]
_RESET, _UPDATE, _NEW = range(3)
# Not literals, for each of which numba would compile `multiply` again.
_SET, _ADD = np.False_, np.True_


@dataclass(frozen=True)
class Architecture:
    cells: int = 32
    layers: int = 1

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "Architecture":
        """Of a fit. Those of the first release do not say, and have the default."""
        return cls(*map(int, arrays.get("cells_and_layers", ())))

    def shapes(self, features: int, outputs: int) -> list[tuple[int, ...]]:
        """Convolution, first gates, recurrent gates, biases, dense layer, its bias, upper layers' gates."""
        cells, layers = self.cells, self.layers
        gates = [(3, FILTERS, cells), (layers, 3, cells, cells), (layers, 6, cells)]
        return [
            (features + 1, FILTERS),
            *gates,
            (cells, outputs),
            (1, outputs),
            (layers - 1, 3, cells, cells),
        ]

    def parts(self, weights: Singles, features: int) -> Layers:
        """Views of one network or a stack, in the order of `shapes`."""
        stack = weights.shape[:-1]
        places = _places(self, features, weights.shape[-1])
        return cast(Layers, tuple(weights[..., place].reshape(*stack, *shape) for place, shape in places))


@dataclass(frozen=True)
class Schedule:
    loss: Loss = "rmse"
    epochs: int = 50
    patience: int = 50
    """Training stops after this many epochs without a better validation loss."""
    batch: int = 4
    rate: float = 1e-3
    from_no_change: bool = True
    """The dense layer starts at zero, and the untrained network is kept unless an epoch does better."""
    margin: float = 0.0
    """The share of the untrained network's validation loss by which it must do better."""
    always_trained: bool = False
    """The best epoch is kept even if the untrained network does better."""


@cache
def _places(architecture: Architecture, features: int, length: int) -> list[tuple[slice, tuple[int, ...]]]:
    outputs, rest = divmod(length - sum(map(prod, architecture.shapes(features, 0))), architecture.cells + 1)
    if rest or outputs < 1:
        raise ValueError(f"{length} weights are no network of {architecture} that reads {features} features")
    shapes = architecture.shapes(features, outputs)
    stops = np.cumsum([prod(shape) for shape in shapes]).tolist()
    return [(slice(stop - prod(shape), stop), shape) for stop, shape in zip(stops, shapes, strict=True)]


@kernel(fastmath=True)
def run_epoch(
    inputs: Singles,
    targets: Singles,
    order: Ints,
    batch: int,
    loss: int,
    rate: float,
    steps_done: int,
    state: Singles,
    layers: Layers,
    slopes: Layers,
) -> float:
    """Go through the examples in `order`, and return the mean loss. At a `rate` of 0 nothing is learned.

    The rows of `state` are the weights, their gradient and Adam's two moments; `layers` and `slopes` are
    views of the first two.
    """
    convolution, from_input, from_hidden, biases, _, _, from_below = layers
    (days, features), (depth, _, cells) = inputs.shape[1:], biases.shape
    total = 0.0
    for first in range(0, len(order), batch):
        size = min(batch, len(order) - first)
        # Day by day, with a column of ones that carries the convolution's bias.
        x, y = np.empty((days * size, features + 1), _F), np.empty((size, targets.shape[1]), _F)
        for b in range(size):
            for day in range(days):
                for f in range(features):
                    x[day * size + b, f] = inputs[order[first + b], day, f]
                x[day * size + b, features] = 1.0
            for o in range(y.shape[1]):
                y[b, o] = targets[order[first + b], o]
        rows = len(x)
        filtered, hidden = (
            np.empty((rows, convolution.shape[1]), _F),
            np.zeros((depth, rows + size, cells), _F),
        )
        multiply(x, convolution, filtered, _SET)
        gates, recalled = np.empty((depth, 3, rows, cells), _F), np.empty((depth, 3, rows, cells), _F)
        for n in range(depth):
            below, entry = (hidden[n - 1][size:], from_below[n - 1]) if n else (filtered, from_input)
            _forward(below, (entry, from_hidden[n], biases[n]), gates[n], recalled[n], hidden[n])
        value, slope = _output(hidden[depth - 1][rows:], y, loss, layers, slopes)
        total += value * size
        if rate > 0.0:
            for n in range(depth - 1, -1, -1):
                below, entry = (hidden[n - 1][size:], from_below[n - 1]) if n else (filtered, from_input)
                own = (slopes[6][n - 1] if n else slopes[1], slopes[2][n], slopes[3][n])
                slope = _backward(below, entry, from_hidden[n], gates[n], recalled[n], hidden[n], slope, own)
            multiply(x.T, slope, slopes[0], _SET)
            _adam(state, rate, steps_done + first // batch + 1)
    return total / len(order)


@kernel(fastmath=True)
def _forward(below: Singles, layer: _Layer, gates: Singles, recalled: Singles, hidden: Singles) -> None:
    """One GRU layer. It fills the last three; `hidden` begins with the day before the first."""
    from_input, from_hidden, biases = layer
    rows, size, cells = len(below), len(hidden) - len(below), hidden.shape[1]
    tiled = np.empty((6, size * cells), _F)
    for i in range(6):
        for b in range(size):
            for j in range(cells):
                tiled[i, b * cells + j] = biases[i, j]
    for gate in range(3):
        multiply(below, from_input[gate], gates[gate], _SET)
    half = _F(0.5)
    for row in range(0, rows, size):
        day = slice(row, row + size)
        for gate in range(3):
            multiply(hidden[day], from_hidden[gate], recalled[gate][day], _SET)
        for gate in range(_NEW):
            opened, past = gates[gate][day].ravel(), recalled[gate][day].ravel()
            for j in range(size * cells):
                opened[j] = half + half * tanh(
                    half * (opened[j] + past[j] + tiled[gate, j] + tiled[3 + gate, j])
                )
        reset, update, new = gates[_RESET][day].ravel(), gates[_UPDATE][day].ravel(), gates[_NEW][day].ravel()
        past, before, after = recalled[_NEW][day].ravel(), hidden[day].ravel(), hidden[row + size :].ravel()
        for j in range(size * cells):
            past[j] += tiled[3 + _NEW, j]
            new[j] = tanh(new[j] + tiled[_NEW, j] + reset[j] * past[j])
        for j in range(size * cells):
            after[j] = new[j] + update[j] * (before[j] - new[j])


@kernel(fastmath=True)
def _output(last: Singles, y: Singles, loss: int, layers: Layers, slopes: Layers) -> tuple[float, Singles]:
    """The batch's loss and its slope to the last hidden state. It also sets the dense layer's slopes."""
    dense, bias = layers[4], layers[5]
    errors, d_last = np.empty(y.shape, _F), np.empty(last.shape, _F)
    multiply(last, dense, errors, _SET)
    value = 0.0
    for b in range(len(y)):
        for o in range(y.shape[1]):
            error = errors[b, o] + bias[0, o] - y[b, o]
            if loss == MAPE:
                share = 1.0 / (max(abs(y[b, o]), SMALLEST_MAPE_TARGET) * y.size)
                value += abs(error) * share
                errors[b, o] = np.sign(error) * share
            elif loss == PINBALL:
                slope = ((error > 0.0) - LEARNED_LEVELS[o % len(LEARNED_LEVELS)]) / y.size
                value += error * slope
                errors[b, o] = slope
            else:
                value += error * error / y.size
                errors[b, o] = 2.0 * error / y.size
    if loss == RMSE and value > 0.0:
        value = np.sqrt(value)
        for b in range(len(y)):
            for o in range(y.shape[1]):
                errors[b, o] *= 0.5 / value
    multiply(last.T, errors, slopes[4], _SET)
    _sum_rows(errors, slopes[5][0])
    multiply(errors, transposed(dense[None])[0], d_last, _SET)
    return value, d_last


@kernel(fastmath=True)
def _backward(
    below: Singles,
    from_input: Singles,
    from_hidden: Singles,
    gates: Singles,
    recalled: Singles,
    hidden: Singles,
    d_outputs: Singles,
    slopes: _Layer,
) -> Singles:
    """From the slope to a layer's outputs, of every day or of the last, to the slope to its inputs.

    `gates` and `recalled` are overwritten, each value by the slope to it.
    """
    rows, size, one = len(below), len(hidden) - len(below), _F(1.0)
    d_hidden = np.zeros((size, hidden.shape[1]), _F)
    carried, to_hidden, to_input = d_hidden.ravel(), transposed(from_hidden), transposed(from_input)
    for row in range(rows - size, -1, -size):
        day, read = slice(row, row + size), row + len(d_outputs) - rows
        if read >= 0:
            _add(d_outputs[read : read + size], d_hidden)
        reset, update, new = gates[_RESET][day].ravel(), gates[_UPDATE][day].ravel(), gates[_NEW][day].ravel()
        past, before = recalled[_NEW][day].ravel(), hidden[day].ravel()
        for j in range(len(carried)):
            r, z, n, slope = reset[j], update[j], new[j], carried[j]
            d_new = slope * (one - z) * (one - n * n)
            reset[j] = d_new * past[j] * r * (one - r)
            update[j] = slope * (before[j] - n) * z * (one - z)
            new[j], past[j], carried[j] = d_new, d_new * r, slope * z
        for gate in range(3):
            multiply((recalled if gate == _NEW else gates)[gate][day], to_hidden[gate], d_hidden, _ADD)
    d_below = np.zeros(below.shape, _F)
    for gate in range(3):
        d_recalled = (recalled if gate == _NEW else gates)[gate]
        multiply(below.T, gates[gate], slopes[0][gate], _SET)
        multiply(hidden[:rows].T, d_recalled, slopes[1][gate], _SET)
        _sum_rows(gates[gate], slopes[2][gate])
        _sum_rows(d_recalled, slopes[2][3 + gate])
        multiply(gates[gate], to_input[gate], d_below, _ADD)
    return d_below


@kernel(fastmath=True)
def _adam(state: Singles, rate: float, step: int) -> None:
    weights, slope, mean, square = state[0], state[1], state[2], state[3]
    stride, unbias = _F(rate / (1.0 - 0.9**step)), _F(1.0 / (1.0 - 0.999**step))
    for j in range(len(weights)):
        mean[j] += _F(0.1) * (slope[j] - mean[j])
        square[j] += _F(0.001) * (slope[j] * slope[j] - square[j])
        weights[j] -= stride * mean[j] / (np.sqrt(square[j] * unbias) + _F(1e-8))


@kernel(fastmath=True)
def _add(part: Singles, total: Singles) -> None:
    source, sink = part.ravel(), total.ravel()
    for j in range(len(source)):
        sink[j] += source[j]


@kernel(fastmath=True)
def _sum_rows(matrix: Singles, total: Singles) -> None:
    for j in range(len(total)):
        total[j] = 0.0
    for i in range(len(matrix)):
        for j in range(len(total)):
            total[j] += matrix[i, j]
