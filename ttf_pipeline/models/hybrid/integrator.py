"""From the forecast sources to the price by a regression, in place of remixing them."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.features import Arrays, with_constant
from ttf_pipeline.models.hybrid.examples import Examples
from ttf_pipeline.models.hybrid.learner import ratio_or_zero
from ttf_pipeline.models.hybrid.training import LEARNED_LEVELS

SvrFeatures = Literal["plain", "weighted", "mean"]
SVR_GRID = tuple(product((100.0, 500.0, 1000.0, 2000.0, 5000.0, 10000.0), (1e-5, 1e-3, 0.1, 1.0, 2.0, 5.0)))

# At such values of C, libsvm can take minutes on noisy returns.
_MOST_SVR_ITERATIONS = 100_000


@dataclass(frozen=True, eq=False)
class DayForecast:
    """What the networks say for one horizon, with a row for each example."""

    examples: Examples
    ahead: int
    signal: Floats
    """Remixed: one value, or the learned quantiles."""
    sources: Floats


class Integrator(ABC):
    @abstractmethod
    def fit(self, forecast: DayForecast, outcomes: Floats, held_out: int) -> tuple[Arrays, tuple[str, ...]]:
        """Its arrays and notes. The last `held_out` examples are the networks' validation days."""

    @abstractmethod
    def predict(self, arrays: Arrays, forecast: DayForecast) -> Floats:
        """For each example: one value, or the learned quantiles."""


@dataclass(frozen=True)
class QuantileRegression(Integrator):
    """For each learned level, a linear regression of the remix's error on the sources' forecast moves."""

    penalty: float = 2.0
    """A lasso's, in standard errors of a slope that is pure noise. At a large one the sources are remixed."""

    def fit(self, forecast: DayForecast, outcomes: Floats, held_out: int) -> tuple[Arrays, tuple[str, ...]]:
        from sklearn.linear_model import QuantileRegressor

        moves, reach = self._moves(forecast)
        shrink = ratio_or_zero(np.ones(moves.shape[1]), moves.std(axis=0))
        errors, coefficients = ((outcomes[:, None] - forecast.signal) / reach)[:, 0], []
        for level in LEARNED_LEVELS.tolist():
            alpha = self.penalty * np.sqrt(level * (1 - level) / len(errors))
            line = QuantileRegressor(quantile=level, alpha=alpha).fit(moves * shrink, errors)
            coefficients.append([line.intercept_, *line.coef_ * shrink])
        return {"quantile_coefficients": np.array(coefficients)}, ()

    def predict(self, arrays: Arrays, forecast: DayForecast) -> Floats:
        moves, reach = self._moves(forecast)
        quantiles: Floats = forecast.signal + with_constant(moves) @ arrays["quantile_coefficients"].T * reach
        return quantiles

    def _moves(self, forecast: DayForecast) -> tuple[Floats, Floats]:
        examples = forecast.examples
        reach = examples.reach(np.array([forecast.ahead]))[:, 0]
        return (forecast.sources - examples.sources[:, -1]) * examples.weights / reach, reach


@dataclass(frozen=True)
class Svr(Integrator):
    """Support vector regression."""

    features: SvrFeatures
    """The sources as they are, each times its weight, or that plus the mean of its mode."""
    candidates: tuple[tuple[float, float], ...]
    """Pairs of C and epsilon. The validation days choose among them."""

    def fit(self, forecast: DayForecast, outcomes: Floats, held_out: int) -> tuple[Arrays, tuple[str, ...]]:
        points, validation = np.split(self._points(forecast.examples, forecast.sources), [-held_out])
        taught, actual = np.split(outcomes, [-held_out])
        fits = [_fit_svr(points, taught, c, epsilon) for c, epsilon in self.candidates]
        arrays, converged = min(
            fits, key=lambda fit: np.abs(_predict_svr(fit[0], validation) - actual).mean()
        )
        return arrays, () if converged else ("SVR did not converge",)

    def predict(self, arrays: Arrays, forecast: DayForecast) -> Floats:
        return _predict_svr(arrays, self._points(forecast.examples, forecast.sources))[:, None]

    def _points(self, examples: Examples, sources: Floats) -> Floats:
        if self.features == "plain":
            return sources
        return sources * examples.weights + (examples.means if self.features == "mean" else 0.0)


def _fit_svr(points: Floats, outcomes: Floats, c: float, epsilon: float) -> tuple[Arrays, bool]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.svm import SVR

    # scikit-learn's default. Adding the means acts through it: they widen the kernel until it is near linear.
    gamma = 1.0 / (points.shape[1] * points.var() or 1.0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        machine = SVR(C=c, epsilon=epsilon, gamma=gamma, max_iter=_MOST_SVR_ITERATIONS).fit(points, outcomes)
    arrays = {
        "svr_vectors": machine.support_vectors_,
        "svr_coefficients": machine.dual_coef_[0],
        "svr_constants": np.array([gamma, machine.intercept_[0], c, epsilon]),
    }
    return arrays, machine.fit_status_ == 0


def _predict_svr(arrays: Arrays, points: Floats) -> Floats:
    gamma, intercept = arrays["svr_constants"][:2]
    distances = np.square(points[:, None] - arrays["svr_vectors"]).sum(axis=2)
    signal: Floats = (np.exp(-gamma * distances) * arrays["svr_coefficients"]).sum(axis=1) + intercept
    return signal
