"""Filters for parameters that follow a random walk: forecast with `state`, then `update` on the outcome."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ttf_pipeline._arrays import Floats

Adaptation = Literal["fixed", "ekf", "pf"]
ObservationModel = Callable[[Floats], tuple[Floats, Floats]]
"""Maps states, one a row, to the outcome's mean and the squared scale of its noise under each."""

PARTICLES = 1000
_RESAMPLING_SHARE = 0.5
DRIFT_RATIOS = (0.0, 1e-4, 1e-3, 0.01, 0.1)
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class RandomWalk:
    """The state equation: independent Gaussian steps from a Gaussian start, kept within any bounds."""

    start: Floats
    start_variance: float
    step_variance: float
    bounds: tuple[Floats, Floats] | None = None

    def clip(self, states: Floats) -> Floats:
        return states if self.bounds is None else np.clip(states, *self.bounds)


def difference_stencil(dimensions: int, step: float) -> Floats:
    """The offsets for `central_differences`: none, then a step up along each axis, then a step down."""
    return step * np.vstack([np.zeros(dimensions), np.eye(dimensions), -np.eye(dimensions)])


def central_differences(values: Floats, step: float) -> Floats:
    """The gradient of a function, from its values on a `difference_stencil`."""
    above, below = values[1:].reshape(2, -1)
    return np.asarray((above - below) / (2 * step))


class ExtendedKalman:
    """A filter for Gaussian noise. Where the mean is linear in the state, it is the plain Kalman filter."""

    def __init__(self, walk: RandomWalk) -> None:
        self.walk, self.state = walk, walk.start
        self._identity = np.eye(len(walk.start))
        self._stencil = difference_stencil(len(walk.start), _DIFFERENCE_STEP)
        self.covariance = walk.start_variance * self._identity
        self.gain = np.zeros(len(walk.start))

    def update(self, outcome: float, moments: ObservationModel) -> None:
        means, variances = moments(self.state + self._stencil)
        gradient = central_differences(means, _DIFFERENCE_STEP)
        covariance = self.covariance + self.walk.step_variance * self._identity
        cross_covariance = covariance @ gradient
        self.gain = cross_covariance / (gradient @ cross_covariance + variances[0])
        self.state = self.walk.clip(self.state + self.gain * (outcome - means[0]))
        self.covariance = covariance - np.outer(self.gain, cross_covariance)


class ParticleFilter:
    """A bootstrap filter for Gaussian noise, or Student-t noise of `nu` degrees of freedom."""

    def __init__(self, walk: RandomWalk, nu: float = np.inf, count: int = PARTICLES, seed: int = 0) -> None:
        self.walk, self.nu, self.state = walk, nu, walk.start
        self._random, self._shape = np.random.default_rng(seed), (count, len(walk.start))
        self.particles = self._propagate(walk.start, walk.start_variance)
        self.log_weights = np.zeros(count)

    def update(self, outcome: float, moments: ObservationModel) -> None:
        self.particles = self._propagate(self.particles, self.walk.step_variance)
        means, squared_scales = moments(self.particles)
        squared_residuals = (outcome - means) ** 2 / squared_scales
        deviance = (
            squared_residuals if np.isinf(self.nu) else (self.nu + 1) * np.log1p(squared_residuals / self.nu)
        )
        self.log_weights -= (deviance + np.log(squared_scales)) / 2
        self.log_weights -= self.log_weights.max()
        weights = np.exp(self.log_weights)
        weights /= weights.sum()
        self.state = np.einsum("p,pi->i", weights, self.particles)
        effective_size = 1 / np.einsum("p,p", weights, weights)
        if effective_size < _RESAMPLING_SHARE * len(weights):
            self._resample(weights)

    def _resample(self, weights: Floats) -> None:
        """Resample systematically. The walk's next step makes this a draw from a Gaussian mixture.

        A kernel on top of that would widen the walk, and the filter would no longer match Kalman's.
        """
        positions = (self._random.random() + np.arange(len(weights))) / len(weights)
        ancestors = np.minimum(np.cumsum(weights).searchsorted(positions), len(weights) - 1)
        self.particles = self.particles[ancestors]
        self.log_weights = np.zeros(len(weights))

    def _propagate(self, centres: Floats, variance: float) -> Floats:
        return self.walk.clip(centres + variance**0.5 * self._random.standard_normal(self._shape))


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
    """Return the state after `update` has run on each row of `days`.

    The filter in `memo` goes on if the days that it saw are the first of these; else a new one replays all.
    """
    tracker, seen = memo.pop(key, (None, days))
    if tracker is None or not np.array_equal(seen, days[: len(seen)]):
        tracker, seen = start(), days[:0]
    for day in days[len(seen) :]:
        update(tracker, day)
    memo[key] = tracker, days
    state: Floats = tracker.state
    return state


def choose_drift_ratio(errors: Floats) -> float:
    """Choose Q/R, the step variance over the noise's, with which a filtered bias predicts errors best."""

    def loss(ratio: float) -> float:
        bias, variance, total = 0.0, 1 / len(errors), 0.0
        for error in errors.tolist():
            gain = (variance + ratio) / (variance + ratio + 1)
            total += (error - bias) ** 2
            bias, variance = bias + gain * (error - bias), gain
        return total

    return min(DRIFT_RATIOS, key=loss)
