"""The two mean equations of Berrisch and Ziel (2022)."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, kernel
from ttf_pipeline.models.features import weekdays
from ttf_pipeline.models.garch.likelihood import LinearMean, Mean
from ttf_pipeline.models.garch.terms import Terms


class MeanForecast(NamedTuple):
    residuals: Floats
    """The history's residuals."""
    means: Floats
    """Each step's expected price."""
    impulse_response: Floats
    """What a unit residual adds to the price 0, 1, ... steps later."""


@dataclass(frozen=True)
class MeanEquation(ABC):
    """A mean equation. Its parameters are those in `names`, then a coefficient for each of the `inputs`."""

    names: ClassVar[tuple[str, ...]]
    drivers: tuple[str, ...]

    @abstractmethod
    def regressors(self, terms: Terms) -> dict[str, Floats]: ...

    @abstractmethod
    def special_days(self, terms: Terms) -> Bools:
        """The days whose sigma is multiplied by delta."""

    @abstractmethod
    def mean(self, terms: Terms, inputs: Floats) -> tuple[Mean, Bools]:
        """The mean on the history's usable rows, and which rows those are."""

    @abstractmethod
    def forecast(self, parameters: Floats, terms: Terms, inputs: Floats) -> MeanForecast: ...


@dataclass(frozen=True)
class MonthAhead(MeanEquation):
    """A regression on yesterday's price of the same contract."""

    names = ("phi1",)
    drivers: tuple[str, ...] = ("eua", "brent", "temperature")

    def regressors(self, terms: Terms) -> dict[str, Floats]:
        deterministic = {
            "phi0": np.ones(len(terms.days)),
            "eta": terms.month_elapsed(),
            "psi": terms.month_a_year_ago(),
        }
        return deterministic | {name: terms.driver(name) for name in self.drivers}

    def special_days(self, terms: Terms) -> Bools:
        return terms.new_contract

    def mean(self, terms: Terms, inputs: Floats) -> tuple[Mean, Bools]:
        past = np.column_stack([terms.anchors, inputs])[: len(terms.prices)]
        usable = np.isfinite(past.sum(axis=1))
        return LinearMean(terms.prices[usable], past[usable]), usable

    def forecast(self, parameters: Floats, terms: Terms, inputs: Floats) -> MeanForecast:
        rows, phi1 = len(terms.prices), parameters[0]
        fitted = phi1 * terms.anchors + inputs @ parameters[1:]
        # Past a roll the anchor is the next contract's price, which is taken to have moved as the front has.
        means, moved = [], 0.0
        for step, anchor in zip(fitted[rows:], terms.anchors[rows:], strict=True):
            means.append(step + phi1 * moved)
            moved = means[-1] - anchor
        return MeanForecast(terms.prices - fitted[:rows], np.array(means), phi1 ** np.arange(len(means)))


@dataclass(frozen=True)
class DayAhead(MeanEquation):
    """A smoothed level and regressors, with ARMA(1,1) deviations."""

    names = ("lambda", "phi", "theta")
    drivers: tuple[str, ...] = ("coal", "eua", "power")

    def regressors(self, terms: Terms) -> dict[str, Floats]:
        return {"psi": terms.week_a_year_ago()} | {name: terms.driver(name) for name in self.drivers}

    def special_days(self, terms: Terms) -> Bools:
        return np.asarray(weekdays(terms.days) == 0)

    def mean(self, terms: Terms, inputs: Floats) -> tuple["LevelMean", Bools]:
        past = inputs[: len(terms.prices)]
        known = np.isfinite(past.sum(axis=1))
        continues = known & np.concatenate([[False], known[:-1]]) & np.isfinite(terms.history.anchors)
        return LevelMean(terms.prices[known], past[known], continues[known]), continues

    def forecast(self, parameters: Floats, terms: Terms, inputs: Floats) -> MeanForecast:
        residuals, _, (level, deviation, residual) = self.mean(terms, inputs)[0].filter(parameters)
        smoothing, phi, theta = parameters[:3]
        decay = phi ** np.arange(len(terms.steps))
        expected = (phi * deviation + theta * residual) * decay
        arma_response = np.concatenate([[1.0], (phi + theta) * decay[:-1]])
        means = level + inputs[len(terms.prices) :] @ parameters[3:]
        means += expected + smoothing * (np.cumsum(expected) - expected)
        level_response = smoothing * (np.cumsum(arma_response) - arma_response)
        return MeanForecast(residuals, means, arma_response + level_response)


@dataclass(frozen=True, eq=False)
class LevelMean(Mean):
    """The day-ahead mean: price - inputs @ coefficients is an exponentially smoothed level plus ARMA(1,1)."""

    prices: Floats
    inputs: Floats
    continues: Bools
    """Whether the row before is known. Any other row resets the level, and has no residual."""

    def starting_values(self) -> Floats:
        # Near a random walk, but off the line phi = -theta, on which neither can be told from the other.
        return np.concatenate([[1.05, -0.4, 0.3], np.zeros(self.inputs.shape[1])])

    def bounds(self) -> Mapping[int, tuple[float, float]]:
        return {0: (0.05, 1.95), 1: (-0.95, 0.95), 2: (-0.95, 0.95)}

    def residuals_and_jacobian(self, parameters: Floats) -> tuple[Floats, Floats]:
        return self.filter(parameters)[:2]

    def filter(self, parameters: Floats) -> tuple[Floats, Floats, tuple[float, float, float]]:
        """The residuals, their Jacobian, and the last level, deviation and residual."""
        net = self.prices - self.inputs.dot(parameters[3:])
        smoothing, phi, theta = parameters[:3].tolist()
        return _level_filter(net, np.ascontiguousarray(self.inputs), self.continues, smoothing, phi, theta)


@kernel()
def _level_filter(
    net: Floats, inputs: Floats, continues: Bools, smoothing: float, phi: float, theta: float
) -> tuple[Floats, Floats, tuple[float, float, float]]:
    # Each `d_` array holds the derivatives in lambda, phi and theta, and then in the inputs' coefficients.
    count = 3 + inputs.shape[1]
    residuals, jacobian = np.empty(len(net)), np.empty((len(net), count))
    d_level, d_deviation, d_residual = np.zeros(count), np.zeros(count), np.zeros(count)
    level = deviation = residual = 0.0
    row = 0
    for t in range(len(net)):
        if not continues[t]:
            level, deviation, residual = net[t], 0.0, 0.0
            for j in range(count):
                d_level[j] = -inputs[t, j - 3] if j >= 3 else 0.0
                d_deviation[j] = d_residual[j] = 0.0
            continue
        for j in range(count):
            d_new = (-inputs[t, j - 3] if j >= 3 else 0.0) - d_level[j]
            d_residual[j] = d_new - phi * d_deviation[j] - theta * d_residual[j]
            d_deviation[j] = d_new
            d_level[j] += smoothing * d_new
        new = net[t] - level
        d_level[0] += new
        d_residual[1] -= deviation
        d_residual[2] -= residual
        residual = new - phi * deviation - theta * residual
        level, deviation = level + smoothing * new, new
        residuals[row] = residual
        for j in range(count):
            jacobian[row, j] = d_residual[j]
        row += 1
    return residuals[:row], jacobian[:row], (level, deviation, residual)
