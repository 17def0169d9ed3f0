"""What one market's past says of its curve's daily moves, as known on each day.

The factors are the front contract's return, and each step from one node's return to the next one's. Each is
sized from the past of its own contracts, so that March against April does not inherit February against March.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.curve.averages import (
    DAYS_WEIGHED,
    MEMORIES,
    day_weights,
    lagged,
    recent_count,
    recent_mean,
    trust,
    windows,
)
from ttf_pipeline.market.curve import Curve

FEWEST_MOVES = 20
"""Of the front contracts. A market with fewer has no model."""
SUPPORT_DAYS = 250

_BREAK_EXPONENT, _LONGEST_BREAK_DAYS = 0.15, 5
_LARGEST_CORRELATED_MOVE = 3
_PARENT_SHARE, _WELL_KNOWN_DAYS = 0.8, 200
_RIDGE = 1e-6
_PRIOR_STEP_SIZE, _PRIOR_STEP_DECAY = 0.25, 0.3
"""The first step's size over the front's, and the power of their distance by which later ones fall."""
_PRIOR_STEP_CORRELATION = -0.2
"""With the front: later months move less."""
_LEAST_SHARE_OF_PRIOR = 0.01
"""Far months often settle in parallel for weeks. Their steps must not get a size of zero."""
_PRIOR_LONG_RUN_SIZE, _PRIOR_LONG_RUN_DAYS = 0.022, 250


@dataclass(frozen=True, eq=False)
class Factors:
    """Arrays are days by factors, unless they say otherwise. Factor k is the step to node k from its parent.

    A size is a mean absolute daily move. A scaled move is a move over the size that was known before it.
    """

    sizes: Floats
    scaled_moves: Floats
    """NaN where there was no real move."""
    front_moves: Floats
    """By day, of whichever contract was the nearest that had a real move."""
    front_sizes: Floats
    """Days by memories."""
    long_run_sizes: Floats
    support: Ints
    """For each column of the curve, the days among the last `SUPPORT_DAYS` on which it had a real move."""
    _parents: Ints
    """The slot of the node that each step starts from."""
    _series: Ints
    """Each factor's place among all that there have been."""
    _trust: Floats
    _past: Floats
    """Days by those series by the days up to then: their clipped scaled moves."""

    @classmethod
    def of(cls, curve: Curve) -> "Factors":
        nodes, moves = curve.nodes, daily_moves(curve)
        of_nodes = np.take_along_axis(moves, nodes, 1)
        front = np.take_along_axis(of_nodes, np.isfinite(of_nodes).argmax(axis=1)[:, None], 1)
        front_sizes = np.hstack([recent_mean(np.abs(front), [memory]) for memory in MEMORIES])
        front_sizes[recent_count(front)[:, 0] < FEWEST_MOVES] = np.nan

        parents = _parents(np.take_along_axis(recent_count(moves), nodes, 1))
        nearer, farther, series = _pairs(nodes, parents)
        # Before it was quoted, a front contract has the past of the earlier front contracts.
        own = np.where(np.isnan(moves[:, farther]) & (nearer < 0), front, moves[:, farther])
        own -= np.where(nearer < 0, 0.0, moves[:, nearer])
        prior = _prior_sizes(curve, nearer, farther) * front_sizes.mean(axis=1, keepdims=True)
        weights = trust(own)
        sizes = np.fmax(recent_mean(np.abs(own)), _LEAST_SHARE_OF_PRIOR * prior) * weights
        sizes += (1 - weights) * prior
        scaled = own / lagged(sizes)

        def by_factor(values: Floats, absent: float) -> Floats:
            return np.where(nodes >= 0, np.take_along_axis(values, series, 1), absent)

        support = np.isfinite(moves[-SUPPORT_DAYS:]).sum(axis=0)
        support[nodes[-1, 0]] = np.isfinite(of_nodes[-SUPPORT_DAYS:, 0]).sum()
        long_run = np.nancumsum(np.abs(front)) + _PRIOR_LONG_RUN_SIZE * _PRIOR_LONG_RUN_DAYS
        return cls(
            by_factor(sizes, 0.0),
            by_factor(scaled, np.nan),
            front[:, 0],
            front_sizes,
            long_run / (np.cumsum(np.isfinite(front)) + _PRIOR_LONG_RUN_DAYS),
            support,
            parents,
            series,
            by_factor(weights, 0.0),
            windows(_clipped(np.where(np.isnan(scaled), 0.0, scaled)), DAYS_WEIGHED, 0.0),
        )

    def support_of(self, columns: Iterable[int]) -> int:
        return int(min(self.support[column] for column in columns))

    def loadings(self, rows: Ints, drawn: Floats) -> tuple[Floats, Floats]:
        """What turns some scaled moves into the nodes' returns, with each row's sizes and correlations.

        Args:
            drawn: Rows by the first factors by scenarios.

        Returns:
            Rows by nodes by factors; and rows by nodes, each node's return for a return of the front alone.
        """
        count = drawn.shape[1]
        past = self._past[rows[:, None], self._series[rows, :count]]
        recent = _with_prior(_correlations(past * np.sqrt(day_weights())), self._trust[rows, :count])
        roots = np.linalg.cholesky(recent), np.linalg.cholesky(_correlations(_clipped(drawn)))
        nodes, places = np.nan_to_num(self.sizes[rows, :count, None]) * roots[0], np.arange(len(rows))
        for slot in range(1, count):
            nodes[:, slot] += nodes[places, self._parents[rows, slot]]
        on_front = nodes[:, :, 0] / np.where(nodes[:, :1, 0] > 0, nodes[:, :1, 0], 1)
        return nodes @ np.linalg.inv(roots[1]), on_front


