"""The ensemble's members: a skewed t for the log return, with one mean and two volatility models."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.distributions import SkewedT
from ttf_pipeline.models.features import NO_STEPS, tail
from ttf_pipeline.models.forecaster import Fit, Prediction
from ttf_pipeline.models.garch.fitted import MonthlyRefit, starting_values_from, to_fit
from ttf_pipeline.models.garch.likelihood import Likelihood, LinearMean
from ttf_pipeline.models.garch.processes import Constant, ThresholdGarch, VolatilityProcess
from ttf_pipeline.models.garch.signals import Signal, Signals, regressor_matrix
from ttf_pipeline.models.garch.simulation import ErrorProcess, prediction_from_logs
from ttf_pipeline.models.history import History, Steps

_WARM_UP_ROWS = 8
_FILTERED_ROWS = 1000
# A prior is a normal distribution's mean and standard deviation. GARCH has omega, alpha, beta and gamma.
_NO_PRIOR = (0.0, np.inf)
_GARCH_PRIOR = (_NO_PRIOR, (0.13, 0.05), (0.88, 0.05), (0.0, 0.05))
_SHAPE_PRIOR = ((1.0, 0.1), (6.0, 3.0))
_RANGE_FEEDBACK_GARCH = (0.0, 0.14, 0.9, 0.0)
"""Ranges are not simulated, so this GARCH gives the range regression's paths their volatility clustering."""


@dataclass(frozen=True)
class _Member(MonthlyRefit):
    signals: ClassVar[type[Signals]] = Signals
    volatility: ClassVar[VolatilityProcess]
    volatility_prior: ClassVar[tuple[tuple[float, float], ...]]
    factors_feed_back: ClassVar[bool]
    """Whether a simulated residual enters the GARCH recursion with its day's factors, or without them."""

    min_history = 70
    """The priors make so short a history usable."""

    @abstractmethod
    def scale_and_factors(self, signals: Signals) -> tuple[Floats, dict[str, Signal]]:
        """The scale by which each row's and step's residual is divided, and the regressors of log sigma."""

    @abstractmethod
    def simulation_parameters(self, fit: Fit) -> Floats:
        """The threshold GARCH by which a simulated residual raises the volatility of later steps."""

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        signals = self.signals(history, NO_STEPS)
        rows = np.flatnonzero(np.isfinite(signals.returns))[_WARM_UP_ROWS:]
        mean_terms, (scale, factors) = signals.mean_terms(), self.scale_and_factors(signals)
        regressors = regressor_matrix(mean_terms) / scale[:, None]
        mean = _ZeroStartMean((signals.returns / scale)[rows], regressors[rows])
        priors = [*_priors(mean_terms), *self.volatility_prior, *_priors(factors), *_SHAPE_PRIOR]
        means, stds = np.array(priors).T
        likelihood = Likelihood(
            mean, self.volatility, SkewedT(), regressor_matrix(factors)[rows], (means, stds)
        )
        return to_fit(likelihood.maximise(starting_values_from(previous)))

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        signals, arrays = self.signals(tail(history, _FILTERED_ROWS), steps), fit.arrays
        rows, (scale, factors) = len(signals.returns), self.scale_and_factors(signals)
        means = signals.expected_returns(arrays["mean"])
        residuals = (signals.returns - means[:rows]) / scale[:rows]
        next_sigma = self.volatility.conditional_volatility(
            arrays["volatility"], residuals, float(arrays["opening"][0])
        )[-1]
        process = fit.memo.setdefault(
            "errors",
            ErrorProcess(ThresholdGarch(), self.simulation_parameters(fit), SkewedT(), arrays["shape"]),
        )
        multipliers = scale[rows:] * np.exp(regressor_matrix(factors, rows) @ arrays["effects"])
        fed_back = multipliers if self.factors_feed_back else np.ones(len(steps))
        errors = process.quantiles(next_sigma, fed_back, np.tri(len(steps)) * multipliers / fed_back)
        return prediction_from_logs((np.log(steps.anchors) + np.cumsum(means[rows:]))[:, None] + errors)


@dataclass(frozen=True)
class RangeRegression(_Member):
    """Log sigma is a regression on the calendar and on daily ranges smoothed over several spans."""

    volatility = Constant()
    volatility_prior = (_NO_PRIOR,)
    factors_feed_back = False

    def scale_and_factors(self, signals: Signals) -> tuple[Floats, dict[str, Signal]]:
        return signals.scale, signals.calendar_terms() | signals.volatility_terms()

    def simulation_parameters(self, fit: Fit) -> Floats:
        return np.array(_RANGE_FEEDBACK_GARCH)


@dataclass(frozen=True)
class CalendarGarch(_Member):
    """Sigma is a threshold GARCH times the calendar's effects."""

    volatility = ThresholdGarch()
    volatility_prior = _GARCH_PRIOR
    factors_feed_back = True

    def scale_and_factors(self, signals: Signals) -> tuple[Floats, dict[str, Signal]]:
        return np.ones(len(signals.history) + len(signals.steps)), signals.calendar_terms()

    def simulation_parameters(self, fit: Fit) -> Floats:
        return fit.arrays["volatility"]


class _ZeroStartMean(LinearMean):
    def starting_values(self) -> Floats:
        # Least squares would fit a short history's few rolls exactly.
        return np.zeros(self.jacobian.shape[1])


def _priors(signals: Mapping[str, Signal]) -> list[tuple[float, float]]:
    return [(signal.prior_mean, signal.prior_std) for signal in signals.values()]
