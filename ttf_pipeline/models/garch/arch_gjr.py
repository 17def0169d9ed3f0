"""The strongest peer: GJR-GARCH with a skewed t on log returns, fitted by the arch package."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.distributions import SkewedT
from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Prediction
from ttf_pipeline.models.garch.fitted import NOT_CONVERGED, MonthlyRefit, log_returns
from ttf_pipeline.models.garch.processes import Gjr
from ttf_pipeline.models.garch.simulation import ErrorProcess, prediction_from_logs
from ttf_pipeline.models.history import History, Steps

_PERCENT = 100
_FILTERED_ROWS = 1000
_MIN_RETURNS = 50


@dataclass(frozen=True)
class ArchGjr(MonthlyRefit):
    """A GJR-GARCH that arch estimates and our own recursion forecasts, so that a stored fit needs no arch."""

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        from arch import arch_model

        returns = _percent_returns(history)
        if np.count_nonzero(returns) < _MIN_RETURNS:
            raise CannotForecastError("too few days on which the price moved")
        model = arch_model(returns, mean="zero", p=1, o=1, q=1, dist="skewt", rescale=False)
        for start in [None] if previous is None else [previous.arrays["parameters"], None]:
            # arch warns of a start that lies on a bound, and then finds its own.
            with warnings.catch_warnings(record=True):
                result = model.fit(disp="off", starting_values=start, show_warning=False)
            if result.convergence_flag == 0:
                return Fit({"parameters": np.array(result.params)})
        return Fit(previous.arrays if previous else {"parameters": np.array(result.params)}, (NOT_CONVERGED,))

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        omega, alpha, gamma, beta, tau, hansen_lambda = fit.arrays["parameters"].tolist()
        # arch's optimiser can end a hair beyond this bound, where a fall would make the variance negative.
        gamma = max(gamma, -alpha)
        shape = np.array([math.sqrt((1 + hansen_lambda) / (1 - hansen_lambda)), tau])
        process = fit.memo.setdefault(
            "errors", ErrorProcess(Gjr(), np.array([omega, alpha, beta, gamma]), SkewedT(), shape)
        )
        returns, count = _percent_returns(history)[-_FILTERED_ROWS:], len(steps)
        sigma = Gjr().conditional_volatility(process.parameters, returns, Gjr().backcast(returns))[-1]
        changes = process.quantiles(sigma, np.ones(count), np.tri(count)) / _PERCENT
        return prediction_from_logs(np.log(steps.anchors)[:, None] + changes)


def _percent_returns(history: History) -> Floats:
    returns = _PERCENT * log_returns(history)
    return returns[np.isfinite(returns)]
