"""The redundant (a trous) Haar transform, in which no value depends on a later one."""

import numpy as np
from numpy.typing import ArrayLike

from ttf_pipeline._arrays import Floats


def haar(signal: ArrayLike, levels: int = 2) -> Floats:
    """Rows A_n, D_n, ..., D_1, slowest first, which add up to the signal.

    The first 2^levels - 1 columns lack the past that they need, and are NaN.
    """
    smooth = np.asarray(signal, dtype=np.float64)
    if smooth.ndim != 1:
        raise ValueError(f"The Haar transform takes one signal, not an array of shape {smooth.shape}.")
    if levels < 1:
        raise ValueError(f"The Haar transform needs at least one level, not {levels}.")
    components = np.empty((levels + 1, len(smooth)))
    for level in range(levels):
        reach = 2**level
        smoother = np.full(len(smooth), np.nan)
        smoother[reach:] = (smooth[reach:] + smooth[:-reach]) / 2
        components[levels - level] = smooth - smoother
        smooth = smoother
    components[0] = smooth
    components[:, : 2**levels - 1] = np.nan
    return components
