"""Three textbook methods of value at risk. Each applies today's exposures to the tenors' past returns."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.curve.averages import lagged, trailing_windows
from ttf_pipeline.curve.tenors import TenorBooks

PEERS = ("historical", "riskmetrics", "filtered_historical")

_HISTORICAL_DAYS, _FILTERED_DAYS = 250, 500
_RISKMETRICS_DECAY, _MIN_RISKMETRICS_DAYS, _MIN_VOLATILITY_DAYS = 0.94, 60, 10


@dataclass(frozen=True, eq=False)
class Peers:
    books: TenorBooks
    returns: Floats
    precision: type[np.floating] = np.float64

    @cached_property
    def _volatility(self) -> Floats:
        squares = pl.DataFrame(np.square(self.returns), orient="row").fill_nan(None)
        mean = pl.all().ewm_mean(alpha=1 - _RISKMETRICS_DECAY, min_samples=_MIN_VOLATILITY_DAYS)
        volatility = np.sqrt(squares.select(mean.forward_fill()).to_numpy()).reshape(self.returns.shape)
        return np.where(volatility > 0, volatility, np.nan)

    @cached_property
    def _windows(self) -> list[tuple[Floats, Floats]]:
        """For plain and standardised returns: the tenors' windows, and the books' masks of 0 or NaN."""
        return [
            (
                trailing_windows(np.nan_to_num(returns), _FILTERED_DAYS, 0.0, self.precision),
                trailing_windows(0 * self.books.total(returns), _FILTERED_DAYS, np.nan, self.precision),
            )
            for returns in (self.returns, self.returns / lagged(self._volatility))
        ]

    def quantiles(self, rows: Ints, exposures: Floats, levels: Floats) -> Floats:
        """One day's profit, as peers by rows by books by levels. `exposures` is rows by books by tenors."""
        multipliers = (exposures, exposures * np.nan_to_num(self._volatility[rows, None]))
        plain, filtered = (
            multiplier.astype(self.precision) @ returns[rows] + mask[rows]
            for multiplier, (returns, mask) in zip(multipliers, self._windows, strict=True)
        )
        observed = np.isfinite(plain)
        weights = (_RISKMETRICS_DECAY ** np.arange(_FILTERED_DAYS)[::-1]).astype(self.precision)
        has_history = observed.sum(axis=2) >= _MIN_RISKMETRICS_DAYS
        total_weight = np.where(has_history, observed.astype(self.precision) @ weights, np.nan)
        variance = np.square(np.where(observed, plain, 0)) @ weights / total_weight
        riskmetrics = np.sqrt(variance)[:, :, None] * np.array([*map(NormalDist().inv_cdf, levels)])
        historical = _weibull_quantiles(plain[:, :, -_HISTORICAL_DAYS:], levels)
        return np.stack([historical, riskmetrics, _weibull_quantiles(filtered, levels)])


def _weibull_quantiles(values: Floats, levels: Floats) -> Floats:
    """The quantiles of the finite values at rank (n + 1) p, under which a new one falls with chance p."""
    ordered, count = np.sort(values), np.isfinite(values).sum(axis=-1, keepdims=True)
    ranks = np.clip((count + 1) * levels - 1, 0, np.maximum(count - 1, 0))
    low, high = (np.take_along_axis(ordered, end(ranks).astype(np.int64), -1) for end in (np.floor, np.ceil))
    return np.asarray(low + ranks % 1 * (high - low))
