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
    """A standardised distribution. The argument `shape` is an array of the parameters in `names`."""

    names: ClassVar[tuple[str, ...]] = ()
    starting_values: ClassVar[tuple[float, ...]] = ()
    bounds: ClassVar[tuple[tuple[float, float], ...]] = ()

    @abstractmethod
    def log_density(self, shape: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The log density at each z, its derivative in z, and a row of its derivatives in the shape."""

    @abstractmethod
    def quantiles(self, shape: Floats, levels: Floats = QUANTILE_LEVELS) -> Floats:
        """The inverse distribution function, which turns uniform random levels into random draws."""


@dataclass(frozen=True)
class Normal(Distribution):
    def log_density(self, shape: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        return -0.5 * (z * z + math.log(2 * math.pi)), -z, np.empty((len(z), 0))

    def quantiles(self, shape: Floats, levels: Floats = QUANTILE_LEVELS) -> Floats:
        return np.asarray(ndtri(levels))


@dataclass(frozen=True)
class SkewedT(Distribution):
    """The skewed t of Fernandez and Steel (1998): skew `nu`, 1 if symmetric, and `tau` degrees of freedom.

    Standardised, it equals Hansen's (1994) skewed t, whose lambda is (nu^2 - 1) / (nu^2 + 1).
    """

    names = ("nu", "tau")
    starting_values = (1.0, 7.0)
    bounds = ((0.2, 5.0), (2.05, 300.0))

    def log_density(self, shape: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        nu, tau = shape.tolist()
        return _skewed_t_logpdf(z, nu, tau, _skewed_t_constants(nu, tau))

    def quantiles(self, shape: Floats, levels: Floats = QUANTILE_LEVELS) -> Floats:
        nu, tau = shape.tolist()
        mean, std, _ = _skewed_t_constants(nu, tau)[:, 0]
        left_mass = 1 / (1 + nu * nu)
        is_left = levels < left_mass
        tail = np.where(is_left, levels / left_mass, (1 - levels) / (1 - left_mass)) / 2
        return np.asarray((stdtrit(tau, tail) * np.where(is_left, 1 / nu, -nu) - mean) / std)


@dataclass(frozen=True)
class StudentT(Distribution):
    names = ("tau",)
    starting_values = SkewedT.starting_values[1:]
    bounds = SkewedT.bounds[1:]

    def log_density(self, shape: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        density, d_z, d_shape = SkewedT().log_density(np.array([1.0, shape[0]]), z)
        return density, d_z, np.ascontiguousarray(d_shape[:, 1:])

    def quantiles(self, shape: Floats, levels: Floats = QUANTILE_LEVELS) -> Floats:
        return SkewedT().quantiles(np.array([1.0, shape[0]]), levels)


def _skewed_t_constants(nu: float, tau: float) -> Floats:
    """The unstandardised mean m and standard deviation s, and the log density at the mode, as three rows.

    The columns hold the value, its derivative in nu and its derivative in tau.
    """
    log_beta = math.lgamma(0.5) + math.lgamma(tau / 2) - math.lgamma((tau + 1) / 2)
    log_beta_tau = float(digamma(tau / 2) - digamma((tau + 1) / 2)) / 2
    mean_abs_t = 2 * math.sqrt(tau) / (tau - 1) * math.exp(-log_beta)
    m = mean_abs_t * (nu - 1 / nu)
    m_nu, m_tau = mean_abs_t * (1 + nu**-2), m * (0.5 / tau - 1 / (tau - 1) - log_beta_tau)
    skew_factor = nu**2 + nu**-2 - 1
    s = math.sqrt(tau / (tau - 2) * skew_factor - m * m)
    s_nu = (tau / (tau - 2) * (nu - nu**-3) - m * m_nu) / s
    s_tau = (-skew_factor / (tau - 2) ** 2 - m * m_tau) / s
    log_peak = math.log(2 * nu * s / ((1 + nu * nu) * math.sqrt(tau))) - log_beta
    log_peak_nu = 1 / nu - 2 * nu / (1 + nu * nu) + s_nu / s
    log_peak_tau = s_tau / s - 0.5 / tau - log_beta_tau
    return np.array([[m, m_nu, m_tau], [s, s_nu, s_tau], [log_peak, log_peak_nu, log_peak_tau]])


@kernel()
def _skewed_t_logpdf(z: Floats, nu: float, tau: float, constants: Floats) -> tuple[Floats, Floats, Floats]:
    m, s, log_peak = constants[0], constants[1], constants[2]
    density, d_z, d_shape = np.empty(len(z)), np.empty(len(z)), np.empty((len(z), 2))
    left, right = nu * nu / tau, 1 / (nu * nu * tau)
    for t in range(len(z)):
        raw = z[t] * s[0] + m[0]
        curvature = left if raw < 0 else right
        base = 1 + curvature * raw * raw
        log_base, raw_slope = math.log(base), (tau + 1) * curvature * raw / base
        density[t] = log_peak[0] - 0.5 * (tau + 1) * log_base
        d_z[t] = -raw_slope * s[0]
        d_shape[t, 0] = log_peak[1] - raw_slope * (z[t] * s[1] + m[1] - abs(raw) / nu)
        d_shape[t, 1] = log_peak[2] - raw_slope * (z[t] * s[2] + m[2] - 0.5 * raw / tau) - 0.5 * log_base
    return density, d_z, d_shape
