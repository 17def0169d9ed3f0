"""The small routines that a library has too, each beside that library: they stay while they are quicker."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats
from sklearn.decomposition import FastICA
from statsmodels.tsa.api import VAR, adfuller

from benchmarks.harness import Figure, best_time
from benchmarks.vmd import prices
from ttf_pipeline._arrays import Floats
from ttf_pipeline.decomposition import ica
from ttf_pipeline.models.distributions import Normal
from ttf_pipeline.models.garch.baselines import Var
from ttf_pipeline.studies.series_statistics import adf_p_value, student_t_degrees


def _compare(
    work: str,
    cases: Sequence[Floats],
    ours: Callable[[Floats], Any],
    peer_name: str,
    peer: Callable[[Floats], Any],
    tolerance: float,
) -> Figure:
    our_time, our_results = best_time(lambda: [ours(case) for case in cases])
    with warnings.catch_warnings(action="ignore"):
        peer_time, peer_results = best_time(lambda: [peer(case) for case in cases], repeats=2)
    np.testing.assert_allclose(our_results, peer_results, rtol=tolerance, atol=tolerance)
    return Figure(f"{len(cases)} {work}", our_time, peer_name, peer_time, speedup_target=1.5)


def _adf() -> Figure:
    cases = [prices(days) for days in range(200, 2200, 40)]
    return _compare("ADF tests", cases, adf_p_value, "statsmodels", lambda case: adfuller(case)[1], 1e-6)


def _student_t() -> Figure:
    def peer(case: Floats) -> float:
        # From its own start, scipy's search can stall far from the optimum.
        return float(stats.t.fit(case, 4, loc=0, scale=0.02)[0])

    cases = [np.diff(np.log(prices(days))) for days in range(200, 2200, 40)]
    return _compare("Student-t fits", cases, student_t_degrees, "scipy", peer, 1e-2)


def _var() -> Figure:
    def ours(case: Floats) -> float:
        return float(Var(Normal()).fit_changes(case)[1][-1])

    def peer(case: Floats) -> float:
        return float(VAR(case).fit(maxlags=10, ic="aic").resid[-1, 0])

    changes = np.random.default_rng(0).standard_t(4, (2000, 2))
    changes[2:, 0] += 0.5 * changes[:-2, 1]
    cases = [changes[:end] for end in range(1000, 2000, 21)]
    return _compare("VAR refits", cases, ours, "statsmodels", peer, 1e-9)


def _ica() -> Figure:
    """The cases are true mixtures: where FastICA does not converge, rounding alone parts the two results."""

    def ours(modes: Floats) -> Floats:
        return np.sort(np.abs(ica(modes).sources[:, -1]))

    def peer(modes: Floats) -> Floats:
        return np.sort(np.abs(FastICA(random_state=0).fit_transform(modes.T)[-1]))

    random = np.random.default_rng(0)
    cases = list(random.normal(size=(50, 8, 8)) @ random.laplace(size=(50, 8, 512)))
    return _compare("FastICAs of 8 signals", cases, ours, "scikit-learn", peer, 0.02)


def run() -> list[Figure]:
    return [_adf(), _student_t(), _var(), _ica()]
