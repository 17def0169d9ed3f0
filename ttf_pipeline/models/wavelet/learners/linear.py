"""Linear regression with a constant or a GARCH variance, which also extends a network beyond its range."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.features import with_constant
from ttf_pipeline.models.wavelet.learners.learner import SMALLEST_VARIANCE, Learned, Learner, row_products
from ttf_pipeline.models.wavelet.learners.student import variational_fit


def least_squares(basis: Floats, y: Floats) -> tuple[Floats, float]:
    """The weights by the pseudo-inverse, and the variance of the errors."""
    weights: Floats = np.asarray(np.linalg.lstsq(basis, y)[0])
    return weights, max(float(np.mean((y - basis @ weights) ** 2)), SMALLEST_VARIANCE)


@dataclass(frozen=True)
class Linear(Learner):
    def fit(self, x: Floats, y: Floats, size: int = 0, rough: bool = False) -> Learned:
        return Learned(*least_squares(with_constant(x), y))

    def fit_student(self, x: Floats, y: Floats, gaussian: Learned) -> Learned:
        return variational_fit(with_constant(x), y, gaussian)

    def predict(self, learned: Learned, x: Floats) -> Floats:
        return row_products(with_constant(x), learned.weights)


@dataclass(frozen=True)
class LinearGarch(Linear):
    """The mean and a GARCH(1,1) variance are fitted together, by maximum likelihood."""

    def fit(self, x: Floats, y: Floats, size: int = 0, rough: bool = False) -> Learned:
        return _fit_garch(x, y, student=False)

    def fit_student(self, x: Floats, y: Floats, gaussian: Learned) -> Learned:
        return _fit_garch(x, y, student=True)

    def squared_scales(self, learned: Learned, errors: Floats) -> Floats:
        omega, alpha, beta, variance = learned.extras["garch"].tolist()
        variances = []
        for error in errors.tolist():
            variances.append(variance)
            variance = omega + alpha * error * error + beta * variance
        return np.asarray(np.array(variances) * (1 - 2 / learned.nu))


def _fit_garch(x: Floats, y: Floats, student: bool) -> Learned:
    from ttf_pipeline.models.distributions import Normal, StudentT
    from ttf_pipeline.models.garch.likelihood import Likelihood, LinearMean
    from ttf_pipeline.models.garch.processes import Garch

    mean = LinearMean(y, with_constant(x))
    estimate = Likelihood(mean, Garch(), StudentT() if student else Normal()).maximise()
    errors = mean.errors(estimate.mean)[0]
    next_variance = Garch().sigmas(estimate.volatility, errors, estimate.opening)[-1] ** 2
    nu = float(estimate.shape[0]) if student else np.inf
    squared_scale = max(float(np.mean(errors**2)) * (1 - 2 / nu), SMALLEST_VARIANCE)
    extras = {"garch": np.append(estimate.volatility, next_variance)}
    return Learned(estimate.mean, squared_scale, nu, extras, estimate.converged)


def training_reach(x: Floats, y: Floats) -> Floats:
    """Three rows: each input's lowest value, its highest, and its least-squares slope."""
    return np.array([x.min(axis=0), x.max(axis=0), Linear().fit(x, y).weights[1:]])


def predict_anywhere(learner: Learner, learned: Learned, reach: Floats, x: Floats) -> Floats:
    """From the edge of its range, a network's forecast goes on along the least-squares plane.

    It knows nothing beyond that range: there tanh flattens and thin-plate splines explode.
    """
    if isinstance(learner, Linear):
        return learner.predict(learned, x)
    held = np.clip(x, reach[0], reach[1])
    return learner.predict(learned, held) + row_products(x - held, reach[2])
