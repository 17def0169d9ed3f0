"""Calibration of prediction intervals, learned from the errors that were known at each origin.

`Calibrated` corrects any model by one of the methods here. A point model's first quantiles come from
`past_error_quantiles`, which the evaluator applies unasked.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ttf_pipeline._arrays import Floats, Ints, Times, kernel
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.ensembling import MIN_ERROR_EUR_MWH, EqualWeights, daily_decay
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS, Combination, Forecaster, Model, OnlineRule
from ttf_pipeline.models.least_squares import solve_non_negative

_ERROR_WINDOW, _MIN_ERRORS = 250, 20
# The tails' stretch applies from the 90 % interval outward, the centre's within the 50 % interval.
_TAIL_SHARE = np.interp(np.abs(ndtri(QUANTILE_LEVELS)), ndtri([0.75, 0.95]), [0.0, 1.0])
_MAX_LOG_STRETCH = 0.7

_INITIAL_SCALE_COEFFICIENTS = (0.2, 0.5, 0.5, 0.05)
"""The hourly scale's slopes on the fast and slow mean error, the disagreement and the forecast change."""
_MIN_SHARE_OF_RECENT_ERROR = 0.25
"""However well the members agree, an hour's scale stays above this share of its recent errors."""
_MAX_STANDARDISED_ERROR = 8.0
_COEFFICIENT_INERTIA = 2.0 * HOURS
"""The ridge penalty toward the day before's coefficients, which steadies the first weeks."""


class Calibration(ABC):
    @abstractmethod
    def start(self, uncalibrated: OnlineRule, max_horizon: int) -> OnlineRule:
        """A rule that corrects the uncalibrated one, which in turn learns from the corrected forecasts."""


@dataclass(frozen=True)
class Calibrated(Combination):
    model: Model
    method: Calibration
    name: str = "uncalibrated"
    """The member's name, if `model` is a forecaster. Under its own name it shares the fits of its own run."""

    @property
    def members(self) -> Mapping[str, Forecaster]:
        return self.model.members if isinstance(self.model, Combination) else {self.name: self.model}

    def start(self, members: Sequence[str]) -> OnlineRule:
        if isinstance(self.model, Combination):
            return self.method.start(self.model.start(members), self.max_horizon)
        return self.method.start(EqualWeights().start(members, self.max_horizon), self.max_horizon)


@dataclass(frozen=True)
class Conformal(Calibration):
    """Adaptive conformal inference: each horizon's quantiles are stretched about the median until they cover.

    Positive quantiles are stretched as logarithms, so that they stay positive.
    """

    centre_rate: float = 0.005
    tail_rate: float = 0.04
    """A miss of the 90 % interval widens the tails by 0.9 of this; a hit narrows them by 0.1 of it."""

    def start(self, uncalibrated: OnlineRule, max_horizon: int) -> OnlineRule:
        return _ConformalRule(uncalibrated, np.array([self.centre_rate, self.tail_rate]), max_horizon)


@dataclass(frozen=True)
class Shrunk(Calibration):
    """The point forecast goes only a share of the way from 'no change' to the median. The quantiles stay.

    The share is the largest with which the ensemble's MAE was within 1 % of naive's in every year before
    2020, at every horizon.
    """

    share: float = 0.25
    next_day_share: float = 0.25

    def start(self, uncalibrated: OnlineRule, max_horizon: int) -> OnlineRule:
        return _ShrunkRule(uncalibrated, np.r_[self.next_day_share, [self.share] * max_horizon])


def calibrated(model: Model) -> Calibrated:
    """Add the ensemble's corrections: intervals stretched until they cover, and a shrunk point forecast."""
    return Calibrated(Calibrated(model, Conformal()), Shrunk())


@dataclass(frozen=True)
class HourlyErrors(Calibration):
    """Quantiles about the mean, where an error is a scale times a standardised error common to all hours.

    The scale is a non-negative regression of the absolute error on the recent errors at that hour, on the
    members' disagreement, and on the forecast's distance from yesterday's price.
    """

    level_half_lives_days: tuple[float, float] = (2, 14)
    profile_half_life_days: float = 30
    size_half_life_days: float = 120
    shape_days: int = 180
    fewest_days: int = 7

    def start(self, uncalibrated: OnlineRule, max_horizon: int) -> OnlineRule:
        return _HourlyRule(uncalibrated, self)


