"""The volatilities and correlations of one market's risk factors, as known on each day.

Factor 0 is the front contract's return. Factor k is a spread: node k's return less its parent node's. Each is
estimated from its own contracts, so that March against April does not inherit February against March.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.curve.averages import (
    DECAYS,
    EWMA_DAYS,
    credibility,
    ewma,
    ewma_weights,
    lagged,
    observation_count,
    trailing_windows,
)
from ttf_pipeline.market.curve import Curve

MIN_FRONT_RETURNS = 20
SUPPORT_DAYS = 250

_CLOSURE_EXPONENT, _MAX_CLOSURE_DAYS = 0.15, 5
_WINSOR_LIMIT = 3
_PARENT_HISTORY_SHARE, _FULL_HISTORY_DAYS = 0.8, 200
_RIDGE = 1e-6
_PRIOR_SPREAD_RATIO, _PRIOR_SPREAD_DECAY = 0.25, 0.3
"""The first spread's volatility over the front's, and the power of the distance by which later ones fall."""
_PRIOR_SPREAD_CORRELATION = -0.2
"""A spread's correlation with the front is negative, as later months move less."""
_VOLATILITY_FLOOR = 0.01
"""The least share of its prior volatility that a factor keeps: far months can move in parallel for weeks."""
_PRIOR_LONG_RUN_VOLATILITY, _PRIOR_LONG_RUN_DAYS = 0.022, 250


@dataclass(frozen=True, eq=False)
class Factors:
    """One market's factors. Arrays are days by factors, and a volatility is a mean absolute daily return."""

    volatility: Floats
    std_returns: Floats
    """Each return over the volatility of the day before; NaN where either price was stale."""
    front_returns: Floats
    """For each day, the return of the nearest node that has one."""
    front_volatility: Floats
    """The volatility of `front_returns`, as days by `DECAYS`."""
    long_run_volatility: Floats
    support: Ints
    """For each column of the curve, the days among the last `SUPPORT_DAYS` on which it has a return."""
    _parent_slots: Ints
    _pair_ids: Ints
    """Each factor's index among all the pairs of contracts that were ever a factor."""
    _credibility: Floats
    _windows: Floats
    """The winsorised `std_returns`, as days by pairs by the last `EWMA_DAYS`."""

    @classmethod
    def of(cls, curve: Curve) -> "Factors":
        nodes, returns = curve.nodes, overnight_returns(curve)
        node_returns = np.take_along_axis(returns, nodes, 1)
        front = np.take_along_axis(node_returns, np.isfinite(node_returns).argmax(axis=1)[:, None], 1)
        front_volatility = np.hstack([ewma(np.abs(front), [decay]) for decay in DECAYS])
        front_volatility[observation_count(front)[:, 0] < MIN_FRONT_RETURNS] = np.nan

        parent_slots = _parent_slots(np.take_along_axis(observation_count(returns), nodes, 1))
        nearer, farther, pair_ids = _contract_pairs(nodes, parent_slots)
        # Before it was quoted, a front contract has the returns of the earlier front contracts.
        pair_returns = np.where(np.isnan(returns[:, farther]) & (nearer < 0), front, returns[:, farther])
        pair_returns -= np.where(nearer < 0, 0.0, returns[:, nearer])
        prior = _prior_ratios(curve, nearer, farther) * front_volatility.mean(axis=1, keepdims=True)
        weights = credibility(pair_returns)
        volatility = np.fmax(ewma(np.abs(pair_returns)), _VOLATILITY_FLOOR * prior) * weights
        volatility += (1 - weights) * prior
        std_returns = pair_returns / lagged(volatility)

        def by_factor(by_pair: Floats, fill: float) -> Floats:
            return np.where(nodes >= 0, np.take_along_axis(by_pair, pair_ids, 1), fill)

        support = np.isfinite(returns[-SUPPORT_DAYS:]).sum(axis=0)
        support[nodes[-1, 0]] = np.isfinite(node_returns[-SUPPORT_DAYS:, 0]).sum()
        long_run_sum = np.nancumsum(np.abs(front)) + _PRIOR_LONG_RUN_VOLATILITY * _PRIOR_LONG_RUN_DAYS
        return cls(
            by_factor(volatility, 0.0),
            by_factor(std_returns, np.nan),
            front[:, 0],
            front_volatility,
            long_run_sum / (np.cumsum(np.isfinite(front)) + _PRIOR_LONG_RUN_DAYS),
            support,
            parent_slots,
            pair_ids,
            by_factor(weights, 0.0),
            trailing_windows(_winsorise(np.where(np.isnan(std_returns), 0.0, std_returns)), EWMA_DAYS, 0.0),
        )

    def support_days(self, columns: Iterable[int]) -> int:
        return int(min(self.support[column] for column in columns))

    def loadings(self, rows: Ints, innovations: Floats) -> tuple[Floats, Floats]:
        """The matrices that turn `innovations` (rows by factors by scenarios) into the nodes' returns.

        They are rows by nodes by factors, and replace the innovations' own correlations with each row's.
        The second result is each node's beta to the front, as rows by nodes.
        """
        count = innovations.shape[1]
        weighted = self._windows[rows[:, None], self._pair_ids[rows, :count]] * np.sqrt(ewma_weights())
        correlations = _shrink_correlations(_correlations(weighted), self._credibility[rows, :count])
        roots = np.nan_to_num(self.volatility[rows, :count, None]) * np.linalg.cholesky(correlations)
        # A node's return is its own factor plus its parent's return.
        for slot in range(1, count):
            roots[:, slot] += roots[np.arange(len(rows)), self._parent_slots[rows, slot]]
        whitening = np.linalg.inv(np.linalg.cholesky(_correlations(_winsorise(innovations))))
        return roots @ whitening, roots[:, :, 0] / np.where(roots[:, :1, 0] > 0, roots[:, :1, 0], 1)


