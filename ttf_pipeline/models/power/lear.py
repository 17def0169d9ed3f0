"""LEAR, the lasso-estimated autoregression of Lago, Marcjasz, De Schutter and Weron (2021)."""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.lake.tables.power import FUNDAMENTALS
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.features import Arrays
from ttf_pipeline.models.power.day_model import DayModel
from ttf_pipeline.models.power.days import HUB_WIND, RENEWABLES, SUNSHINE, Days
from ttf_pipeline.models.power.lasso import lasso_by_aic

WINDOWS = (56, 84, 1092, 1456)

_PRICE_LAGS, _INPUT_LAGS = (1, 2, 3, 7), (0, 1, 7)
_MAD_OF_A_NORMAL = 0.6744897501960817


@dataclass(frozen=True)
class Lear(DayModel):
    """One calibration window: for each hour, a lasso on 247 inputs."""

    window: int

    kinds = (*FUNDAMENTALS, HUB_WIND, SUNSHINE)
    refit = "daily"

    @property
    def training_days(self) -> int:
        return self.window

    def train(self, days: Days, rows: np.ndarray) -> Arrays:
        series = _series(days)
        centre, spread = _median_and_mad(series[rows])
        scaled = np.arcsinh((series - centre) / spread)
        lasso = lasso_by_aic(_inputs(scaled, days, rows), scaled[rows, :HOURS])
        weights = lasso.weights.astype(np.float32)
        return {"centre": centre, "spread": spread, "weights": weights, "intercepts": lasso.intercepts}

    def forecast(self, arrays: Arrays, days: Days) -> Floats:
        centre, spread = arrays["centre"], arrays["spread"]
        scaled = np.arcsinh((_series(days) - centre) / spread)
        outputs = arrays["weights"] @ _inputs(scaled, days, np.array([-1]))[0] + arrays["intercepts"]
        prices: Floats = centre[:HOURS] + spread[:HOURS] * np.sinh(outputs)
        return prices


def _series(days: Days) -> Floats:
    """24 columns each for the price, the load, and wind and solar power together."""
    return np.hstack([days.prices, *days.totals(("load",), RENEWABLES)])


def _inputs(scaled: Floats, days: Days, rows: np.ndarray) -> Floats:
    prices = (scaled[rows - lag, :HOURS] for lag in _PRICE_LAGS)
    forecasts = (scaled[rows - lag, HOURS:] for lag in _INPUT_LAGS)
    return np.hstack([*prices, *forecasts, np.eye(7)[days.weekdays[rows]]])


def _median_and_mad(values: Floats) -> tuple[Floats, Floats]:
    centre = np.median(values, axis=0)
    mad = np.median(np.abs(values - centre), axis=0) / _MAD_OF_A_NORMAL
    # A column that is mostly one value, like solar power at dawn, has no MAD to speak of.
    spread = np.maximum(mad, 0.1 * values.std(axis=0))
    return centre, np.where(spread > 0, spread, 1.0)
