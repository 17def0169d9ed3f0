"""Three textbook methods. Each applies today's exposures to the past returns of the same tenors."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.curve.averages import lagged, windows
from ttf_pipeline.curve.tenors import TenorBooks

PEERS = ("historical", "riskmetrics", "filtered_historical")

_HISTORICAL_DAYS, _FILTERED_DAYS, _FEWEST_DAYS = 250, 500, 60
_RISKMETRICS_MEMORY, _FEWEST_FOR_A_VOLATILITY = 0.94, 10


@dataclass(frozen=True, eq=False)
class Peers:
    books: TenorBooks
    returns: Floats
    precision: type[np.floating] = np.float64

    @cached_property
    def _volatility(self) -> Floats:
        squares = pl.DataFrame(np.square(self.returns), orient="row").fill_nan(None)
        mean = pl.all().ewm_mean(alpha=1 - _RISKMETRICS_MEMORY, min_samples=_FEWEST_FOR_A_VOLATILITY)
        volatility = np.sqrt(squares.select(mean.forward_fill()).to_numpy()).reshape(self.returns.shape)
        return np.where(volatility > 0, volatility, np.nan)

    @cached_property
    def _windows(self) -> list[tuple[Floats, Floats]]:
        """Of the plain and the filtered returns: each tenor's, and NaN where a book's is unknown."""
        return [
            (
                windows(np.nan_to_num(returns), _FILTERED_DAYS, 0.0, self.precision),
                windows(0 * self.books.total(returns), _FILTERED_DAYS, np.nan, self.precision),
            )
            for returns in (self.returns, self.returns / lagged(self._volatility))
        ]

    def quantiles(self, rows: slice | Ints, exposures: Floats, levels: Floats) -> Floats:
        """Peers by rows by books by levels, of one day's profit. `exposures` is rows by books by tenors."""
        sized = (exposures, exposures * np.nan_to_num(self._volatility[rows, None]))
        past, filtered = (
            held.astype(self.precision) @ returns[rows] + unknown[rows]
            for held, (returns, unknown) in zip(sized, self._windows, strict=True)
        )
        known = np.isfinite(past)
        weights = (_RISKMETRICS_MEMORY ** np.arange(_FILTERED_DAYS)[::-1]).astype(self.precision)
        total = np.where(known.sum(axis=2) >= _FEWEST_DAYS, known.astype(self.precision) @ weights, np.nan)
        variance = np.square(np.where(known, past, 0)) @ weights / total
        normal = np.array([NormalDist().inv_cdf(level) for level in levels])
        return np.stack(
            [
                _quantiles(past[:, :, -_HISTORICAL_DAYS:], levels),
                np.sqrt(variance)[:, :, None] * normal,
                _quantiles(filtered, levels),
            ]
        )


def _quantiles(values: Floats, levels: Floats) -> Floats:
    """Of each row's known values. At position (n + 1) p, a new value falls under it with probability p."""
    ordered, count = np.sort(values), np.isfinite(values).sum(axis=-1, keepdims=True)
    place = np.clip((count + 1) * levels - 1, 0, np.maximum(count - 1, 0))
    low, high = (np.take_along_axis(ordered, end(place).astype(np.int64), -1) for end in (np.floor, np.ceil))
    return np.asarray(low + place % 1 * (high - low))
