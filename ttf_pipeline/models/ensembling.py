"""Several forecasters as one: a weighted mean of their means and quantiles, with weights from past errors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats, Ints, kernel
from ttf_pipeline.models.forecaster import Combination, Forecaster, OnlineRule
from ttf_pipeline.models.least_squares import solve_non_negative

MIN_ERROR_EUR_MWH = 0.01
_MIN_RELATIVE_IQR, _MIN_IQR = 1e-9, 1e-300
"""Floors on the interquartile range, so that a forecast without any spread causes no division by zero."""


class Weighting(ABC):
    @abstractmethod
    def start(self, members: Sequence[str], max_horizon: int) -> OnlineRule: ...


@dataclass(frozen=True)
class Ensemble(Combination):
    forecasters: Mapping[str, Forecaster]
    weighting: Weighting

    @property
    def members(self) -> Mapping[str, Forecaster]:
        return self.forecasters

    def start(self, members: Sequence[str]) -> OnlineRule:
        return self.weighting.start(members, self.max_horizon)


@dataclass(frozen=True)
class EqualWeights(Weighting):
    def start(self, members: Sequence[str], max_horizon: int) -> OnlineRule:
        return _WeightedMean(len(members), max_horizon)


@dataclass(frozen=True)
class CrpsWeights(Weighting):
    """Exponentiated gradient: weight moves to the member that would have lowered the CRPS at that horizon."""

    first: Mapping[str, float] | None = None
    """The weights before any outcome is known; by default equal."""
    rate: float = 1.0
    memory: float = 0.998
    """The discount factor on earlier gradients, for each new outcome."""

    def start(self, members: Sequence[str], max_horizon: int) -> OnlineRule:
        first = np.array([self.first[name] if self.first else 1.0 for name in members])
        return _CrpsRule(self, first, max_horizon)


@dataclass(frozen=True)
class AbsoluteErrorWeights(Weighting):
    """The convex weights with about the lowest recent absolute error, pulled towards equal ones.

    All horizons share them.
    """

    half_life_days: float = 60
    pull_to_equal: float = 0.05
    prior_days: float = 2

    def start(self, members: Sequence[str], max_horizon: int) -> OnlineRule:
        return _AbsoluteErrorRule(self, len(members), max_horizon)


class _WeightedMean(OnlineRule):
    def __init__(self, members: int, max_horizon: int) -> None:
        self.weights = np.full((max_horizon, members), 1 / members)

    def combine(self, horizons: Ints, members: Floats, anchors: Floats) -> Floats:
        return np.asarray(np.einsum("sm,smq->sq", self.weights[horizons - 1], members))

    def learn(self, horizons: Ints, members: Floats, anchors: Floats, issued: Floats, actual: Floats) -> None:
        """Equal weights have nothing to learn."""


class _CrpsRule(_WeightedMean):
    def __init__(self, settings: CrpsWeights, first: Floats, max_horizon: int) -> None:
        self.settings, self.first = settings, first
        self.weights = np.tile(first / first.sum(), (max_horizon, 1))
        self.merits = np.zeros_like(self.weights)

    def learn(self, horizons: Ints, members: Floats, anchors: Floats, issued: Floats, actual: Floats) -> None:
        rate, memory = self.settings.rate, self.settings.memory
        _add_crps_gradients(self.merits, rate, memory, horizons, members, issued, actual)
        weights = self.first * np.exp(self.merits - self.merits.max(axis=1, keepdims=True))
        self.weights = weights / weights.sum(axis=1, keepdims=True)


@kernel()
def _add_crps_gradients(
    merits: Floats,
    rate: float,
    memory: float,
    horizons: Ints,
    members: Floats,
    issued: Floats,
    actual: Floats,
) -> None:
    """Add minus the CRPS's gradient in each weight, in interquartile ranges, to the log weights `merits`."""
    for row in range(len(actual)):
        step, combined, outcome = horizons[row] - 1, issued[row], actual[row]
        # Outcomes h days ahead overlap, and come late, so each counts for less.
        overlap_weight = horizons[row] ** -0.5
        iqr = max(combined[75] - combined[25], _MIN_RELATIVE_IQR * abs(combined[50]), _MIN_IQR)
        for member in range(members.shape[1]):
            gain = 0.0
            for percent in range(1, 100):
                pinball_slope = percent / 100 - (outcome < combined[percent])
                gain += pinball_slope * (members[row, member, percent] - combined[percent])
            gain = min(max(2 * gain / 99 / iqr, -1.0), 1.0)
            merits[step, member] = memory * merits[step, member] + rate * overlap_weight * gain


class _AbsoluteErrorRule(_WeightedMean):
    def __init__(self, settings: AbsoluteErrorWeights, members: int, max_horizon: int) -> None:
        super().__init__(members, max_horizon)
        self.settings, self.products, self.days = settings, np.zeros((members, members)), 0.0

    def learn(self, horizons: Ints, members: Floats, anchors: Floats, issued: Floats, actual: Floats) -> None:
        errors = actual[:, None] - members[:, :, 0]
        # Squared errors over their own mean size add up like absolute errors, so no spike dominates.
        mean_abs_errors = np.maximum(np.abs(errors).mean(axis=1, keepdims=True), MIN_ERROR_EUR_MWH)
        decay = daily_decay(self.settings.half_life_days)
        self.products = decay * self.products + (errors / mean_abs_errors).T @ errors
        self.days = decay * self.days + 1
        mean_loss = np.trace(self.products) / len(self.products)
        if mean_loss > 0:
            ridge = self.settings.pull_to_equal + self.settings.prior_days / self.days
            ones = np.ones(len(self.products))
            # Scaled to sum to one, this solution is the best point of the simplex.
            unscaled = solve_non_negative(self.products / mean_loss + ridge * np.diag(ones), ones)
            self.weights[:] = unscaled / unscaled.sum()


def daily_decay(half_life_days: float) -> float:
    return float(0.5 ** (1 / half_life_days))
