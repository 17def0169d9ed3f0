"""Maximising a likelihood under linear limits.

It is BFGS that starts from the outer product of the scores. That makes it blind to the parameters' units,
and a refit from the last estimate takes a handful of steps, where a general optimiser takes dozens.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ttf_pipeline._arrays import Floats

_MOST_STEPS = 200
_MOST_HALVINGS = 30
_ENOUGH_GAIN = 1e-6
# Absolute values put kinks in the likelihood: at one, a step can promise a little and deliver nothing.
_GAIN_AT_A_KINK = 0.05
_RIDGE = 1e-9


class Point(NamedTuple):
    value: float
    gradient: Floats
    curvature: Callable[[], Floats]
    """A positive definite stand-in for minus the Hessian."""


def maximise(
    objective: Callable[[Floats], Point], start: Floats, rows: Floats, floors: Floats
) -> tuple[Floats, float, bool]:
    """The best x with rows @ x >= floors, its value, and whether it converged. `start` obeys the limits."""
    x, point = start, objective(start)
    if not np.isfinite(point.value):
        return x, -np.inf, False
    curvature, fresh = point.curvature(), True
    for _ in range(_MOST_STEPS):
        try:
            step = _step(curvature, point.gradient, rows, floors - rows @ x)
        except (np.linalg.LinAlgError, RuntimeError, ValueError):
            return x, point.value, False
        promised = float(point.gradient @ step)
        if promised < _ENOUGH_GAIN:
            return x, point.value, True
        step, reached = _search(objective, x, step, point.value, promised)
        if reached.value - point.value < _ENOUGH_GAIN / 100:
            if fresh or promised < _GAIN_AT_A_KINK:
                return x, point.value, promised < _GAIN_AT_A_KINK
            curvature, fresh = point.curvature(), True
            continue
        curvature, fresh = _updated(curvature, step, point.gradient - reached.gradient), False
        x, point = x + step, reached
    return x, point.value, False


def _step(curvature: Floats, gradient: Floats, rows: Floats, slack: Floats) -> Floats:
    """The top of the quadratic model with rows @ step >= slack."""
    units = np.sqrt(curvature.diagonal())
    units[units == 0] = 1.0
    scaled = curvature / np.outer(units, units) + _RIDGE * np.eye(len(units))
    free: Floats = np.linalg.solve(scaled, gradient / units) / units
    shortfall = slack - rows @ free
    if (shortfall <= 0).all():
        return free
    from scipy.optimize import nnls

    # The nearest allowed point is a least-distance problem (Lawson and Hanson 1974, chapter 23).
    whiten = np.linalg.inv(np.linalg.cholesky(scaled)).T / units[:, None]
    system = np.vstack([(rows @ whiten).T, shortfall])
    system /= np.linalg.norm(system, axis=0)
    wanted = np.eye(len(system))[-1]
    residual = system @ nnls(system, wanted)[0] - wanted
    limited: Floats = free - whiten @ residual[:-1] / residual[-1]
    return limited


def _search(
    objective: Callable[[Floats], Point], x: Floats, step: Floats, value: float, promised: float
) -> tuple[Floats, Point]:
    for _ in range(_MOST_HALVINGS):
        reached = objective(x + step)
        if reached.value >= value + 0.1 * promised:
            return step, reached
        step, promised = step / 2, promised / 2
    return step, reached._replace(value=-np.inf)


def _updated(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = curvature @ step
    bend, seen = float(step @ expected), float(step @ change)
    if bend <= 0:
        return curvature
    if seen < 0.2 * bend:
        share = 0.8 * bend / (bend - seen)
        change, seen = share * change + (1 - share) * expected, 0.2 * bend
    updated: Floats = curvature + np.outer(change, change / seen) - np.outer(expected, expected / bend)
    return updated
