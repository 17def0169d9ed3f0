"""Distributions of errors, each with mean 0 and standard deviation 1."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import digamma, ndtri, stdtrit

from ttf_pipeline._arrays import Floats, kernel
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS


class Distribution(ABC):
    """Its `shape` is an array of the parameters in `names`."""

    names: ClassVar[tuple[str, ...]] = ()
    first_guess: ClassVar[tuple[float, ...]] = ()
    bounds: ClassVar[tuple[tuple[float, float], ...]] = ()

    @abstractmethod
    def log_density(self, shape: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        """At each z: the log density, its slope in z, and a row of its slopes in the shape."""

    @abstractmethod
    def quantiles(self, shape: Floats, levels: Floats = QUANTILE_LEVELS) -> Floats:
        """At uniform random levels these are random draws."""


@dataclass(frozen=True)
class Normal(Distribution):
    def log_density(self, shape: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        return -0.5 * (z * z + math.log(2 * math.pi)), -z, np.empty((len(z), 0))

    def quantiles(self, shape: Floats, levels: Floats = QUANTILE_LEVELS) -> Floats:
        return np.asarray(ndtri(levels))


@dataclass(frozen=True)
class SkewedT(Distribution):
    """Fernandez and Steel (1998): skew `nu`, 1 if symmetric, and `tau` degrees of freedom.

    It is also Hansen's (1994) skewed t, whose lambda is (nu^2 - 1) / (nu^2 + 1).
    """

    names = ("nu", "tau")
    first_guess = (1.0, 7.0)
    bounds = ((0.2, 5.0), (2.05, 300.0))

    def log_density(self, shape: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        nu, tau = shape.tolist()
        return _skewed_t(z, nu, tau, _constants(nu, tau))

    def quantiles(self, shape: Floats, levels: Floats = QUANTILE_LEVELS) -> Floats:
        nu, tau = shape.tolist()
        shift, stretch, _ = _constants(nu, tau)[:, 0]
        left_mass = 1 / (1 + nu * nu)
        left = levels < left_mass
        tail = np.where(left, levels / left_mass, (1 - levels) / (1 - left_mass)) / 2
        return np.asarray((stdtrit(tau, tail) * np.where(left, 1 / nu, -nu) - shift) / stretch)


@dataclass(frozen=True)
class StudentT(Distribution):
    names = ("tau",)
    first_guess = SkewedT.first_guess[1:]
    bounds = SkewedT.bounds[1:]

    def log_density(self, shape: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        density, slope, shape_slopes = SkewedT().log_density(np.array([1.0, shape[0]]), z)
        return density, slope, np.ascontiguousarray(shape_slopes[:, 1:])

    def quantiles(self, shape: Floats, levels: Floats = QUANTILE_LEVELS) -> Floats:
        return SkewedT().quantiles(np.array([1.0, shape[0]]), levels)


def _constants(nu: float, tau: float) -> Floats:
    """Rows: the raw mean, the raw deviation and the log of the peak. Columns: value, slope in nu, in tau."""
    log_beta = math.lgamma(0.5) + math.lgamma(tau / 2) - math.lgamma((tau + 1) / 2)
    log_beta_tau = float(digamma(tau / 2) - digamma((tau + 1) / 2)) / 2
    mean_size = 2 * math.sqrt(tau) / (tau - 1) * math.exp(-log_beta)
    m = mean_size * (nu - 1 / nu)
    m_nu, m_tau = mean_size * (1 + nu**-2), m * (0.5 / tau - 1 / (tau - 1) - log_beta_tau)
    spread = nu**2 + nu**-2 - 1
    s = math.sqrt(tau / (tau - 2) * spread - m * m)
    s_nu = (tau / (tau - 2) * (nu - nu**-3) - m * m_nu) / s
    s_tau = (-spread / (tau - 2) ** 2 - m * m_tau) / s
    peak = math.log(2 * nu * s / ((1 + nu * nu) * math.sqrt(tau))) - log_beta
    peak_nu, peak_tau = 1 / nu - 2 * nu / (1 + nu * nu) + s_nu / s, s_tau / s - 0.5 / tau - log_beta_tau
    return np.array([[m, m_nu, m_tau], [s, s_nu, s_tau], [peak, peak_nu, peak_tau]])


@kernel()
def _skewed_t(z: Floats, nu: float, tau: float, constants: Floats) -> tuple[Floats, Floats, Floats]:
    m, s, peak = constants[0], constants[1], constants[2]
    density, slope, shape_slopes = np.empty(len(z)), np.empty(len(z)), np.empty((len(z), 2))
    left, right = nu * nu / tau, 1 / (nu * nu * tau)
    for t in range(len(z)):
        raw = z[t] * s[0] + m[0]
        squeeze = left if raw < 0 else right
        inner = 1 + squeeze * raw * raw
        log_inner, pull = math.log(inner), (tau + 1) * squeeze * raw / inner
        density[t] = peak[0] - 0.5 * (tau + 1) * log_inner
        slope[t] = -pull * s[0]
        shape_slopes[t, 0] = peak[1] - pull * (z[t] * s[1] + m[1] - abs(raw) / nu)
        shape_slopes[t, 1] = peak[2] - pull * (z[t] * s[2] + m[2] - 0.5 * raw / tau) - 0.5 * log_inner
    return density, slope, shape_slopes
