"""What the power models share: they use the inputs that a day really has, and say which it lacks."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ttf_pipeline._arrays import Floats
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
    kind_of,
    lay_out,
)
from ttf_pipeline.models.power.stand_ins import LEARNING_DAYS, learn_curves, superfluous, with_stand_ins
from ttf_pipeline.models.threads import one_blas_thread

FEWEST_DAYS = 28
LONGEST_DAY = 25

_ENOUGH_SHARE, _ENOUGH_DAYS = 0.75, 270
"""An input must cover this share of the training days, or this many."""
_MINOR = (NEIGHBOUR, PUBLISHED)
"""These add too little to be worth a short history, so they must cover the share."""
_NO_SPREAD = 1e-9


class DayModel(Forecaster):
    """Forecasts the 24 clock hours of the delivery day, which are then mapped to its 23 to 25 steps."""

    lookback = WEEK
    """The days that one forecast reads."""
    max_horizon = LONGEST_DAY
    min_history = 24 * (FEWEST_DAYS + 14)

    @property
    @abstractmethod
    def kinds(self) -> tuple[str, ...]:
        """The kinds of input that it reads."""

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
        days = lay_out(history, self.lookback, self.kinds)
        if len(days) <= WEEK:
            raise CannotForecastError("less than a week of history")
        offered = _offered(days)
        fitted_at = fit.arrays["origin"].view("datetime64[us]")[0]
        if offered != _decode(fit.arrays["offered"]) and history.origin > fitted_at:
            # An input came or went since the fit: train again on the same days, with today's inputs.
            if offered not in fit.memo:
                fit.memo[offered] = self._fit(_as_of(history, fitted_at), offered)
            fit = fit.memo[offered]
        used = _decode(fit.arrays["used"])
        if not set(used) <= set(offered):
            raise CannotForecastError("an input of the fit is missing")
        with one_blas_thread(), np.errstate(over="ignore"):
            prices = self.forecast(fit.arrays, with_stand_ins(days.only(used), fit.arrays))
        # Undoing an asinh is exponential, so one wild input could otherwise give an absurd price.
        low, high = np.sort(np.append(fit.arrays["extremes"], days.prices))[[0, -1]]
        prices = np.clip(prices, low - (high - low) / 2, high + (high - low) / 2)
        lacking = set(days.inputs) - set(used) - superfluous(days.inputs, used)
        notes = tuple(f"without {label}" for label in sorted(set(map(input_label, lacking))))
        prices = prices[clock_hours(len(steps))]
        return (
            Prediction(prices, None, notes)
            if prices.ndim == 1
            else Prediction(prices[:, 0], prices[:, 1:], notes)
        )

    def _fit(self, history: History, offered: tuple[str, ...] | None) -> Fit:
        days = lay_out(history, self.training_days + self.lookback, self.kinds)
        offered = _offered(days) if offered is None else offered
        wanted = days.priced & (np.arange(len(days)) >= max(WEEK, len(days) - 1 - self.training_days))
        needless = superfluous(offered, well_covered(days, offered, wanted))
        days = days.only(well_covered(days, set(offered) - needless, wanted))
        rows = np.flatnonzero(wanted & days.complete)
        if len(rows) < FEWEST_DAYS:
            raise CannotForecastError(f"fewer than {FEWEST_DAYS} days to learn from")
        with one_blas_thread():
            curves = learn_curves(days, lay_out(history, LEARNING_DAYS, (PUBLISHED,)))
            arrays = {**curves, **self.train(with_stand_ins(days, curves), rows)}
        about = {
            "origin": np.array([history.origin], "datetime64[us]").view(np.int64),
            "offered": _encode(offered),
            "used": _encode(days.inputs),
            "extremes": np.array([days.prices.min(), days.prices.max()]),
        }
        return Fit({**arrays, **about})


def well_covered(days: Days, names: Collection[str], wanted: np.ndarray) -> list[str]:
    """The inputs that together leave enough of the wanted days to learn from; the best covered go first."""
    enough = max(min(_ENOUGH_SHARE * wanted.sum(), _ENOUGH_DAYS), FEWEST_DAYS)
    kept = []
    there = (name for name in days.inputs if name in names)
    for name in sorted(there, key=lambda n: (kind_of(n) in _MINOR, -days.present[n].sum())):
        least = max(enough, _ENOUGH_SHARE * wanted.sum()) if kind_of(name) in _MINOR else enough
        if (wanted & days.present[name]).sum() >= least:
            wanted = wanted & days.present[name]
            kept.append(name)
    return kept


def input_label(name: str) -> str:
    """An input as a user knows it: the weather counts as one."""
    kind, _, which = name.partition(":")
    labels = {NEIGHBOUR: f"{which} prices", PUBLISHED: f"yesterday's {which}"}
    labels |= dict.fromkeys(WEATHER, "weather") | dict.fromkeys(WEATHER_FORECAST, "weather_forecasts")
    return labels.get(kind, name)


def _offered(days: Days) -> tuple[str, ...]:
    return tuple(name for name, present in days.present.items() if present[-1])


def _as_of(history: History, moment: np.datetime64) -> History:
    cut = ((name, feed.known_by(moment)) for name, feed in history.feeds.items())
    feeds = {name: feed for name, feed in cut if len(feed)}
    return replace(history, origin=moment, target=history.target.known_by(moment), feeds=feeds)


def _encode(names: Collection[str]) -> np.ndarray:
    return np.frombuffer("".join(f"{name}\n" for name in names).encode(), np.uint8)


def _decode(stored: np.ndarray) -> tuple[str, ...]:
    return tuple(stored.tobytes().decode().split("\n")[:-1])


def standardiser(values: Floats) -> dict[str, Floats]:
    """The mean and spread along the last axis. A column that never varied will always read 0."""
    columns = values.reshape(-1, values.shape[-1])
    spread = columns.std(axis=0)
    return {"input_mean": columns.mean(axis=0), "input_spread": np.where(spread > _NO_SPREAD, spread, np.inf)}


def standardised(values: Floats, arrays: Arrays) -> Floats:
    scaled: Floats = (values - arrays["input_mean"]) / arrays["input_spread"]
    return scaled
