"""The Diebold-Mariano test of equal predictive accuracy."""

import numpy as np
from scipy.special import stdtr

from ttf_pipeline._arrays import Floats

_MIN_DAYS = 5


def diebold_mariano(differences: Floats, horizon: int = 1, small_sample: bool = True) -> float | None:
    """The two-sided p-value that loss differences in time order have mean zero; None if it is undefined.

    `small_sample` applies the correction of Harvey, Leybourne and Newbold (1997).
    """
    n = len(differences)
    if n < max(_MIN_DAYS, 2 * horizon):
        return None
    centred = differences - differences.mean()
    autocovariances = np.array([centred[lag:] @ centred[: n - lag] for lag in range(horizon)]) / n
    variance = autocovariances[0] + 2 * autocovariances[1:].sum()
    if variance <= 0:
        # The uniform kernel can give a negative long-run variance, and Bartlett's cannot.
        variance = autocovariances[0] + 2 * autocovariances[1:] @ (1 - np.arange(1, horizon) / horizon)
    if variance <= 0:
        return None
    statistic = differences.mean() / np.sqrt(variance / n)
    if small_sample:
        statistic *= np.sqrt((n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n)
    return float(2 * stdtr(n - 1, -abs(statistic)))