@dataclass
class _ShrunkRule(OnlineRule):
    unshrunk: OnlineRule
    shares: Floats

    def combine(self, horizons: Ints, members: Floats, anchors: Floats) -> Floats:
        forecast = self.unshrunk.combine(horizons, members, anchors)
        shrunk = anchors + self.shares[horizons - 1] * (forecast[:, 50] - anchors)
        # Where the model is sure of a move, as at a roll in a steep curve, the point goes with it.
        forecast[:, 0] = np.minimum(np.maximum(shrunk, forecast[:, 25]), forecast[:, 75])
        return forecast

    def learn(self, horizons: Ints, members: Floats, anchors: Floats, issued: Floats, actual: Floats) -> None:
        self.unshrunk.learn(horizons, members, anchors, issued, actual)


class _ConformalRule(OnlineRule):
    def __init__(self, uncalibrated: OnlineRule, rates: Floats, max_horizon: int) -> None:
        self.uncalibrated, self.rates, self.log_stretches = uncalibrated, rates, np.zeros((max_horizon, 2))

    def combine(self, horizons: Ints, members: Floats, anchors: Floats) -> Floats:
        forecast = self.uncalibrated.combine(horizons, members, anchors)
        centre, tail = self.log_stretches[horizons - 1].T[:, :, None]
        stretch = np.exp(centre + _TAIL_SHARE * (tail - centre))
        quantiles, median = forecast[:, 1:], forecast[:, 50:51]
        if quantiles.min() > 0:
            forecast[:, 1:] = median * (quantiles / median) ** stretch
        else:
            forecast[:, 1:] = median + (quantiles - median) * stretch
        return forecast

    def learn(self, horizons: Ints, members: Floats, anchors: Floats, issued: Floats, actual: Floats) -> None:
        self.uncalibrated.learn(horizons, members, anchors, issued, actual)
        _update_stretches(self.log_stretches, self.rates, horizons, issued, actual)


@kernel()
def _update_stretches(logs: Floats, rates: Floats, horizons: Ints, issued: Floats, actual: Floats) -> None:
    """Move the log stretches, horizons by (50 % interval, 90 % interval), toward their nominal coverage."""
    for row in range(len(actual)):
        # Outcomes h days ahead overlap, and come late, so each counts for less.
        step, overlap_weight = horizons[row] - 1, horizons[row] ** -0.5
        for interval, lower in enumerate((25, 5)):
            missed = actual[row] < issued[row, lower] or actual[row] > issued[row, 100 - lower]
            updated = logs[step, interval] + rates[interval] * overlap_weight * (missed - lower / 50)
            logs[step, interval] = min(max(updated, -_MAX_LOG_STRETCH), _MAX_LOG_STRETCH)


