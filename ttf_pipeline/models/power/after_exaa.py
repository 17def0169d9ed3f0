"""The main auction's price from that of EXAA's earlier auction, by a regression of their spread."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.features import Arrays, last_marked
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS, CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.power.day_model import LONGEST_DAY
from ttf_pipeline.models.power.days import EXAA, WEEK, Days, clock_hours, days_before, lay_out, trailing_mean
from ttf_pipeline.models.threads import one_blas_thread

AFTER_EXAA = "after_exaa"
EXAA_MODELS = (AFTER_EXAA, EXAA)
"""The models that read EXAA's prices: the corrected price, and its peer, the price as it is."""

_FEWEST_DAYS = 2
_SETTLED_DAYS = 60
"""With fewer days of both auctions the model is trained anew each day, as each one matters."""
_SCALE_DAYS, _CLUSTER_DAYS, _SHAPE_DAYS = 28, 14, 365
_LEAST_SCALE_EUR_MWH = 0.5
_ITERATIONS = 12
_HUBER_BOUND, _LARGEST_ERROR_RATIO, _LOG_OFFSET = 0.2, 8.0, 0.2
_SMALL_SAMPLE_WIDENING = 0.7
"""Errors on the training days understate those to come, by about this over the root of their number."""
_MIDNIGHT_DECAY = np.exp(-np.arange(HOURS) / 3)
_SATURDAY = 5


@dataclass(frozen=True, eq=False)
class _Design:
    """The regressors are days by 24 hours by columns, and are measured in the day's `scale`."""

    scale: Floats
    """Days by one: the mean absolute spread of the last days that had both auctions."""
    spread: Floats
    """The main auction's price less EXAA's, over the scale."""
    of_median: Floats
    of_error_size: Floats


@dataclass(frozen=True)
class AfterExaa(Forecaster):
    """EXAA's price plus the median spread to the main auction, with quantiles from the spread's residuals."""

    corrects: bool = True
    """Otherwise the forecast is EXAA's price itself, with intervals made in the same way."""
    training_days: int = 1095
    half_life_days: int = 500
    penalty: float = 50.0

    max_horizon = LONGEST_DAY
    min_history = HOURS * _FEWEST_DAYS
    refit = "monthly"
    drivers = needs = (EXAA,)

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        days = self._days(history)
        is_settled = EXAA in days.inputs and days.complete.sum() >= _SETTLED_DAYS
        return Fit(self._train(days)) if is_settled else Fit()

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        days = self._days(history)
        if EXAA not in days.inputs or not days.present[EXAA][-1]:
            raise CannotForecastError("EXAA's prices for the day were not there by the gate")
        if days.complete.sum() < _FEWEST_DAYS:
            raise CannotForecastError(f"fewer than {_FEWEST_DAYS} earlier days have both auctions' prices")
        arrays, design = fit.arrays or self._train(days), _design(days, np.array([len(days) - 1]))
        hours, scale = clock_hours(len(steps)), design.scale[0]
        # The feed tells apart the two hours that autumn's clock repeats.
        feed = history.feeds[EXAA].latest()
        start = feed["value"][feed.times.searchsorted(steps.times)]
        mean = start + scale * (design.of_median[0] @ arrays["median"])[hours]
        size = scale * np.exp(design.of_error_size[0] @ arrays["error_size"])[hours]
        return Prediction(mean, mean[:, None] + np.outer(size, arrays["shape"]))

    def _days(self, history: History) -> Days:
        return lay_out(history, self.training_days + _SCALE_DAYS, (EXAA,))

    def _train(self, days: Days) -> Arrays:
        rows = np.flatnonzero(days.complete)[-self.training_days :]
        design = _design(days, rows)
        x, z = (part.reshape(len(rows) * HOURS, -1) for part in (design.of_median, design.of_error_size))
        recency = np.repeat(0.5 ** ((rows[-1] - rows) / self.half_life_days), HOURS)
        # A short history leaves the forecast near EXAA's price.
        penalty, spread = self.penalty * (1 + _SETTLED_DAYS / len(rows)), design.spread.ravel()
        with one_blas_thread():
            median = (
                _median_regression(x, spread, recency, penalty) if self.corrects else np.zeros(x.shape[1])
            )
            errors = spread - x @ median
            error_size = _gamma_regression(z, np.abs(errors), recency, penalty)
            standardised = (errors / np.exp(z @ error_size))[-_SHAPE_DAYS * HOURS :]
        widening = 1 + _SMALL_SAMPLE_WIDENING / np.sqrt(len(rows))
        shape = widening * np.quantile(standardised, QUANTILE_LEVELS, method="weibull")
        return {"median": median, "error_size": error_size, "shape": shape}


def _median_regression(x: Floats, y: Floats, weights: Floats, penalty: float) -> Floats:
    """Penalised least absolute deviations, by iteratively reweighted least squares."""
    slopes: Floats = np.zeros(x.shape[1])
    for _ in range(_ITERATIONS):
        weighted = x.T * (weights / np.maximum(np.abs(y - x @ slopes), _HUBER_BOUND))
        slopes[:] = np.linalg.solve(weighted @ x + penalty * np.eye(len(slopes)), weighted @ y)
    return slopes


