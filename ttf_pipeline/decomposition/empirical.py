"""Empirical mode decomposition (Huang et al., 1998) and its ensemble form (Wu and Huang, 2009).

modewise does the sifting. Here every signal gets the same k rows, and they add up to it.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ttf_pipeline._arrays import Floats
from ttf_pipeline.decomposition._checks import finite_samples, require_count

_FEWEST_SAMPLES = 8


def emd(signal: ArrayLike, k: int) -> Floats:
    """k by n, slowest first: what is left over, then the k - 1 fastest modes; zero where there are fewer."""
    import modewise

    return _rows(signal, k, lambda samples: modewise.emd(samples, 1.0, max_imfs=k - 1).modes)


def eemd(signal: ArrayLike, k: int, trials: int = 100, noise: float = 0.2, seed: int = 0) -> Floats:
    """As `emd`, averaged over copies with white noise of `noise` times the signal's standard deviation."""
    import modewise

    require_count(trials, "trials")

    def sift(samples: Floats) -> Floats:
        return modewise.eemd(samples, 1.0, trials=trials, noise_sd=noise, seed=seed, max_imfs=k - 1).modes

    return _rows(signal, k, sift)


def _rows(signal: ArrayLike, k: int, sift: Callable[[Floats], Floats]) -> Floats:
    samples = finite_samples(signal, "signal", (1,))
    require_count(k, "k")
    rows = np.zeros((k, len(samples)))
    if k > 1 and len(samples) >= _FEWEST_SAMPLES and np.ptp(samples) > 0:
        oscillations = sift(np.array([samples]))[1:, 0]
        rows[k - len(oscillations) :] = oscillations
    # This also takes back the mean of an ensemble's noise.
    rows[0] = samples - rows[1:].sum(axis=0)
    return rows
