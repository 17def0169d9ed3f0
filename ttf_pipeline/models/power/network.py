"""Ensembles of small feed-forward networks on relative features, trained side by side as stacked weights."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.features import Arrays
from ttf_pipeline.models.least_squares import recency_weights
from ttf_pipeline.models.power.day_model import DayModel, fit_scaler, standardise
from ttf_pipeline.models.power.days import Days
from ttf_pipeline.models.power.relative import (
    KINDS,
    LOOKBACK,
    RANKED_KINDS,
    RelativeFeatures,
    relative_features,
)
from ttf_pipeline.models.threads import one_torch_thread

_DAYS_FOR_ALL_STEPS, _MIN_STEPS = 728, 5
_CLOCK_HARMONICS = np.arange(1, 5)
_HUBER_BOUND = 0.1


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
        features = relative_features(days, rows, self.ranked_days)
        inputs = self._inputs(features)
        arrays = fit_scaler(inputs)
        recency = np.repeat(recency_weights(rows, self.half_life_days), len(inputs) // len(rows))
        probabilities = recency / recency.sum()
        random = np.random.default_rng(days.numbers[-1])
        # A short history would be overfitted in as many steps as a long one needs.
        steps = max(round(self.steps * min(len(rows) / _DAYS_FOR_ALL_STEPS, 1.0)), _MIN_STEPS)
        batches = random.choice(len(inputs), (steps, self.networks, self.batch), p=probabilities)
        targets = features.targets.reshape(len(inputs), -1)
        layers = self._initial_layers(inputs.shape[1], targets.shape[1], random)
        with one_torch_thread():
            self._train_in_place(layers, standardise(inputs, arrays), targets, batches)
        return {**arrays, **layers}

    def forecast(self, arrays: Arrays, days: Days) -> Floats:
        features = relative_features(days, days.delivery_row, self.ranked_days)
        inputs = hidden = standardise(self._inputs(features), arrays)
        for layer in range(len(self.widths)):
            hidden = np.maximum(hidden @ arrays[f"weight{layer}"] + arrays[f"bias{layer}"], 0.0)
        outputs = hidden @ arrays["weight"] + arrays["bias"] + inputs @ arrays["skip"]
        return features.transform.invert(outputs.mean(axis=0).ravel())

    def _inputs(self, features: RelativeFeatures) -> Floats:
        if self.layout == "day":
            return features.by_day
        clock = 2 * np.pi * np.arange(HOURS)[:, None] * _CLOCK_HARMONICS / HOURS
        waves = np.tile(np.hstack([np.sin(clock), np.cos(clock)]), (len(features.targets), 1))
        return np.hstack([features.by_hour.reshape(len(waves), -1), waves])

    def _initial_layers(
        self, inputs: int, outputs: int, random: np.random.Generator
    ) -> dict[str, np.ndarray]:
        layers = {"skip": np.zeros((self.networks, inputs, outputs))}
        names = [*map(str, range(len(self.widths))), ""]
        for name, (fan_in, fan_out) in zip(names, pairwise([inputs, *self.widths, outputs]), strict=True):
            layers[f"weight{name}"] = random.uniform(-1, 1, (self.networks, fan_in, fan_out)) / fan_in**0.5
            layers[f"bias{name}"] = np.zeros((self.networks, 1, fan_out))
        return {name: values.astype(np.float32) for name, values in layers.items()}

    def _train_in_place(
        self, layers: dict[str, np.ndarray], inputs: Floats, targets: Floats, batches: np.ndarray
    ) -> None:
        import torch

        x, y = (torch.from_numpy(values.astype(np.float32)) for values in (inputs, targets))
        parameters = {name: torch.from_numpy(values).requires_grad_() for name, values in layers.items()}
        optimiser = torch.optim.AdamW(parameters.values(), weight_decay=self.weight_decay, fused=True)
        for step, batch in enumerate(torch.from_numpy(batches)):
            optimiser.param_groups[0]["lr"] = self.learning_rate * _one_cycle((step + 1) / len(batches))
            batch_inputs = hidden = torch.nn.functional.embedding(batch, x)
            for layer in range(len(self.widths)):
                hidden = torch.baddbmm(
                    parameters[f"bias{layer}"], hidden, parameters[f"weight{layer}"]
                ).relu_()
            outputs = (
                torch.baddbmm(parameters["bias"], hidden, parameters["weight"])
                + batch_inputs @ parameters["skip"]
            )
            optimiser.zero_grad()
            torch.nn.functional.smooth_l1_loss(outputs, y[batch], beta=_HUBER_BOUND).backward()
            optimiser.step()


def _one_cycle(progress: float) -> float:
    """The learning rate's factor: a linear warm-up over the first tenth, then a linear decay to near 0."""
    return min(progress / 0.1, (1.01 - progress) / 0.9)
