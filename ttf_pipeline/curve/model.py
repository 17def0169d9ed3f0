"""The one model of all curves: the last 500 days' scaled moves and their mirror images, at today's sizes.

Forecasts, risk, the backtest and the outlook are all read from it. Its arrays are days by nodes by scenarios.
"""

import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints
from ttf_pipeline.curve.averages import lagged, recent_mean, windows, with_prior
from ttf_pipeline.curve.factors import Factors, break_sizes, daily_moves
from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.market.curves import HORIZONS, Curves

DAYS_DRAWN = 500
SCENARIO_COUNT = 2 * DAYS_DRAWN
TRADING_DAYS_A_MONTH = 21
PERCENTILES = np.arange(1, 100) / 100

_Value = TypeVar("_Value")
_PADDING = DAYS_DRAWN + HORIZONS
_LARGEST_SCALED_MOVE = 15.0
_HALF_LIVES = np.array([10, 90, 90])
"""In trading days: how fast each memory's size falls back to the long-run one."""
_VARIANCE_GROWTH = 1.1
"""A little faster than the days, as today's volatility says less about later ones."""
_PRIOR_CORRELATION = 0.5
"""Of a market's front with the lead's."""
_USUAL_BREAK = float(np.sqrt(np.square(break_sizes(np.array([1, 1, 1, 1, 3]))).mean()))


@dataclass(frozen=True, eq=False)
class _Link:
    """A market's front moves by `slopes` times the lead's node in `slots`, and by a move of its own."""

    slots: Ints
    slopes: Floats
    sizes: Floats
    scaled_moves: Floats


