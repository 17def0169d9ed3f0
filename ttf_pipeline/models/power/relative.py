"""Features whose prices pass through a variance-stabilising transform, fitted on the weeks before each day.

In these units a day of a price crisis looks like any other, so years of very different prices can train one
model. There are two transforms, and each day has its own parameters.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ttf_pipeline._arrays import Floats
from ttf_pipeline.lake.tables.power import FUNDAMENTALS
from ttf_pipeline.models.power.days import (
    AIR_TEMPERATURE,
    NEIGHBOUR,
    PUBLISHED,
    WEATHER_FORECAST,
    WEEK,
    WIND,
    Days,
    days_before,
    shift_hours,
    trailing_mean,
)

_MONTH = 28
KINDS = (*FUNDAMENTALS, *WEATHER_FORECAST, "ttf")
RANKED_KINDS = (*KINDS, NEIGHBOUR, PUBLISHED)
LOOKBACK = _MONTH + 1

_MIN_DEVIATION_EUR_MWH = 0.5
_LINEAR_DEVIATIONS = 2.0
"""The asinh is about linear for this many mean deviations on either side of the level."""
_RANK_LEVELS = np.linspace(0.005, 0.995, 41)
_MEDIAN_AND_SIGMA_LEVELS = [6, 20, 34]
"""The indices of the levels nearest to 16, 50 and 84 %."""
_MIN_RANK_SCALE_EUR_MWH = 1.0
_OUTER_KNOT_SCALES = np.array([1.0, 3.0, 10.0, 100.0])
_TIE_BREAK_EUR_MWH = 1e-6
_SCORE_WEIGHT = 0.35
_HEAT_RATE = 2
"""A gas plant burns about this many MWh of gas for one of power."""
_MIDDAY = slice(10, 16)
_HOLIDAY_WEIGHT_BY_WEEKDAY = np.array([1, 1, 1, 1, 1, 0.4, 0])


@dataclass(frozen=True, eq=False)
class AsinhTransform:
    """asinh((price - level) / scale), with the level of the week and the scale of the month before."""

    level: Floats
    scale: Floats

    @classmethod
    def fit(cls, prices: Floats, rows: np.ndarray) -> "AsinhTransform":
        level = trailing_mean(prices.mean(axis=1), WEEK)
        deviation = np.abs(prices - days_before(prices, 1).mean(axis=1, keepdims=True)).mean(axis=1)
        recent = (trailing_mean(deviation, WEEK) + trailing_mean(deviation, _MONTH)) / 2
        return cls(level[rows], _LINEAR_DEVIATIONS * np.maximum(recent[rows], _MIN_DEVIATION_EUR_MWH))

    def apply(self, prices: Floats) -> Floats:
        return np.asarray(np.arcsinh((prices - self.level[:, None]) / self.scale[:, None]))

    def invert(self, transformed: Floats) -> Floats:
        """The last day's prices in EUR/MWh."""
        return np.asarray(self.level[-1] + self.scale[-1] * np.sinh(transformed))


@dataclass(frozen=True, eq=False)
class RankTransform:
    """The normal score of a price's rank among the last days' prices (N-PIT), plus its asinh distance.

    Prices cluster where the supply curve is flat, as at zero and at the cost of gas. Ranks spread those
    stretches out, so that a change in wind moves the transformed price about equally everywhere.
    """

    knots: Floats
    """Ascending prices, days by knots, between which the transform is linear."""
    scores: Floats

    @classmethod
    def fit(cls, prices: Floats, rows: np.ndarray, days: int) -> "RankTransform":
        recent = prices[np.maximum(rows[:, None] - np.arange(1, days + 1), 0)]
        inner = np.quantile(recent.reshape(len(rows), -1), _RANK_LEVELS, axis=1).T
        low, median, high = inner[:, _MEDIAN_AND_SIGMA_LEVELS].T[:, :, None]
        scale = np.maximum((high - low) / 2, _MIN_RANK_SCALE_EUR_MWH)
        outer = scale * _OUTER_KNOT_SCALES
        knots = np.hstack([inner[:, :1] - outer[:, ::-1], inner, inner[:, -1:] + outer])
        knots += _TIE_BREAK_EUR_MWH * np.arange(knots.shape[1])
        normal_scores = np.pad(ndtri(_RANK_LEVELS), len(_OUTER_KNOT_SCALES), mode="edge")
        return cls(knots, _SCORE_WEIGHT * (normal_scores + np.arcsinh((knots - median) / scale)))

    def apply(self, prices: Floats) -> Floats:
        return np.array([np.interp(*day) for day in zip(prices, self.knots, self.scores, strict=True)])

    def invert(self, transformed: Floats) -> Floats:
        """The last day's prices in EUR/MWh."""
        return np.asarray(np.interp(transformed, self.scores[-1], self.knots[-1]))


