"""The compiled training loop: forward pass, backpropagation through time, and Adam.

With batches of four, a general framework spends its time between operations. Here one network's weights stay
in the CPU's cache for a whole epoch. A batch's rows run day by day, and within a day example by example.
`d_x` is the gradient of the loss with respect to `x`.
"""

from typing import Literal, get_args

import numpy as np

from ttf_pipeline._arrays import Ints, Singles, kernel
from ttf_pipeline.decomposition.activation import tanh
from ttf_pipeline.models.hybrid.matrices import matmul, transpose
from ttf_pipeline.models.hybrid.network import GATES, NEW, RESET, UPDATE, Architecture, Parameters

Loss = Literal["rmse", "mse", "mape", "pinball"]
MIN_MAPE_TARGET = 1e-3
PINBALL_LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
"""Under the pinball loss, the outputs are the quantiles at these levels for one horizon after another."""

_RMSE, _MSE, _MAPE, _PINBALL = range(len(get_args(Loss)))
_ADAM_BETA_1, _ADAM_BETA_2, _ADAM_EPSILON = 0.9, 0.999, 1e-8
# numba would compile `matmul` again for each literal True or False.
_SET, _ADD = np.False_, np.True_
_F = np.float32
_GruLayer = tuple[Singles, Singles, Singles]
"""One layer's input weights, recurrent weights and biases."""

# numba optimises a called kernel on its own and again within its caller. An inlined one is optimised once.
_inlined = kernel(inline="always")


class CompiledOptimiser:
    def __init__(
        self, weights: Singles, architecture: Architecture, x: Singles, y: Singles, loss: Loss, rate: float
    ) -> None:
        self.x, self.y, self.loss_code, self.rate, self.steps = x, y, get_args(Loss).index(loss), rate, 0
        self.state = np.zeros((4, len(weights)), np.float32)
        self.state[0] = weights
        self.views = [architecture.unpack(row, x.shape[2]) for row in self.state[:2]]

    def train_epoch(self, order: Ints, batch_size: int) -> None:
        self._run(order, batch_size, self.rate)
        self.steps += len(range(0, len(order), batch_size))

    def loss(self, rows: Ints) -> float:
        return self._run(rows, len(rows), rate=0.0)

    def weights(self) -> Singles:
        weights: Singles = self.state[0].copy()
        return weights

    def _run(self, order: Ints, batch_size: int, rate: float) -> float:
        return _epoch(
            self.x, self.y, order, batch_size, self.loss_code, rate, self.steps, self.state, *self.views
        )


