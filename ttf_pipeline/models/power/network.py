"""Committees of small feed-forward networks on relative inputs, trained side by side as stacked weights."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.features import Arrays
from ttf_pipeline.models.power.day_model import DayModel, standardised, standardiser
from ttf_pipeline.models.power.days import Days
from ttf_pipeline.models.power.relative import KINDS, LOOKBACK, RANKED_KINDS, Relative, relative
from ttf_pipeline.models.threads import one_torch_thread


@dataclass(frozen=True)
class Network(DayModel):
    """With the layout `hour` one network serves all hours; with `day` it maps whole days to 24 prices."""

    layout: Literal["hour", "day"]
    widths: tuple[int, ...]
    batch: int
    steps: int
    learning_rate: float
    networks: int = 3
    weight_decay: float = 1.0
    half_life_days: int = 500
    ranked_days: int = 0

    training_days = 1456
    lookback = LOOKBACK
    refit = "monthly"

    @property
    def kinds(self) -> tuple[str, ...]:
        return RANKED_KINDS if self.ranked_days else KINDS

    def train(self, days: Days, rows: np.ndarray) -> Arrays:
        table = relative(days, rows, self.ranked_days)
        inputs = self._inputs(table)
        arrays = standardiser(inputs)
        recency = np.repeat(0.5 ** ((rows[-1] - rows) / self.half_life_days), len(inputs) // len(rows))
        chances = recency / recency.sum()
        random = np.random.default_rng(days.numbers[-1])
        # A short history would be learned by heart in as many steps as a long one needs.
        steps = max(round(self.steps * min(len(rows) / 728, 1.0)), 5)
        batches = random.choice(len(inputs), (steps, self.networks, self.batch), p=chances)
        targets = table.prices.reshape(len(inputs), -1)
        layers = self._first_layers(inputs.shape[1], targets.shape[1], random)
        with one_torch_thread():
            self._descend(layers, standardised(inputs, arrays), targets, batches)
        return {**arrays, **layers}

    def forecast(self, arrays: Arrays, days: Days) -> Floats:
        table = relative(days, np.array([len(days) - 1]), self.ranked_days)
        inputs = hidden = standardised(self._inputs(table), arrays)
        for layer in range(len(self.widths)):
            hidden = np.maximum(hidden @ arrays[f"weight{layer}"] + arrays[f"bias{layer}"], 0.0)
        outputs = hidden @ arrays["weight"] + arrays["bias"] + inputs @ arrays["skip"]
        return table.scale.restore(outputs.mean(axis=0).ravel())

    def _inputs(self, table: Relative) -> Floats:
        if self.layout == "day":
            return table.by_day
        clock = 2 * np.pi * np.arange(HOURS)[:, None] * np.arange(1, 5) / HOURS
        waves = np.tile(np.hstack([np.sin(clock), np.cos(clock)]), (len(table.prices), 1))
        return np.hstack([table.by_hour.reshape(len(waves), -1), waves])

    def _first_layers(self, inputs: int, outputs: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        layers = {"skip": np.zeros((self.networks, inputs, outputs))}
        names = [*map(str, range(len(self.widths))), ""]
        for name, (fan_in, fan_out) in zip(names, pairwise([inputs, *self.widths, outputs]), strict=True):
            layers[f"weight{name}"] = random.uniform(-1, 1, (self.networks, fan_in, fan_out)) / fan_in**0.5
            layers[f"bias{name}"] = np.zeros((self.networks, 1, fan_out))
        return {name: values.astype(np.float32) for name, values in layers.items()}

    def _descend(
        self, layers: dict[str, np.ndarray], inputs: Floats, targets: Floats, batches: np.ndarray
    ) -> None:
        """Trains the layers in place."""
        import torch

        x, y = (torch.from_numpy(values.astype(np.float32)) for values in (inputs, targets))
        own = {name: torch.from_numpy(values).requires_grad_() for name, values in layers.items()}
        optimiser = torch.optim.AdamW(own.values(), weight_decay=self.weight_decay, fused=True)
        for step, batch in enumerate(torch.from_numpy(batches)):
            progress = (step + 1) / len(batches)
            optimiser.param_groups[0]["lr"] = self.learning_rate * min(
                progress / 0.1, (1.01 - progress) / 0.9
            )
            given = hidden = torch.nn.functional.embedding(batch, x)
            for layer in range(len(self.widths)):
                hidden = torch.baddbmm(own[f"bias{layer}"], hidden, own[f"weight{layer}"]).relu_()
            outputs = torch.baddbmm(own["bias"], hidden, own["weight"]) + given @ own["skip"]
            optimiser.zero_grad()
            torch.nn.functional.smooth_l1_loss(outputs, y[batch], beta=0.1).backward()
            optimiser.step()
