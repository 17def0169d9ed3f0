"""Trailing statistics of arrays of days by series, as known on each day. NaN is a missing observation."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ttf_pipeline._arrays import Floats, Ints

DECAYS = (0.8, 0.95, 0.99)
"""The EWMA's daily decay factors, with memories of about a week, a month and half a year."""
EWMA_DAYS = 400

_BLOCK_DAYS = 128
_HALF_CREDIBILITY_DAYS = 10


def ewma(values: Floats, decays: Sequence[float] = DECAYS) -> Floats:
    """The exponentially weighted mean of the last `EWMA_DAYS`, as one matrix product per block of days."""
    observed, block_weights = np.isfinite(values), _block_weights(tuple(decays))
    means = np.full(values.shape, np.nan)
    for start in range(0, len(values), _BLOCK_DAYS):
        first, stop = max(start + 1 - EWMA_DAYS, 0), min(start + _BLOCK_DAYS, len(values))
        active, offset = observed[first:stop].any(axis=0), EWMA_DAYS - 1 - (start - first)
        weights = block_weights[: stop - start, offset : offset + stop - first]
        mask = observed[first:stop, active]
        total_weight = weights @ mask.astype(np.float64)
        sums = weights @ np.where(mask, values[first:stop, active], 0.0)
        means[start:stop, active] = sums / np.where(total_weight > 0, total_weight, np.nan)
    return means


@cache
def ewma_weights(decays: tuple[float, ...] = DECAYS) -> Floats:
    """The weight of each of the last `EWMA_DAYS`, oldest first, in an equal mix of these decays."""
    return np.asarray(np.mean([(1 - decay) * decay ** np.arange(EWMA_DAYS)[::-1] for decay in decays], 0))


@cache
def _block_weights(decays: tuple[float, ...]) -> Floats:
    """A banded matrix with a row for each day of a block, and a column for each day that its EWMA reads."""
    by_age = ewma_weights(decays)[::-1]
    ages = np.arange(_BLOCK_DAYS)[:, None] - np.arange(1 - EWMA_DAYS, _BLOCK_DAYS)
    return np.where((ages >= 0) & (ages < EWMA_DAYS), by_age[ages % EWMA_DAYS], 0.0)


def observation_count(values: Floats) -> Ints:
    """The number of observations among the last `EWMA_DAYS`."""
    counts = np.cumsum(np.isfinite(values), axis=0)
    counts[EWMA_DAYS:] -= counts[:-EWMA_DAYS].copy()
    return counts


def credibility(values: Floats) -> Floats:
    """The weight, from 0 to 1, that an estimate from these observations gets against its prior."""
    return np.asarray(1 - 1 / (1 + np.square(observation_count(values) / _HALF_CREDIBILITY_DAYS)))


def shrink_to_prior(estimate: Floats, values: Floats, prior: Floats) -> Floats:
    return np.where(np.isfinite(estimate), prior + credibility(values) * (estimate - prior), prior)


def trailing_windows(values: Floats, days: int, fill: float, dtype: type[np.floating] = np.float64) -> Floats:
    """A view of days by series by the last `days` values, with `fill` for those before the first day."""
    padded = np.pad(values.T, ((0, 0), (days - 1, 0)), constant_values=fill)
    return sliding_window_view(np.ascontiguousarray(padded, dtype), days, axis=1).transpose(1, 0, 2)


def lagged(values: Floats) -> Floats:
    return np.vstack([np.full_like(values[:1], np.nan), values[:-1]])
