"""Empirical mode decomposition (Huang et al., 1998) and its ensemble form (Wu and Huang, 2009).

modewise does the sifting. Here every signal gets the same k rows, and they add up to it.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ttf_pipeline._arrays import Floats
from ttf_pipeline.decomposition._checks import as_finite_array, validate_count

_MIN_SAMPLES = 8


def emd(signal: ArrayLike, k: int) -> Floats:
    """Split a signal into k rows, slowest first: the residue, then the k - 1 fastest modes, or zeros."""
    import modewise

    return _residue_and_imfs(signal, k, lambda samples: modewise.emd(samples, 1.0, max_imfs=k - 1).modes)


def eemd(signal: ArrayLike, k: int, trials: int = 100, noise: float = 0.2, seed: int = 0) -> Floats:
    """Average `emd` over noisy copies of a signal. `noise` is relative to its standard deviation."""
    import modewise

    validate_count(trials, "trials")

    def sift(samples: Floats) -> Floats:
        return modewise.eemd(samples, 1.0, trials=trials, noise_sd=noise, seed=seed, max_imfs=k - 1).modes

    return _residue_and_imfs(signal, k, sift)


def _residue_and_imfs(signal: ArrayLike, k: int, sift: Callable[[Floats], Floats]) -> Floats:
    samples = as_finite_array(signal, "signal", (1,))
    validate_count(k, "k")
    rows = np.zeros((k, len(samples)))
    if k > 1 and len(samples) >= _MIN_SAMPLES and np.ptp(samples) > 0:
        imfs = sift(np.array([samples]))[1:, 0]
        rows[k - len(imfs) :] = imfs
    # The residue also cancels the mean of an ensemble's noise.
    rows[0] = samples - rows[1:].sum(axis=0)
    return rows
