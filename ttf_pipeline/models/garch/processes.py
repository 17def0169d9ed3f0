"""Volatility processes: the conditional standard deviation, sigma, from the residuals so far."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ttf_pipeline._arrays import Floats, kernel

_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)
_MIN_RELATIVE_OMEGA = 1e-8


class VolatilityProcess:
    """state = omega + (alpha + gamma [residual < 0]) |residual|^power + beta state, and sigma^power = state.

    A process estimates the parameters in `names`; the others are zero.
    """

    names: ClassVar[tuple[str, ...]] = ("omega", "alpha", "beta", "gamma")
    power: ClassVar[int] = 2
    abs_moment: ClassVar[float] = 1.0
    """The approximate mean of |z|^power, for a standardised residual z."""
    start: ClassVar[tuple[float, ...]] = (0.02, 0.1, 0.88, 0.0)
    """The starting values, with omega as a share of the mean state."""

    def starting_values(self, residuals: Floats) -> Floats:
        return np.array([self.start[0] * self._mean_state(residuals), *self.start[1 : len(self.names)]])

    def constraints(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The A and b for which A @ parameters >= b keeps the state positive and not explosive."""
        moment, count = self.abs_moment, len(self.names)
        # The rows bound omega, alpha, beta, the persistence, and alpha + gamma.
        a = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, -moment, -1, -moment / 2], [0, 1, 0, 1]])
        b = np.array([_MIN_RELATIVE_OMEGA * self._mean_state(residuals), 0, 0, -1, 0])
        rows = 1 if count == 1 else count + 1
        return a[:rows, :count], b[:rows]

    def backcast(self, residuals: Floats) -> float:
        """The state before the first residual: a weighted mean over the early ones, as in arch."""
        early = residuals[np.isfinite(residuals)][: len(_BACKCAST_WEIGHTS)]
        weights = _BACKCAST_WEIGHTS[: len(early)]
        return float(weights @ np.abs(early) ** self.power / weights.sum()) / self.abs_moment

    def conditional_volatility(self, parameters: Floats, residuals: Floats, backcast: float) -> Floats:
        """The conditional volatility of each residual, and then of the next. A NaN residual is skipped."""
        first_state = float(self._first_state_gradient(backcast)[: len(parameters)] @ parameters)
        return _recursion(residuals, _pad(parameters), self.power, first_state)

    def log_sigma_jacobian(
        self,
        parameters: Floats,
        residuals: Floats,
        residual_jacobian: Floats,
        sigmas: Floats,
        backcast: float,
    ) -> Floats:
        """The Jacobian of log sigma: a row for each residual, by the mean's parameters and then its own."""
        first = self._first_state_gradient(backcast)[: len(parameters)]
        return _log_sigma_jacobian(residuals, residual_jacobian, sigmas, _pad(parameters), self.power, first)

    def simulate(self, parameters: Floats, next_sigma: float, shocks: Floats) -> Floats:
        """The residuals that follow from shocks, steps by paths. A shock is a draw times its day's factor."""
        return _simulate(shocks, _pad(parameters), self.power, next_sigma**self.power)

    def _mean_state(self, residuals: Floats) -> float:
        return float(np.mean(np.abs(residuals) ** self.power)) / self.abs_moment

    def _first_state_gradient(self, backcast: float) -> Floats:
        return np.array([1.0, backcast * self.abs_moment, backcast, backcast * self.abs_moment / 2])


@dataclass(frozen=True)
class Constant(VolatilityProcess):
    """The variance is omega."""

    names = ("omega",)
    start = (1.0,)


@dataclass(frozen=True)
class Garch(VolatilityProcess):
    """GARCH(1,1) on variances."""

    names = ("omega", "alpha", "beta")


@dataclass(frozen=True)
class Gjr(VolatilityProcess):
    """GARCH(1,1) on variances, in which a fall weighs `gamma` more than a rise."""


@dataclass(frozen=True)
class ThresholdGarch(VolatilityProcess):
    """TARCH(1,1): GJR on absolute values, which one outlier disturbs far less."""

    power = 1
    abs_moment = 0.7
    start = (0.02, 0.15, 0.87, 0.0)


@dataclass(frozen=True)
class AbsoluteGarch(ThresholdGarch):
    """AVGARCH(1,1): GARCH on absolute values, with falls and rises alike."""

    names = ("omega", "alpha", "beta")


def _pad(parameters: Floats) -> Floats:
    padded = np.zeros(4)
    padded[: len(parameters)] = parameters
    return padded


@kernel()
def _recursion(residuals: Floats, parameters: Floats, power: int, state: float) -> Floats:
    omega, alpha, beta, gamma = parameters[0], parameters[1], parameters[2], parameters[3]
    sigmas = np.empty(len(residuals) + 1)
    for t in range(len(residuals) + 1):
        sigmas[t] = state if power == 1 else math.sqrt(state)
        if t < len(residuals) and not math.isnan(residuals[t]):
            magnitude = abs(residuals[t]) if power == 1 else residuals[t] * residuals[t]
            state = omega + (alpha + gamma * (residuals[t] < 0)) * magnitude + beta * state
    return sigmas


@kernel()
def _simulate(shocks: Floats, parameters: Floats, power: int, state: float) -> Floats:
    omega, alpha, beta, gamma = parameters[0], parameters[1], parameters[2], parameters[3]
    residuals, states = np.empty(shocks.shape), np.full(shocks.shape[1], state)
    for step in range(shocks.shape[0]):
        for path in range(shocks.shape[1]):
            residual = shocks[step, path] * (states[path] if power == 1 else math.sqrt(states[path]))
            magnitude = abs(residual) if power == 1 else residual * residual
            states[path] = omega + (alpha + gamma * (residual < 0)) * magnitude + beta * states[path]
            residuals[step, path] = residual
    return residuals


@kernel()
def _log_sigma_jacobian(
    residuals: Floats,
    residual_jacobian: Floats,
    sigmas: Floats,
    parameters: Floats,
    power: int,
    first: Floats,
) -> Floats:
    alpha, beta, gamma = parameters[1], parameters[2], parameters[3]
    # The state's derivatives follow the same recursion. Those in omega, alpha, beta and gamma start at `own`.
    own = residual_jacobian.shape[1]
    jacobian, d_state = np.empty((len(residuals), own + len(first))), np.zeros(own + 4)
    for j in range(len(first)):
        d_state[own + j] = first[j]
    for t in range(len(residuals)):
        residual, is_fall = residuals[t], residuals[t] < 0
        state = sigmas[t] if power == 1 else sigmas[t] * sigmas[t]
        to_log = 1 / (power * state)
        for j in range(jacobian.shape[1]):
            jacobian[t, j] = d_state[j] * to_log
        magnitude = abs(residual) if power == 1 else residual * residual
        d_news = (alpha + gamma * is_fall) * (1.0 - 2.0 * is_fall if power == 1 else 2 * residual)
        for j in range(own):
            d_state[j] = d_news * residual_jacobian[t, j] + beta * d_state[j]
        d_state[own] = 1 + beta * d_state[own]
        d_state[own + 1] = magnitude + beta * d_state[own + 1]
        d_state[own + 2] = state + beta * d_state[own + 2]
        d_state[own + 3] = magnitude * is_fall + beta * d_state[own + 3]
    return jacobian
