"""How the standard deviation of the next error follows from the errors so far."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ttf_pipeline._arrays import Floats, kernel

_OPENING_WEIGHTS = 0.94 ** np.arange(75)
_SMALLEST_OMEGA = 1e-8


class Volatility:
    """state = omega + (alpha + gamma [error < 0]) |error|^power + beta state, and sigma^power = state.

    A process frees the parameters in `names`; the others are zero.
    """

    names: ClassVar[tuple[str, ...]] = ("omega", "alpha", "beta", "gamma")
    power: ClassVar[int] = 2
    mean_size: ClassVar[float] = 1.0
    """About the mean of |z|^power, for a standardised error z."""
    start: ClassVar[tuple[float, ...]] = (0.02, 0.1, 0.88, 0.0)
    """Where a search starts, with omega as a share of the mean state."""

    def first_guess(self, errors: Floats) -> Floats:
        return np.array([self.start[0] * self._level(errors), *self.start[1 : len(self.names)]])

    def limits(self, errors: Floats) -> tuple[Floats, Floats]:
        """A and b such that A @ parameters >= b keeps the state positive and not explosive."""
        size, free = self.mean_size, len(self.names)
        rows = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, -size, -1, -size / 2], [0, 1, 0, 1]])
        floors = np.array([_SMALLEST_OMEGA * self._level(errors), 0, 0, -1, 0])
        kept = 1 if free == 1 else free + 1
        return rows[:kept, :free], floors[:kept]

    def opening(self, errors: Floats) -> float:
        """The state before the first error, from the size of the early ones."""
        early = errors[np.isfinite(errors)][: len(_OPENING_WEIGHTS)]
        weights = _OPENING_WEIGHTS[: len(early)]
        return float(weights @ np.abs(early) ** self.power / weights.sum()) / self.mean_size

    def sigmas(self, parameters: Floats, errors: Floats, opening: float) -> Floats:
        """One for each error, and one more for the next. A NaN error leaves the state as it is."""
        first_state = float(self._first_slopes(opening)[: len(parameters)] @ parameters)
        return _sigmas(errors, _padded(parameters), self.power, first_state)

    def log_slopes(
        self, parameters: Floats, errors: Floats, error_slopes: Floats, sigmas: Floats, opening: float
    ) -> Floats:
        """For each error, the slopes of log sigma in the mean's parameters and then in its own."""
        first = self._first_slopes(opening)[: len(parameters)]
        return _log_slopes(errors, error_slopes, sigmas, _padded(parameters), self.power, first)

    def simulate(self, parameters: Floats, next_sigma: float, shocks: Floats) -> Floats:
        """Errors from shocks, steps by paths. A shock is a standardised draw times its day's factor."""
        return _simulate(shocks, _padded(parameters), self.power, next_sigma**self.power)

    def _level(self, errors: Floats) -> float:
        return float(np.mean(np.abs(errors) ** self.power)) / self.mean_size

    def _first_slopes(self, opening: float) -> Floats:
        return np.array([1.0, opening * self.mean_size, opening, opening * self.mean_size / 2])


@dataclass(frozen=True)
class Constant(Volatility):
    """The variance is omega."""

    names = ("omega",)
    start = (1.0,)


@dataclass(frozen=True)
class Garch(Volatility):
    """GARCH(1,1) on variances."""

    names = ("omega", "alpha", "beta")


@dataclass(frozen=True)
class Gjr(Volatility):
    """GARCH(1,1) on variances, in which a fall weighs `gamma` more than a rise."""


@dataclass(frozen=True)
class ThresholdGarch(Volatility):
    """The same on absolute values, which one outlier disturbs far less."""

    power = 1
    mean_size = 0.7
    start = (0.02, 0.15, 0.87, 0.0)


@dataclass(frozen=True)
class AbsoluteGarch(ThresholdGarch):
    """On absolute values, with falls and rises alike."""

    names = ("omega", "alpha", "beta")


def _padded(parameters: Floats) -> Floats:
    padded = np.zeros(4)
    padded[: len(parameters)] = parameters
    return padded


@kernel()
def _sigmas(errors: Floats, parameters: Floats, power: int, state: float) -> Floats:
    omega, alpha, beta, gamma = parameters[0], parameters[1], parameters[2], parameters[3]
    sigmas = np.empty(len(errors) + 1)
    for t in range(len(errors) + 1):
        sigmas[t] = state if power == 1 else math.sqrt(state)
        if t < len(errors) and not math.isnan(errors[t]):
            size = abs(errors[t]) if power == 1 else errors[t] * errors[t]
            state = omega + (alpha + gamma * (errors[t] < 0)) * size + beta * state
    return sigmas


@kernel()
def _simulate(shocks: Floats, parameters: Floats, power: int, state: float) -> Floats:
    omega, alpha, beta, gamma = parameters[0], parameters[1], parameters[2], parameters[3]
    errors, states = np.empty(shocks.shape), np.full(shocks.shape[1], state)
    for step in range(shocks.shape[0]):
        for path in range(shocks.shape[1]):
            error = shocks[step, path] * (states[path] if power == 1 else math.sqrt(states[path]))
            size = abs(error) if power == 1 else error * error
            states[path] = omega + (alpha + gamma * (error < 0)) * size + beta * states[path]
            errors[step, path] = error
    return errors


@kernel()
def _log_slopes(
    errors: Floats, error_slopes: Floats, sigmas: Floats, parameters: Floats, power: int, first: Floats
) -> Floats:
    alpha, beta, gamma = parameters[1], parameters[2], parameters[3]
    own = error_slopes.shape[1]
    slopes, running = np.empty((len(errors), own + len(first))), np.zeros(own + 4)
    for j in range(len(first)):
        running[own + j] = first[j]
    for t in range(len(errors)):
        error, fall = errors[t], errors[t] < 0
        state = sigmas[t] if power == 1 else sigmas[t] * sigmas[t]
        to_log = 1 / (power * state)
        for j in range(slopes.shape[1]):
            slopes[t, j] = running[j] * to_log
        size = abs(error) if power == 1 else error * error
        push = (alpha + gamma * fall) * (1.0 - 2.0 * fall if power == 1 else 2 * error)
        for j in range(own):
            running[j] = push * error_slopes[t, j] + beta * running[j]
        running[own] = 1 + beta * running[own]
        running[own + 1] = size + beta * running[own + 1]
        running[own + 2] = state + beta * running[own + 2]
        running[own + 3] = size * fall + beta * running[own + 3]
    return slopes
