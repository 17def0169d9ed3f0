"""Linear regression with a constant or a GARCH variance, which also extends a network beyond its range."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.features import with_constant
from ttf_pipeline.models.wavelet.learners.learner import MIN_VARIANCE, Estimate, Learner, row_products
from ttf_pipeline.models.wavelet.learners.student import variational_fit


def least_squares(basis: Floats, y: Floats) -> tuple[Floats, float]:
    """Return the least-squares weights and the residual variance."""
    weights: Floats = np.asarray(np.linalg.lstsq(basis, y)[0])
    return weights, max(float(np.mean((y - basis @ weights) ** 2)), MIN_VARIANCE)


@dataclass(frozen=True)
class Linear(Learner):
    def fit(self, x: Floats, y: Floats, size: int = 0, rough: bool = False) -> Estimate:
        return Estimate(*least_squares(with_constant(x), y))

    def fit_student(self, x: Floats, y: Floats, gaussian: Estimate) -> Estimate:
        return variational_fit(with_constant(x), y, gaussian)

    def predict(self, estimate: Estimate, x: Floats) -> Floats:
        return row_products(with_constant(x), estimate.weights)


@dataclass(frozen=True)
class LinearGarch(Linear):
    """The mean and a GARCH(1,1) variance are fitted together, by maximum likelihood."""

    def fit(self, x: Floats, y: Floats, size: int = 0, rough: bool = False) -> Estimate:
        return _fit_garch(x, y, student=False)

    def fit_student(self, x: Floats, y: Floats, gaussian: Estimate) -> Estimate:
        return _fit_garch(x, y, student=True)

    def squared_scales(self, estimate: Estimate, errors: Floats) -> Floats:
        omega, alpha, beta, variance = estimate.extras["garch"].tolist()
        variances = []
        for error in errors.tolist():
            variances.append(variance)
            variance = omega + alpha * error * error + beta * variance
        return np.asarray(np.array(variances) * (1 - 2 / estimate.nu))


def _fit_garch(x: Floats, y: Floats, student: bool) -> Estimate:
    from ttf_pipeline.models.distributions import Normal, StudentT
    from ttf_pipeline.models.garch.likelihood import Likelihood, LinearMean
    from ttf_pipeline.models.garch.processes import Garch

    mean = LinearMean(y, with_constant(x))
    mle = Likelihood(mean, Garch(), StudentT() if student else Normal()).maximise()
    errors = mean.residuals_and_jacobian(mle.mean)[0]
    next_variance = Garch().conditional_volatility(mle.volatility, errors, mle.backcast)[-1] ** 2
    nu = float(mle.shape[0]) if student else np.inf
    squared_scale = max(float(np.mean(errors**2)) * (1 - 2 / nu), MIN_VARIANCE)
    extras = {"garch": np.append(mle.volatility, next_variance)}
    return Estimate(mle.mean, squared_scale, nu, extras, mle.converged)


def extrapolation_table(x: Floats, y: Floats) -> Floats:
    """Stack three rows: each input's minimum, its maximum, and its least-squares slope."""
    return np.array([x.min(axis=0), x.max(axis=0), Linear().fit(x, y).weights[1:]])


def predict_or_extrapolate(learner: Learner, estimate: Estimate, extrapolation: Floats, x: Floats) -> Floats:
    """Predict, continuing a network along the least-squares plane beyond the range of its training inputs.

    Out there tanh flattens and thin-plate splines explode.
    """
    if isinstance(learner, Linear):
        return learner.predict(estimate, x)
    lowest, highest, slopes = extrapolation
    clipped = np.clip(x, lowest, highest)
    return learner.predict(estimate, clipped) + row_products(x - clipped, slopes)
