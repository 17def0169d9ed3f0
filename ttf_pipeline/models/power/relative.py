"""Inputs measured against the prices of the last weeks.

In these units a day of a price crisis looks like any other, so years of very different prices can teach one
model. There are two scales, and each day has its own, made of earlier days.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ttf_pipeline._arrays import Floats
from ttf_pipeline.lake.tables.power import FUNDAMENTALS
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.power.days import (
    AIR_TEMPERATURE,
    NEIGHBOUR,
    PUBLISHED,
    WEATHER_FORECAST,
    WEEK,
    WIND,
    Days,
    days_before,
    trailing_mean,
)

KINDS = (*FUNDAMENTALS, *WEATHER_FORECAST, "ttf")
RANKED_KINDS = (*KINDS, NEIGHBOUR, PUBLISHED)
LOOKBACK = 29
MONTH = 28

_LEAST_SPREAD_EUR_MWH = 0.5
_STRAIGHT_SPREADS = 2.0
"""The asinh is about linear for this many spreads on either side of the level."""
_LEVELS = np.linspace(0.005, 0.995, 41)
_SPREADS_BEYOND = np.array([1.0, 3.0, 10.0, 100.0])


@dataclass(frozen=True, eq=False)
class Spreads:
    """The asinh of the distance from the last week's level, in units of the recent spread."""

    level: Floats
    spread: Floats

    @classmethod
    def of(cls, prices: Floats, rows: np.ndarray) -> "Spreads":
        level = trailing_mean(prices.mean(axis=1), WEEK)
        surprise = np.abs(prices - days_before(prices, 1).mean(axis=1, keepdims=True)).mean(axis=1)
        usual = (trailing_mean(surprise, WEEK) + trailing_mean(surprise, MONTH)) / 2
        return cls(level[rows], _STRAIGHT_SPREADS * np.maximum(usual[rows], _LEAST_SPREAD_EUR_MWH))

    def apply(self, prices: Floats) -> Floats:
        spreads: Floats = (prices - self.level[:, None]) / self.spread[:, None]
        return np.arcsinh(spreads)

    def restore(self, scaled: Floats) -> Floats:
        """The last day's prices in EUR/MWh."""
        restored: Floats = self.level[-1] + self.spread[-1] * np.sinh(scaled)
        return restored


@dataclass(frozen=True, eq=False)
class Ranks:
    """Half a price's rank among the last days' prices, as a normal score, and half its distance from them.

    Prices bunch where the supply curve is flat, as at zero and at the cost of gas. Ranks spread those
    stretches out, so that a change in wind moves the scaled price about equally everywhere.
    """

    knots: Floats
    scores: Floats

    @classmethod
    def of(cls, prices: Floats, rows: np.ndarray, days: int) -> "Ranks":
        recent = prices[np.maximum(rows[:, None] - np.arange(1, days + 1), 0)]
        inner = np.quantile(recent.reshape(len(rows), -1), _LEVELS, axis=1).T
        low, median, high = inner[:, [6, 20, 34]].T[:, :, None]
        spread = np.maximum((high - low) / 2, 1.0)
        beyond = spread * _SPREADS_BEYOND
        knots = np.hstack([inner[:, :1] - beyond[:, ::-1], inner, inner[:, -1:] + beyond])
        knots += 1e-6 * np.arange(knots.shape[1])
        ranks = np.pad(ndtri(_LEVELS), len(_SPREADS_BEYOND), mode="edge")
        return cls(knots, 0.35 * (ranks + np.arcsinh((knots - median) / spread)))

    def apply(self, prices: Floats) -> Floats:
        return np.array([np.interp(*day) for day in zip(prices, self.knots, self.scores, strict=True)])

    def restore(self, scaled: Floats) -> Floats:
        restored: Floats = np.interp(scaled, self.scores[-1], self.knots[-1])
        return restored


@dataclass(frozen=True, eq=False)
class Relative:
    prices: Floats
    hourly: Floats
    """Days by 24 hours by the inputs that differ from hour to hour."""
    daily: Floats
    """Days by the inputs that all hours share."""
    curves: Floats
    """Days by whole days of prices and fundamentals, side by side."""
    scale: Spreads | Ranks

    @property
    def by_hour(self) -> Floats:
        shared = np.broadcast_to(self.daily[:, None], (*self.prices.shape, self.daily.shape[1]))
        return np.concatenate([self.hourly, shared], axis=2)

    @property
    def by_day(self) -> Floats:
        return np.hstack([self.curves, self.daily])


