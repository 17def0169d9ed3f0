"""The lasso's exact path (Efron et al. 2004) for many targets on one Gram matrix, stopped by AIC.

The path keeps a pivoted Cholesky factor of the Gram matrix, with the active columns first. A column that
enters then costs one pass over the factor, and the other columns' correlations follow from the same pass.
"""

from dataclasses import dataclass

import numpy as np
from numba import int64

from ttf_pipeline._arrays import Floats, Ints, kernel

_PATIENCE = 30.0
"""The path ends once AIC is this far above its lowest value."""

_COLLINEARITY_TOLERANCE = 1e-9
_TINY = 1e-12
_MAX_KNOTS_PER_COLUMN, _MIN_RESIDUAL_ROWS = 8, 4
# The rows of the path's state, each by position in `order`: a column's correlation with the residual, that
# correlation's rate of change along the path, its weight, and whether it may enter.
_CORRELATION, _RATE, _WEIGHT, _ELIGIBLE = range(4)
_FASTMATH = {"reassoc", "contract", "arcp", "nsz"}


@dataclass(frozen=True, eq=False)
class Lasso:
    weights: Floats
    """The coefficients, targets by columns."""
    intercepts: Floats
    penalties: Floats
    """For each target, the `alpha` at which scikit-learn's `Lasso` has the same solution."""


def lasso_by_aic(inputs: Floats, targets: Floats, patience: float = _PATIENCE) -> Lasso:
    """For each column of `targets`, the knot of its lasso path with the lowest corrected AIC.

    The AICc is n log(RSS) + 2 k n / (n - k - 1) for k parameters (Hurvich and Tsai 1989). It tends to the
    plain AIC on long windows, and still has a minimum where there are more columns than rows.
    """
    input_means, target_means = inputs.mean(axis=0), targets.mean(axis=0)
    x, y = inputs - input_means, targets - target_means
    gram, rows = x.T @ x, len(x)
    weights, penalties = np.zeros((y.shape[1], x.shape[1])), np.empty(y.shape[1])
    factor = np.empty_like(gram)
    for target, (xy, rss) in enumerate(zip(y.T @ x, np.sum(y * y, axis=0), strict=True)):
        penalties[target] = _lars_path(gram, xy, rss, rows, patience, factor, weights[target]) / rows
    return Lasso(weights, target_means - weights @ input_means, penalties)


# Without these types numba would compile each helper a second time, for the literal starting values.
@kernel(fastmath=_FASTMATH, locals={"entering": int64, "leaving": int64, "active": int64})
def _lars_path(
    gram: Floats, xy: Floats, rss: float, rows: int, patience: float, factor: Floats, best: Floats
) -> float:
    """Write the weights with the lowest AICc on one target's path into `best`, and return their penalty."""
    size = len(xy)
    order = np.arange(size)
    state = np.zeros((4, size))
    correlation, rate = state[_CORRELATION], state[_RATE]
    weight, eligible = state[_WEIGHT], state[_ELIGIBLE]
    # `solved` is the factor's solution for the active columns' signs.
    solved, direction = np.zeros(size), np.zeros(size)
    entering, leaving, active = 0, -1, 0
    for i in range(size):
        correlation[i], eligible[i] = xy[i], 1.0
        if abs(xy[i]) > abs(xy[entering]):
            entering = i
    penalty = best_penalty = abs(xy[entering])
    floor, best_aic = _TINY * penalty, rows * np.log(rss + _TINY) + 2.0 * rows / (rows - 2)
    for _ in range(_MAX_KNOTS_PER_COLUMN * size):
        if penalty <= floor or active >= rows - _MIN_RESIDUAL_ROWS:
            break
        if leaving >= 0:
            _drop_column(factor, order, state, solved, active, leaving)
            active -= 1
        else:
            active += _add_column(gram, factor, order, state, solved, active, entering)
        step, entering = _next_entry(correlation, rate, eligible, active, penalty)
        step, leaving = _next_exit(factor, solved, weight, direction, active, step)
        curvature = _dot(solved[:active], solved[:active])
        rss -= step * (2.0 * penalty - step) * curvature
        penalty -= step
        _axpy(weight[:active], direction[:active], step)
        _axpy(correlation, rate, -step)
        parameters = active + (leaving < 0)
        aic = rows * np.log(max(rss, 0.0) + _TINY) + 2.0 * parameters * rows / (rows - parameters - 1)
        if aic < best_aic:
            best_aic, best_penalty = aic, penalty
            for i in range(size):
                best[order[i]] = weight[i] * (i != leaving)
        elif aic > best_aic + patience:
            break
    return float(best_penalty)


