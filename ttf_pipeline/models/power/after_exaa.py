"""The main auction's price from that of EXAA's earlier auction, by a regression of their spread."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.features import Arrays, forward_fill_indices
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS, CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.least_squares import recency_weights, weighted_ridge
from ttf_pipeline.models.power.day_model import MAX_DAY_HOURS
from ttf_pipeline.models.power.days import (
    EXAA,
    WEEK,
    Days,
    clock_hours,
    daily_layout,
    days_before,
    shift_hours,
    trailing_mean,
)
from ttf_pipeline.models.threads import one_blas_thread

AFTER_EXAA = "after_exaa"
EXAA_MODELS = (AFTER_EXAA, EXAA)
"""The models that read EXAA's prices: the corrected price, and its peer, the price as it is."""

_MIN_DAYS = 2
_SHORT_HISTORY_DAYS = 60
"""With fewer days of both auctions the model is trained anew each day, as each one matters."""
_SCALE_DAYS, _CLUSTER_DAYS, _RESIDUAL_DAYS = 28, 14, 365
_MIN_SCALE_EUR_MWH = 0.5
_ITERATIONS = 12
_HUBER_BOUND, _MAX_ERROR_RATIO, _LOG_OFFSET = 0.2, 8.0, 0.2
_SMALL_SAMPLE_WIDENING = 0.7
"""Errors on the training days understate those to come, by about this over the root of their number."""
_MIDNIGHT_DECAY = np.exp(-np.arange(HOURS) / 3)
_SATURDAY, _LATE_HOURS, _WINSOR_DAILY_SPREADS = 5, 3, 2


@dataclass(frozen=True, eq=False)
class _Design:
    """The regressors are days by 24 hours by columns, and are measured in the day's `scale`."""

    scale: Floats
    """Days by one: the mean absolute spread of the last days that had both auctions."""
    spread: Floats
    """The main auction's price less EXAA's, over the scale."""
    median_regressors: Floats
    dispersion_regressors: Floats


@dataclass(frozen=True)
class AfterExaa(Forecaster):
    """EXAA's price plus the median spread to the main auction, with quantiles from the spread's residuals."""

    corrects: bool = True
    """Whether the spread is added. Otherwise the forecast is EXAA's own price, with the same intervals."""
    training_days: int = 1095
    half_life_days: int = 500
    penalty: float = 50.0

    max_horizon = MAX_DAY_HOURS
    min_history = HOURS * _MIN_DAYS
    refit = "monthly"
    drivers = needs = (EXAA,)

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        days = self._days(history)
        is_long_enough = EXAA in days.inputs and days.complete.sum() >= _SHORT_HISTORY_DAYS
        return Fit(self._train(days)) if is_long_enough else Fit()

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        days = self._days(history)
        if EXAA not in days.inputs or not days.present[EXAA][-1]:
            raise CannotForecastError("EXAA's prices for the day were not there by the gate")
        if days.complete.sum() < _MIN_DAYS:
            raise CannotForecastError(f"fewer than {_MIN_DAYS} earlier days have both auctions' prices")
        arrays, design = fit.arrays or self._train(days), _design(days, days.delivery_row)
        hours, scale = clock_hours(len(steps)), design.scale[0]
        # The feed tells apart the two hours that autumn's clock repeats.
        feed = history.feeds[EXAA].latest()
        exaa = feed["value"][feed.times.searchsorted(steps.times)]
        mean = exaa + scale * (design.median_regressors[0] @ arrays["median"])[hours]
        dispersion = scale * np.exp(design.dispersion_regressors[0] @ arrays["error_size"])[hours]
        return Prediction(mean, mean[:, None] + np.outer(dispersion, arrays["shape"]))

    def _days(self, history: History) -> Days:
        return daily_layout(history, self.training_days + _SCALE_DAYS, (EXAA,))

    def _train(self, days: Days) -> Arrays:
        rows = np.flatnonzero(days.complete)[-self.training_days :]
        design = _design(days, rows)
        x = design.median_regressors.reshape(len(rows) * HOURS, -1)
        z = design.dispersion_regressors.reshape(len(rows) * HOURS, -1)
        recency = np.repeat(recency_weights(rows, self.half_life_days), HOURS)
        # A short history leaves the forecast near EXAA's price.
        penalty, spread = self.penalty * (1 + _SHORT_HISTORY_DAYS / len(rows)), design.spread.ravel()
        with one_blas_thread():
            median = (
                _median_regression(x, spread, recency, penalty) if self.corrects else np.zeros(x.shape[1])
            )
            residuals = spread - x @ median
            dispersion = _gamma_regression(z, np.abs(residuals), recency, penalty)
            standardised = (residuals / np.exp(z @ dispersion))[-_RESIDUAL_DAYS * HOURS :]
        widening = 1 + _SMALL_SAMPLE_WIDENING / np.sqrt(len(rows))
        quantiles = widening * np.quantile(standardised, QUANTILE_LEVELS, method="weibull")
        return {"median": median, "error_size": dispersion, "shape": quantiles}


def _median_regression(x: Floats, y: Floats, weights: Floats, penalty: float) -> Floats:
    """The slopes of penalised least absolute deviations, by iteratively reweighted least squares."""
    slopes: Floats = np.zeros(x.shape[1])
    for _ in range(_ITERATIONS):
        slopes = weighted_ridge(x, y, weights / np.maximum(np.abs(y - x @ slopes), _HUBER_BOUND), penalty)
    return slopes


