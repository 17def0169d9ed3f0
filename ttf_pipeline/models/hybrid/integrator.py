"""Integrators: regressions from the forecast sources to the price, in place of remixing them."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.features import Arrays, with_constant
from ttf_pipeline.models.forecaster import Fit
from ttf_pipeline.models.hybrid.backpropagation import PINBALL_LEVELS
from ttf_pipeline.models.hybrid.examples import Examples
from ttf_pipeline.models.hybrid.learner import ratio_or_zero

SvrFeatures = Literal["plain", "weighted", "mean"]
SVR_GRID = tuple(product((100.0, 500.0, 1000.0, 2000.0, 5000.0, 10000.0), (1e-5, 1e-3, 0.1, 1.0, 2.0, 5.0)))

# At such values of C, libsvm can take minutes on noisy returns.
_MAX_SVR_ITERATIONS = 100_000


@dataclass(frozen=True, eq=False)
class HorizonForecast:
    """The networks' forecast for one horizon, with a row for each example."""

    examples: Examples
    horizon: int
    signal: Floats
    """The remixed signal in one column, or its quantiles at `PINBALL_LEVELS`."""
    sources: Floats


class Integrator(ABC):
    @abstractmethod
    def fit(self, forecast: HorizonForecast, outcomes: Floats, validation_size: int) -> Fit:
        """Fit to the outcomes. The last `validation_size` examples are the networks' validation days."""

    @abstractmethod
    def predict(self, arrays: Arrays, forecast: HorizonForecast) -> Floats:
        """Return a row for each example: the signal, or its quantiles at `PINBALL_LEVELS`."""


@dataclass(frozen=True)
class QuantileRegression(Integrator):
    """A linear quantile regression, at each level, of the remix's error on the sources' forecast moves."""

    penalty: float = 2.0
    """The lasso penalty, in standard errors of a pure-noise slope. A large one leaves the remix as it is."""

    def fit(self, forecast: HorizonForecast, outcomes: Floats, validation_size: int) -> Fit:
        from sklearn.linear_model import QuantileRegressor

        moves, volatility = self._standardised_moves(forecast)
        inverse_std = ratio_or_zero(np.ones(moves.shape[1]), moves.std(axis=0))
        errors, coefficients = ((outcomes[:, None] - forecast.signal) / volatility)[:, 0], []
        for level in PINBALL_LEVELS.tolist():
            alpha = self.penalty * np.sqrt(level * (1 - level) / len(errors))
            regression = QuantileRegressor(quantile=level, alpha=alpha).fit(moves * inverse_std, errors)
            coefficients.append([regression.intercept_, *regression.coef_ * inverse_std])
        return Fit({"quantile_coefficients": np.array(coefficients)})

    def predict(self, arrays: Arrays, forecast: HorizonForecast) -> Floats:
        moves, volatility = self._standardised_moves(forecast)
        corrections: Floats = with_constant(moves) @ arrays["quantile_coefficients"].T
        return forecast.signal + corrections * volatility

    def _standardised_moves(self, forecast: HorizonForecast) -> tuple[Floats, Floats]:
        examples = forecast.examples
        volatility = examples.horizon_volatility(np.array([forecast.horizon]))[:, 0]
        return (forecast.sources - examples.sources[:, -1]) * examples.weights / volatility, volatility


@dataclass(frozen=True)
class Svr(Integrator):
    """Support vector regression with an RBF kernel."""

    features: SvrFeatures
    """`plain` is the sources, `weighted` multiplies them by their weights, `mean` adds the modes' means."""
    candidates: tuple[tuple[float, float], ...]
    """Pairs of C and epsilon. The validation days choose among them."""

    def fit(self, forecast: HorizonForecast, outcomes: Floats, validation_size: int) -> Fit:
        x, x_validation = np.split(self._features(forecast), [-validation_size])
        y, y_validation = np.split(outcomes, [-validation_size])
        fits = [_fit_svr(x, y, c, epsilon) for c, epsilon in self.candidates]
        errors = [np.abs(_predict_svr(arrays, x_validation) - y_validation).mean() for arrays, _ in fits]
        arrays, converged = fits[errors.index(min(errors))]
        return Fit(arrays, () if converged else ("SVR did not converge",))

    def predict(self, arrays: Arrays, forecast: HorizonForecast) -> Floats:
        return _predict_svr(arrays, self._features(forecast))[:, None]

    def _features(self, forecast: HorizonForecast) -> Floats:
        examples, sources = forecast.examples, forecast.sources
        if self.features == "plain":
            return sources
        return sources * examples.weights + (examples.mode_means if self.features == "mean" else 0.0)


def _fit_svr(x: Floats, outcomes: Floats, c: float, epsilon: float) -> tuple[Arrays, bool]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.svm import SVR

    # scikit-learn's default. Adding the means acts through it: they widen the kernel until it is near linear.
    gamma = 1.0 / (x.shape[1] * x.var() or 1.0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        svr = SVR(C=c, epsilon=epsilon, gamma=gamma, max_iter=_MAX_SVR_ITERATIONS).fit(x, outcomes)
    arrays = {
        "svr_vectors": svr.support_vectors_,
        "svr_coefficients": svr.dual_coef_[0],
        "svr_constants": np.array([gamma, svr.intercept_[0], c, epsilon]),
    }
    return arrays, svr.fit_status_ == 0


def _predict_svr(arrays: Arrays, x: Floats) -> Floats:
    gamma, intercept = arrays["svr_constants"][:2]
    distances = np.square(x[:, None] - arrays["svr_vectors"]).sum(axis=2)
    signal: Floats = (np.exp(-gamma * distances) * arrays["svr_coefficients"]).sum(axis=1) + intercept
    return signal