@dataclass(frozen=True, eq=False)
class CurveModel:
    curves: Curves
    precision: type[np.floating] = np.float64
    _memo: dict[tuple[Hashable, ...], Any] = field(default_factory=dict, init=False, repr=False)

    def in_single_precision(self) -> "CurveModel":
        """For scoring past days, which it makes twice as fast."""
        single = CurveModel(self.curves, np.float32)
        single._memo.update(
            {key: value for key, value in self._memo.items() if key[0] in ("factors", "link")}
        )
        return single

    def factors(self, hub: Hub) -> Factors:
        return self._once(("factors", hub), lambda: Factors.of(self.curves[hub]))

    def is_ready(self, hub: Hub) -> Bools:
        """The days on which the market has a price, and enough past moves for a model."""
        return np.asarray(self.factors(hub).sizes[:, 0] > 0)

    def changes(self, hub: Hub, rows: Ints, slots: Ints, horizons: Sequence[int]) -> Iterator[Floats]:
        """For each horizon in trading days, the changes in EUR/MWh of each row's nodes in `slots`."""
        curve = self.curves[hub]
        prices = np.nan_to_num(curve.prices[rows[:, None], curve.nodes[rows[:, None], slots]])
        breaks = break_sizes(np.diff(self.curves.coming_days[rows], axis=1))
        variances = np.cumsum(np.square(breaks) * self._day_variances(hub, rows, HORIZONS), axis=1)
        for horizon, shocks in zip(horizons, self._shocks(hub, rows, slots, horizons), strict=True):
            shocks *= np.sqrt(variances[:, horizon - 1, None, None]).astype(self.precision)
            growth = _growth(shocks)
            growth -= 1
            growth *= prices.astype(self.precision)[:, :, None]
            yield growth

    def of_day(self, hub: Hub, row: int = -1) -> Floats:
        """One day's `changes` at all ten horizons, for each of the market's nodes in turn."""
        rows, slots = (
            np.array([row % len(self.curves.days)]),
            np.flatnonzero(self.curves[hub].nodes[row] >= 0),
        )
        every = range(1, HORIZONS + 1)
        return self._once(
            ("day", hub, row), lambda: np.concatenate([*self.changes(hub, rows, slots[None], every)])
        )

    def long_growth(self, hub: Hub, rows: Ints, slots: Ints, days: Ints, count: int) -> list[Floats]:
        """For each step of `count` long paths, the nodes' prices over those of their rows.

        `days` is steps by rows by nodes: how many trading days each node has moved by that step's end.
        A month later, a contract moves as the one before it does today: its volatility rises toward delivery.
        """
        curve, places = self.curves[hub], np.arange(len(rows))[:, None]
        every_slot = np.tile(np.arange(slots.max() + 1), (len(rows), 1))
        (shocks,) = self._shocks(hub, rows, every_slot, [HORIZONS])
        variances = np.cumsum(np.pad(self._day_variances(hub, rows, days.max()), ((0, 0), (1, 0))), axis=1)
        deliveries = curve.mid_deliveries[curve.nodes[rows[:, None], every_slot]]
        growth, start, steps = np.ones((*slots.shape, count), self.precision), np.zeros_like(slots), []
        for step, end in enumerate(days):
            months_gone = np.floor(start / TRADING_DAYS_A_MONTH + 0.5)
            then = nearest(deliveries, deliveries[places, slots] - months_gone)
            scales = _USUAL_BREAK * np.sqrt(variances[places, end] - variances[places, start])
            drawn = _growth(shocks[places, then] * scales.astype(self.precision)[:, :, None])
            growth, start = growth * drawn[:, :, _shuffled(step, count)], end
            growth /= growth.mean(axis=2, keepdims=True)
            steps.append(growth)
        return steps

    def _day_variances(self, hub: Hub, rows: Ints, days: int) -> Floats:
        """Rows by coming days: each day's variance over the first one's."""
        factors, ahead = self.factors(hub), np.arange(days)
        now, long_run = factors.front_sizes[rows], factors.long_run_sizes[rows, None]
        remaining = 0.5 ** (ahead / _HALF_LIVES[:, None]) / len(_HALF_LIVES)
        sizes = (long_run + (now - long_run) @ remaining) / now.mean(axis=1, keepdims=True)
        return np.asarray(np.nan_to_num(np.square(sizes)) * np.diff(np.arange(days + 1) ** _VARIANCE_GROWTH))

    def _shocks(self, hub: Hub, rows: Ints, slots: Ints, horizons: Sequence[int]) -> list[Floats]:
        """For each horizon, the nodes' returns, not yet mirrored: of one day's size, and its own shape."""
        count, places, lead = slots.max() + 1, np.arange(len(rows))[:, None], self.curves.lead.hub
        both = self.factors(hub).loadings(rows, self._drawn(hub, 1)[rows, :count])
        loadings, on_front = (values[places, slots].astype(self.precision) for values in both)
        shocks = [loadings @ self._drawn(hub, horizon)[rows, :count] for horizon in horizons]
        if hub == lead:
            return shocks
        link, sizes = self._link(hub), np.nan_to_num(self.factors(hub).sizes[rows, :1])
        of_lead = self._shocks(lead, rows, link.slots[rows, None], horizons)
        for horizon, own, theirs in zip(horizons, shocks, of_lead, strict=True):
            drawn = self._drawn(hub, horizon)
            linked = link.slopes[rows, None] * theirs[:, 0] + link.sizes[rows, None] * drawn[rows, -1]
            own += on_front[:, :, None] * (linked - sizes * drawn[rows, 0]).astype(self.precision)[:, None]
        return shocks

    def _link(self, hub: Hub) -> _Link:
        return self._once(("link", hub), lambda: self._fitted_link(hub))

    def _fitted_link(self, hub: Hub) -> _Link:
        """To the lead's contract of the same delivery, so that a basis or a spark spread has its own size."""
        curve, lead, factors = self.curves[hub], self.curves.lead, self.factors(hub)
        slots = nearest(lead.mid_deliveries[lead.nodes], curve.mid_deliveries[curve.nodes[:, :1]])
        theirs = np.take_along_axis(daily_moves(lead), np.take_along_axis(lead.nodes, slots, 1), 1)
        # After a holiday in one market, their moves span different days.
        theirs[curve.previous_rows != lead.previous_rows] = np.nan
        linked = (self.is_ready(lead.hub) & self.is_ready(hub))[:, None]
        size, lead_size = (
            np.where(linked, self.factors(each).sizes[:, :1], np.nan) for each in (hub, lead.hub)
        )
        # Weighed by the lead's absolute move, as its square would let one shock rule the slope.
        aligned = factors.front_moves[:, None] * np.sign(theirs)
        weight = recent_mean(np.abs(theirs) + 0 * aligned)
        slopes = recent_mean(aligned) / np.where(weight > 0, weight, np.nan)
        slopes = with_prior(slopes, aligned, _PRIOR_CORRELATION * size / lead_size)
        own = factors.front_moves[:, None] - lagged(slopes) * theirs
        sizes = with_prior(recent_mean(np.abs(own)), own, np.sqrt(1 - _PRIOR_CORRELATION**2) * size)
        return _Link(
            slots[:, 0],
            np.nan_to_num(slopes[:, 0]),
            np.nan_to_num(np.where(linked, sizes, factors.sizes[:, :1]))[:, 0],
            np.where(linked, own / lagged(sizes), factors.scaled_moves[:, :1])[:, 0],
        )

    def _drawn(self, hub: Hub, horizon: int) -> Floats:
        """Days by factors by the scaled moves that the day draws. A linked market's own move comes last.

        Over several days, those of the days before are added with random signs.
        """

        def summed() -> Floats:
            moves, turns = self._once(("filled", hub), lambda: self._filled(hub)), self._turns
            sums = sum(_signs(back)[turns, None] * np.roll(moves, back, axis=0) for back in range(horizon))
            return windows(sums / np.sqrt(horizon), DAYS_DRAWN, 0.0, self.precision)[_PADDING:]

        return self._once(("drawn", hub, horizon), summed)

    def _filled(self, hub: Hub) -> Floats:
        """The scaled moves after the padding, with the prior's on each day that has no real one."""
        scaled, seeds = self.factors(hub).scaled_moves, [*range(1, self.curves[hub].nodes.shape[1] + 1)]
        if hub != self.curves.lead.hub:
            scaled, seeds = np.column_stack([scaled, self._link(hub).scaled_moves]), [*seeds, 0]
        scaled = np.pad(scaled, ((_PADDING, 0), (0, 0)), constant_values=np.nan)
        prior = np.column_stack([_prior_moves(hub, seed) for seed in seeds])[self._turns]
        return np.clip(np.where(np.isnan(scaled), prior, scaled), -_LARGEST_SCALED_MOVE, _LARGEST_SCALED_MOVE)

    @cached_property
    def _turns(self) -> Ints:
        """Each padded day's place in the fixed random tables. Another market's earlier days shift none."""
        padded = np.arange(_PADDING + len(self.curves.days))
        return np.asarray((padded - self.curves.lead.is_open.argmax()) % DAYS_DRAWN)

    def _once(self, key: tuple[Hashable, ...], compute: Callable[[], _Value]) -> _Value:
        if key not in self._memo:
            self._memo[key] = compute()
        return cast(_Value, self._memo[key])


