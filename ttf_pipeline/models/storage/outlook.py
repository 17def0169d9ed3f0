"""The storage outlook: a location-scale regression about the five-year norm, pooled over the regions.

The model is fitted at a few horizons, the knots, and its parameters are interpolated between those. Every
setting was chosen on origins before 2018.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ttf_pipeline._arrays import Bools, Floats, Ints
from ttf_pipeline.models.forecaster import (
    MEDIAN_INDEX,
    QUANTILE_LEVELS,
    CannotForecastError,
    Fit,
    Forecaster,
    Prediction,
)
from ttf_pipeline.models.history import History, Observations, Steps
from ttf_pipeline.models.least_squares import recency_weights, weighted_ridge
from ttf_pipeline.models.storage.regressors import LOOKBACK_DAYS, Regressors
from ttf_pipeline.models.storage.season import YEAR_DAYS, Season, day_numbers, mean_of_known

REGIONS_FEED = "storage"
"""The other regions' fills are the feeds `storage:DE` and so on."""
RESOLUTION_PCT = 1 / 32
"""Quantiles are multiples of this. A power of two leaves their last bytes zero, which halves their tables."""

_KNOTS = np.array([1, 3, 7, 14, 30, 60, 90, 120, 150, 180, 240, 300, YEAR_DAYS])
_COMING_YEAR = slice(LOOKBACK_DAYS, LOOKBACK_DAYS + YEAR_DAYS + 1)
_EXAMPLE_EVERY_DAYS = 5
"""Neighbouring origins are nearly alike, and five days apart the examples meet every weekday."""
_MIN_TRAINING_DAYS = 150
_HALF_YEAR_DAYS = 180
_HUBER_ITERATIONS = 3
_CACHED_FITS = 16
_MIN_ERROR_PCT = 0.01
_OVERFILL_PCT = 1.0
_MIN_DAILY_RATE_PCT = 0.5
"""A store can always move this much in a day, even if it was never seen to."""


class _TrainingSet(NamedTuple):
    """The past origins of all regions, one a row."""

    regressors: Regressors
    outcomes: Floats
    """The fill at each knot."""
    days: Ints
    profile: Floats
    """The regions' common profile for the coming year, indexed by the day number modulo a year."""


