"""Walk-forward GARCH refits against arch. Both fit GJR with a constant mean and a skewed t."""

import warnings

import numpy as np
from arch import arch_model

from benchmarks.harness import Figure, best_time
from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.distributions import SkewedT
from ttf_pipeline.models.garch.likelihood import Likelihood, LinearMean
from ttf_pipeline.models.garch.processes import Gjr

_ENDS = range(1000, 2800, 21)
"""A refit each month for seven years, after four years to start."""


def _returns() -> Floats:
    """Simulated GJR returns in percent, the scale that arch asks for."""
    draws = SkewedT().quantiles(np.array([1.1, 6.0]), np.random.default_rng(0).random(_ENDS.stop))
    return Gjr().simulate(np.array([0.1, 0.1, 0.87, 0.03]), 2.0, draws[:, None])[:, 0]


def _ours(returns: Floats) -> Floats:
    """Each refit's log likelihood and next sigma."""
    start, results = None, []
    for end in _ENDS:
        fit = Likelihood(LinearMean(returns[:end], np.ones((end, 1))), Gjr(), SkewedT()).maximise(start)
        start = fit.parameters
        sigmas = Gjr().conditional_volatility(fit.volatility, returns[:end] - fit.mean, fit.backcast)
        results.append((fit.log_likelihood, sigmas[-1]))
    return np.array(results)


def _theirs(returns: Floats) -> Floats:
    """arch's results. It too starts from its last estimate, and is spared its own forecast call."""
    start, results = None, []
    for end in _ENDS:
        with warnings.catch_warnings(record=True):
            fit = arch_model(returns[:end], o=1, dist="skewt").fit(disp="off", starting_values=start)
        start = np.array(fit.params)
        (_, omega, alpha, gamma, beta), error = start[:5], fit.resid[-1]
        variance = (
            omega + (alpha + gamma * (error < 0)) * error**2 + beta * fit.conditional_volatility[-1] ** 2
        )
        results.append((fit.loglikelihood, np.sqrt(variance)))
    return np.array(results)


def run() -> list[Figure]:
    returns = _returns()
    ours, our_results = best_time(lambda: _ours(returns))
    theirs, their_results = best_time(lambda: _theirs(returns), repeats=2)
    np.testing.assert_allclose(our_results[:, 0], their_results[:, 0], atol=0.01, rtol=0)
    np.testing.assert_allclose(our_results[:, 1], their_results[:, 1], rtol=0.005)
    return [Figure(f"{len(_ENDS)} walk-forward GARCH refits", ours, "arch", theirs, speedup_target=10)]