def quantiles_of(scenarios: Floats, levels: Floats) -> Floats:
    """Along the last axis, as `numpy.quantile` gives them. A full sort is several times faster."""
    ordered, places = np.sort(scenarios), levels * (scenarios.shape[-1] - 1)
    low, high = (ordered[..., end(places).astype(np.int64)] for end in (np.floor, np.ceil))
    return np.asarray(low + places % 1 * (high - low))


def nearest(deliveries: Floats, wanted: Floats) -> Ints:
    """For each row's wanted deliveries, the slot of that row's nearest."""
    distances = np.abs(deliveries[:, None, :] - wanted[:, :, None])
    return np.asarray(np.nan_to_num(distances, nan=np.inf).argmin(axis=2))


def _growth(shocks: Floats) -> Floats:
    """Of the shocks, and then of their mirror images: positive, and with a mean of one.

    It follows the exponential for small shocks, and is linear for large rises.
    """
    middle = np.sqrt(1 + np.square(shocks))
    growth = np.concatenate([middle + shocks, middle - shocks], axis=-1)
    growth /= middle.mean(axis=-1, keepdims=True)
    return growth


@cache
def _prior_moves(hub: Hub, seed: int) -> Floats:
    """For days without a real move: a Laplace distribution's quantiles, whose mean absolute value is one."""
    levels = (np.arange(DAYS_DRAWN) + 0.5) / DAYS_DRAWN - 0.5
    quantiles = -np.sign(levels) * np.log1p(-2 * np.abs(levels))
    return np.random.default_rng([zlib.crc32(hub.encode()), seed]).permutation(quantiles)


@cache
def _signs(back: int) -> Floats:
    return np.random.default_rng(back).choice([-1.0, 1.0] if back else [1.0], DAYS_DRAWN)


@cache
def _shuffled(step: int, count: int) -> Ints:
    """The scenarios that the paths draw in one step, the same in every market."""
    return np.random.default_rng(step).permutation(count) % SCENARIO_COUNT
