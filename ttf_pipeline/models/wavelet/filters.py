"""Filters for parameters that follow a random walk: forecast with `state`, then `update` on the outcome."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ttf_pipeline._arrays import Floats

Adaptation = Literal["fixed", "ekf", "pf"]
Moments = Callable[[Floats], tuple[Floats, Floats]]
"""From states, one a row, to the outcome's mean and the squared scale of its noise under each."""

PARTICLES = 1000
DRIFT_RATIOS = (0.0, 1e-4, 1e-3, 0.01, 0.1)
_NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class RandomWalk:
    start: Floats
    start_variance: float
    step_variance: float
    bounds: tuple[Floats, Floats] | None = None

    def held(self, states: Floats) -> Floats:
        return states if self.bounds is None else np.clip(states, *self.bounds)


class ExtendedKalman:
    """For Gaussian noise. Where the mean is linear in the state, it is the plain Kalman filter."""

    def __init__(self, walk: RandomWalk) -> None:
        self.walk, self.state = walk, walk.start
        self._identity = np.eye(len(walk.start))
        self._nudges = _NUDGE * np.vstack([np.zeros(len(walk.start)), self._identity, -self._identity])
        self.covariance = walk.start_variance * self._identity
        self.gain = np.zeros(len(walk.start))

    def update(self, outcome: float, moments: Moments) -> None:
        means, variances = moments(self.state + self._nudges)
        above, below = means[1:].reshape(2, -1)
        slopes = (above - below) / (2 * _NUDGE)
        covariance = self.covariance + self.walk.step_variance * self._identity
        spread = covariance @ slopes
        self.gain = spread / (slopes @ spread + variances[0])
        self.state = self.walk.held(self.state + self.gain * (outcome - means[0]))
        self.covariance = covariance - np.outer(self.gain, spread)


class ParticleFilter:
    """For Gaussian noise, or Student-t noise of `nu` degrees of freedom. The seed fixes its draws."""

    def __init__(self, walk: RandomWalk, nu: float = np.inf, count: int = PARTICLES, seed: int = 0) -> None:
        self.walk, self.nu, self.state = walk, nu, walk.start
        self._random, self._shape = np.random.default_rng(seed), (count, len(walk.start))
        self.particles = self._scattered(walk.start, walk.start_variance)
        self.log_weights = np.zeros(count)

    def update(self, outcome: float, moments: Moments) -> None:
        self.particles = self._scattered(self.particles, self.walk.step_variance)
        means, squared_scales = moments(self.particles)
        misses = (outcome - means) ** 2 / squared_scales
        surprise = misses if np.isinf(self.nu) else (self.nu + 1) * np.log1p(misses / self.nu)
        self.log_weights -= (surprise + np.log(squared_scales)) / 2
        self.log_weights -= self.log_weights.max()
        weights = np.exp(self.log_weights)
        weights /= weights.sum()
        self.state = np.einsum("p,pi->i", weights, self.particles)
        if 1 / np.einsum("p,p", weights, weights) < len(weights) / 2:
            self._resample(weights)

    def _resample(self, weights: Floats) -> None:
        """The walk's next step makes this a draw from Gaussians around the particles.

        A kernel on top of that would widen the walk, and the filter would no longer match Kalman's.
        """
        marks = (self._random.random() + np.arange(len(weights))) / len(weights)
        parents = np.minimum(np.cumsum(weights).searchsorted(marks), len(weights) - 1)
        self.particles = self.particles[parents]
        self.log_weights = np.zeros(len(weights))

    def _scattered(self, centres: Floats, variance: float) -> Floats:
        return self.walk.held(centres + variance**0.5 * self._random.standard_normal(self._shape))


Filter = ExtendedKalman | ParticleFilter


def start_filter(adaptation: Adaptation, walk: RandomWalk, nu: float = np.inf, seed: int = 0) -> Filter:
    return ParticleFilter(walk, nu, seed=seed) if adaptation == "pf" else ExtendedKalman(walk)


def filtered_state(
    memo: dict[Any, Any],
    key: object,
    start: Callable[[], Filter],
    days: Floats,
    update: Callable[[Filter, Floats], None],
) -> Floats:
    """The state after `update` has seen each row of `days`.

    The filter in `memo` goes on if the days that it saw are the first of these; else a new one replays all.
    """
    running, seen = memo.pop(key, (None, days))
    if running is None or not np.array_equal(seen, days[: len(seen)]):
        running, seen = start(), days[:0]
    for day in days[len(seen) :]:
        update(running, day)
    memo[key] = running, days
    state: Floats = running.state
    return state


def choose_drift_ratio(errors: Floats) -> float:
    """The step variance, over the noise's, with which a Kalman filter on the bias predicts errors best."""

    def loss(ratio: float) -> float:
        bias, variance, total = 0.0, 1 / len(errors), 0.0
        for error in errors.tolist():
            gain = (variance + ratio) / (variance + ratio + 1)
            total += (error - bias) ** 2
            bias, variance = bias + gain * (error - bias), gain
        return total

    return min(DRIFT_RATIOS, key=loss)
