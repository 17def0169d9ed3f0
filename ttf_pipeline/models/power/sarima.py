"""A regression with SARIMA(5,0,0)(2,0,0,24) errors, estimated by conditional least squares."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.features import Arrays, with_constant
from ttf_pipeline.models.power.day_model import DayModel
from ttf_pipeline.models.power.days import Days
from ttf_pipeline.models.power.regressors import EXOGENOUS, fit_regressors, regressors, select_by_lasso

_ORDER, _SEASONAL_ORDER = 5, 2
_MAX_LAG = _ORDER + _SEASONAL_ORDER * HOURS

_MAX_ITERATIONS = 50
_TOLERANCE, _RCOND = 1e-10, 1e-13
_CHUNK_HOURS = 2048


@dataclass(frozen=True, eq=False)
class Estimate:
    slopes: Floats
    ar: Floats
    seasonal_ar: Floats

    def forecast(self, prices: Floats, inputs: Floats) -> Floats:
        """The forecasts for the rows of `inputs` that lie beyond `prices`."""
        trend = inputs @ self.slopes
        errors = np.concatenate([prices - trend[: len(prices)], np.zeros(len(trend) - len(prices))])
        seasonal = np.zeros(_SEASONAL_ORDER * HOURS + 1)
        seasonal[::HOURS] = [1.0, *-self.seasonal_ar]
        oldest_first = -np.convolve([1.0, *-self.ar], seasonal)[:0:-1]
        for hour in range(len(prices), len(errors)):
            errors[hour] = oldest_first @ errors[hour - _MAX_LAG : hour]
        return (trend + errors)[len(prices) :]


def estimate(prices: Floats, inputs: Floats) -> Estimate:
    """Estimate from hourly rows. `inputs` needs its own constant, and the 53 hours after a NaN are left out.

    An innovation is linear in the 18 lags of the price and the inputs. So their Gram matrix is all that
    is needed of the data, and each iteration solves exactly for one of the three groups of parameters.
    """
    gram = _lagged_gram(np.column_stack([prices, inputs]))
    # Each group is a polynomial that starts with 1. In the sums s and t index the seasonal lags, p and q
    # the hourly lags, and i and j the columns.
    seasonal, ar = np.eye(1, _SEASONAL_ORDER + 1)[0], np.eye(1, _ORDER + 1)[0]
    last_rss = np.inf
    for _ in range(_MAX_ITERATIONS):
        lags = np.outer(seasonal, ar)
        combination, _ = _minimise_monic(np.einsum("sp,spitqj,tq->ij", lags, gram, lags, optimize=True))
        errors = np.einsum("i,spitqj,j->sptq", combination, gram, combination, optimize=True)
        ar, _ = _minimise_monic(np.einsum("s,sptq,t->pq", seasonal, errors, seasonal))
        seasonal, rss = _minimise_monic(np.einsum("p,sptq,q->st", ar, errors, ar))
        if last_rss - rss <= _TOLERANCE * rss:
            break
        last_rss = rss
    return Estimate(-combination[1:], -ar[1:], -seasonal[1:])


def _lagged_gram(series: Floats) -> Floats:
    """The Gram matrix of the lagged columns, with both its sides indexed by seasonal lag, lag and column."""
    lags = np.add.outer(HOURS * np.arange(_SEASONAL_ORDER + 1), np.arange(_ORDER + 1)).ravel()
    holes = np.convolve(np.isnan(series[:, 0]), np.ones(_MAX_LAG + 1), "valid")
    hours = _MAX_LAG + np.flatnonzero(holes == 0)
    gram = np.zeros((len(lags) * series.shape[1],) * 2)
    for part in np.array_split(hours, len(hours) // _CHUNK_HOURS + 1):
        lagged = series[part[:, None] - lags].reshape(len(part), len(gram))
        gram += lagged.T @ lagged
    return gram.reshape((_SEASONAL_ORDER + 1, _ORDER + 1, series.shape[1]) * 2)


def _minimise_monic(gram: Floats) -> tuple[Floats, float]:
    """The vector that starts with 1 and minimises this quadratic form, and the minimum."""
    vector = np.concatenate([[1.0], -np.linalg.lstsq(gram[1:, 1:], gram[1:, 0], rcond=_RCOND)[0]])
    return vector, float(vector @ gram @ vector)


@dataclass(frozen=True)
class Sarima(DayModel):
    """SARIMA on the calendar alone, or SARIMAX on every input. A lasso selects the regressors first."""

    exogenous: bool = False

    # The paper's seven years.
    training_days = 2556
    refit = "monthly"

    @property
    def kinds(self) -> tuple[str, ...]:
        return EXOGENOUS if self.exogenous else ()

    def train(self, days: Days, rows: np.ndarray) -> Arrays:
        arrays = fit_regressors(days, rows)
        inputs, prices = regressors(days, arrays), np.full_like(days.prices, np.nan)
        prices[rows] = days.prices[rows]
        selected = select_by_lasso(inputs[rows].reshape(len(rows) * HOURS, -1), prices[rows].ravel())
        fitted = estimate(prices.ravel(), _design(inputs, selected))
        return {**arrays, "selected": selected, **vars(fitted)}

    def forecast(self, arrays: Arrays, days: Days) -> Floats:
        fitted = Estimate(arrays["slopes"], arrays["ar"], arrays["seasonal_ar"])
        inputs = _design(regressors(days, arrays), arrays["selected"])
        return fitted.forecast(days.prices[:-1].ravel(), inputs)


def _design(inputs: Floats, selected: np.ndarray) -> Floats:
    return with_constant(inputs.reshape(-1, inputs.shape[2])[:, selected])
