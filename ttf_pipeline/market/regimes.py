"""Volatility regimes: a causal Markov filter, and change-point detection that uses hindsight."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.settings import Regime

CALM_SETTINGS, VOLATILE_SETTINGS = (5, 3), (8, 15)
"""The components and the GRU window that the thesis chose for each kind of market."""
SHORTEST_REGIME_DAYS = 60
PENALTY = 3.0
"""The cost of a change point, in units of log(n) times the noise variance."""

# Round numbers and not estimates, so that no later day can reach an earlier probability.
_CALM_VOLATILITY, _HIGH_VOLATILITY = 0.025, 0.075
_DEGREES_OF_FREEDOM = 4
_SWITCH_PROBABILITY = 0.005
# Without a floor, the log of an unchanged day's return would outweigh a month of others.
_FLOOR_SHARE_OF_MEDIAN = 0.25
_CONSTANT_TOLERANCE = 1e-9


def volatile_probability(returns: Floats) -> Floats:
    """For each day, the probability of a volatile market given the log returns up to and including its own.

    This is the forward filter of a two-state Markov chain with Student-t returns. A NaN is no evidence.
    """
    log_likelihood_ratios = _log_density(returns, _HIGH_VOLATILITY) - _log_density(returns, _CALM_VOLATILITY)
    probability, filtered = 0.5, []
    for ratio in np.exp(np.nan_to_num(log_likelihood_ratios)).tolist():
        prior = probability + _SWITCH_PROBABILITY * (1 - 2 * probability)
        probability = prior * ratio / (prior * ratio + 1 - prior)
        filtered.append(probability)
    return np.array(filtered, dtype=np.float64)


def decomposition_settings_for(probability: float) -> tuple[int, int]:
    """The number of components and the GRU window, given the probability of a volatile market."""
    return VOLATILE_SETTINGS if probability > 0.5 else CALM_SETTINGS


def previous_price(price: str) -> pl.Expr:
    """In a month-ahead table, the same contract's `close` or `vwap` on the day before; else null."""
    row_before = pl.when(~pl.col("after_hole") & ~pl.col("new_contract")).then(
        pl.col(f"{price}_eur_mwh").shift()
    )
    return pl.coalesce(f"previous_{price}_eur_mwh", row_before)


def log_returns(series: pl.DataFrame) -> Floats:
    """Daily log returns of a month-ahead table's VWAP, else its close. NaN across a hole or unknown gap."""
    before = pl.coalesce(previous_price("vwap"), previous_price("close"))
    return series.select((pl.coalesce("vwap_eur_mwh", "close_eur_mwh") / before).log()).to_series().to_numpy()


def change_points(
    returns: Floats, shortest: int = SHORTEST_REGIME_DAYS, penalty: float = PENALTY
) -> list[int]:
    """The rows at which the mean log absolute return shifts, found with hindsight.

    A shift must lower the squared error by `penalty` times log(n) times the variance of one day's noise.
    """
    rows = np.flatnonzero(np.isfinite(returns))
    if len(rows) < 2 * shortest:
        raise MissingInputError(
            f"Two regimes of {shortest} days need {2 * shortest} daily returns, and there are {len(rows)}."
        )
    absolute = np.abs(returns[rows])
    if np.ptp(absolute) <= _CONSTANT_TOLERANCE * absolute.max():
        return []
    log_volatility = np.log(absolute + _FLOOR_SHARE_OF_MEDIAN * np.median(absolute[absolute > 0]))
    noise_variance = np.mean(np.diff(log_volatility) ** 2) / 2
    starts = optimal_partition(log_volatility, shortest, penalty * np.log(len(rows)) * noise_variance)
    return [int(rows[start]) for start in starts]


def optimal_partition(values: Floats, shortest: int, penalty: float) -> list[int]:
    """The change points that minimise the squared error about the segments' means, plus a penalty for each.

    This is PELT without pruning. The library for that, ruptures, has no build for Python 3.14.
    """
    sums, count = np.concatenate([[0.0], np.cumsum(values - values.mean())]), len(values)
    costs, last_start = np.full(count + 1, np.inf), np.zeros(count + 1, np.int64)
    costs[0] = 0.0
    for stop in range(shortest, count + 1):
        starts = np.arange(stop - shortest + 1)
        # The sum of squares is the same for every choice, so only what the means explain counts.
        candidates = costs[starts] + penalty - (sums[stop] - sums[starts]) ** 2 / (stop - starts)
        costs[stop], last_start[stop] = candidates.min(), candidates.argmin()
    splits = [count]
    while start := int(last_start[splits[-1]]):
        splits.append(start)
    return splits[:0:-1]


def detect_regimes(
    days: Sequence[date], returns: Floats, shortest: int = SHORTEST_REGIME_DAYS, penalty: float = PENALTY
) -> tuple[Regime, ...]:
    """Regimes between the change points, named `calm_N` or `volatile_N`. The last is open-ended."""
    probabilities, counts, regimes = volatile_probability(returns), {"calm": 0, "volatile": 0}, []
    for first, stop in pairwise([0, *change_points(returns, shortest, penalty), len(days)]):
        components, window = decomposition_settings_for(float(probabilities[first:stop].mean()))
        kind = "volatile" if (components, window) == VOLATILE_SETTINGS else "calm"
        counts[kind] += 1
        regimes.append(
            Regime(
                name=f"{kind}_{counts[kind]}",
                start=days[first],
                end=days[stop] - timedelta(days=1) if stop < len(days) else None,
                components=components,
                window=window,
                detected=True,
            )
        )
    return tuple(regimes)


def _log_density(returns: Floats, volatility: float) -> Floats:
    """The Student-t log density of each return, up to a constant that both states share."""
    scaled_squares = np.square(returns) / (volatility**2 * (_DEGREES_OF_FREEDOM - 2))
    density: Floats = -np.log(volatility) - (_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(scaled_squares)
    return density
