"""The storage outlook: a location-scale regression about the five-year norm, pooled over the regions.

It is fitted at a few horizons, and its parameters are interpolated between those. Every setting was chosen on
origins before 2018.
"""

from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from ttf_pipeline._arrays import Bools, Floats, Ints
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS, CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.history import History, Observations, Steps
from ttf_pipeline.models.storage.regressors import LOOKBACK_DAYS, Regressors
from ttf_pipeline.models.storage.season import YEAR_DAYS, Season, day_numbers, mean_of_known

REGIONS_FEED = "storage"
"""The other regions' fills are the feeds `storage:DE` and so on."""
RESOLUTION_PCT = 1 / 32
"""Quantiles are multiples of this. A power of two leaves their last bytes zero, which halves their tables."""

_KNOTS = np.array([1, 3, 7, 14, 30, 60, 90, 120, 150, 180, 240, 300, YEAR_DAYS])
_MEDIAN = len(QUANTILE_LEVELS) // 2
_EXAMPLE_EVERY_DAYS = 5
"""Neighbouring days tell nearly the same, and five days apart the examples meet every weekday."""
_FEWEST_TRAINING_DAYS = 150
_HALF_YEAR_DAYS = 180
_REWEIGHTINGS = 3
_FITS_KEPT = 16
_LEAST_ERROR_PCT = 0.01
_OVERFILL_PCT = 1.0
_SLOWEST_LIMIT_PCT = 0.5
"""A store can always move this much in a day, even if it was never seen to."""