@kernel(fastmath=True, no_cfunc_wrapper=True)
def _epoch(
    inputs: Singles,
    targets: Singles,
    order: Ints,
    batch_size: int,
    loss: int,
    rate: float,
    steps_done: int,
    state: Singles,
    net: Parameters,
    d_net: Parameters,
) -> float:
    """Go through the examples in `order`, and return the mean loss. At a learning `rate` of 0, only evaluate.

    The rows of `state` are the weights, their gradient and Adam's two moments; `net` and `d_net` are views
    of the first two.
    """
    convolution, input_gates, hidden_gates, biases, dense, dense_bias, upper_gates = net
    d_convolution, d_input_gates, d_hidden_gates, d_biases, d_dense, d_dense_bias, d_upper_gates = d_net
    (days, features), (layers, _, cells) = inputs.shape[1:], biases.shape
    total = 0.0
    for first in range(0, len(order), batch_size):
        size = min(batch_size, len(order) - first)
        rows = days * size
        # A last column of ones carries the convolution's bias.
        x, y = np.empty((rows, features + 1), _F), np.empty((size, targets.shape[1]), _F)
        for b in range(size):
            for day in range(days):
                for f in range(features):
                    x[day * size + b, f] = inputs[order[first + b], day, f]
                x[day * size + b, features] = 1.0
            for o in range(y.shape[1]):
                y[b, o] = targets[order[first + b], o]
        filtered = np.empty((rows, convolution.shape[1]), _F)
        matmul(x, convolution, filtered, _SET)
        hidden = np.zeros((layers, rows + size, cells), _F)
        gates = np.empty((layers, GATES, rows, cells), _F)
        recurrent = np.empty((layers, GATES, rows, cells), _F)
        for n in range(layers):
            below, own_gates = (hidden[n - 1][size:], upper_gates[n - 1]) if n else (filtered, input_gates)
            _gru_forward(below, (own_gates, hidden_gates[n], biases[n]), gates[n], recurrent[n], hidden[n])
        last = hidden[layers - 1][rows:]
        batch_loss, d_out = _dense_and_loss(last, y, loss, dense, dense_bias, d_dense, d_dense_bias)
        total += batch_loss * size
        if rate > 0.0:
            for n in range(layers - 1, -1, -1):
                below, own_gates = (
                    (hidden[n - 1][size:], upper_gates[n - 1]) if n else (filtered, input_gates)
                )
                d_layer = (d_upper_gates[n - 1] if n else d_input_gates, d_hidden_gates[n], d_biases[n])
                d_out = _gru_backward(
                    below, own_gates, hidden_gates[n], gates[n], recurrent[n], hidden[n], d_out, d_layer
                )
            matmul(x.T, d_out, d_convolution, _SET)
            _adam_step(state, rate, steps_done + first // batch_size + 1)
    return total / len(order)


@_inlined
def _gru_forward(x: Singles, layer: _GruLayer, gates: Singles, recurrent: Singles, hidden: Singles) -> None:
    """Fill one layer's gate activations, their recurrent terms, and `hidden` after its initial state."""
    input_gates, hidden_gates, biases = layer
    rows, size, cells = len(x), len(hidden) - len(x), hidden.shape[1]
    tiled_biases = np.empty((2 * GATES, size * cells), _F)
    for i in range(2 * GATES):
        for b in range(size):
            for j in range(cells):
                tiled_biases[i, b * cells + j] = biases[i, j]
    for gate in range(GATES):
        matmul(x, input_gates[gate], gates[gate], _SET)
    half = _F(0.5)
    for row in range(0, rows, size):
        day = slice(row, row + size)
        for gate in range(GATES):
            # The initial state is zero, so the first day multiplies by no weights, which writes zeros.
            matmul(hidden[day], hidden_gates[gate][: cells if row else 0], recurrent[gate][day], _SET)
        for gate in range(NEW):
            sigmoid, past = gates[gate][day].ravel(), recurrent[gate][day].ravel()
            for j in range(size * cells):
                logit = sigmoid[j] + past[j] + tiled_biases[gate, j] + tiled_biases[GATES + gate, j]
                sigmoid[j] = half + half * tanh(half * logit)
        reset, update, new = gates[RESET][day].ravel(), gates[UPDATE][day].ravel(), gates[NEW][day].ravel()
        past, before, after = recurrent[NEW][day].ravel(), hidden[day].ravel(), hidden[row + size :].ravel()
        for j in range(size * cells):
            past[j] += tiled_biases[GATES + NEW, j]
            new[j] = tanh(new[j] + tiled_biases[NEW, j] + reset[j] * past[j])
        for j in range(size * cells):
            after[j] = new[j] + update[j] * (before[j] - new[j])


@_inlined
def _dense_and_loss(
    last: Singles, y: Singles, loss: int, dense: Singles, bias: Singles, d_dense: Singles, d_bias: Singles
) -> tuple[float, Singles]:
    """Return the batch's loss and its gradient at the last hidden state, and fill `d_dense` and `d_bias`."""
    # Each output is replaced by the gradient at it.
    outputs, d_last = np.empty(y.shape, _F), np.empty(last.shape, _F)
    matmul(last, dense, outputs, _SET)
    value = 0.0
    for b in range(len(y)):
        for o in range(y.shape[1]):
            error = outputs[b, o] + bias[0, o] - y[b, o]
            if loss == _MAPE:
                weight = 1.0 / (max(abs(y[b, o]), MIN_MAPE_TARGET) * y.size)
                value += abs(error) * weight
                outputs[b, o] = np.sign(error) * weight
            elif loss == _PINBALL:
                slope = ((error > 0.0) - PINBALL_LEVELS[o % len(PINBALL_LEVELS)]) / y.size
                value += error * slope
                outputs[b, o] = slope
            else:
                value += error * error / y.size
                outputs[b, o] = 2.0 * error / y.size
    if loss == _RMSE and value > 0.0:
        value = np.sqrt(value)
        for b in range(len(y)):
            for o in range(y.shape[1]):
                outputs[b, o] *= 0.5 / value
    matmul(last.T, outputs, d_dense, _SET)
    _sum_rows(outputs, d_bias[0])
    matmul(outputs, transpose(dense[None])[0], d_last, _SET)
    return value, d_last


@_inlined
def _gru_backward(
    x: Singles,
    input_gates: Singles,
    hidden_gates: Singles,
    gates: Singles,
    recurrent: Singles,
    hidden: Singles,
    d_outputs: Singles,
    d_layer: _GruLayer,
) -> Singles:
    """Fill `d_layer` and return `d_x`, given the gradient at the outputs of every day or of the last.

    Each value of `gates` and `recurrent` is replaced by the gradient at it.
    """
    d_input_gates, d_hidden_gates, d_biases = d_layer
    rows, size, one = len(x), len(hidden) - len(x), _F(1.0)
    d_hidden = np.zeros((size, hidden.shape[1]), _F)
    d_flat, to_hidden, to_input = d_hidden.ravel(), transpose(hidden_gates), transpose(input_gates)
    for row in range(rows - size, -1, -size):
        day, output_row = slice(row, row + size), row + len(d_outputs) - rows
        if output_row >= 0:
            d_output = d_outputs[output_row:].ravel()
            for j in range(len(d_flat)):
                d_flat[j] += d_output[j]
        reset, update, new = gates[RESET][day].ravel(), gates[UPDATE][day].ravel(), gates[NEW][day].ravel()
        past, before = recurrent[NEW][day].ravel(), hidden[day].ravel()
        for j in range(len(d_flat)):
            r, z, n, d_h = reset[j], update[j], new[j], d_flat[j]
            d_new = d_h * (one - z) * (one - n * n)
            reset[j] = d_new * past[j] * r * (one - r)
            update[j] = d_h * (before[j] - n) * z * (one - z)
            new[j], past[j], d_flat[j] = d_new, d_new * r, d_h * z
        if row == 0:
            # The initial state is fixed at zero, so it needs no gradient and adds none to the weights.
            break
        for gate in range(GATES):
            matmul((recurrent if gate == NEW else gates)[gate][day], to_hidden[gate], d_hidden, _ADD)
    d_x = np.zeros(x.shape, _F)
    for gate in range(GATES):
        d_recurrent = (recurrent if gate == NEW else gates)[gate]
        matmul(x.T, gates[gate], d_input_gates[gate], _SET)
        matmul(hidden[size:rows].T, d_recurrent[size:], d_hidden_gates[gate], _SET)
        _sum_rows(gates[gate], d_biases[gate])
        _sum_rows(d_recurrent, d_biases[GATES + gate])
        matmul(gates[gate], to_input[gate], d_x, _ADD)
    return d_x


@_inlined
def _adam_step(state: Singles, rate: float, step: int) -> None:
    weights, gradient, mean, square = state[0], state[1], state[2], state[3]
    step_size, unbias = _F(rate / (1.0 - _ADAM_BETA_1**step)), _F(1.0 / (1.0 - _ADAM_BETA_2**step))
    for j in range(len(weights)):
        mean[j] += _F(1 - _ADAM_BETA_1) * (gradient[j] - mean[j])
        square[j] += _F(1 - _ADAM_BETA_2) * (gradient[j] * gradient[j] - square[j])
        weights[j] -= step_size * mean[j] / (np.sqrt(square[j] * unbias) + _F(_ADAM_EPSILON))


@_inlined
def _sum_rows(matrix: Singles, total: Singles) -> None:
    for j in range(len(total)):
        total[j] = 0.0
    for i in range(len(matrix)):
        for j in range(len(total)):
            total[j] += matrix[i, j]
