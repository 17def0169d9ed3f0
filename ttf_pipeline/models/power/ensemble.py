"""Combining hourly forecasts: weights and quantiles for each hour, both learned from past errors alone."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS, Combination, Forecaster, OnlineRule

_WEIGHT_HALF_LIFE_DAYS = 60
_PULL_TO_EQUAL = 0.05
_PRIOR_DAYS = 2
_LEVEL_HALF_LIVES_DAYS = (2, 14)
_PROFILE_HALF_LIFE_DAYS = 30
_SCALE_HALF_LIFE_DAYS = 120
_ERROR_DAYS = 180
_FEWEST_DAYS = 7
_LEAST_ERROR_EUR_MWH = 0.01


@dataclass(frozen=True)
class HourlyCombination(Combination):
    parts: tuple[tuple[str, Forecaster], ...]
    weighted: bool = True
    """Otherwise the members count equally."""

    @property
    def members(self) -> Mapping[str, Forecaster]:
        return dict(self.parts)

    def start(self, members: Sequence[str]) -> OnlineRule:
        return _Rule(len(members), self.weighted)


class _Rule(OnlineRule):
    def __init__(self, members: int, weighted: bool) -> None:
        self.weighting, self.spread, self.weighted = _Weighting(members), _Spread(), weighted

    def combine(self, horizons: Ints, members: Floats, anchors: Floats) -> Floats:
        points = members[:, :, 0]
        mean = points @ self.weighting.weights
        if self.spread.ready:
            offsets = self.spread.quantiles(_hours(horizons), _warnings(points, mean, anchors))
        else:
            offsets = np.mean(members[:, :, 1:] - members[:, :, :1], axis=1)
        return np.column_stack([mean, mean[:, None] + offsets])

    def learn(self, horizons: Ints, members: Floats, anchors: Floats, issued: Floats, actual: Floats) -> None:
        points, mean = members[:, :, 0], issued[:, 0]
        if self.weighted:
            self.weighting.learn(actual[:, None] - points)
        self.spread.learn(_hours(horizons), _warnings(points, mean, anchors), actual - mean)


class _Weighting:
    """The convex weights with about the lowest recent absolute error, pulled towards equal ones."""

    def __init__(self, members: int) -> None:
        self.weights = np.full(members, 1 / members)
        self.products = np.zeros((members, members))
        self.days = 0.0

    def learn(self, errors: Floats) -> None:
        # Squares over the errors' own size add up like absolute errors, so one spike cannot rule.
        sizes = np.maximum(np.abs(errors).mean(axis=1, keepdims=True), _LEAST_ERROR_EUR_MWH)
        kept = _decay(_WEIGHT_HALF_LIFE_DAYS)
        self.products = kept * self.products + (errors / sizes).T @ errors
        self.days = kept * self.days + 1
        if (size := np.trace(self.products) / len(self.products)) > 0:
            pull = _PULL_TO_EQUAL + _PRIOR_DAYS / self.days
            ones = np.ones(len(self.products))
            # Scaled to sum to one, this solution is the best point of the simplex.
            unscaled = _non_negative_solution(self.products / size + pull * np.diag(ones), ones)
            self.weights = unscaled / unscaled.sum()


class _Spread:
    """An error is its expected size times a shape that all hours share.

    The size is a non-negative regression on the recent errors, as they spread over the hours, and on the
    warnings that the forecast itself gives.
    """

    def __init__(self) -> None:
        self.days = 0
        self.levels, self.level_days = np.zeros(2), np.zeros(2)
        self.profile = np.ones(HOURS)
        self.coefficients = np.array([0.2, 0.5, 0.5, 0.05])
        self.products, self.moments = np.zeros((4, 4)), np.zeros(4)
        self.shapes: deque[Floats] = deque(maxlen=_ERROR_DAYS)

    @property
    def ready(self) -> bool:
        return len(self.shapes) >= _FEWEST_DAYS

    def quantiles(self, hours: Ints, warnings: Floats) -> Floats:
        shape = np.quantile(np.concatenate(self.shapes), QUANTILE_LEVELS, method="weibull")
        return np.outer(self._size(self._signs(hours, warnings)), shape)

    def learn(self, hours: Ints, warnings: Floats, errors: Floats) -> None:
        misses = np.maximum(np.abs(errors), _LEAST_ERROR_EUR_MWH)
        if self.days >= _FEWEST_DAYS:
            signs = self._signs(hours, warnings)
            size = self._size(signs)
            self.shapes.append(errors / size)
            self._regress(signs / size[:, None], misses / size)
        self.days += 1
        kept = np.array([_decay(days) for days in _LEVEL_HALF_LIVES_DAYS])
        self.level_days = kept * self.level_days + 1
        self.levels += (misses.mean() - self.levels) / self.level_days
        rate = max(1 - _decay(_PROFILE_HALF_LIFE_DAYS), 1 / (self.days + _FEWEST_DAYS))
        self.profile[hours] += rate * (misses / misses.mean() - self.profile[hours])

    def _signs(self, hours: Ints, warnings: Floats) -> Floats:
        return np.hstack([np.outer(self.profile[hours], self.levels), warnings])

    def _size(self, signs: Floats) -> Floats:
        # However well the members agree, an hour is never much safer than of late.
        size: Floats = np.maximum(signs @ self.coefficients, 0.25 * signs[:, :2].min(axis=1))
        return size

    def _regress(self, signs: Floats, misses: Floats) -> None:
        kept = _decay(_SCALE_HALF_LIFE_DAYS)
        self.products = kept * self.products + signs.T @ signs
        self.moments = kept * self.moments + signs.T @ np.minimum(misses, 8.0)
        # Staying near the last coefficients steadies the first weeks.
        inertia = 2.0 * HOURS
        self.coefficients = _non_negative_solution(
            self.products + inertia * np.eye(len(self.moments)), self.moments + inertia * self.coefficients
        )


def _warnings(points: Floats, mean: Floats, anchors: Floats) -> Floats:
    """How far the members disagree, and how far the forecast lies from yesterday's price."""
    return np.column_stack([np.abs(points - mean[:, None]).mean(axis=1), np.abs(mean - anchors)])


def _hours(horizons: Ints) -> Ints:
    # On the two days of a clock change this is an hour off, which the smooth profile hardly notices.
    return np.minimum(horizons, HOURS) - 1


def _decay(half_life_days: float) -> float:
    return float(0.5 ** (1 / half_life_days))


def _non_negative_solution(matrix: Floats, right: Floats) -> Floats:
    """Minimises x'Ax - 2b'x over x >= 0, for a positive definite A."""
    from scipy.optimize import nnls

    root = np.linalg.cholesky(matrix)
    solution: Floats = nnls(root.T, np.linalg.solve(root, right))[0]
    return solution