@dataclass(frozen=True)
class Outlook(Forecaster):
    ridge: float = 0.05
    """The penalty of both regressions, for each example."""
    half_year_ridge: float = 0.1
    """What the location's penalty grows by over 180 days of horizon, as the examples overlap more."""
    half_life_years: float = 3.0
    """The age at which an example counts half in the location's regression."""
    scale_prior: tuple[float, ...] = (0.25, 0.75, 0.0, 0.0)
    """The slopes of the error's log scale before any data, in the order of `Regressors.scale_regressors`."""
    small_error_share: float = 0.2
    """This share of the mean error is added to each error before its logarithm is taken."""
    borrowed_widening: float = 0.25
    """How much wider the intervals are when the whole norm is that of other regions."""

    max_horizon = YEAR_DAYS
    min_history = 1
    refit = "yearly"
    drivers = (REGIONS_FEED,)

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        regions = (rows.latest() for rows in (history.target, *history.feeds.values()))
        key = sorted((rows.times.tobytes(), rows["value"].tobytes()) for rows in regions)
        return Fit(_cached_fit(self, tuple(key)))

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        today = int(day_numbers(history.times).max())
        horizons, days = day_numbers(steps.times) - today, _grid(today, today)
        season = Season.of(history.target, days)
        donors = _donors(history, days) if season.lacks_years(_COMING_YEAR) else {}
        season = season.borrow_norm([*donors.values()]) if donors else season
        profile = fit.arrays["profile"][days % YEAR_DAYS]
        regressors = Regressors.of(season, profile, np.array([LOOKBACK_DAYS]), horizons)
        weights = _knot_weights(horizons)
        location_slopes, scale_slopes, scale_means, standardised = (
            weights @ fit.arrays[name] for name in ("location", "scale", "scale_means", "shapes")
        )
        median = regressors.median(location_slopes)
        if np.isnan(median).any():
            raise CannotForecastError("no region has these days in the last five years")
        centred = np.nan_to_num(regressors.scale_regressors(median)[0] - scale_means)
        scale = np.exp(np.sum(centred * scale_slopes, axis=1))
        scale *= 1 + self.borrowed_widening * np.mean(season.own_years[_COMING_YEAR] == 0)
        flows = np.concatenate([each.flow for each in (season, *donors.values())])
        fill, ceiling = season.fill[LOOKBACK_DAYS], regressors.capacity[0] + _OVERFILL_PCT
        lowest = np.maximum(fill - horizons * np.fmax.reduce(-flows, initial=_MIN_DAILY_RATE_PCT), 0)
        highest = np.minimum(fill + horizons * np.fmax.reduce(flows, initial=_MIN_DAILY_RATE_PCT), ceiling)
        quantiles = np.clip(median.T + scale[:, None] * standardised, lowest[:, None], highest[:, None])
        quantiles = np.round(quantiles / RESOLUTION_PCT) * RESOLUTION_PCT
        notes = (f"borrows its seasonal pattern from {', '.join(donors)}",) if donors else ()
        return Prediction(quantiles[:, MEDIAN_INDEX], quantiles, notes)

    def _fit_pooled(self, regions: list[Observations]) -> dict[str, np.ndarray]:
        regressors, outcomes, days, profile = _training_set(regions)
        usable = np.isfinite(outcomes + regressors.baseline + regressors.location.sum(axis=-1))
        usable &= np.isfinite(regressors.volatility).all(axis=-1)
        knots = list(enumerate(usable.T))
        periods = np.array([len(np.unique(days[rows] // _EXAMPLE_EVERY_DAYS)) for _, rows in knots])
        training_days = periods * _EXAMPLE_EVERY_DAYS
        if training_days.min() < _MIN_TRAINING_DAYS:
            raise CannotForecastError("there is no region with enough years")
        location = self._fit_location(regressors.location, outcomes - regressors.baseline, usable, days)
        median = regressors.median(location)
        residuals, predictors = outcomes - median, regressors.scale_regressors(median)
        means = np.array([predictors[rows, k].mean(axis=0) for k, rows in knots])
        predictors -= means
        scale = np.array([self._fit_scale(predictors[rows, k], residuals[rows, k]) for k, rows in knots])
        standardised = residuals / np.exp(np.einsum("ohr,hr->oh", predictors, scale))
        quantiles = np.array([np.quantile(standardised[rows, k], QUANTILE_LEVELS) for k, rows in knots])
        # A few years hold few independent outcomes of a long horizon: too few to estimate a skew, and so few
        # that the in-sample errors understate those to come.
        quantiles = (quantiles - quantiles[:, ::-1]) / 2 * (1 + _KNOTS / training_days)[:, None]
        complete = standardised[usable.all(axis=1)]
        covariance = complete.T @ complete / len(complete) + _MIN_ERROR_PCT**2 * np.eye(len(_KNOTS))
        arrays = {"location": location, "scale": scale, "scale_means": means, "covariance": covariance}
        # These two make up most of a stored fit.
        return arrays | {"shapes": quantiles.astype(np.float32), "profile": profile.astype(np.float32)}

    def _fit_location(self, x: Floats, y: Floats, usable: Bools, days: Ints) -> Floats:
        """The coefficients of the distance from the baseline, a row for each knot."""
        knots = list(enumerate(usable.T))
        rms = [np.sqrt(np.mean(x[rows, k] ** 2, axis=0)) for k, rows in knots]
        # A sum of seasonal flows nearly vanishes over a whole year. Scaled by its size there, it would get a
        # coefficient that is far too large for the days between the last knots.
        scales = np.maximum.accumulate(rms) + _MIN_ERROR_PCT
        recency = recency_weights(days, self.half_life_years * YEAR_DAYS)
        ridges = self.ridge + self.half_year_ridge * _KNOTS / _HALF_YEAR_DAYS
        scaled = [
            _huber_ridge(x[rows, k] / scales[k], y[rows, k], recency[rows], ridges[k]) for k, rows in knots
        ]
        return np.asarray(scaled / scales)

    def _fit_scale(self, predictors: Floats, residuals: Floats) -> Floats:
        """The slopes of the log absolute residual, shrunk toward errors in proportion to the volatility."""
        prior = np.array(self.scale_prior)
        abs_errors = (np.abs(residuals) + _MIN_ERROR_PCT) / np.exp(predictors @ prior)
        logs = np.log(abs_errors + self.small_error_share * abs_errors.mean())
        slopes = weighted_ridge(predictors, logs - logs.mean(), np.full(len(logs), 1 / len(logs)), self.ridge)
        # The added share flattens the slopes by about as much.
        return np.asarray(prior + slopes * (1 + self.small_error_share))


def joint_paths(fit: Fit, quantiles: Floats, count: int) -> Floats:
    """Simulate fills, paths by days, that keep the given quantiles of each day from tomorrow on.

    The days are joined by a Gaussian copula, with the correlation of the fit's standardised errors.
    """
    loadings = _knot_weights(np.arange(1, len(quantiles) + 1)) @ np.linalg.cholesky(fit.arrays["covariance"])
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    draws = np.random.default_rng(0).standard_normal((count // 2, len(_KNOTS)))
    last = len(QUANTILE_LEVELS) - 1
    nearest = np.clip(np.rint(100 * ndtr(draws @ loadings.T)).astype(np.int64) - 1, 0, last)
    # Every path has an antithetic twin, so that the paths' median is the outlook's.
    return np.asarray(quantiles[np.arange(len(quantiles)), np.vstack([nearest, last - nearest])])


@lru_cache(maxsize=_CACHED_FITS)
def _cached_fit(model: Outlook, regions: tuple[tuple[bytes, bytes], ...]) -> dict[str, np.ndarray]:
    """The pooled fit, which every region asks for. A region is given as the bytes of its days and fills."""
    arrays = ((np.frombuffer(days, "datetime64[D]"), np.frombuffer(fills)) for days, fills in regions)
    return model._fit_pooled([Observations(days, days, {"value": fills}) for days, fills in arrays])


def _grid(first_origin: int, last_origin: int) -> Ints:
    return np.arange(first_origin - LOOKBACK_DAYS, last_origin + YEAR_DAYS + 1)


def _donors(history: History, days: Ints) -> dict[str, Season]:
    """The other regions that have a norm of their own for all of the coming year."""
    others = {name.partition(":")[2]: Season.of(rows, days) for name, rows in history.feeds.items()}
    return {region: season for region, season in others.items() if season.own_years[_COMING_YEAR].all()}


def _training_set(regions: list[Observations]) -> _TrainingSet:
    known = [day_numbers(rows.times) for rows in regions]
    grid = _grid(min(days[0] for days in known), max(days[-1] for days in known))
    seasons = [Season.of(rows, grid) for rows in regions]
    profile = mean_of_known([season.profile for season in seasons])
    parts, outcomes, origin_days = [], [], []
    for season, days in zip(seasons, known, strict=True):
        origins = days[np.diff(days // _EXAMPLE_EVERY_DAYS, prepend=-1) != 0] - grid[0]
        parts.append(Regressors.of(season, profile, origins, _KNOTS))
        outcomes.append(season.fill[origins[:, None] + _KNOTS])
        origin_days.append(grid[origins])
    regressors = Regressors(*map(np.concatenate, zip(*parts, strict=True)))
    coming_profile = np.roll(profile[-YEAR_DAYS:], grid[-YEAR_DAYS] % YEAR_DAYS)
    return _TrainingSet(regressors, np.concatenate(outcomes), np.concatenate(origin_days), coming_profile)


def _knot_weights(horizons: Ints) -> Floats:
    """Horizons by knots: the weights that interpolate linearly in the logarithm of the horizon."""
    position = np.interp(np.log(horizons), np.log(_KNOTS), np.arange(len(_KNOTS)))
    return np.asarray(np.maximum(1 - np.abs(position[:, None] - np.arange(len(_KNOTS))), 0))


def _huber_ridge(x: Floats, y: Floats, recency: Floats, penalty: float) -> Floats:
    """Ridge regression with Huber's weights, so that no crisis or erratic small store dominates the fit."""
    weights = recency
    for _ in range(_HUBER_ITERATIONS):
        coefficients = weighted_ridge(x, y, weights / weights.sum(), penalty)
        abs_errors = np.abs(y - x @ coefficients)
        weights = recency / np.maximum(abs_errors, abs_errors.mean() + _MIN_ERROR_PCT)
    return coefficients
