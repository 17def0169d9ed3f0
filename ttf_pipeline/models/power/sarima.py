"""A regression with SARIMA(5,0,0)(2,0,0,24) errors, estimated by conditional least squares."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.features import Arrays, with_constant
from ttf_pipeline.models.power.day_model import DayModel
from ttf_pipeline.models.power.days import Days
from ttf_pipeline.models.power.regressors import EXOGENOUS, fit_regressors, regressors, select_by_lasso

ORDER, SEASONAL_ORDER = 5, 2
MEMORY = ORDER + SEASONAL_ORDER * HOURS

_MOST_ROUNDS = 50
_CONVERGED = 1e-10


@dataclass(frozen=True, eq=False)
class Estimate:
    slopes: Floats
    ar: Floats
    seasonal_ar: Floats

    def forecast(self, prices: Floats, inputs: Floats) -> Floats:
        """The prices of the rows of `inputs` that lie beyond `prices`."""
        trend = inputs @ self.slopes
        errors = np.concatenate([prices - trend[: len(prices)], np.zeros(len(trend) - len(prices))])
        seasonal = np.zeros(SEASONAL_ORDER * HOURS + 1)
        seasonal[::HOURS] = [1.0, *-self.seasonal_ar]
        oldest_first = -np.convolve([1.0, *-self.ar], seasonal)[:0:-1]
        for hour in range(len(prices), len(errors)):
            errors[hour] = oldest_first @ errors[hour - MEMORY : hour]
        return (trend + errors)[len(prices) :]


def estimate(prices: Floats, inputs: Floats) -> Estimate:
    """`inputs` needs its own constant. Hours within 53 of a NaN price are left out of the sum of squares.

    An innovation is linear in the 18 lags of the price and the inputs. So their Gram matrix is all that
    is needed of the data, and each round solves exactly for one of the three groups of parameters.
    """
    gram = _lagged_gram(np.column_stack([prices, inputs]))
    seasonal, short = np.eye(1, SEASONAL_ORDER + 1)[0], np.eye(1, ORDER + 1)[0]
    squares = np.inf
    for _ in range(_MOST_ROUNDS):
        lags = np.outer(seasonal, short)
        combination, _ = _lowest(np.einsum("sp,spitqj,tq->ij", lags, gram, lags, optimize=True))
        errors = np.einsum("i,spitqj,j->sptq", combination, gram, combination, optimize=True)
        short, _ = _lowest(np.einsum("s,sptq,t->pq", seasonal, errors, seasonal))
        seasonal, reached = _lowest(np.einsum("p,sptq,q->st", short, errors, short))
        if squares - reached <= _CONVERGED * reached:
            break
        squares = reached
    return Estimate(-combination[1:], -short[1:], -seasonal[1:])


def _lagged_gram(series: Floats) -> Floats:
    """Indexed twice by seasonal lag, lag and column."""
    lags = np.add.outer(HOURS * np.arange(SEASONAL_ORDER + 1), np.arange(ORDER + 1)).ravel()
    holes = np.convolve(np.isnan(series[:, 0]), np.ones(MEMORY + 1), "valid")
    hours = MEMORY + np.flatnonzero(holes == 0)
    gram = np.zeros((len(lags) * series.shape[1],) * 2)
    for part in np.array_split(hours, len(hours) // 2048 + 1):
        lagged = series[part[:, None] - lags].reshape(len(part), len(gram))
        gram += lagged.T @ lagged
    return gram.reshape((SEASONAL_ORDER + 1, ORDER + 1, series.shape[1]) * 2)


def _lowest(gram: Floats) -> tuple[Floats, float]:
    """The vector that starts with 1 and minimises this quadratic form, and the minimum."""
    vector = np.concatenate([[1.0], -np.linalg.lstsq(gram[1:, 1:], gram[1:, 0], rcond=1e-13)[0]])
    return vector, float(vector @ gram @ vector)


@dataclass(frozen=True)
class Sarima(DayModel):
    """On the calendar alone or, as SARIMAX, on every input. A lasso selects the regressors first."""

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
        found = estimate(prices.ravel(), _design(inputs, selected))
        return {**arrays, "selected": selected, **vars(found)}

    def forecast(self, arrays: Arrays, days: Days) -> Floats:
        found = Estimate(arrays["slopes"], arrays["ar"], arrays["seasonal_ar"])
        return found.forecast(days.prices[:-1].ravel(), _design(regressors(days, arrays), arrays["selected"]))


def _design(inputs: Floats, selected: np.ndarray) -> Floats:
    return with_constant(inputs.reshape(-1, inputs.shape[2])[:, selected])