@kernel(fastmath=_FASTMATH)
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel(fastmath=_FASTMATH)
def _axpy(total: Floats, values: Floats, multiplier: float) -> None:
    for i in range(len(total)):
        total[i] += multiplier * values[i]


@kernel(fastmath=_FASTMATH)
def _next_entry(
    correlation: Floats, rate: Floats, eligible: Floats, active: int, penalty: float
) -> tuple[float, int]:
    """How far the penalty falls until another column is as correlated as the active ones, and which."""
    step, entering = penalty, active
    for i in range(active, len(rate)):
        reached = correlation[i] - step * rate[i]
        if abs(reached) > penalty - step and eligible[i]:
            sign = 1.0 if reached > 0 else -1.0
            closing = 1.0 - sign * rate[i]
            if closing > _COLLINEARITY_TOLERANCE:
                step, entering = max(penalty - sign * correlation[i], 0.0) / closing, i
    return step, entering


@kernel(fastmath=_FASTMATH)
def _next_exit(
    factor: Floats, solved: Floats, weight: Floats, direction: Floats, active: int, step: float
) -> tuple[float, int]:
    """Solve for the direction. Return the step, cut where a weight crosses zero, and that weight or -1."""
    leaving = -1
    for i in range(active - 1, -1, -1):
        direction[i] = (solved[i] - _dot(factor[i, i + 1 : active], direction[i + 1 : active])) / factor[i, i]
        if weight[i] * (weight[i] + step * direction[i]) < 0:
            step, leaving = -weight[i] / direction[i], i
    return step, leaving


@kernel(fastmath=_FASTMATH)
def _add_column(
    gram: Floats, factor: Floats, order: Ints, state: Floats, solved: Floats, active: int, position: int
) -> int:
    """Make a column active and return 1, or bar one that is collinear with the active ones and return 0."""
    _swap(factor, order, state, active, active, position)
    column, row = gram[order[active]], factor[active, active:]
    for i in range(len(row)):
        row[i] = column[order[active + i]]
    # Four rows at a time, so that the sum is loaded and stored a quarter as often.
    for m in range(0, active - 3, 4):
        a, b = factor[m, active:], factor[m + 1, active:]
        c, d = factor[m + 2, active:], factor[m + 3, active:]
        a0, b0, c0, d0 = a[0], b[0], c[0], d[0]
        for i in range(len(row)):
            row[i] -= a0 * a[i] + b0 * b[i] + c0 * c[i] + d0 * d[i]
    for m in range(active - active % 4, active):
        _axpy(row, factor[m, active:], -factor[m, active])
    if row[0] <= _COLLINEARITY_TOLERANCE * column[order[active]]:
        state[_ELIGIBLE, active] = 0.0
        return 0
    scale = 1.0 / np.sqrt(row[0])
    for i in range(len(row)):
        row[i] *= scale
    solved[active] = (np.sign(state[_CORRELATION, active]) - state[_RATE, active]) * scale
    _axpy(state[_RATE, active:], row, solved[active])
    for i in range(active):
        factor[active, i] = 0.0
    return 1


@kernel(fastmath=_FASTMATH)
def _drop_column(
    factor: Floats, order: Ints, state: Floats, solved: Floats, active: int, position: int
) -> None:
    """Move a column behind the active ones, with Givens rotations that keep the factor triangular."""
    for m in range(position, active - 1):
        _swap(factor, order, state, m + 2, m, m + 1)
        upper, lower = factor[m, m:], factor[m + 1, m:]
        length = np.sqrt(upper[0] ** 2 + lower[0] ** 2)
        cos, sin = upper[0] / length, lower[0] / length
        for i in range(len(upper)):
            upper[i], lower[i] = cos * upper[i] + sin * lower[i], cos * lower[i] - sin * upper[i]
        solved[m], solved[m + 1] = (
            cos * solved[m] + sin * solved[m + 1],
            cos * solved[m + 1] - sin * solved[m],
        )
    last = active - 1
    _axpy(state[_RATE, last:], factor[last, last:], -solved[last])
    state[_WEIGHT, last] = 0.0
    for i in range(len(order)):
        state[_ELIGIBLE, i] = 1.0


@kernel()
def _swap(factor: Floats, order: Ints, state: Floats, filled: int, i: int, j: int) -> None:
    order[i], order[j] = order[j], order[i]
    for m in range(filled):
        factor[m, i], factor[m, j] = factor[m, j], factor[m, i]
    for m in range(len(state)):
        state[m, i], state[m, j] = state[m, j], state[m, i]
