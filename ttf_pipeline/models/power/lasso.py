"""The lasso's exact path (Efron et al. 2004) for many targets on one Gram matrix, stopped by AIC.

The path keeps a pivoted Cholesky factor of the Gram matrix, with the active columns first. A column that
enters then costs one pass over the factor, and the other columns' correlations follow from the same pass.
"""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats, Ints, kernel

PATIENCE = 30.0
"""The path ends once AIC is this far above its lowest value."""

_DEPENDENT = 1e-9
_TINY = 1e-12
_FAST = {"reassoc", "contract", "arcp", "nsz"}


@dataclass(frozen=True, eq=False)
class Lasso:
    weights: Floats
    """Targets by columns."""
    intercepts: Floats
    penalties: Floats
    """For each target, the `alpha` at which scikit-learn's `Lasso` has the same solution."""


def lasso_by_aic(inputs: Floats, targets: Floats, patience: float = PATIENCE) -> Lasso:
    """For each column of `targets`, the knot of its lasso path with the lowest corrected AIC.

    That is n log(RSS) + 2 k n / (n - k - 1) for k parameters (Hurvich and Tsai 1989). It tends to the plain
    AIC on long windows, and still has a minimum where there are more columns than rows.
    """
    input_means, target_means = inputs.mean(axis=0), targets.mean(axis=0)
    x, y = inputs - input_means, targets - target_means
    gram, rows = x.T @ x, len(x)
    weights, penalties = np.zeros((y.shape[1], x.shape[1])), np.empty(y.shape[1])
    factor = np.empty_like(gram)
    for target, (products, squares) in enumerate(zip(y.T @ x, np.sum(y * y, axis=0), strict=True)):
        penalties[target] = _path(gram, products, squares, rows, patience, factor, weights[target]) / rows
    return Lasso(weights, target_means - weights @ input_means, penalties)


@kernel(fastmath=_FAST)
def _path(
    gram: Floats, products: Floats, squares: float, rows: int, patience: float, factor: Floats, best: Floats
) -> float:
    """Writes the chosen weights into `best`, and returns their penalty."""
    size = len(products)
    order = np.arange(size)
    # By position in `order`: each column's correlation with the residual, its rate of change along the
    # path, its weight, and whether it may enter. `solved` is the factor's solution for the active signs.
    state = np.zeros((4, size))
    correlation, rate, weight, free = state[0], state[1], state[2], state[3]
    solved, direction = np.zeros(size), np.zeros(size)
    entering, leaving, active = 0, -1, 0
    for i in range(size):
        correlation[i], free[i] = products[i], 1.0
        if abs(products[i]) > abs(products[entering]):
            entering = i
    penalty = chosen = abs(products[entering])
    floor, lowest = _TINY * penalty, rows * np.log(squares + _TINY) + 2.0 * rows / (rows - 2)
    for _ in range(8 * size):
        if penalty <= floor or active >= rows - 4:
            break
        if leaving >= 0:
            _leave(factor, order, state, solved, active, leaving)
            active -= 1
        else:
            active += _enter(gram, factor, order, state, solved, active, entering)
        step, entering = _next_entry(correlation, rate, free, active, penalty)
        step, leaving = _next_exit(factor, solved, weight, direction, active, step)
        curvature = _dot(solved[:active], solved[:active])
        squares -= step * (2.0 * penalty - step) * curvature
        penalty -= step
        _add(weight[:active], direction[:active], step)
        _add(correlation, rate, -step)
        parameters = active + (leaving < 0)
        aic = rows * np.log(max(squares, 0.0) + _TINY) + 2.0 * parameters * rows / (rows - parameters - 1)
        if aic < lowest:
            lowest, chosen = aic, penalty
            for i in range(size):
                best[order[i]] = weight[i] * (i != leaving)
        elif aic > lowest + patience:
            break
    return float(chosen)


@kernel(fastmath=_FAST)
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel(fastmath=_FAST)
def _add(total: Floats, values: Floats, times: float) -> None:
    for i in range(len(total)):
        total[i] += times * values[i]


@kernel(fastmath=_FAST)
def _next_entry(
    correlation: Floats, rate: Floats, free: Floats, active: int, penalty: float
) -> tuple[float, int]:
    """How far the penalty falls until another column is as correlated as the active ones, and which."""
    step, entering = penalty, active
    for i in range(active, len(rate)):
        reached = correlation[i] - step * rate[i]
        if abs(reached) > penalty - step and free[i]:
            sign = 1.0 if reached > 0 else -1.0
            closing = 1.0 - sign * rate[i]
            if closing > _DEPENDENT:
                step, entering = max(penalty - sign * correlation[i], 0.0) / closing, i
    return step, entering


@kernel(fastmath=_FAST)
def _next_exit(
    factor: Floats, solved: Floats, weight: Floats, direction: Floats, active: int, step: float
) -> tuple[float, int]:
    """Solves for the weights' direction, and shortens the step if one of them would cross zero."""
    leaving = -1
    for i in range(active - 1, -1, -1):
        direction[i] = (solved[i] - _dot(factor[i, i + 1 : active], direction[i + 1 : active])) / factor[i, i]
        if weight[i] * (weight[i] + step * direction[i]) < 0:
            step, leaving = -weight[i] / direction[i], i
    return step, leaving


@kernel(fastmath=_FAST)
def _enter(
    gram: Floats, factor: Floats, order: Ints, state: Floats, solved: Floats, active: int, place: int
) -> int:
    """Returns 1, or 0 for a column that depends on the active ones, which is barred instead."""
    _swap(factor, order, state, active, active, place)
    column, row = gram[order[active]], factor[active, active:]
    for i in range(len(row)):
        row[i] = column[order[active + i]]
    # Four rows at a time, so that the sum is loaded and stored a quarter as often.
    for m in range(0, active - 3, 4):
        a, b, c, d = (
            factor[m, active:],
            factor[m + 1, active:],
            factor[m + 2, active:],
            factor[m + 3, active:],
        )
        a0, b0, c0, d0 = a[0], b[0], c[0], d[0]
        for i in range(len(row)):
            row[i] -= a0 * a[i] + b0 * b[i] + c0 * c[i] + d0 * d[i]
    for m in range(active - active % 4, active):
        _add(row, factor[m, active:], -factor[m, active])
    if row[0] <= _DEPENDENT * column[order[active]]:
        state[3, active] = 0.0
        return 0
    scale = 1.0 / np.sqrt(row[0])
    for i in range(len(row)):
        row[i] *= scale
    solved[active] = (np.sign(state[0, active]) - state[1, active]) * scale
    _add(state[1, active:], row, solved[active])
    for i in range(active):
        factor[active, i] = 0.0
    return 1


@kernel(fastmath=_FAST)
def _leave(factor: Floats, order: Ints, state: Floats, solved: Floats, active: int, place: int) -> None:
    """Moves a column behind the active ones, with Givens rotations that keep the factor triangular."""
    for m in range(place, active - 1):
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
    _add(state[1, last:], factor[last, last:], -solved[last])
    state[2, last] = 0.0
    for i in range(len(order)):
        state[3, i] = 1.0


@kernel()
def _swap(factor: Floats, order: Ints, state: Floats, filled: int, i: int, j: int) -> None:
    order[i], order[j] = order[j], order[i]
    for m in range(filled):
        factor[m, i], factor[m, j] = factor[m, j], factor[m, i]
    for m in range(len(state)):
        state[m, i], state[m, j] = state[m, j], state[m, i]
