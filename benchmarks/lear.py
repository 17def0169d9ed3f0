"""A day's LEAR refit against scikit-learn: 24 lasso paths on 247 inputs, each stopped by AIC."""

import numpy as np
from scipy.signal import lfilter
from sklearn.linear_model import lars_path_gram

from benchmarks.harness import Figure, best_time
from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.power.lasso import lasso_by_aic

_DAYS, _INPUTS, _HOURS = 1092, 247, 24


def _problem() -> tuple[Floats, Floats]:
    """Inputs and targets, with neighbouring inputs as correlated as neighbouring hours are."""
    random = np.random.default_rng(0)
    inputs = lfilter([0.3], [1, -0.95], random.normal(size=(_DAYS, _INPUTS)))
    weights = random.normal(size=(_INPUTS, _HOURS)) * (random.random((_INPUTS, _HOURS)) < 0.15)
    return inputs, inputs @ weights + 2 * random.normal(size=(_DAYS, _HOURS))


def _theirs(inputs: Floats, targets: Floats, lowest_penalties: Floats) -> Floats:
    """scikit-learn's weights. It too shares one Gram matrix, and is told the penalty at which to stop."""
    x = inputs - inputs.mean(axis=0)
    gram = x.T @ x
    paths = (
        lars_path_gram(products, gram, n_samples=_DAYS, method="lasso", alpha_min=penalty, return_path=False)
        for products, penalty in zip(targets.T @ x, lowest_penalties, strict=True)
    )
    return np.array([weights for _, _, weights in paths])


def run() -> list[Figure]:
    inputs, targets = _problem()
    ours, fit = best_time(lambda: lasso_by_aic(inputs, targets))
    theirs, weights = best_time(lambda: _theirs(inputs, targets, fit.penalties))
    np.testing.assert_allclose(fit.weights, weights, atol=1e-6)
    return [Figure("One daily LEAR refit on 1,092 days", ours, "scikit-learn", theirs, speedup_target=5)]
