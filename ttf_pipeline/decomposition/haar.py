"""The redundant (a trous) Haar transform, in which no value depends on a later one."""

import numpy as np
from numpy.typing import ArrayLike

from ttf_pipeline._arrays import Floats


def haar(signal: ArrayLike, levels: int = 2) -> Floats:
    """Return the approximation A_n and the details D_n to D_1, as rows that add up to the signal.

    The first 2^levels - 1 columns lack the past that they need, and are NaN.
    """
    approximation = np.asarray(signal, dtype=np.float64)
    if approximation.ndim != 1:
        raise ValueError(f"The Haar transform takes one signal, not an array of shape {approximation.shape}.")
    if levels < 1:
        raise ValueError(f"The Haar transform needs at least one level, not {levels}.")
    components = np.empty((levels + 1, len(approximation)))
    for level in range(levels):
        lag = 2**level
        coarser = np.full(len(approximation), np.nan)
        coarser[lag:] = (approximation[lag:] + approximation[:-lag]) / 2
        components[levels - level] = approximation - coarser
        approximation = coarser
    components[0] = approximation
    components[:, : 2**levels - 1] = np.nan
    return components
