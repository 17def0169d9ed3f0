"""Averages of each column's recent values, as known on each day. NaN is a day without a value."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ttf_pipeline._arrays import Floats, Ints

MEMORIES = (0.8, 0.95, 0.99)
"""The weight that a day keeps when it gets one older: a week's memory, a month's and half a year's."""
DAYS_WEIGHED = 400

_BLOCK_DAYS = 128
_EVEN_TRUST_DAYS = 10
"""With this many real days, they and the prior count alike."""


def recent_mean(values: Floats, memories: Sequence[float] = MEMORIES) -> Floats:
    known, weights = np.isfinite(values), _block_weights(tuple(memories))
    means = np.full(values.shape, np.nan)
    for start in range(0, len(values), _BLOCK_DAYS):
        first, stop = max(start + 1 - DAYS_WEIGHED, 0), min(start + _BLOCK_DAYS, len(values))
        used, skipped = known[first:stop].any(axis=0), DAYS_WEIGHED - 1 - (start - first)
        block, counted = weights[: stop - start, skipped : skipped + stop - first], known[first:stop, used]
        total = block @ counted.astype(np.float64)
        sums = block @ np.where(counted, values[first:stop, used], 0.0)
        means[start:stop, used] = sums / np.where(total > 0, total, np.nan)
    return means


@cache
def day_weights(memories: tuple[float, ...] = MEMORIES) -> Floats:
    """Oldest first. The memories count alike."""
    return np.asarray(np.mean([(1 - kept) * kept ** np.arange(DAYS_WEIGHED)[::-1] for kept in memories], 0))


@cache
def _block_weights(memories: tuple[float, ...]) -> Floats:
    """A block's days, by those days and the ones that are weighed before them."""
    by_age = day_weights(memories)[::-1]
    ages = np.arange(_BLOCK_DAYS)[:, None] - np.arange(1 - DAYS_WEIGHED, _BLOCK_DAYS)
    return np.where((ages >= 0) & (ages < DAYS_WEIGHED), by_age[ages % DAYS_WEIGHED], 0.0)


def recent_count(values: Floats) -> Ints:
    counts = np.cumsum(np.isfinite(values), axis=0)
    counts[DAYS_WEIGHED:] -= counts[:-DAYS_WEIGHED].copy()
    return counts


def trust(values: Floats) -> Floats:
    """The weight of a column's own recent days against a prior's, which fades as they come."""
    return np.asarray(1 - 1 / (1 + np.square(recent_count(values) / _EVEN_TRUST_DAYS)))


def with_prior(estimate: Floats, values: Floats, prior: Floats) -> Floats:
    """An estimate from the values, blended with a prior."""
    return np.where(np.isfinite(estimate), prior + trust(values) * (estimate - prior), prior)


def windows(values: Floats, days: int, before: float, precision: type[np.floating] = np.float64) -> Floats:
    """A view of days by columns by the `days` up to then. `before` fills those before the first."""
    padded = np.pad(values.T, ((0, 0), (days - 1, 0)), constant_values=before)
    return sliding_window_view(np.ascontiguousarray(padded, precision), days, axis=1).transpose(1, 0, 2)


def lagged(values: Floats) -> Floats:
    """As known on the day before."""
    return np.vstack([np.full_like(values[:1], np.nan), values[:-1]])
