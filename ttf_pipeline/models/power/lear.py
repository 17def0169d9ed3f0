"""LEAR, the lasso-estimated autoregression of Lago, Marcjasz, De Schutter and Weron (2021)."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.lake.tables.power import FUNDAMENTALS
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.features import Arrays
from ttf_pipeline.models.power.day_model import DayModel
from ttf_pipeline.models.power.days import HUB_WIND, RENEWABLES, SUNSHINE, WEEK, Days
from ttf_pipeline.models.power.lasso import lasso_by_aic

WINDOWS = (56, 84, 1092, 1456)

_PRICE_LAGS, _INPUT_LAGS = (1, 2, 3, 7), (0, 1, 7)
_MAD_OF_A_NORMAL = 0.6744897501960817
_MIN_MAD_OVER_STD = 0.1


@dataclass(frozen=True)
class Lear(DayModel):
    """LEAR on one calibration window, in days: for each hour, a lasso on up to 247 regressors."""

    window: int

    kinds = (*FUNDAMENTALS, HUB_WIND, SUNSHINE)
    refit = "daily"

    @property
    def training_days(self) -> int:
        return self.window

    def train(self, days: Days, rows: np.ndarray) -> Arrays:
        series = _series(days)
        centre, scale = _median_and_mad(series[rows])
        transformed = np.arcsinh((series - centre) / scale)
        lasso = lasso_by_aic(_regressors(transformed, days, rows), transformed[rows, :HOURS])
        weights = lasso.weights.astype(np.float32)
        return {"centre": centre, "spread": scale, "weights": weights, "intercepts": lasso.intercepts}

    def forecast(self, arrays: Arrays, days: Days) -> Floats:
        centre, scale = arrays["centre"], arrays["spread"]
        transformed = np.arcsinh((_series(days) - centre) / scale)
        regressors = _regressors(transformed, days, days.delivery_row)[0]
        outputs = arrays["weights"] @ regressors + arrays["intercepts"]
        prices: Floats = centre[:HOURS] + scale[:HOURS] * np.sinh(outputs)
        return prices


def _series(days: Days) -> Floats:
    """Days by 24 columns each for the price, the load, and wind and solar power together."""
    return np.hstack([days.prices, *days.totals(("load",), RENEWABLES)])


def _regressors(transformed: Floats, days: Days, rows: np.ndarray) -> Floats:
    prices = (transformed[rows - lag, :HOURS] for lag in _PRICE_LAGS)
    forecasts = (transformed[rows - lag, HOURS:] for lag in _INPUT_LAGS)
    return np.hstack([*prices, *forecasts, np.eye(WEEK)[days.weekdays[rows]]])


def _median_and_mad(values: Floats) -> tuple[Floats, Floats]:
    centre = np.median(values, axis=0)
    mad = np.median(np.abs(values - centre), axis=0) / _MAD_OF_A_NORMAL
    # A column that is mostly one value, like solar power at dawn, has no MAD to speak of.
    scale = np.maximum(mad, _MIN_MAD_OVER_STD * values.std(axis=0))
    return centre, np.where(scale > 0, scale, 1.0)
