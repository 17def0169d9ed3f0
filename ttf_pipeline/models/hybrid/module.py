"""The network as a torch module. Importing this imports torch, which the default settings never do."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from ttf_pipeline._arrays import Floats, Ints, Singles
from ttf_pipeline.errors import UserError
from ttf_pipeline.models.forecaster import Fit
from ttf_pipeline.models.hybrid.training import (
    FILTERS,
    LEARNED_LEVELS,
    SMALLEST_MAPE_TARGET,
    Architecture,
    Loss,
    Schedule,
)
from ttf_pipeline.models.threads import one_torch_thread

__all__ = ["GruNetwork", "load_networks"]


class GruNetwork(torch.nn.Module):
    """From examples by days by features to examples by outputs."""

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
    """A hybrid's networks for the next day, or those for the days after it. A forecast takes their mean."""
    if (name := "later_networks" if later_days else "networks") not in fit.arrays:
        raise UserError(f"This fit has no GRU for the {'later days' if later_days else 'next day'}.")
    features, architecture = fit.arrays["input_scaler"].shape[1], Architecture.of(fit.arrays)
    return [_loaded(weights, features, architecture) for weights in fit.arrays[name]]


def outputs_of(stack: Singles, inputs: Floats, architecture: Architecture) -> Floats:
    """On the processor and in double precision, so that a forecast is the same wherever it was trained."""
    with one_torch_thread(), torch.no_grad():
        networks = (_loaded(weights, inputs.shape[2], architecture).double() for weights in stack)
        return np.array([network(torch.tensor(inputs)).numpy() for network in networks])


class TorchPupil:
    def __init__(
        self,
        weights: Singles,
        architecture: Architecture,
        x: Singles,
        y: Singles,
        schedule: Schedule,
        device: str,
    ) -> None:
        try:
            self.x, self.y = torch.tensor(x, device=device), torch.tensor(y, device=device)
        except (AssertionError, RuntimeError) as error:
            raise UserError(
                f"torch cannot use the device '{device}' here: {str(error).splitlines()[0].rstrip('.')}. "
                "Change `device` under [hybrid] in settings.toml."
            ) from error
        self.row, self.architecture, self.schedule = weights.copy(), architecture, schedule
        self.network = _loaded(weights, x.shape[2], architecture).to(device)
        self.optimiser = torch.optim.Adam(self.network.parameters(), schedule.rate)

    def learn(self, order: Ints) -> None:
        # The audit needs a fit that repeats, and cuDNN's GRU does not promise one.
        with torch.backends.cudnn.flags(enabled=False):
            for batch in torch.tensor(order).split(self.schedule.batch):
                self.optimiser.zero_grad()
                self._loss(batch).backward()
                self.optimiser.step()

    def loss(self, rows: Ints) -> float:
        with torch.no_grad(), torch.backends.cudnn.flags(enabled=False):
            return float(self._loss(torch.tensor(rows)))

    def weights(self) -> Singles:
        views = _in_torchs_order(self.row, self.x.shape[2], self.architecture)
        for view, parameter in zip(views, self.network.parameters(), strict=True):
            view[...] = parameter.detach().cpu().numpy().reshape(view.shape)
        return self.row.copy()

    def _loss(self, rows: Tensor) -> Tensor:
        return _LOSSES[self.schedule.loss](self.network(self.x[rows]) - self.y[rows], self.y[rows])


def _loaded(weights: Singles, features: int, architecture: Architecture) -> GruNetwork:
    views = list(_in_torchs_order(weights, features, architecture))
    # A new module draws weights, which must not move the caller's own random numbers.
    with torch.random.fork_rng(devices=[]):
        network = GruNetwork(features, views[-1].size, architecture.cells, architecture.layers)
    with torch.no_grad():
        for view, parameter in zip(views, network.parameters(), strict=True):
            parameter.copy_(torch.tensor(view).reshape(parameter.shape))
    return network


def _in_torchs_order(weights: Singles, features: int, architecture: Architecture) -> Iterator[Singles]:
    """A view of the row for each of the module's parameters."""
    convolution, from_input, from_hidden, biases, dense, bias, from_below = architecture.parts(
        weights, features
    )
    yield from (convolution[:-1].T, convolution[-1])
    for entry, recurrent, own in zip((from_input, *from_below), from_hidden, biases, strict=True):
        yield from (entry.swapaxes(1, 2), recurrent.swapaxes(1, 2), own[:3], own[3:])
    yield from (dense.T, bias)


def _pinball(errors: Tensor, _: Tensor) -> Tensor:
    by_level = errors.reshape(-1, len(LEARNED_LEVELS))
    return (by_level * ((by_level > 0).float() - errors.new_tensor(LEARNED_LEVELS))).mean()


_LOSSES: dict[Loss, Callable[[Tensor, Tensor], Tensor]] = {
    # The norm has a slope of 0 at a perfect fit, where a square root has none.
    "rmse": lambda errors, _: torch.linalg.vector_norm(errors) / errors.numel() ** 0.5,
    "mse": lambda errors, _: errors.square().mean(),
    "mape": lambda errors, targets: (errors.abs() / targets.abs().clamp(min=SMALLEST_MAPE_TARGET)).mean(),
    "pinball": _pinball,
}
