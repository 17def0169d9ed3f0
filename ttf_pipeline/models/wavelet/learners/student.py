"""Student-t noise as a Gaussian whose precision is drawn, row by row, from a gamma distribution."""

import math
from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.wavelet.learners.learner import (
    INITIAL_ALPHA,
    MAX_ALPHA,
    MIN_VARIANCE,
    Estimate,
    symmetric_inverse,
)

MAX_ITERATIONS = 200
TOLERANCE = 1e-4
"""A fit has converged when a step moves no fitted value by this many standard deviations of the target."""

_INITIAL_NU = 4.0
# Below one degree of freedom, a run of equal values lets the scale collapse onto them.
_MIN_SHAPE, _MAX_SHAPE = 0.5, 150.0
_MIN_LOG_MEAN_GAP = 1e-9
_NEWTON_STEPS = 2


@dataclass(frozen=True)
class GammaPrecision:
    shape: float
    rate: float

    @classmethod
    def starting_at(cls, variance: float) -> "GammaPrecision":
        return cls(_INITIAL_NU / 2, variance * _INITIAL_NU / 2)

    @property
    def nu(self) -> float:
        return 2 * self.shape

    @property
    def squared_scale(self) -> float:
        return self.rate / self.shape

    def updated(self, squared_errors: Floats) -> tuple["GammaPrecision", Floats]:
        """Take one EM step. Return the new distribution, and each row's expected precision."""
        from scipy.special import digamma, zeta

        rates = self.rate + squared_errors / 2
        precisions = (self.shape + 0.5) / rates
        mean = float(precisions.mean())
        gap = max(math.log(mean) - digamma(self.shape + 0.5) + float(np.log(rates).mean()), _MIN_LOG_MEAN_GAP)
        # Newton's method on ln c - digamma(c) = gap, from Minka's (2002) start, which is within 1.5 %.
        shape = (3 - gap + math.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
        for _ in range(_NEWTON_STEPS):
            shape -= (math.log(shape) - digamma(shape) - gap) / (1 / shape - zeta(2, shape))
        shape = min(max(float(shape), _MIN_SHAPE), _MAX_SHAPE)
        return GammaPrecision(shape, shape * max(1 / mean, MIN_VARIANCE)), precisions


def variational_fit(basis: Floats, y: Floats, gaussian: Estimate) -> Estimate:
    """Fit a linear model with Student-t noise and a prior for each weight (Tipping and Lawrence 2005)."""
    noise = GammaPrecision.starting_at(gaussian.squared_scale)
    fitted, fitted_variance = basis @ gaussian.weights, np.zeros(len(y))
    alphas = np.full(basis.shape[1], INITIAL_ALPHA)
    for _ in range(MAX_ITERATIONS):
        noise, precisions = noise.updated((y - fitted) ** 2 + fitted_variance)
        weighted = basis.T * precisions
        covariance = symmetric_inverse(weighted @ basis + np.diag(alphas))
        weights = covariance @ (weighted @ y)
        alphas = np.minimum(1 / (weights**2 + covariance.diagonal()), MAX_ALPHA)
        fitted_variance = np.einsum("ti,ti->t", basis @ covariance, basis)
        previous, fitted = fitted, basis @ weights
        if np.abs(fitted - previous).max() < TOLERANCE:
            break
    return Estimate(weights, noise.squared_scale, noise.nu, gaussian.extras)