def overnight_returns(curve: Curve) -> Floats:
    """The curve's returns, with each one over a weekend or a holiday scaled down to one night."""
    return np.asarray(
        curve.daily_returns / closure_scale(curve.days - curve.days[curve.previous_rows])[:, None]
    )


def closure_scale(calendar_days: np.ndarray) -> Floats:
    """The volatility between two closes that are this many days apart, over that of one night."""
    return np.asarray(np.clip(calendar_days.astype(np.int64), 1, _MAX_CLOSURE_DAYS) ** _CLOSURE_EXPONENT)


def _parent_slots(counts: Ints) -> Ints:
    """For each node, the slot of the nearest earlier one with about as many returns, or else the front's.

    So a month that was listed last week does not stand between two years with long histories.
    """
    parents, required = np.zeros_like(counts), _PARENT_HISTORY_SHARE * np.minimum(counts, _FULL_HISTORY_DAYS)
    for slot in range(1, counts.shape[1] - 1):
        np.copyto(parents[:, slot + 1 :], slot, where=counts[:, slot, None] >= required[:, slot + 1 :])
    return parents


def _contract_pairs(nodes: Ints, parent_slots: Ints) -> tuple[Ints, Ints, Ints]:
    """The nearer column (-1 for a front) and farther column of each distinct pair, and each node's pair."""
    is_spread = (nodes >= 0) & (np.arange(nodes.shape[1]) > 0)
    parents = np.where(is_spread, np.take_along_axis(nodes, parent_slots, 1), -1)
    base = nodes.max() + 2
    codes, pair_ids = np.unique((parents + 1) * base + nodes + 1, return_inverse=True)
    return codes // base - 1, codes % base - 1, pair_ids.reshape(nodes.shape)


def _prior_ratios(curve: Curve, nearer: Ints, farther: Ints) -> Floats:
    """Each pair's prior volatility over the front's, as days by pairs."""
    deliveries, (fronts, front_of_day) = curve.mid_deliveries, np.unique_inverse(curve.nodes[:, 0])
    months_apart = np.fmax(deliveries[farther] - deliveries[nearer], 1)
    months_out = np.fmax(deliveries[farther] - deliveries[fronts, None], 1)
    ratios = _PRIOR_SPREAD_RATIO * np.sqrt(months_apart) / months_out**_PRIOR_SPREAD_DECAY
    return np.asarray(np.where(nearer < 0, 1.0, ratios)[front_of_day])


def _winsorise(std_returns: Floats) -> Floats:
    """Clip the outliers, so that one shock cannot set the correlations."""
    return np.clip(std_returns, -_WINSOR_LIMIT, _WINSOR_LIMIT)


def _correlations(returns: Floats) -> Floats:
    """The correlation matrices, around a mean of zero, of an array of rows by factors by days."""
    return _to_correlations((returns @ returns.mT).astype(np.float64))


def _shrink_correlations(correlations: Floats, weights: Floats) -> Floats:
    """Mix each spread, by its credibility in `weights`, with a prior one that depends on the front alone."""
    identity, prior_share = np.eye(weights.shape[1]), 1 - weights
    prior_share[:, 0] = 0.0
    mix = identity * np.sqrt(1 - prior_share)[:, :, None]
    mix[:, :, 0] += _PRIOR_SPREAD_CORRELATION * np.sqrt(prior_share)
    idiosyncratic = identity * (1 - _PRIOR_SPREAD_CORRELATION**2) * prior_share[:, :, None]
    return _to_correlations(mix @ correlations @ mix.mT + idiosyncratic)


def _to_correlations(covariances: Floats) -> Floats:
    identity = np.eye(covariances.shape[1])
    scales = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))[:, :, None]
    products = scales * scales.mT
    return np.asarray(np.where(identity, 1.0, (1 - _RIDGE) * covariances / np.where(products, products, 1)))
