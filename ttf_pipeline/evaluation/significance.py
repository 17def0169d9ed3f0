"""Whether one model's losses differ from another's by more than chance."""

import numpy as np
from scipy.special import stdtr

from ttf_pipeline._arrays import Floats

_FEWEST_DAYS = 5


def diebold_mariano(differences: Floats, horizon: int = 1, small_sample: bool = True) -> float | None:
    """The two-sided p-value that loss differences in time order have mean zero; None if it is undefined.

    `small_sample` applies the correction of Harvey, Leybourne and Newbold (1997).
    """
    n = len(differences)
    if n < max(_FEWEST_DAYS, 2 * horizon):
        return None
    centred = differences - differences.mean()
    covariances = np.array([centred[lag:] @ centred[: n - lag] for lag in range(horizon)]) / n
    variance = covariances[0] + 2 * covariances[1:].sum()
    if variance <= 0:
        variance = covariances[0] + 2 * covariances[1:] @ (1 - np.arange(1, horizon) / horizon)
    if variance <= 0:
        return None
    statistic = differences.mean() / np.sqrt(variance / n)
    if small_sample:
        statistic *= np.sqrt((n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n)
    return float(2 * stdtr(n - 1, -abs(statistic)))
