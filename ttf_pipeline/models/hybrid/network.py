"""The thesis's network (a convolution of width 1, GRU layers, a dense layer): its weights and forward pass.

A network is stored as one flat vector of weights, and an ensemble as a stack of such vectors.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np

from ttf_pipeline._arrays import Floats, Singles

FILTERS = 32
GATES = 3
RESET, UPDATE, NEW = range(GATES)
"""The gates' order is torch's."""


class Parameters(NamedTuple):
    """Views of a weight vector, in stored order. Each matrix is inputs by outputs."""

    convolution: Singles
    """The last row is the bias."""
    input_gates: Singles
    """The first GRU layer's input weights, by gate."""
    hidden_gates: Singles
    """The recurrent weights, by layer and gate."""
    gate_biases: Singles
    """Each layer's three input biases, and then its three recurrent ones."""
    dense: Singles
    dense_bias: Singles
    upper_input_gates: Singles
    """The input weights of the GRU layers above the first, by layer and gate."""


@dataclass(frozen=True)
class Architecture:
    cells: int = 32
    layers: int = 1

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Architecture":
        """Read a fit's architecture. Fits of the first release store none, and have the default."""
        return cls(*map(int, arrays.get("cells_and_layers", ())))

    def shapes(self, features: int, outputs: int) -> list[tuple[int, ...]]:
        """The shape of each field of `Parameters`."""
        cells, layers = self.cells, self.layers
        gru = [(GATES, FILTERS, cells), (layers, GATES, cells, cells), (layers, 2 * GATES, cells)]
        upper = (layers - 1, GATES, cells, cells)
        return [(features + 1, FILTERS), *gru, (cells, outputs), (1, outputs), upper]

    def unpack(self, weights: Singles, features: int) -> Parameters:
        """Split one network into views, or a stack into views with a leading axis for the networks."""
        leading, layout = weights.shape[:-1], _layout(self, features, weights.shape[-1])
        return Parameters(*(weights[..., span].reshape(*leading, *shape) for span, shape in layout))

    def initial_weights(
        self, features: int, outputs: int, random: np.random.Generator, zero_dense: bool
    ) -> Singles:
        """Draw weights as torch does. With `zero_dense`, the untrained network forecasts no change."""
        gru = self.cells**-0.5
        dense = 0.0 if zero_dense else gru
        bounds = (features**-0.5, gru, gru, gru, dense, dense, gru)
        sizes = map(prod, self.shapes(features, outputs))
        draws = [random.uniform(-bound, bound, size) for bound, size in zip(bounds, sizes, strict=True)]
        return np.concatenate(draws, dtype=np.float32)


THESIS = Architecture()


def forward(stack: Singles, inputs: Floats, architecture: Architecture = THESIS) -> Floats:
    """Map inputs (examples, days, features) to outputs (networks, examples, outputs), in double precision."""
    examples, days, features = inputs.shape
    net = architecture.unpack(stack.astype(np.float64), features)
    # Walking forward, a whole stack often stays untrained.
    if not net.dense.any():
        return np.repeat(net.dense_bias, examples, axis=1).astype(np.float64)
    day_major = inputs.swapaxes(0, 1).reshape(-1, features)
    layer_input = (day_major @ net.convolution[:, :-1] + net.convolution[:, -1:])[:, None]
    for layer in range(architecture.layers):
        input_gates = net.upper_input_gates[:, layer - 1] if layer else net.input_gates
        hidden_gates, biases = net.hidden_gates[:, layer], net.gate_biases[:, layer, :, None]
        input_terms, hidden_biases = layer_input @ input_gates + biases[:, :GATES], biases[:, GATES:]
        hidden = [np.zeros((len(stack), 1, examples, architecture.cells))]
        for first in range(0, days * examples, examples):
            from_input = input_terms[:, :, first : first + examples]
            from_hidden = hidden[-1] @ hidden_gates + hidden_biases
            sigmoids = 0.5 + 0.5 * np.tanh(0.5 * (from_input[:, :NEW] + from_hidden[:, :NEW]))
            reset, update = sigmoids[:, :UPDATE], sigmoids[:, UPDATE:]
            new = np.tanh(from_input[:, NEW:] + reset * from_hidden[:, NEW:])
            hidden.append(new + update * (hidden[-1] - new))
        layer_input = np.concatenate(hidden[1:], axis=2)
    outputs: Floats = hidden[-1][:, 0] @ net.dense + net.dense_bias
    return outputs


@cache
def _layout(architecture: Architecture, features: int, length: int) -> list[tuple[slice, tuple[int, ...]]]:
    """Each parameter's span and shape in a weight vector, whose length implies the number of outputs."""
    dense_size = length - sum(map(prod, architecture.shapes(features, 0)))
    outputs, remainder = divmod(dense_size, architecture.cells + 1)
    if remainder or outputs < 1:
        raise ValueError(f"{length} weights are no network of {architecture} that reads {features} features")
    shapes = architecture.shapes(features, outputs)
    stops = np.cumsum([prod(shape) for shape in shapes]).tolist()
    return [(slice(stop - prod(shape), stop), shape) for stop, shape in zip(stops, shapes, strict=True)]
