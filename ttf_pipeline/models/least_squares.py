"""The weighted and the constrained least-squares solvers that several families share."""

import numpy as np

from ttf_pipeline._arrays import Floats, Ints


def recency_weights(days: Ints, half_life_days: float) -> Floats:
    """Observation weights that are 1 on the latest day number, and halve with each half-life of age."""
    return np.asarray(0.5 ** ((days.max() - days) / half_life_days))


def weighted_ridge(x: Floats, y: Floats, weights: Floats, penalty: float) -> Floats:
    """The b that minimises sum(weights (y - x b)^2) + penalty |b|^2.

    Leading axes of `x` and `weights` stack separate regressions; `y` and b then end in an axis of length 1.
    """
    weighted = (x * weights[..., None]).swapaxes(-1, -2)
    return np.asarray(np.linalg.solve(weighted @ x + penalty * np.eye(x.shape[-1]), weighted @ y))


def solve_non_negative(gram: Floats, moments: Floats) -> Floats:
    """The x >= 0 that minimises x' gram x - 2 moments' x, for a positive definite Gram matrix."""
    from scipy.optimize import nnls

    cholesky = np.linalg.cholesky(gram)
    solution: Floats = nnls(cholesky.T, np.linalg.solve(cholesky, moments))[0]
    return solution