class _HourlyRule(OnlineRule):
    def __init__(self, uncalibrated: OnlineRule, settings: HourlyErrors) -> None:
        self.uncalibrated, self.settings, self.days = uncalibrated, settings, 0
        # A fast and a slow mean of the daily absolute error, and each hour's error relative to its day's.
        self.levels, self.level_days = np.zeros(2), np.zeros(2)
        self.profile = np.ones(HOURS)
        # The scale's regression, with its discounted X'X and X'y.
        self.coefficients = np.array(_INITIAL_SCALE_COEFFICIENTS)
        self.products, self.moments = np.zeros((4, 4)), np.zeros(4)
        # Each recent day's standardised errors.
        self.shapes: deque[Floats] = deque(maxlen=settings.shape_days)

    def combine(self, horizons: Ints, members: Floats, anchors: Floats) -> Floats:
        mean = self.uncalibrated.combine(horizons, members, anchors)[:, 0]
        if len(self.shapes) >= self.settings.fewest_days:
            standardised = np.quantile(np.concatenate(self.shapes), QUANTILE_LEVELS, method="weibull")
            offsets = np.outer(self._scale(self._predictors(horizons, members, anchors, mean)), standardised)
        else:
            offsets = np.mean(members[:, :, 1:] - members[:, :, :1], axis=1)
        return np.column_stack([mean, mean[:, None] + offsets])

    def learn(self, horizons: Ints, members: Floats, anchors: Floats, issued: Floats, actual: Floats) -> None:
        self.uncalibrated.learn(horizons, members, anchors, issued, actual)
        settings, hours, errors = self.settings, _hour_indices(horizons), actual - issued[:, 0]
        abs_errors = np.maximum(np.abs(errors), MIN_ERROR_EUR_MWH)
        if self.days >= settings.fewest_days:
            predictors = self._predictors(horizons, members, anchors, issued[:, 0])
            scale = self._scale(predictors)
            self.shapes.append(errors / scale)
            self._update_regression(predictors / scale[:, None], abs_errors / scale)
        self.days += 1
        decay = np.array([daily_decay(days) for days in settings.level_half_lives_days])
        self.level_days = decay * self.level_days + 1
        self.levels += (abs_errors.mean() - self.levels) / self.level_days
        rate = max(1 - daily_decay(settings.profile_half_life_days), 1 / (self.days + settings.fewest_days))
        self.profile[hours] += rate * (abs_errors / abs_errors.mean() - self.profile[hours])

    def _predictors(self, horizons: Ints, members: Floats, anchors: Floats, mean: Floats) -> Floats:
        recent_errors = np.outer(self.profile[_hour_indices(horizons)], self.levels)
        disagreement = np.abs(members[:, :, 0] - mean[:, None]).mean(axis=1)
        return np.column_stack([recent_errors, disagreement, np.abs(mean - anchors)])

    def _scale(self, predictors: Floats) -> Floats:
        """Each step's expected absolute error, in EUR/MWh."""
        floor = _MIN_SHARE_OF_RECENT_ERROR * predictors[:, : len(self.levels)].min(axis=1)
        return np.asarray(np.maximum(predictors @ self.coefficients, floor))

    def _update_regression(self, predictors: Floats, abs_errors: Floats) -> None:
        decay = daily_decay(self.settings.size_half_life_days)
        self.products = decay * self.products + predictors.T @ predictors
        self.moments = decay * self.moments + predictors.T @ np.minimum(abs_errors, _MAX_STANDARDISED_ERROR)
        self.coefficients = solve_non_negative(
            self.products + _COEFFICIENT_INERTIA * np.eye(len(self.moments)),
            self.moments + _COEFFICIENT_INERTIA * self.coefficients,
        )


def _hour_indices(horizons: Ints) -> Ints:
    """Each step's hour of the day, from 0. The 25th comes once a year, so it shares the 24th's errors."""
    # On the two days of a clock change this is an hour off, which the smooth profile hardly notices.
    return np.minimum(horizons, HOURS) - 1


def past_error_quantiles(
    errors: Floats, horizons: Ints, origins: Times, known_at: Times, first: int = 0
) -> Floats:
    """For each forecast from `first` on, the quantiles of its horizon's errors, as known at its origin.

    The quantiles are NaN where too few errors are known. An error is NaN while its outcome is unknown.
    """
    quantiles = np.empty((len(errors) - first, len(QUANTILE_LEVELS)))
    # A day's 25th hour comes once a year, so it shares the errors of the 24th.
    groups = np.where(horizons == HOURS + 1, HOURS, horizons)
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        scored = rows[np.isfinite(errors[rows])]
        scored = scored[np.argsort(known_at[scored], kind="stable")]
        rows = rows[rows >= first]
        known = known_at[scored].searchsorted(origins[rows], side="right")
        quantiles[rows - first] = sliding_quantiles(
            errors[scored], known, QUANTILE_LEVELS, _ERROR_WINDOW, _MIN_ERRORS
        )
    return quantiles


@kernel()
def sliding_quantiles(errors: Floats, known: Ints, levels: Floats, window: int, fewest: int) -> Floats:
    """Row i holds the quantiles of the last `window` of the first `known[i]` errors; `known` ascends.

    Positions are (n + 1) p, which makes a new error fall under a quantile with probability p. A row is NaN
    with fewer than `fewest` errors. The window is kept sorted, by inserting and removing one error at a time.
    """
    result = np.full((len(known), len(levels)), np.nan)
    ordered = np.empty(window + 1)
    size = taken = 0
    for row in range(len(known)):
        while taken < known[row]:
            place = size
            while place > 0 and ordered[place - 1] > errors[taken]:
                ordered[place] = ordered[place - 1]
                place -= 1
            ordered[place] = errors[taken]
            size += 1
            taken += 1
            if size > window:
                size -= 1
                oldest = errors[taken - size - 1]
                for place in range(size):
                    if ordered[place] >= oldest:
                        ordered[place] = ordered[place + 1]
        if size >= fewest:
            for column in range(len(levels)):
                position = min(max((size + 1) * levels[column] - 1.0, 0.0), size - 1.0)
                low = int(position)
                high = min(low + 1, size - 1)
                result[row, column] = ordered[low] + (position - low) * (ordered[high] - ordered[low])
    return result