@dataclass(frozen=True)
class Outlook(Forecaster):
    ridge: float = 0.05
    """The penalty of both regressions, for each example."""
    half_year_ridge: float = 0.1
    """What the location's penalty grows by over 180 days of horizon, as the examples overlap more."""
    half_life_years: float = 3.0
    """The age at which an example counts half in the location's regression."""
    scale_prior: tuple[float, ...] = (0.25, 0.75, 0.0, 0.0)
    """The slopes of the error's size before any data, in the order of `Regressors.of_scale`."""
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
        return Fit(
            _shared_fit(self, tuple(sorted((r.times.tobytes(), r["value"].tobytes()) for r in regions)))
        )

    def _fitted(self, regions: list[Observations]) -> dict[str, np.ndarray]:
        examples, outcomes, days, profile = _examples(regions)
        usable = np.isfinite(outcomes + examples.baseline + examples.of_location.sum(axis=-1))
        usable &= np.isfinite(examples.volatility).all(axis=-1)
        spans = np.array([len(np.unique(days[own] // _EXAMPLE_EVERY_DAYS)) for own in usable.T])
        if (spans := spans * _EXAMPLE_EVERY_DAYS).min() < _FEWEST_TRAINING_DAYS:
            raise CannotForecastError("there is no region with enough years")
        knots = list(enumerate(usable.T))
        location = self._location(examples.of_location, outcomes - examples.baseline, usable, days)
        centre = examples.centre(location)
        errors, predictors = outcomes - centre, examples.of_scale(centre)
        means = np.array([predictors[own, k].mean(axis=0) for k, own in knots])
        predictors -= means
        scale = np.array([self._log_size(predictors[own, k], errors[own, k]) for k, own in knots])
        standardised = errors / np.exp(np.einsum("ohr,hr->oh", predictors, scale))
        shapes = np.array([np.quantile(standardised[own, k], QUANTILE_LEVELS) for k, own in knots])
        # A few years hold few separate outcomes of a long horizon: too few to tell a skew, and so few that
        # the errors in the sample understate those to come.
        shapes = (shapes - shapes[:, ::-1]) / 2 * (1 + _KNOTS / spans)[:, None]
        whole = standardised[usable.all(axis=1)]
        covariance = whole.T @ whole / len(whole) + _LEAST_ERROR_PCT**2 * np.eye(len(_KNOTS))
        arrays = {"location": location, "scale": scale, "scale_means": means, "covariance": covariance}
        # These two make up most of a stored fit.
        return arrays | {"shapes": shapes.astype(np.float32), "profile": profile.astype(np.float32)}

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        today = int(day_numbers(history.times).max())
        horizons, days = day_numbers(steps.times) - today, _grid(today, today)
        season, coming = Season.of(history.target, days), slice(LOOKBACK_DAYS, LOOKBACK_DAYS + YEAR_DAYS + 1)
        donors = {}
        if season.lacks_years(coming):
            others = {name.partition(":")[2]: Season.of(rows, days) for name, rows in history.feeds.items()}
            donors = {name: other for name, other in others.items() if other.own_years[coming].all()}
        season = season.borrowing([*donors.values()]) if donors else season
        given = Regressors.of(
            season, fit.arrays["profile"][days % YEAR_DAYS], np.array([LOOKBACK_DAYS]), horizons
        )
        weights = _knot_weights(horizons)
        location, scale, means, shapes = (
            weights @ fit.arrays[name] for name in ("location", "scale", "scale_means", "shapes")
        )
        if np.isnan(centre := given.centre(location)).any():
            raise CannotForecastError("no region has these days in the last five years")
        size = np.exp(np.sum(np.nan_to_num(given.of_scale(centre)[0] - means) * scale, axis=1))
        size *= 1 + self.borrowed_widening * np.mean(season.own_years[coming] == 0)
        flows = np.concatenate([each.flow for each in (season, *donors.values())])
        fill, ceiling = season.fill[LOOKBACK_DAYS], given.full[0] + _OVERFILL_PCT
        lowest = np.maximum(fill - horizons * np.fmax.reduce(-flows, initial=_SLOWEST_LIMIT_PCT), 0)
        highest = np.minimum(fill + horizons * np.fmax.reduce(flows, initial=_SLOWEST_LIMIT_PCT), ceiling)
        quantiles = np.clip(centre.T + size[:, None] * shapes, lowest[:, None], highest[:, None])
        quantiles = np.round(quantiles / RESOLUTION_PCT) * RESOLUTION_PCT
        notes = [f"borrows its seasonal pattern from {', '.join(donors)}"] if donors else []
        return Prediction(quantiles[:, _MEDIAN], quantiles, tuple(notes))

    def _location(self, regressors: Floats, distances: Floats, usable: Bools, days: Ints) -> Floats:
        """A row of coefficients for each knot."""
        knots = list(enumerate(usable.T))
        sizes = [np.sqrt(np.mean(regressors[own, k] ** 2, axis=0)) for k, own in knots]
        # A sum of seasonal flows nearly vanishes over a whole year. Scaled by its size there, it would get a
        # coefficient that is far too large for the days between the last knots.
        units = np.maximum.accumulate(sizes) + _LEAST_ERROR_PCT
        recency = 0.5 ** ((days.max() - days) / (self.half_life_years * YEAR_DAYS))
        ridges = self.ridge + self.half_year_ridge * _KNOTS / _HALF_YEAR_DAYS
        fitted = [
            _robust(regressors[own, k] / units[k], distances[own, k], recency[own], ridges[k])
            for k, own in knots
        ]
        return np.asarray(fitted / units)

    def _log_size(self, predictors: Floats, errors: Floats) -> Floats:
        """The penalty pulls toward errors that are in proportion to a store's own volatility."""
        prior = np.array(self.scale_prior)
        sizes = (np.abs(errors) + _LEAST_ERROR_PCT) / np.exp(predictors @ prior)
        logs = np.log(sizes + self.small_error_share * sizes.mean())
        # The added share flattens the slopes by about as much.
        slopes = _ridge(predictors, logs - logs.mean(), np.ones(len(logs)), self.ridge)
        return np.asarray(prior + slopes * (1 + self.small_error_share))


def joint_paths(fit: Fit, quantiles: Floats, count: int) -> Floats:
    """Paths by days, from the quantiles of the days from tomorrow on. Each day keeps its distribution.

    The days are joined by a Gaussian copula, with the correlation of the fit's standardised errors.
    """
    loadings = _knot_weights(np.arange(1, len(quantiles) + 1)) @ np.linalg.cholesky(fit.arrays["covariance"])
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    draws = np.random.default_rng(0).standard_normal((count // 2, len(_KNOTS)))
    last = len(QUANTILE_LEVELS) - 1
    nearest = np.clip(np.rint(100 * ndtr(draws @ loadings.T)).astype(np.int64) - 1, 0, last)
    # Every path has a mirror image, so that the paths' median is the outlook's.
    return np.asarray(quantiles[np.arange(len(quantiles)), np.vstack([nearest, last - nearest])])


@lru_cache(maxsize=_FITS_KEPT)
def _shared_fit(model: Outlook, regions: tuple[tuple[bytes, bytes], ...]) -> dict[str, np.ndarray]:
    """The fit is pooled, so every region asks for the same one. Each is given as its days and its fills."""
    arrays = ((np.frombuffer(days, "datetime64[D]"), np.frombuffer(fills)) for days, fills in regions)
    return model._fitted([Observations(days, days, {"value": fills}) for days, fills in arrays])


def _grid(first_origin: int, last_origin: int) -> Ints:
    return np.arange(first_origin - LOOKBACK_DAYS, last_origin + YEAR_DAYS + 1)


def _examples(regions: list[Observations]) -> tuple[Regressors, Floats, Ints, Floats]:
    """Every region's past origins: their regressors, their outcomes at the knots, and their days.

    With them comes the regions' common profile for the coming year, by the day number modulo a year.
    """
    known = [day_numbers(rows.times) for rows in regions]
    grid = _grid(min(days[0] for days in known), max(days[-1] for days in known))
    seasons = [Season.of(rows, grid) for rows in regions]
    profile = mean_of_known([season.profile for season in seasons])
    origins = [days[np.diff(days // _EXAMPLE_EVERY_DAYS, prepend=-1) != 0] - grid[0] for days in known]
    parts = [
        Regressors.of(season, profile, own, _KNOTS) for season, own in zip(seasons, origins, strict=True)
    ]
    outcomes = [season.fill[own[:, None] + _KNOTS] for season, own in zip(seasons, origins, strict=True)]
    joined = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Regressors))
    coming = np.roll(profile[-YEAR_DAYS:], grid[-YEAR_DAYS] % YEAR_DAYS)
    return Regressors(*joined), np.concatenate(outcomes), grid[np.concatenate(origins)], coming


def _knot_weights(horizons: Ints) -> Floats:
    """Horizons by knots: the weights that interpolate linearly in the logarithm of the horizon."""
    place = np.interp(np.log(horizons), np.log(_KNOTS), np.arange(len(_KNOTS)))
    return np.asarray(np.maximum(1 - np.abs(place[:, None] - np.arange(len(_KNOTS))), 0))


def _robust(regressors: Floats, outcomes: Floats, recency: Floats, penalty: float) -> Floats:
    """Ridge regression with Huber's weights, so that no crisis or erratic small store rules the fit."""
    weights = recency
    for _ in range(_REWEIGHTINGS):
        coefficients = _ridge(regressors, outcomes, weights, penalty)
        misses = np.abs(outcomes - regressors @ coefficients)
        weights = recency / np.maximum(misses, misses.mean() + _LEAST_ERROR_PCT)
    return coefficients


def _ridge(regressors: Floats, outcomes: Floats, weights: Floats, penalty: float) -> Floats:
    weighted = regressors.T * (weights / weights.sum())
    gram = weighted @ regressors + penalty * np.eye(len(weighted))
    return np.asarray(np.linalg.solve(gram, weighted @ outcomes))
