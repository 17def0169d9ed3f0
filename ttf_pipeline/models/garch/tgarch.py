"""The forecasters of Berrisch and Ziel (2022): a mean equation, a volatility and a distribution."""

from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from ttf_pipeline._arrays import Bools, Floats
from ttf_pipeline.models.distributions import Distribution, SkewedT
from ttf_pipeline.models.features import tail
from ttf_pipeline.models.forecaster import Fit, Prediction
from ttf_pipeline.models.garch.equations import MeanEquation
from ttf_pipeline.models.garch.fitted import NOT_CONVERGED, MonthlyRefit, starting_values_from, to_fit
from ttf_pipeline.models.garch.likelihood import Likelihood
from ttf_pipeline.models.garch.processes import ThresholdGarch, VolatilityProcess
from ttf_pipeline.models.garch.simulation import ErrorProcess, prediction_from_logs
from ttf_pipeline.models.garch.terms import Terms, unusable_terms
from ttf_pipeline.models.history import History, Steps

# A year for the seasonal term, and two more in which the recursions forget where they began.
_FILTERED_ROWS = 780
_MIN_SPECIAL_DAYS = 6
_MIN_PRICE_CHANGE_SHARE = 0.5
"""The share of special days whose price must change. With none, the likelihood grows as delta tends to 0."""


@dataclass(frozen=True, eq=False)
class EstimationProblem:
    """The estimation problem of one history."""

    likelihood: Likelihood
    names: tuple[str, ...]
    """The parameters' names. `delta` is estimated as its logarithm."""
    used: Bools
    """For each of the equation's regressors, whether it is in use."""
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Tgarch(MonthlyRefit):
    equation: MeanEquation
    log: bool = False
    volatility: VolatilityProcess = field(default_factory=ThresholdGarch)
    distribution: Distribution = field(default_factory=SkewedT)
    without: tuple[str, ...] = ()
    """The regressors to drop, which may include `delta`."""

    @property
    def drivers(self) -> tuple[str, ...]:
        return self.equation.drivers

    def problem(self, history: History, missing: tuple[str, ...] = ()) -> EstimationProblem:
        """The likelihood on the usable terms, of which those in `missing` are dropped without a note."""
        rows, no_roll = len(history), np.zeros(1, bool)
        tomorrow = Steps(history.times[-1:] + np.timedelta64(1, "D"), history.values[-1:], no_roll, no_roll)
        terms = Terms(history, tomorrow, self.log)
        offered = self.equation.regressors(terms)
        wanted = {name: column for name, column in offered.items() if name not in (*self.without, *missing)}
        reasons = unusable_terms(wanted, rows)
        columns = {name: column for name, column in wanted.items() if name not in reasons}
        mean, usable = self.equation.mean(terms, _matrix(list(columns.values()), rows + 1))
        is_special = self.equation.special_days(terms)[:rows][usable]
        if "delta" not in self.without:
            has_changed = (history.values != history.anchors)[usable]
            if is_special.sum() < _MIN_SPECIAL_DAYS:
                reasons["delta"] = "too few days"
            elif has_changed[is_special].mean() < _MIN_PRICE_CHANGE_SHARE:
                reasons["delta"] = "prices repeat on it"
        delta = () if "delta" in (*self.without, *reasons) else ("delta",)
        if history.spans_roll.any():
            reasons["second month"] = (
                "absent" if history.spans_roll[history.new_contract].all() else "at some rolls"
            )
        factors = is_special[:, None].astype(np.float64) if delta else None
        return EstimationProblem(
            Likelihood(mean, self.volatility, self.distribution, factors),
            (*self.equation.names, *columns, *self.volatility.names, *delta, *self.distribution.names),
            np.array([name in columns for name in offered]),
            tuple(_left_out_note(name, reason) for name, reason in reasons.items()),
        )

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        return self._fit(self.problem(history), previous)

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        terms = Terms(tail(history, _FILTERED_ROWS), steps, self.log)
        offered, rows = self.equation.regressors(terms), len(terms.prices)
        # The last row is needed too, as the day-ahead level is net of the regressors.
        missing = tuple(name for name, column in offered.items() if np.isnan(column[rows - 1 :]).any())
        stale = [name for name in compress(offered, fit.arrays["used"]) if name in missing]
        notes = tuple(_left_out_note(name, "stale") for name in stale)
        if stale:
            # The other coefficients depended on what is now missing, so they are estimated again without it.
            fit = self._fit(self.problem(history, missing), None)
            notes += (NOT_CONVERGED,) if NOT_CONVERGED in fit.notes else ()
        arrays = fit.arrays
        inputs = _matrix(list(compress(offered.values(), arrays["used"])), len(terms.days))
        residuals, means, impulse_response = self.equation.forecast(arrays["mean"], terms, inputs)
        next_sigma = self.volatility.conditional_volatility(
            arrays["volatility"], residuals, float(arrays["opening"][0])
        )[-1]
        factors = np.exp(self.equation.special_days(terms)[rows:] * arrays["effects"].sum())
        process = fit.memo.setdefault(
            "errors", ErrorProcess(self.volatility, arrays["volatility"], self.distribution, arrays["shape"])
        )
        lags = np.subtract.outer(np.arange(len(steps)), np.arange(len(steps)))
        response = np.where(lags >= 0, impulse_response[lags], 0.0)
        quantiles = means[:, None] + process.quantiles(next_sigma, factors, response)
        return prediction_from_logs(quantiles, notes) if self.log else Prediction(means, quantiles, notes)

    def _fit(self, problem: EstimationProblem, previous: Fit | None) -> Fit:
        same_terms = previous is not None and np.array_equal(previous.arrays["used"], problem.used)
        estimate = problem.likelihood.maximise(starting_values_from(previous if same_terms else None))
        return to_fit(estimate, problem.notes, used=problem.used)


def _matrix(columns: list[Floats], rows: int) -> Floats:
    return np.column_stack(columns) if columns else np.empty((rows, 0))


def _left_out_note(name: str, reason: str) -> str:
    described = {"psi": "last year's price", "delta": "the special day", "eta": "the drift"}
    return f"left out: {described.get(name, name)} ({reason})"
