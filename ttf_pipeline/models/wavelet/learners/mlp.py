"""A perceptron with one tanh layer, whose priors follow from the evidence (MacKay 1992).

The weights lie in one vector: each input's weights, the hidden biases, the output weights, the output bias.
Each of those groups has a prior precision alpha. The updates need the Gauss-Newton matrix anyway, so the
weights are found by Levenberg-Marquardt steps.
"""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.wavelet.learners.learner import (
    LARGEST_ALPHA,
    SMALLEST_VARIANCE,
    Learned,
    Learner,
    inverse,
    row_products,
)
from ttf_pipeline.models.wavelet.learners.student import MOST_ROUNDS, SETTLED, GammaPrecision

_SIZES = (2, 4, 8)
_ROWS_PER_UNIT = 16
_FIRST_ALPHA, _FIRST_BETA = 0.01, 10.0
_FIRST_STEPS = 10
_ROUGH_ROUNDS = 20
_SMALLEST_ALPHA = 1e-6
_DAMPINGS = (1e-6, 1e10)


@dataclass(frozen=True)
class Mlp(Learner):
    def sizes(self, rows: int) -> tuple[int, ...]:
        return tuple(size for size in _SIZES if size * _ROWS_PER_UNIT <= rows) or _SIZES[:1]

    def fit(self, x: Floats, y: Floats, size: int = 0, rough: bool = False) -> Learned:
        network, beta = _Network(x, y, size), _FIRST_BETA
        for _ in range(_FIRST_STEPS):
            network.descend(np.full(len(y), beta))
        for _ in range(_ROUGH_ROUNDS if rough else MOST_ROUNDS):
            before = network.errors
            determined = network.descend(np.full(len(y), beta), update_alphas=True)
            variance = float(network.errors @ network.errors) / max(len(y) - determined, 1.0)
            beta = 1 / max(variance, SMALLEST_VARIANCE)
            if np.abs(network.errors - before).max() < SETTLED:
                break
        variance = max(float(np.mean(network.errors**2)), SMALLEST_VARIANCE)
        return Learned(network.weights, variance, extras={"alphas": network.alphas})

    def fit_student(self, x: Floats, y: Floats, gaussian: Learned) -> Learned:
        # Outliers can talk the Gaussian fit into switching every unit off, and a network of zeros has no
        # slope to climb back on. So only its noise is taken over.
        network = _Network(x, y, units=(len(gaussian.weights) - 1) // (x.shape[1] + 2))
        noise = GammaPrecision.starting_at(gaussian.squared_scale)
        squared_errors = (y - self.predict(gaussian, x)) ** 2
        for done in range(_FIRST_STEPS + MOST_ROUNDS):
            before = network.errors
            noise, precisions = noise.updated(squared_errors)
            network.descend(precisions, update_alphas=done >= _FIRST_STEPS)
            squared_errors = network.errors**2
            if done > _FIRST_STEPS and np.abs(network.errors - before).max() < SETTLED:
                break
        return Learned(network.weights, noise.squared_scale, noise.nu, {"alphas": network.alphas})

    def predict(self, learned: Learned, x: Floats) -> Floats:
        layers = learned.weights[:-1].reshape(x.shape[1] + 2, -1)
        hidden = np.tanh(row_products(x[:, None, :], layers[:-2].T) + layers[-2])
        outputs: Floats = row_products(hidden, layers[-1]) + learned.weights[-1]
        return outputs


class _Network:
    def __init__(self, x: Floats, y: Floats, units: int) -> None:
        self.x, self.y, self.units = np.hstack([x, np.ones((len(x), 1))]), y, units
        fan_in = self.x.shape[1]
        self.groups = np.arange((fan_in + 1) * units + 1) // units
        self.weights = np.random.default_rng(0).standard_normal(len(self.groups))
        self.weights /= np.sqrt(np.where(self.groups < fan_in, fan_in, units + 1))
        self.alphas = np.full(fan_in + 2, _FIRST_ALPHA)
        self.damping = 1.0
        self.hidden, self.errors = self._forward(self.weights)

    def descend(self, precisions: Floats, update_alphas: bool = False) -> float:
        """One step down on the weighted errors and the prior; before it, if asked, one evidence update.

        Returns how many weights the data determined in that update.
        """
        from scipy.linalg.lapack import dposv

        roots = np.sqrt(precisions)
        slopes = self.jacobian(roots)
        curvature = slopes.T @ slopes
        determined = self._update_alphas(curvature) if update_alphas else 0.0
        prior = self.alphas[self.groups]
        downhill = slopes.T @ (roots * self.errors) - prior * self.weights
        cost = precisions @ self.errors**2 + prior @ self.weights**2
        while self.damping < _DAMPINGS[1]:
            _, step, failed = dposv(curvature + np.diag(prior + self.damping), downhill, lower=True)
            weights = self.weights + step
            hidden, errors = self._forward(weights)
            if not failed and precisions @ errors**2 + prior @ weights**2 <= cost:
                self.weights, self.hidden, self.errors = weights, hidden, errors
                self.damping = max(self.damping / 3, _DAMPINGS[0])
                return determined
            self.damping *= 10
        self.damping = 1.0
        return determined

    def jacobian(self, row_weights: Floats) -> Floats:
        """The slopes of each row's output in the weights, times that row's weight."""
        outputs = self.weights[-1 - self.units : -1]
        through = (1 - self.hidden**2) * outputs * row_weights[:, None]
        first_layer = np.einsum("ti,tj->tij", self.x, through).reshape(len(self.x), -1)
        return np.column_stack([first_layer, self.hidden * row_weights[:, None], row_weights])

    def _update_alphas(self, curvature: Floats) -> float:
        prior = self.alphas[self.groups]
        determined = np.bincount(self.groups, 1 - prior * inverse(curvature + np.diag(prior)).diagonal())
        sizes = np.bincount(self.groups, self.weights**2)
        alphas = np.maximum(determined, 1e-12) / np.maximum(sizes, 1e-300)
        self.alphas = np.clip(alphas, _SMALLEST_ALPHA, LARGEST_ALPHA)
        return float(determined.sum())

    def _forward(self, weights: Floats) -> tuple[Floats, Floats]:
        layers = weights[:-1].reshape(-1, self.units)
        hidden = np.tanh(self.x @ layers[:-1])
        return hidden, self.y - hidden @ layers[-1] - weights[-1]
