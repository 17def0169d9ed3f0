"""The LSTM of Clausen and Olgaard (2024): the last 168 hours in, the next day's 24 prices out."""

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.features import Arrays
from ttf_pipeline.models.power.day_model import DayModel
from ttf_pipeline.models.power.days import WEEK, Days
from ttf_pipeline.models.power.regressors import EXOGENOUS, fit_regressors, regressors
from ttf_pipeline.models.threads import one_torch_thread
from ttf_pipeline.settings.power import LstmSettings

if TYPE_CHECKING:
    from torch import Tensor
    from torch.nn import ModuleDict

_MAX_VALIDATION_DAYS, _MAX_VALIDATION_SHARE = 365, 0.25
_MIN_STD_EUR_MWH = 1.0
_PREFIX = "network/"


@dataclass(frozen=True)
class Lstm(DayModel):
    """Each week is standardised by its own prices, as an LSTM cannot leave the range that it trained on."""

    settings: LstmSettings

    kinds = EXOGENOUS
    refit = "yearly"

    @property
    def training_days(self) -> int:
        return self.settings.training_days

    def train(self, days: Days, rows: np.ndarray) -> Arrays:
        import torch

        arrays = fit_regressors(days, rows)
        weeks, level, std = _input_weeks(days, arrays, rows)
        x, y = torch.from_numpy(weeks), torch.from_numpy((days.prices[rows] - level) / std).float()
        held_out = min(_MAX_VALIDATION_DAYS, int(_MAX_VALIDATION_SHARE * len(rows)))
        penalties = product(self.settings.l1, self.settings.l2)
        with one_torch_thread():
            trials = [self._train_once(x, y, held_out, l1, l2) for l1, l2 in penalties]
        _, weights = min(trials, key=lambda trial: trial[0])
        return {**arrays, **weights}

    def forecast(self, arrays: Arrays, days: Days) -> Floats:
        import torch

        weeks, level, std = _input_weeks(days, arrays, days.delivery_row)
        network = self._network(weeks.shape[2])
        network.load_state_dict({name: torch.tensor(arrays[_PREFIX + name]) for name in network.state_dict()})
        with one_torch_thread(), torch.no_grad():
            prices: Floats = (level + std * _forward(network, torch.from_numpy(weeks)).numpy())[0]
        return prices

    def _network(self, inputs: int) -> "ModuleDict":
        import torch

        width, layers = self.settings.width, self.settings.layers
        # The caller's random state is left as it was.
        with torch.random.fork_rng(devices=[]), torch.no_grad():
            torch.manual_seed(0)
            cells = torch.nn.LSTM(inputs, width, layers, batch_first=True)
            output = torch.nn.Linear(width, HOURS)
            network = torch.nn.ModuleDict({"cells": cells, "output": output})
            for values in network.parameters():
                bound = values.shape[1] ** -0.5 if values.ndim == 2 else 0.0
                values.uniform_(-bound, bound)
        return network

    def _train_once(
        self, x: "Tensor", y: "Tensor", held_out: int, l1: float, l2: float
    ) -> tuple[float, Arrays]:
        """Train with early stopping on the last days. Return their lowest MSE, and that epoch's weights."""
        import torch
        from torch.nn.functional import mse_loss

        network, random = self._network(x.shape[2]), torch.Generator().manual_seed(0)
        weights = [values for values in network.parameters() if values.ndim == 2]
        optimiser = torch.optim.Adam(network.parameters(), self.settings.learning_rate)
        best_loss, best_epoch = np.inf, 0
        best: Arrays = {}
        for epoch in range(self.settings.epochs):
            for batch in torch.randperm(len(x) - held_out, generator=random).split(self.settings.batch):
                penalty = sum(l1 * w.abs().sum() + l2 * w.square().sum() for w in weights)
                optimiser.zero_grad()
                (mse_loss(_forward(network, x[batch]), y[batch]) + penalty).backward()
                optimiser.step()
            with torch.no_grad():
                error = float(mse_loss(_forward(network, x[-held_out:]), y[-held_out:]))
            if error < best_loss or not best:
                best_loss, best_epoch = error, epoch
                best = {
                    _PREFIX + name: values.numpy().copy() for name, values in network.state_dict().items()
                }
            elif epoch - best_epoch >= self.settings.patience:
                break
        return best_loss, best


def _forward(network: "ModuleDict", weeks: "Tensor") -> "Tensor":
    states, _ = network["cells"](weeks)
    prices: Tensor = network["output"](states[:, -1])
    return prices


def _input_weeks(days: Days, arrays: Arrays, rows: np.ndarray) -> tuple[np.ndarray, Floats, Floats]:
    """Each row's last week as days by 168 hours by features, and its prices' mean and standard deviation.

    Beside each hour's price stand the regressors of a day later, so the last 24 are the delivery day's.
    """
    week = rows[:, None] + np.arange(-WEEK, 0)
    prices = days.prices[week].reshape(len(rows), -1)
    level = prices.mean(axis=1, keepdims=True)
    std = np.maximum(prices.std(axis=1, keepdims=True), _MIN_STD_EUR_MWH)
    inputs = regressors(days, arrays).astype(np.float32)[week + 1].reshape(*prices.shape, -1)
    scaled = ((prices - level) / std).astype(np.float32)
    return np.concatenate([scaled[:, :, None], inputs], axis=2), level, std