@dataclass(frozen=True, eq=False)
class RelativeFeatures:
    targets: Floats
    """The days' own transformed prices, days by 24 hours."""
    hourly: Floats
    """Days by 24 hours by the features that differ from hour to hour."""
    daily: Floats
    """Days by the features that all hours share."""
    curves: Floats
    """Days by whole days of prices and fundamentals, side by side."""
    transform: AsinhTransform | RankTransform

    @property
    def by_hour(self) -> Floats:
        shared = np.broadcast_to(self.daily[:, None], (*self.targets.shape, self.daily.shape[1]))
        return np.concatenate([self.hourly, shared], axis=2)

    @property
    def by_day(self) -> Floats:
        return np.hstack([self.curves, self.daily])


def relative_features(days: Days, rows: np.ndarray, ranked_days: int = 0) -> RelativeFeatures:
    """The features of some days, each from the days before it and its own day-ahead forecasts.

    With `ranked_days`, prices are ranked among those of so many days, and there are some more features.
    """
    asinh = AsinhTransform.fit(days.prices, rows)
    transform = RankTransform.fit(days.prices, rows, ranked_days) if ranked_days else asinh
    lag_1, lag_2, lag_3, lag_7 = (transform.apply(days.prices[rows - lag]) for lag in (1, 2, 3, WEEK))
    profiles = [transform.apply(trailing_mean(days.prices, length)[rows]) for length in (WEEK, _MONTH)]
    hourly = [lag_1, lag_2, lag_3, lag_7, *profiles, shift_hours(lag_1, -1), shift_hours(lag_1, 1)]
    daily = [lag_1[:, -1], lag_1[:, -2], lag_1.min(axis=1), lag_1.max(axis=1), lag_1.mean(axis=1)]
    daily += [lag_2.mean(axis=1), lag_2[:, -1], np.arcsinh(asinh.level / asinh.scale)]
    curves = [lag_1, lag_2, lag_7, *profiles]
    for exogenous in days.totals(("load",), WIND, ("solar",), ("wind_and_solar",), (AIR_TEMPERATURE,)):
        profile = trailing_mean(exogenous, WEEK)[rows]
        level = profile.mean(axis=1, keepdims=True)
        today, yesterday, day_before, week_ago = (exogenous[rows - lag] - level for lag in (0, 1, 2, WEEK))
        hourly += [today, yesterday, day_before, week_ago, profile - level]
        hourly += [shift_hours(today, hours) for hours in (-2, -1, 1, 2)]
        daily += [today.mean(axis=1), today.min(axis=1), today.max(axis=1), yesterday.mean(axis=1)]
        daily += [yesterday[:, -1], day_before.mean(axis=1), level[:, 0]]
        curves += [today, yesterday, profile - level]
    if "ttf" in days.inputs:
        daily += _gas_features(days.inputs["ttf"][:, 0], rows, asinh)
    daily += _calendar_features(days, rows)
    if ranked_days:
        # Last night's hours were bid with tomorrow's weather in sight, and say the most about it.
        # Those that repeat a feature above give it more weight under a penalty.
        daily += [*lag_1[:, -4:].T, lag_1[:, -3], *(lag_1 - profiles[0])[:, -3:].T]
        daily += [lag_1[:, -1] - lag_1[:, -4], transform.apply(np.zeros((len(rows), 1)))[:, 0]]
        for profile in profiles:
            daily += [profile[:, -1], profile.mean(axis=1)]
        for neighbour in days.of_kind(NEIGHBOUR):
            gap = transform.apply(neighbour[rows]) - lag_1
            daily += [gap[:, -1], gap[:, -4:].mean(axis=1), gap[:, _MIDDAY].mean(axis=1), gap.mean(axis=1)]
    targets = transform.apply(days.prices[rows])
    return RelativeFeatures(targets, np.stack(hourly, 2), np.stack(daily, 1), np.hstack(curves), transform)


def _gas_features(close: Floats, rows: np.ndarray, asinh: AsinhTransform) -> list[Floats]:
    """A gas plant's fuel cost against last week's power price, and against last week's fuel cost."""
    cost, last_weeks_cost = _HEAT_RATE * close[rows], _HEAT_RATE * trailing_mean(close, WEEK)[rows]
    return [np.arcsinh((cost - reference) / asinh.scale) for reference in (asinh.level, last_weeks_cost)]


def _calendar_features(days: Days, rows: np.ndarray) -> Iterator[Floats]:
    weekdays = days.weekdays
    yield from np.eye(WEEK)[weekdays[rows]].T
    days_off = days.holidays * _HOLIDAY_WEIGHT_BY_WEEKDAY[weekdays]
    yield from (days_off[rows - lag] for lag in (0, 1, WEEK))
    season = 2 * np.pi * days.numbers[rows] / 365.25
    yield from (np.sin(season), np.cos(season))