def _gamma_regression(x: Floats, y: Floats, weights: Floats, penalty: float) -> Floats:
    """The penalised slopes of the logarithm of `y`'s mean, by Fisher scoring."""
    slopes, weighted = np.zeros(x.shape[1]), x.T * weights
    information = weighted @ x + penalty * np.eye(len(slopes))
    for _ in range(_ITERATIONS):
        ratios = np.minimum(y / np.exp(x @ slopes), _MAX_ERROR_RATIO)
        slopes += np.linalg.solve(information, weighted @ (ratios - 1) - penalty * slopes)
    return slopes


def _design(days: Days, rows: Ints) -> _Design:
    """The regressors of some days, each from its own EXAA prices and both auctions' earlier ones."""
    paired, spreads = days.complete, days.prices - days.inputs[EXAA]

    def recent_mean(values: Floats, length: int) -> Floats:
        """For each of the rows, the mean over the last days before it that had both auctions."""
        kept = values[paired]
        return trailing_mean(np.concatenate([kept, kept[-1:]]), length)[(np.cumsum(paired) - paired)[rows]]

    def asinh(values: Floats, linear_scales: float = 1) -> Floats:
        """The values in units of the scale: linear up to so many of those, and logarithmic beyond."""
        return linear_scales * np.arcsinh(values / scale / linear_scales)

    def offset_log(ratio: Floats) -> Floats:
        return np.log(ratio + _LOG_OFFSET)

    abs_spreads = np.abs(spreads)
    daily_abs_spread = abs_spreads.mean(axis=1, keepdims=True)
    scale = np.maximum(recent_mean(daily_abs_spread, _SCALE_DAYS), _MIN_SCALE_EUR_MWH)
    exaa, yesterday = days.inputs[EXAA][rows], days_before(days.prices, 1)[rows]
    last_week = trailing_mean(days.prices, WEEK)[rows]
    last_spread = days_before(spreads * paired[:, None], 1)[rows]
    late_spread = last_spread[:, -_LATE_HOURS:].mean(axis=1, keepdims=True)
    winsor_limit = _WINSOR_DAILY_SPREADS * daily_abs_spread
    premium = recent_mean(np.clip(spreads, -winsor_limit, winsor_limit), _SCALE_DAYS)
    day_off = (days.holidays == 1) | (days.weekdays >= _SATURDAY)
    age = _auction_age_days(day_off)[rows, None]
    is_stale, is_off = 1.0 * (age > 1), 1.0 * day_off[rows, None]
    to_yesterday, to_last_week = asinh(yesterday - exaa, 2), asinh(last_week - exaa, 2)
    midnight_step = _MIDNIGHT_DECAY * asinh(yesterday[:, -1:] - exaa[:, :1], 2)
    negative_part, roughness = asinh(np.minimum(exaa, 0)), asinh(_roughness(exaa))
    # The main auctions since an older EXAA auction hold the news that it missed.
    news = [midnight_step, to_yesterday, to_last_week, asinh(last_spread), asinh(late_spread)]
    median = [
        *(np.ones_like(exaa), is_off, is_stale, midnight_step, to_yesterday, to_last_week),
        *(is_stale * column for column in news),
        asinh(premium),
        *(roughness, asinh(_roughness(last_week - exaa)), asinh(_roughness(yesterday - exaa))),
        *(asinh(shift_hours(exaa, hours) - exaa, 2) for hours in (-1, 1)),
        *(negative_part, asinh(exaa) * np.exp(-np.abs(exaa) / scale / 2)),
        _mean_shift(days.prices, exaa, scale, rows),
    ]
    intraday_std = days.inputs[EXAA].std(axis=1, keepdims=True) + _MIN_SCALE_EUR_MWH
    dispersion = [
        *(np.ones_like(exaa), is_off, is_stale, 1.0 * (age > 2), is_stale * np.linspace(0, 1, HOURS)),
        offset_log(recent_mean(abs_spreads, _SCALE_DAYS) / scale),
        *(offset_log(recent_mean(daily_abs_spread, length) / scale) for length in (1, WEEK)),
        offset_log(intraday_std[rows] / recent_mean(intraday_std, _SCALE_DAYS)),
        *(np.abs(to_yesterday), np.abs(to_last_week), np.abs(roughness)),
        *(negative_part, np.exp(-np.abs(exaa) / scale)),
    ]
    stacked = (np.stack(np.broadcast_arrays(*columns), axis=2) for columns in (median, dispersion))
    return _Design(scale, spreads[rows] / scale, *stacked)


def _auction_age_days(day_off: Bools) -> Ints:
    """The days from EXAA's auction to each delivery. It trades on working days, so Monday's is 3."""
    ages: Ints = np.arange(len(day_off)) - np.r_[-1, forward_fill_indices(~day_off)[:-1]]
    return ages


def _roughness(prices: Floats) -> Floats:
    """How far each hour lies above its smoothed value."""
    return (2 * prices - shift_hours(prices, -1) - shift_hours(prices, 1)) / 4


def _mean_shift(prices: Floats, exaa: Floats, scale: Floats, rows: Ints) -> Floats:
    """The mean shift from each EXAA price towards the main auction's recent prices near it.

    Prices cluster where the supply curve is flat, and the larger auction lands there more often.
    """
    shifts = np.zeros_like(exaa)
    for day, row in enumerate(rows):
        near = prices[max(row - _CLUSTER_DAYS, 0) : row].ravel()
        distances = (near - exaa[day, :, None]) / scale[day]
        kernel = np.exp(-0.5 * distances**2)
        shifts[day] = (kernel * distances).sum(axis=1) / (kernel.sum(axis=1) + 1)
    return shifts
