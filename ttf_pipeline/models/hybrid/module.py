"""The network as a torch module. Importing this imports torch, which the default settings never do."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from ttf_pipeline._arrays import Floats, Ints, Singles
from ttf_pipeline.errors import UserError
from ttf_pipeline.models.forecaster import Fit
from ttf_pipeline.models.hybrid.backpropagation import MIN_MAPE_TARGET, PINBALL_LEVELS, Loss
from ttf_pipeline.models.hybrid.network import FILTERS, GATES, Architecture
from ttf_pipeline.models.threads import one_torch_thread

__all__ = ["GruNetwork", "load_networks"]


class GruNetwork(torch.nn.Module):
    """Maps inputs of shape (examples, days, features) to outputs of shape (examples, outputs)."""

    def __init__(self, features: int, outputs: int, cells: int = 32, layers: int = 1) -> None:
        super().__init__()
        self.convolution = torch.nn.Conv1d(features, FILTERS, kernel_size=1)
        self.gru = torch.nn.GRU(FILTERS, cells, layers, batch_first=True)
        self.dense = torch.nn.Linear(cells, outputs)

    def forward(self, inputs: Tensor) -> Tensor:
        hidden, _ = self.gru(self.convolution(inputs.transpose(1, 2)).transpose(1, 2))
        outputs: Tensor = self.dense(hidden[:, -1])
        return outputs


def load_networks(fit: Fit, later_days: bool = False) -> list[GruNetwork]:
    """Load a hybrid's networks for the next day, or for the later days. A forecast takes their mean."""
    name = "later_networks" if later_days else "networks"
    if name not in fit.arrays:
        raise UserError(f"This fit has no GRU for the {'later days' if later_days else 'next day'}.")
    features, architecture = fit.arrays["input_scaler"].shape[1], Architecture.from_arrays(fit.arrays)
    return [_to_module(weights, features, architecture) for weights in fit.arrays[name]]


def torch_forward(stack: Singles, inputs: Floats, architecture: Architecture) -> Floats:
    """Compute `network.forward` by torch: on the CPU, in double precision, whatever device trained it."""
    with one_torch_thread(), torch.no_grad():
        networks = (_to_module(weights, inputs.shape[2], architecture).double() for weights in stack)
        return np.array([network(torch.tensor(inputs)).numpy() for network in networks])


class TorchOptimiser:
    def __init__(
        self,
        weights: Singles,
        architecture: Architecture,
        x: Singles,
        y: Singles,
        loss: Loss,
        rate: float,
        device: str,
    ) -> None:
        try:
            self.x, self.y = torch.tensor(x, device=device), torch.tensor(y, device=device)
        except (AssertionError, RuntimeError) as error:
            raise UserError(
                f"torch cannot use the device '{device}' here: {str(error).splitlines()[0].rstrip('.')}. "
                "Change `device` under [hybrid] in settings.toml."
            ) from error
        self.vector, self.architecture, self.loss_function = weights.copy(), architecture, _LOSSES[loss]
        self.network = _to_module(weights, x.shape[2], architecture).to(device)
        self.adam = torch.optim.Adam(self.network.parameters(), rate)

    def train_epoch(self, order: Ints, batch_size: int) -> None:
        # The audit needs a fit that repeats, and cuDNN's GRU does not promise one.
        with torch.backends.cudnn.flags(enabled=False):
            for batch in torch.tensor(order).split(batch_size):
                self.adam.zero_grad()
                self._loss(batch).backward()
                self.adam.step()

    def loss(self, rows: Ints) -> float:
        with torch.no_grad(), torch.backends.cudnn.flags(enabled=False):
            return float(self._loss(torch.tensor(rows)))

    def weights(self) -> Singles:
        views = _parameter_views(self.vector, self.x.shape[2], self.architecture)
        for view, parameter in zip(views, self.network.parameters(), strict=True):
            view[...] = parameter.detach().cpu().numpy().reshape(view.shape)
        return self.vector.copy()

    def _loss(self, rows: Tensor) -> Tensor:
        return self.loss_function(self.network(self.x[rows]) - self.y[rows], self.y[rows])


def _to_module(weights: Singles, features: int, architecture: Architecture) -> GruNetwork:
    views = list(_parameter_views(weights, features, architecture))
    # A new module draws weights, which must not move the caller's own random numbers.
    with torch.random.fork_rng(devices=[]):
        network = GruNetwork(features, views[-1].size, architecture.cells, architecture.layers)
    with torch.no_grad():
        for view, parameter in zip(views, network.parameters(), strict=True):
            parameter.copy_(torch.tensor(view).reshape(parameter.shape))
    return network


def _parameter_views(weights: Singles, features: int, architecture: Architecture) -> Iterator[Singles]:
    """Yield a view of the weight vector for each of the module's parameters, in torch's order."""
    net = architecture.unpack(weights, features)
    yield from (net.convolution[:-1].T, net.convolution[-1])
    layers = zip((net.input_gates, *net.upper_input_gates), net.hidden_gates, net.gate_biases, strict=True)
    for input_gates, hidden_gates, biases in layers:
        yield from (input_gates.swapaxes(1, 2), hidden_gates.swapaxes(1, 2), biases[:GATES], biases[GATES:])
    yield from (net.dense.T, net.dense_bias)


def _pinball(errors: Tensor, _: Tensor) -> Tensor:
    by_level = errors.reshape(-1, len(PINBALL_LEVELS))
    return (by_level * ((by_level > 0).float() - errors.new_tensor(PINBALL_LEVELS))).mean()


_LOSSES: dict[Loss, Callable[[Tensor, Tensor], Tensor]] = {
    # The norm has a gradient of 0 at a perfect fit, where a square root has none.
    "rmse": lambda errors, _: torch.linalg.vector_norm(errors) / errors.numel() ** 0.5,
    "mse": lambda errors, _: errors.square().mean(),
    "mape": lambda errors, targets: (errors.abs() / targets.abs().clamp(min=MIN_MAPE_TARGET)).mean(),
    "pinball": _pinball,
}