def _gamma_regression(x: Floats, y: Floats, weights: Floats, penalty: float) -> Floats:
    """The penalised slopes of the logarithm of `y`'s mean, by Fisher scoring."""
    slopes, weighted = np.zeros(x.shape[1]), x.T * weights
    information = weighted @ x + penalty * np.eye(len(slopes))
    for _ in range(_ITERATIONS):
        ratios = np.minimum(y / np.exp(x @ slopes), _LARGEST_ERROR_RATIO)
        slopes += np.linalg.solve(information, weighted @ (ratios - 1) - penalty * slopes)
    return slopes


def _design(days: Days, rows: Ints) -> _Design:
    """The regressors of some days, each from its own EXAA prices and both auctions' earlier ones."""
    paired, every_spread = days.complete, days.prices - days.inputs[EXAA]

    def recent(values: Floats, length: int) -> Floats:
        """For each of the rows, the mean over the last days before it that had both auctions."""
        kept = values[paired]
        return trailing_mean(np.concatenate([kept, kept[-1:]]), length)[(np.cumsum(paired) - paired)[rows]]

    def damped(values: Floats, scales: float = 2) -> Floats:
        """In units of the scale: linear up to so many of them, and logarithmic beyond."""
        return scales * np.arcsinh(values / scale / scales)

    def logged(ratio: Floats) -> Floats:
        return np.log(ratio + _LOG_OFFSET)

    misses = np.abs(every_spread)
    daily_miss = misses.mean(axis=1, keepdims=True)
    scale = np.maximum(recent(daily_miss, _SCALE_DAYS), _LEAST_SCALE_EUR_MWH)
    exaa, yesterday = days.inputs[EXAA][rows], days_before(days.prices, 1)[rows]
    last_week = trailing_mean(days.prices, WEEK)[rows]
    last_spread = days_before(every_spread * paired[:, None], 1)[rows]
    day_off = (days.holidays == 1) | (days.weekdays >= _SATURDAY)
    age = _auction_age_days(day_off)[rows, None]
    is_stale, is_off = 1.0 * (age > 1), 1.0 * day_off[rows, None]
    to_yesterday, to_last_week = damped(yesterday - exaa), damped(last_week - exaa)
    midnight_step = _MIDNIGHT_DECAY * damped(yesterday[:, -1:] - exaa[:, :1])
    negative, own_kinks = damped(np.minimum(exaa, 0), 1), damped(_kinks(exaa), 1)
    # The main auctions since an older EXAA auction hold the news that it missed.
    news = [midnight_step, to_yesterday, to_last_week, damped(last_spread, 1)]
    news += [damped(last_spread[:, -3:].mean(axis=1, keepdims=True), 1)]
    of_median = [
        *(np.ones_like(exaa), is_off, is_stale, midnight_step, to_yesterday, to_last_week),
        *(is_stale * column for column in news),
        damped(recent(np.clip(every_spread, -2 * daily_miss, 2 * daily_miss), _SCALE_DAYS), 1),
        *(own_kinks, damped(_kinks(last_week - exaa), 1), damped(_kinks(yesterday - exaa), 1)),
        *(damped(exaa[:, _beside(step)] - exaa) for step in (-1, 1)),
        *(negative, damped(exaa, 1) * np.exp(-np.abs(exaa) / scale / 2)),
        _pull_of_clusters(days.prices, exaa, scale, rows),
    ]
    swing = days.inputs[EXAA].std(axis=1, keepdims=True) + _LEAST_SCALE_EUR_MWH
    of_error_size = [
        *(np.ones_like(exaa), is_off, is_stale, 1.0 * (age > 2), is_stale * np.linspace(0, 1, HOURS)),
        logged(recent(misses, _SCALE_DAYS) / scale),
        *(logged(recent(daily_miss, length) / scale) for length in (1, WEEK)),
        logged(swing[rows] / recent(swing, _SCALE_DAYS)),
        *(np.abs(to_yesterday), np.abs(to_last_week), np.abs(own_kinks)),
        *(negative, np.exp(-np.abs(exaa) / scale)),
    ]
    stacked = (np.stack(np.broadcast_arrays(*columns), axis=2) for columns in (of_median, of_error_size))
    return _Design(scale, every_spread[rows] / scale, *stacked)


def _auction_age_days(day_off: Bools) -> Ints:
    """EXAA trades on working days, so Friday's auction is three days old on Monday."""
    ages: Ints = np.arange(len(day_off)) - np.r_[-1, last_marked(~day_off)[:-1]]
    return ages


def _beside(step: int) -> Ints:
    return np.clip(np.arange(HOURS) + step, 0, HOURS - 1)


def _kinks(prices: Floats) -> Floats:
    """How far each hour lies above its smoothed value."""
    return (2 * prices - prices[:, _beside(-1)] - prices[:, _beside(1)]) / 4


def _pull_of_clusters(prices: Floats, exaa: Floats, scale: Floats, rows: Ints) -> Floats:
    """The mean shift from each EXAA price towards the main auction's recent prices near it.

    Prices cluster where the supply curve is flat, and the larger auction lands there more often.
    """
    pulls = np.zeros_like(exaa)
    for place, row in enumerate(rows):
        near = prices[max(row - _CLUSTER_DAYS, 0) : row].ravel()
        distances = (near - exaa[place, :, None]) / scale[place]
        kernel = np.exp(-0.5 * distances**2)
        pulls[place] = (kernel * distances).sum(axis=1) / (kernel.sum(axis=1) + 1)
    return pulls