def relative(days: Days, rows: np.ndarray, ranked_days: int = 0) -> Relative:
    """The inputs of some days, each made of the days before it and its own day-ahead forecasts.

    With `ranked_days`, prices are ranked among those of so many days, and there are some more inputs.
    """
    spreads = Spreads.of(days.prices, rows)
    level, spread = spreads.level, spreads.spread
    scale = Ranks.of(days.prices, rows, ranked_days) if ranked_days else spreads
    lags = [scale.apply(days.prices[rows - lag]) for lag in (1, 2, 3, 7)]
    profiles = [scale.apply(trailing_mean(days.prices, length)[rows]) for length in (WEEK, MONTH)]
    yesterday = lags[0]
    hourly = [*lags, *profiles, _hours_later(yesterday, -1), _hours_later(yesterday, 1)]
    daily = [yesterday[:, -1], yesterday[:, -2], yesterday.min(axis=1), yesterday.max(axis=1)]
    daily += [yesterday.mean(axis=1), lags[1].mean(axis=1), lags[1][:, -1], np.arcsinh(level / spread)]
    curves = [yesterday, lags[1], lags[3], *profiles]
    for power in days.totals(("load",), WIND, ("solar",), ("wind_and_solar",), (AIR_TEMPERATURE,)):
        usual_power = trailing_mean(power, WEEK)[rows]
        base = usual_power.mean(axis=1, keepdims=True)
        today, before, earlier, last_week = (power[rows - lag] - base for lag in (0, 1, 2, 7))
        hourly += [today, before, earlier, last_week, usual_power - base]
        hourly += [_hours_later(today, hours) for hours in (-2, -1, 1, 2)]
        daily += [today.mean(axis=1), today.min(axis=1), today.max(axis=1), before.mean(axis=1)]
        daily += [before[:, -1], earlier.mean(axis=1), base[:, 0]]
        curves += [today, before, usual_power - base]
    if "ttf" in days.inputs:
        daily += _gas(days.inputs["ttf"][:, 0], rows, level, spread)
    daily += _calendar(days, rows)
    if ranked_days:
        # Last night's hours were bid with tomorrow's weather in sight, and say the most about it.
        daily += [*yesterday[:, -4:].T, yesterday[:, -3], *(yesterday - profiles[0])[:, -3:].T]
        daily += [yesterday[:, -1] - yesterday[:, -4], scale.apply(np.zeros((len(rows), 1)))[:, 0]]
        daily += [part for profile in profiles for part in (profile[:, -1], profile.mean(axis=1))]
        for neighbour in days.of_kind(NEIGHBOUR):
            gap = scale.apply(neighbour[rows]) - yesterday
            daily += [gap[:, -1], gap[:, -4:].mean(axis=1), gap[:, 10:16].mean(axis=1), gap.mean(axis=1)]
    own = scale.apply(days.prices[rows])
    return Relative(own, np.stack(hourly, axis=2), np.stack(daily, axis=1), np.hstack(curves), scale)


def _hours_later(values: Floats, hours: int) -> Floats:
    return values[:, np.clip(np.arange(HOURS) + hours, 0, HOURS - 1)]


def _gas(close: Floats, rows: np.ndarray, level: Floats, spread: Floats) -> list[Floats]:
    # A gas plant burns about two MWh of gas for one of power.
    cost = 2 * close[rows]
    return [np.arcsinh((cost - other) / spread) for other in (level, 2 * trailing_mean(close, WEEK)[rows])]


def _calendar(days: Days, rows: np.ndarray) -> Iterator[Floats]:
    weekdays = days.weekdays
    yield from np.eye(7)[weekdays[rows]].T
    days_off = days.holidays * np.array([1, 1, 1, 1, 1, 0.4, 0])[weekdays]
    yield from (days_off[rows - lag] for lag in (0, 1, 7))
    season = 2 * np.pi * days.numbers[rows] / 365.25
    yield from (np.sin(season), np.cos(season))
