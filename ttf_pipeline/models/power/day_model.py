"""What the power models share: they use the inputs that a day really has, and say which it lacks."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.features import Arrays
from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.power.days import (
    NEIGHBOUR,
    PUBLISHED,
    WEATHER,
    WEATHER_FORECAST,
    WEEK,
    Days,
    clock_hours,
    daily_layout,
    kind_of,
)
from ttf_pipeline.models.power.proxies import (
    POWER_CURVE_DAYS,
    fit_power_curves,
    redundant_proxies,
    with_proxies,
)
from ttf_pipeline.models.threads import one_blas_thread

MAX_DAY_HOURS = 25

_MIN_TRAINING_DAYS = 28
_MIN_COVERAGE, _AMPLE_DAYS = 0.75, 270
"""An input must cover this share of the training days, or this many of them."""
_MINOR_KINDS = (NEIGHBOUR, PUBLISHED)
"""The kinds of input that add too little to justify a shorter training history."""
_MIN_STD = 1e-9


class DayModel(Forecaster):
    """A model of the delivery day's 24 clock hours, which are then mapped to its 23 to 25 steps."""

    lookback = WEEK
    """The days that one forecast reads."""
    max_horizon = MAX_DAY_HOURS
    min_history = HOURS * (_MIN_TRAINING_DAYS + 2 * WEEK)

    @property
    @abstractmethod
    def kinds(self) -> tuple[str, ...]:
        """The kinds of input that the model reads."""

    @property
    @abstractmethod
    def training_days(self) -> int: ...

    @abstractmethod
    def train(self, days: Days, rows: np.ndarray) -> Arrays:
        """Learn to forecast these rows of `days`."""

    @abstractmethod
    def forecast(self, arrays: Arrays, days: Days) -> Floats:
        """The 24 prices of the last day, or for each hour the price and 99 quantiles."""

    @property
    def drivers(self) -> tuple[str, ...]:
        return (*self.kinds, PUBLISHED) if set(self.kinds) & set(WEATHER_FORECAST) else self.kinds

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        return self._fit(history, None)

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        days = daily_layout(history, self.lookback, self.kinds)
        if len(days) <= WEEK:
            raise CannotForecastError("less than a week of history")
        available = _available_inputs(days)
        fitted_at = fit.arrays["origin"].view("datetime64[us]")[0]
        if available != _decode_names(fit.arrays["offered"]) and history.origin > fitted_at:
            # An input came or went since the fit: train again on the same days, with today's inputs.
            if available not in fit.memo:
                fit.memo[available] = self._fit(_as_of(history, fitted_at), available)
            fit = fit.memo[available]
        used = _decode_names(fit.arrays["used"])
        if not set(used) <= set(available):
            raise CannotForecastError("an input of the fit is missing")
        with one_blas_thread(), np.errstate(over="ignore"):
            prices = self.forecast(fit.arrays, with_proxies(days.only(used), fit.arrays))
        # Undoing an asinh is exponential, so one wild input could otherwise give an absurd price.
        low, high = np.sort(np.append(fit.arrays["extremes"], days.prices))[[0, -1]]
        prices = np.clip(prices, low - (high - low) / 2, high + (high - low) / 2)
        unused = set(days.inputs) - set(used) - redundant_proxies(days.inputs, used)
        notes = tuple(f"without {label}" for label in sorted(set(map(input_label, unused))))
        prices = prices[clock_hours(len(steps))]
        if prices.ndim == 1:
            return Prediction(prices, None, notes)
        return Prediction(prices[:, 0], prices[:, 1:], notes)

    def _fit(self, history: History, available: tuple[str, ...] | None) -> Fit:
        """Train on the available inputs, which by default are those that the delivery day has."""
        days = daily_layout(history, self.training_days + self.lookback, self.kinds)
        available = _available_inputs(days) if available is None else available
        window = days.priced & (np.arange(len(days)) >= max(WEEK, len(days) - 1 - self.training_days))
        redundant = redundant_proxies(available, covered_inputs(days, available, window))
        days = days.only(covered_inputs(days, set(available) - redundant, window))
        rows = np.flatnonzero(window & days.complete)
        if len(rows) < _MIN_TRAINING_DAYS:
            raise CannotForecastError(f"fewer than {_MIN_TRAINING_DAYS} days to learn from")
        with one_blas_thread():
            curves = fit_power_curves(days, daily_layout(history, POWER_CURVE_DAYS, (PUBLISHED,)))
            arrays = {**curves, **self.train(with_proxies(days, curves), rows)}
        metadata = {
            "origin": np.array([history.origin], "datetime64[us]").view(np.int64),
            "offered": _encode_names(available),
            "used": _encode_names(days.inputs),
            "extremes": np.array([days.prices.min(), days.prices.max()]),
        }
        return Fit({**arrays, **metadata})


def covered_inputs(days: Days, names: Collection[str], window: np.ndarray) -> list[str]:
    """The inputs that together leave enough of the window's days to train on, best covered first."""
    enough = max(min(_MIN_COVERAGE * window.sum(), _AMPLE_DAYS), _MIN_TRAINING_DAYS)
    candidates = [name for name in days.inputs if name in names]
    candidates.sort(key=lambda name: (kind_of(name) in _MINOR_KINDS, -days.present[name].sum()))
    kept = []
    for name in candidates:
        needed = max(enough, _MIN_COVERAGE * window.sum()) if kind_of(name) in _MINOR_KINDS else enough
        if (window & days.present[name]).sum() >= needed:
            window = window & days.present[name]
            kept.append(name)
    return kept


def input_label(name: str) -> str:
    """An input's name in messages, where all the weather counts as one input."""
    kind, _, which = name.partition(":")
    labels = {NEIGHBOUR: f"{which} prices", PUBLISHED: f"yesterday's {which}"}
    labels |= dict.fromkeys(WEATHER, "weather") | dict.fromkeys(WEATHER_FORECAST, "weather_forecasts")
    return labels.get(kind, name)


def _available_inputs(days: Days) -> tuple[str, ...]:
    return tuple(name for name, present in days.present.items() if present[-1])


def _as_of(history: History, moment: np.datetime64) -> History:
    cut = ((name, feed.known_by(moment)) for name, feed in history.feeds.items())
    feeds = {name: feed for name, feed in cut if len(feed)}
    return replace(history, origin=moment, target=history.target.known_by(moment), feeds=feeds)


def _encode_names(names: Collection[str]) -> np.ndarray:
    return np.frombuffer("".join(f"{name}\n" for name in names).encode(), np.uint8)


def _decode_names(stored: np.ndarray) -> tuple[str, ...]:
    return tuple(stored.tobytes().decode().split("\n")[:-1])


def fit_scaler(values: Floats) -> dict[str, Floats]:
    """The mean and standard deviation of each feature, on the last axis. A constant one will scale to 0."""
    columns = values.reshape(-1, values.shape[-1])
    std = columns.std(axis=0)
    return {"input_mean": columns.mean(axis=0), "input_spread": np.where(std > _MIN_STD, std, np.inf)}


def standardise(values: Floats, scaler: Arrays) -> Floats:
    return np.asarray((values - scaler["input_mean"]) / scaler["input_spread"])
