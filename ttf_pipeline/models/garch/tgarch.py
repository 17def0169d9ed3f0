"""The forecasters of Berrisch and Ziel (2022): a mean equation, a volatility and a distribution."""

from dataclasses import dataclass, field

import numpy as np

from ttf_pipeline._arrays import Bools, Floats
from ttf_pipeline.models.distributions import Distribution, SkewedT
from ttf_pipeline.models.features import tail
from ttf_pipeline.models.forecaster import Fit, Prediction
from ttf_pipeline.models.garch.equations import Equation
from ttf_pipeline.models.garch.fitted import NOT_CONVERGED, MonthlyRefit, as_fit, last_parameters
from ttf_pipeline.models.garch.likelihood import Likelihood
from ttf_pipeline.models.garch.paths import Noise, from_logs
from ttf_pipeline.models.garch.processes import ThresholdGarch, Volatility
from ttf_pipeline.models.garch.terms import Terms, unusable
from ttf_pipeline.models.history import History, Steps

# A year for the seasonal term, and two more in which the recursions forget where they began.
_FILTERED_ROWS = 780
_FEWEST_SPECIAL_DAYS = 6


@dataclass(frozen=True, eq=False)
class Problem:
    """What one history gives the optimiser."""

    likelihood: Likelihood
    names: tuple[str, ...]
    """Of the parameters. `delta` is estimated as its logarithm."""
    used: Bools
    """For each of the equation's regressors, whether it is in use."""
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Tgarch(MonthlyRefit):
    equation: Equation
    log: bool = False
    volatility: Volatility = field(default_factory=ThresholdGarch)
    distribution: Distribution = field(default_factory=SkewedT)
    without: tuple[str, ...] = ()
    """Regressors, or `delta`, to drop."""

    @property
    def drivers(self) -> tuple[str, ...]:
        return self.equation.drivers

    def problem(self, history: History, missing: tuple[str, ...] = ()) -> Problem:
        rows, no = len(history), np.zeros(1, bool)
        tomorrow = Steps(history.times[-1:] + np.timedelta64(1, "D"), history.values[-1:], no, no)
        terms = Terms(history, tomorrow, self.log)
        offered = self.equation.regressors(terms)
        wanted = {name: column for name, column in offered.items() if name not in (*self.without, *missing)}
        reasons = unusable(wanted, rows)
        columns = {name: column for name, column in wanted.items() if name not in reasons}
        mean, usable = self.equation.mean(terms, _matrix(list(columns.values()), rows + 1))
        special = self.equation.special_days(terms)[:rows][usable].astype(np.float64)
        if "delta" not in self.without and special.sum() < _FEWEST_SPECIAL_DAYS:
            reasons["delta"] = "too few days"
        delta = () if "delta" in (*self.without, *reasons) else ("delta",)
        if history.spans_roll.any():
            reasons["second month"] = (
                "absent" if history.spans_roll[history.new_contract].all() else "at some rolls"
            )
        return Problem(
            Likelihood(mean, self.volatility, self.distribution, special[:, None] if delta else None),
            (*self.equation.own, *columns, *self.volatility.names, *delta, *self.distribution.names),
            np.array([name in columns for name in offered]),
            tuple(_left_out(name, reason) for name, reason in reasons.items()),
        )

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        return self._fit(self.problem(history), previous)

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        terms = Terms(tail(history, _FILTERED_ROWS), steps, self.log)
        offered, rows = self.equation.regressors(terms), len(terms.prices)
        # The last row is needed too, as the day-ahead level is net of the regressors.
        lacking = {name: np.isnan(column[rows - 1 :]).any() for name, column in offered.items()}
        notes: tuple[str, ...] = ()
        if stale := [
            name for name, used in zip(offered, fit.arrays["used"], strict=True) if used and lacking[name]
        ]:
            # The other weights leaned on what is now missing, so they are estimated again without it.
            fit = self._fit(self.problem(history, tuple(name for name in offered if lacking[name])), None)
            notes = (
                *(_left_out(name, "stale") for name in stale),
                *(n for n in fit.notes if n == NOT_CONVERGED),
            )
        arrays = fit.arrays
        columns = [column for column, used in zip(offered.values(), arrays["used"], strict=True) if used]
        errors, means, echo = self.equation.ahead(arrays["mean"], terms, _matrix(columns, len(terms.days)))
        sigma = self.volatility.sigmas(arrays["volatility"], errors, float(arrays["opening"][0]))[-1]
        factors = np.exp(self.equation.special_days(terms)[rows:] * arrays["effects"].sum())
        noise = fit.memo.setdefault(
            "noise", Noise(self.volatility, arrays["volatility"], self.distribution, arrays["shape"])
        )
        lags = np.subtract.outer(np.arange(len(steps)), np.arange(len(steps)))
        quantiles = means[:, None] + noise.quantiles(sigma, factors, np.where(lags >= 0, echo[lags], 0.0))
        return from_logs(quantiles, notes) if self.log else Prediction(means, quantiles, notes)

    def _fit(self, problem: Problem, previous: Fit | None) -> Fit:
        alike = previous is not None and np.array_equal(previous.arrays["used"], problem.used)
        estimate = problem.likelihood.maximise(last_parameters(previous if alike else None))
        return as_fit(estimate, problem.notes, used=problem.used)


def _matrix(columns: list[Floats], rows: int) -> Floats:
    return np.column_stack(columns) if columns else np.empty((rows, 0))


def _left_out(name: str, reason: str) -> str:
    described = {"psi": "last year's price", "delta": "the special day", "eta": "the drift"}
    return f"left out: {described.get(name, name)} ({reason})"
