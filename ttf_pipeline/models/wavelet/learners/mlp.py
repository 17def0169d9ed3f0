"""A perceptron with one tanh layer, whose priors follow from the evidence (MacKay 1992).

The weights lie in one vector: each input's weights, the hidden biases, the output weights, the output bias.
Each of those groups has a prior precision alpha, and beta is the noise's precision. The evidence updates
need the Gauss-Newton Hessian anyway, so the weights are found by Levenberg-Marquardt steps.
"""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.wavelet.learners.learner import (
    INITIAL_ALPHA,
    MAX_ALPHA,
    MIN_VARIANCE,
    Estimate,
    Learner,
    row_products,
    symmetric_inverse,
)
from ttf_pipeline.models.wavelet.learners.student import MAX_ITERATIONS, TOLERANCE, GammaPrecision

_SIZES = (2, 4, 8)
_ROWS_PER_UNIT = 16
_INITIAL_BETA = 10.0
_WARM_UP_STEPS = 10
_ROUGH_ITERATIONS = 20
_MIN_ALPHA = 1e-6
_MIN_DAMPING, _MAX_DAMPING = 1e-6, 1e10
_DAMPING_DECREASE, _DAMPING_INCREASE = 3, 10
# They keep the evidence update finite for a group that is switched off.
_MIN_GAMMA, _MIN_SQUARED_NORM = 1e-12, 1e-300


@dataclass(frozen=True)
class Mlp(Learner):
    def sizes(self, rows: int) -> tuple[int, ...]:
        return tuple(size for size in _SIZES if size * _ROWS_PER_UNIT <= rows) or _SIZES[:1]

    def fit(self, x: Floats, y: Floats, size: int = 0, rough: bool = False) -> Estimate:
        network, beta = _Network(x, y, size), _INITIAL_BETA
        for _ in range(_WARM_UP_STEPS):
            network.step(np.full(len(y), beta))
        for _ in range(_ROUGH_ITERATIONS if rough else MAX_ITERATIONS):
            previous_errors = network.errors
            gamma = network.step(np.full(len(y), beta), update_alphas=True)
            variance = float(network.errors @ network.errors) / max(len(y) - gamma, 1.0)
            beta = 1 / max(variance, MIN_VARIANCE)
            if np.abs(network.errors - previous_errors).max() < TOLERANCE:
                break
        variance = max(float(np.mean(network.errors**2)), MIN_VARIANCE)
        return Estimate(network.weights, variance, extras={"alphas": network.alphas})

    def fit_student(self, x: Floats, y: Floats, gaussian: Estimate) -> Estimate:
        # Outliers can make the Gaussian fit switch every unit off, and a network of zeros has no gradient
        # to recover by. So only its noise is taken over.
        network = _Network(x, y, units=(len(gaussian.weights) - 1) // (x.shape[1] + 2))
        noise = GammaPrecision.starting_at(gaussian.squared_scale)
        squared_errors = (y - self.predict(gaussian, x)) ** 2
        for iteration in range(_WARM_UP_STEPS + MAX_ITERATIONS):
            previous_errors = network.errors
            noise, precisions = noise.updated(squared_errors)
            network.step(precisions, update_alphas=iteration >= _WARM_UP_STEPS)
            squared_errors = network.errors**2
            if iteration > _WARM_UP_STEPS and np.abs(network.errors - previous_errors).max() < TOLERANCE:
                break
        return Estimate(network.weights, noise.squared_scale, noise.nu, {"alphas": network.alphas})

    def predict(self, estimate: Estimate, x: Floats) -> Floats:
        layers = estimate.weights[:-1].reshape(x.shape[1] + 2, -1)
        hidden = np.tanh(row_products(x[:, None, :], layers[:-2].T) + layers[-2])
        outputs: Floats = row_products(hidden, layers[-1]) + estimate.weights[-1]
        return outputs


class _Network:
    def __init__(self, x: Floats, y: Floats, units: int) -> None:
        self.x, self.y, self.units = np.hstack([x, np.ones((len(x), 1))]), y, units
        fan_in = self.x.shape[1]
        self.groups = np.arange((fan_in + 1) * units + 1) // units
        self.weights = np.random.default_rng(0).standard_normal(len(self.groups))
        self.weights /= np.sqrt(np.where(self.groups < fan_in, fan_in, units + 1))
        self.alphas = np.full(fan_in + 2, INITIAL_ALPHA)
        self.damping = 1.0
        self.hidden, self.errors = self._forward(self.weights)

    def step(self, precisions: Floats, update_alphas: bool = False) -> float:
        """Take one Levenberg-Marquardt step on the weighted errors and the prior.

        With `update_alphas`, an evidence update comes first, and its effective number of weights is returned.
        """
        from scipy.linalg.lapack import dposv

        roots = np.sqrt(precisions)
        jacobian = self.jacobian(roots)
        hessian = jacobian.T @ jacobian
        gamma = self._update_alphas(hessian) if update_alphas else 0.0
        prior = self.alphas[self.groups]
        descent = jacobian.T @ (roots * self.errors) - prior * self.weights
        cost = precisions @ self.errors**2 + prior @ self.weights**2
        while self.damping < _MAX_DAMPING:
            _, change, failed = dposv(hessian + np.diag(prior + self.damping), descent, lower=True)
            weights = self.weights + change
            hidden, errors = self._forward(weights)
            if not failed and precisions @ errors**2 + prior @ weights**2 <= cost:
                self.weights, self.hidden, self.errors = weights, hidden, errors
                self.damping = max(self.damping / _DAMPING_DECREASE, _MIN_DAMPING)
                return gamma
            self.damping *= _DAMPING_INCREASE
        self.damping = 1.0
        return gamma

    def jacobian(self, row_weights: Floats) -> Floats:
        """The derivatives of each row's output by the weights, times that row's weight."""
        outputs = self.weights[-1 - self.units : -1]
        hidden_gradient = (1 - self.hidden**2) * outputs * row_weights[:, None]
        first_layer = np.einsum("ti,tj->tij", self.x, hidden_gradient).reshape(len(self.x), -1)
        return np.column_stack([first_layer, self.hidden * row_weights[:, None], row_weights])

    def _update_alphas(self, hessian: Floats) -> float:
        prior = self.alphas[self.groups]
        gamma = np.bincount(self.groups, 1 - prior * symmetric_inverse(hessian + np.diag(prior)).diagonal())
        squared_norms = np.bincount(self.groups, self.weights**2)
        alphas = np.maximum(gamma, _MIN_GAMMA) / np.maximum(squared_norms, _MIN_SQUARED_NORM)
        self.alphas = np.clip(alphas, _MIN_ALPHA, MAX_ALPHA)
        return float(gamma.sum())

    def _forward(self, weights: Floats) -> tuple[Floats, Floats]:
        layers = weights[:-1].reshape(-1, self.units)
        hidden = np.tanh(self.x @ layers[:-1])
        return hidden, self.y - hidden @ layers[-1] - weights[-1]
