"""Maximising a likelihood under linear inequality constraints.

The method is BFGS that starts from the outer product of the scores (BHHH). That makes it invariant to the
parameters' units, and a warm start takes a handful of iterations, where a general optimiser takes dozens.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ttf_pipeline._arrays import Floats

_MAX_ITERATIONS = 300
_GAIN_TOLERANCE = 1e-6
# Absolute values put kinks in the likelihood, at which a step can predict a small gain and deliver none.
_KINK_TOLERANCE = 0.05
_ARMIJO_SHARE = 0.1
RIDGE = 1e-9
"""The addition to a scaled information matrix's diagonal that keeps it positive definite."""


class Evaluation(NamedTuple):
    """The objective at one point."""

    value: float
    gradient: Floats
    information: Callable[[], Floats]
    """A function that computes a positive definite approximation of minus the Hessian."""


class Optimum(NamedTuple):
    x: Floats
    value: float
    converged: bool


class Constraints(NamedTuple):
    """The feasible set a @ x >= b, and a point well inside it."""

    a: Floats
    b: Floats
    interior: Floats

    def make_feasible(self, x: Floats) -> Floats:
        """The point x, moved toward the interior point just as far as the constraints demand."""
        violation = self.b - self.a @ x
        violated = violation > 0
        if not violated.any():
            return x
        share = np.max(violation[violated] / (self.a[violated] @ (self.interior - x)))
        return np.asarray(x + share * (self.interior - x))


Objective = Callable[[Floats], Evaluation]


def maximise(objective: Objective, start: Floats, constraints: Constraints) -> Optimum:
    x = constraints.make_feasible(start)
    current = objective(x)
    if not np.isfinite(current.value):
        return Optimum(x, -np.inf, False)
    information, just_restarted = current.information(), True
    for _ in range(_MAX_ITERATIONS):
        try:
            step = _newton_step(
                information, current.gradient, constraints.a, constraints.b - constraints.a @ x
            )
        except (np.linalg.LinAlgError, RuntimeError, ValueError):
            step = np.full(len(x), np.nan)
        predicted_gain = float(current.gradient @ step)
        if abs(predicted_gain) < _GAIN_TOLERANCE:
            return Optimum(x, current.value, True)
        accepted = None
        if predicted_gain > 0:
            # Rounding can leave a step just outside, where the likelihood is not defined.
            accepted = _line_search(objective, x, constraints.make_feasible(x + step) - x, current)
        if accepted is not None:
            step, reached = accepted
            information = _bfgs_update(information, step, current.gradient - reached.gradient)
            x, current, just_restarted = x + step, reached, False
        elif just_restarted or abs(predicted_gain) < _KINK_TOLERANCE:
            return Optimum(x, current.value, abs(predicted_gain) < _KINK_TOLERANCE)
        else:
            information, just_restarted = current.information(), True
    return Optimum(x, current.value, False)


def _newton_step(information: Floats, gradient: Floats, a: Floats, b: Floats) -> Floats:
    """The step that maximises the quadratic model subject to a @ step >= b."""
    scales = np.sqrt(information.diagonal())
    scales[scales == 0] = 1.0
    scaled = information / np.outer(scales, scales) + RIDGE * np.eye(len(scales))
    unconstrained: Floats = np.linalg.solve(scaled, gradient / scales) / scales
    violation = b - a @ unconstrained
    if (violation <= 0).all():
        return unconstrained
    from scipy.optimize import nnls

    # The nearest feasible point is a least-distance problem (Lawson and Hanson 1974, chapter 23).
    whiten = np.linalg.inv(np.linalg.cholesky(scaled)).T / scales[:, None]
    normals = a @ whiten
    lengths = np.linalg.norm(normals, axis=1)
    max_distance = np.max(violation / lengths)
    system = np.vstack([normals.T, violation / max_distance]) / lengths
    system /= np.linalg.norm(system, axis=0)
    target = np.eye(len(system))[-1]
    residual = system @ nnls(system, target)[0] - target
    return np.asarray(unconstrained - max_distance * whiten @ residual[:-1] / residual[-1])


def _line_search(
    objective: Objective, x: Floats, step: Floats, current: Evaluation
) -> tuple[Floats, Evaluation] | None:
    """The step, halved until it meets Armijo's condition, and the objective there; None if it vanishes."""
    predicted_gain = float(current.gradient @ step)
    while _GAIN_TOLERANCE / 10 < predicted_gain < np.inf:
        reached = objective(x + step)
        if reached.value >= current.value + _ARMIJO_SHARE * predicted_gain:
            return step, reached
        step, predicted_gain = step / 2, predicted_gain / 2
    return None


def _bfgs_update(information: Floats, s: Floats, y: Floats) -> Floats:
    """The matrix B after a step s that lowered the gradient by y, with Powell's damping to stay definite."""
    bs = information @ s
    sbs, sy = float(s @ bs), float(s @ y)
    if sbs <= 0:
        return information
    if sy < 0.2 * sbs:
        damping = 0.8 * sbs / (sbs - sy)
        y, sy = damping * y + (1 - damping) * bs, 0.2 * sbs
    return np.asarray(information + np.outer(y, y / sy) - np.outer(bs, bs / sbs))