def daily_moves(curve: Curve) -> Floats:
    """The curve's real returns, each as if it had come over one night."""
    return np.asarray(curve.moves / break_sizes(curve.days - curve.days[curve.previous_rows])[:, None])


def break_sizes(breaks: np.ndarray) -> Floats:
    """A move over a weekend is larger than one over a night."""
    return np.asarray(np.clip(breaks.astype(np.int64), 1, _LONGEST_BREAK_DAYS) ** _BREAK_EXPONENT)


def _parents(counts: Ints) -> Ints:
    """For each node, the nearest earlier one with about as many real moves, or else the front.

    So a month that was listed last week does not stand between two years with long histories.
    """
    parents, wanted = np.zeros_like(counts), _PARENT_SHARE * np.minimum(counts, _WELL_KNOWN_DAYS)
    for slot in range(1, counts.shape[1] - 1):
        later = slice(slot + 1, None)
        parents[:, later] = np.where(counts[:, slot, None] >= wanted[:, later], slot, parents[:, later])
    return parents


def _pairs(nodes: Ints, parents: Ints) -> tuple[Ints, Ints, Ints]:
    """The distinct pairs of a node's parent, which is -1 for a front, and the node; and each node's pair."""
    is_step = (nodes >= 0) & (np.arange(nodes.shape[1]) > 0)
    before = np.where(is_step, np.take_along_axis(nodes, parents, 1), -1)
    base = nodes.max() + 2
    codes, places = np.unique((before + 1) * base + nodes + 1, return_inverse=True)
    return codes // base - 1, codes % base - 1, places.reshape(nodes.shape)


def _prior_sizes(curve: Curve, nearer: Ints, farther: Ints) -> Floats:
    """Over the front's size, for factors with few real days."""
    deliveries = curve.mid_deliveries
    spans = np.fmax(deliveries[farther] - deliveries[nearer], 1)
    distances = np.fmax(deliveries[farther] - deliveries[curve.nodes[:, :1]], 1)
    return np.where(nearer < 0, 1.0, _PRIOR_STEP_SIZE * np.sqrt(spans) / distances**_PRIOR_STEP_DECAY)


def _clipped(scaled: Floats) -> Floats:
    """One shock must not set the correlations."""
    return np.clip(scaled, -_LARGEST_CORRELATED_MOVE, _LARGEST_CORRELATED_MOVE)


def _correlations(moves: Floats) -> Floats:
    """Around zero, of rows by factors by days."""
    return _normalised((moves @ moves.mT).astype(np.float64))


def _with_prior(correlations: Floats, weights: Floats) -> Floats:
    """Each step is its own by the share of its weight, and for the rest what the prior says of it."""
    identity, rest = np.eye(weights.shape[1]), 1 - weights
    rest[:, 0] = 0.0
    mix = identity * np.sqrt(1 - rest)[:, :, None]
    mix[:, :, 0] += _PRIOR_STEP_CORRELATION * np.sqrt(rest)
    unexplained = identity * (1 - _PRIOR_STEP_CORRELATION**2) * rest[:, :, None]
    return _normalised(mix @ correlations @ mix.mT + unexplained)


def _normalised(covariances: Floats) -> Floats:
    identity = np.eye(covariances.shape[1])
    scales = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))[:, :, None]
    products = scales * scales.mT
    return np.asarray(np.where(identity, 1.0, (1 - _RIDGE) * covariances / np.where(products, products, 1)))
