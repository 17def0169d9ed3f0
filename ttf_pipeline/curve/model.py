"""The joint model of all curves: filtered historical simulation, with antithetic scenarios.

Forecasts, risk, the backtest and the outlook are all read from it. A row is a day of the curves, and a slot
is a node's position in that day's `Curve.nodes`. Results are rows by slots by scenarios.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints
from ttf_pipeline.curve.averages import ewma, lagged, shrink_to_prior, trailing_windows
from ttf_pipeline.curve.factors import Factors, closure_scale, overnight_returns
from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.market.curves import HORIZONS, Curves

LOOKBACK_DAYS = 500
SCENARIO_COUNT = 2 * LOOKBACK_DAYS
TRADING_DAYS_A_MONTH = 21

_Value = TypeVar("_Value")
_PADDING = LOOKBACK_DAYS + HORIZONS
_MAX_STD_RETURN = 15.0
_HALF_LIVES = np.array([10, 90, 90])
"""For each of the EWMA's decays, the trading days in which its volatility reverts halfway to the long run."""
_VARIANCE_EXPONENT = 1.1
"""Variance grows a little faster than the days, as today's volatility says less about later ones."""
_PRIOR_LEAD_CORRELATION = 0.5
_WEEKLY_CLOSURE_SCALE = float(np.sqrt(np.square(closure_scale(np.array([1, 1, 1, 1, 3]))).mean()))


class _Basis(NamedTuple):
    """For each day, the regression of a market's front return on that of the lead's node in `lead_slots`."""

    lead_slots: Ints
    betas: Floats
    residual_volatility: Floats
    std_residuals: Floats


@dataclass(frozen=True, eq=False)
class CurveModel:
    curves: Curves
    precision: type[np.floating] = np.float64
    _cache: dict[tuple[object, ...], Any] = field(default_factory=dict, repr=False)

    def in_single_precision(self) -> "CurveModel":
        """A model that shares this one's estimates, and simulates past days twice as fast."""
        return replace(self, precision=np.float32)

    def factors(self, hub: Hub) -> Factors:
        return self._cached(("factors", hub), lambda: Factors.of(self.curves[hub]))

    def is_ready(self, hub: Hub) -> Bools:
        """For each day, whether the market has a price and enough past returns for a model."""
        return np.asarray(self.factors(hub).volatility[:, 0] > 0)

    def price_changes(self, hub: Hub, rows: Ints, slots: Ints, horizons: Sequence[int]) -> Iterator[Floats]:
        """For each horizon in trading days, the scenarios of the nodes' price changes, in EUR/MWh."""
        curve = self.curves[hub]
        prices = np.nan_to_num(curve.prices[rows[:, None], curve.nodes[rows[:, None], slots]])
        closures = closure_scale(np.diff(self.curves.target_days_by_horizon[rows], axis=1))
        variances = np.cumsum(np.square(closures) * self._forward_variances(hub, rows, HORIZONS), axis=1)
        for horizon, shocks in zip(horizons, self._shocks(hub, rows, slots, horizons), strict=True):
            shocks *= np.sqrt(variances[:, horizon - 1, None, None]).astype(self.precision)
            changes = _gross_returns(shocks)
            changes -= 1
            changes *= prices.astype(self.precision)[:, :, None]
            yield changes

    def price_changes_on(self, hub: Hub, row: int = -1) -> Floats:
        """One day's `price_changes` of all its nodes, as the ten horizons by nodes by scenarios."""
        rows, horizons = np.array([row % len(self.curves.days)]), range(1, HORIZONS + 1)
        slots = np.flatnonzero(self.curves[hub].nodes[row] >= 0)[None]
        return self._cached(
            ("changes", hub, row, self.precision),
            lambda: np.concatenate([*self.price_changes(hub, rows, slots, horizons)]),
        )

    def monthly_gross_returns(
        self, hub: Hub, rows: Ints, slots: Ints, days: Ints, paths: int
    ) -> list[Floats]:
        """For each monthly step, the paths of the nodes' prices over their prices at the origin.

        `days` is steps by rows by slots: how many trading days each node has moved by that step's end.
        A month later, a contract moves as the one before it does today: its volatility rises toward delivery.
        """
        curve, each_row = self.curves[hub], np.arange(len(rows))[:, None]
        all_slots = np.tile(np.arange(slots.max() + 1), (len(rows), 1))
        (shocks,) = self._shocks(hub, rows, all_slots, [HORIZONS])
        variances = np.pad(self._forward_variances(hub, rows, days.max()), ((0, 0), (1, 0))).cumsum(axis=1)
        deliveries = curve.mid_deliveries[curve.nodes[rows[:, None], all_slots]]
        gross, start, steps = np.ones((*slots.shape, paths), self.precision), np.zeros_like(slots), []
        for step, end in enumerate(days):
            months_elapsed = np.floor(start / TRADING_DAYS_A_MONTH + 0.5)
            proxies = _nearest_slots(deliveries, deliveries[each_row, slots] - months_elapsed)
            scales = _WEEKLY_CLOSURE_SCALE * np.sqrt(variances[each_row, end] - variances[each_row, start])
            of_step = _gross_returns(shocks[each_row, proxies] * scales.astype(self.precision)[:, :, None])
            gross, start = gross * of_step[:, :, _scenario_order(step, paths)], end
            gross /= gross.mean(axis=2, keepdims=True)
            steps.append(gross)
        return steps

    def _forward_variances(self, hub: Hub, rows: Ints, days: int) -> Floats:
        """Each coming day's variance over the first one's, as rows by days."""
        factors = self.factors(hub)
        now, long_run = factors.front_volatility[rows], factors.long_run_volatility[rows, None]
        persistence = 0.5 ** (np.arange(days) / _HALF_LIVES[:, None]) / len(_HALF_LIVES)
        ratios = (long_run + (now - long_run) @ persistence) / now.mean(axis=1, keepdims=True)
        growth = np.diff(np.arange(days + 1) ** _VARIANCE_EXPONENT)
        return np.asarray(np.nan_to_num(np.square(ratios)) * growth)

    def _shocks(self, hub: Hub, rows: Ints, slots: Ints, horizons: Sequence[int]) -> list[Floats]:
        """For each horizon, the nodes' returns in its shape but at one day's scale, without antithetics."""
        count, each_row, lead = slots.max() + 1, np.arange(len(rows))[:, None], self.curves.lead.hub
        of_all_nodes = self.factors(hub).loadings(rows, self._innovations(hub, 1)[rows, :count])
        loadings, front_betas = (values[each_row, slots].astype(self.precision) for values in of_all_nodes)
        shocks = [loadings @ self._innovations(hub, horizon)[rows, :count] for horizon in horizons]
        if hub == lead:
            return shocks
        # The front's own shock gives way to the one that follows the lead's, and the other nodes go along.
        basis, volatility = self._basis(hub), np.nan_to_num(self.factors(hub).volatility[rows, :1])
        lead_shocks = self._shocks(lead, rows, basis.lead_slots[rows, None], horizons)
        for horizon, own, of_lead in zip(horizons, shocks, lead_shocks, strict=True):
            innovations = self._innovations(hub, horizon)
            residuals = basis.residual_volatility[rows, None] * innovations[rows, -1]
            shift = basis.betas[rows, None] * of_lead[:, 0] + residuals - volatility * innovations[rows, 0]
            own += front_betas[:, :, None] * shift.astype(self.precision)[:, None]
        return shocks

    def _basis(self, hub: Hub) -> _Basis:
        return self._cached(("basis", hub), lambda: self._fit_basis(hub))

    def _fit_basis(self, hub: Hub) -> _Basis:
        """Regress on the lead's contract of the same delivery, so that a spark spread has its own risk."""
        curve, lead, factors = self.curves[hub], self.curves.lead, self.factors(hub)
        slots = _nearest_slots(lead.mid_deliveries[lead.nodes], curve.mid_deliveries[curve.nodes[:, :1]])
        lead_returns = np.take_along_axis(
            overnight_returns(lead), np.take_along_axis(lead.nodes, slots, 1), 1
        )
        # After a holiday in one market, their returns span different days.
        lead_returns[curve.previous_rows != lead.previous_rows] = np.nan
        both_ready = (self.is_ready(lead.hub) & self.is_ready(hub))[:, None]
        volatility = np.where(both_ready, factors.volatility[:, :1], np.nan)
        lead_volatility = np.where(both_ready, self.factors(lead.hub).volatility[:, :1], np.nan)
        # The lead's sign is the instrument, as least squares would let one shock rule the slope.
        signed = factors.front_returns[:, None] * np.sign(lead_returns)
        lead_scale = ewma(np.where(np.isnan(signed), np.nan, np.abs(lead_returns)))
        betas = ewma(signed) / np.where(lead_scale > 0, lead_scale, np.nan)
        betas = shrink_to_prior(betas, signed, _PRIOR_LEAD_CORRELATION * volatility / lead_volatility)
        residuals = factors.front_returns[:, None] - lagged(betas) * lead_returns
        prior = np.sqrt(1 - _PRIOR_LEAD_CORRELATION**2) * volatility
        residual_volatility = shrink_to_prior(ewma(np.abs(residuals)), residuals, prior)
        return _Basis(
            slots[:, 0],
            np.nan_to_num(betas[:, 0]),
            np.nan_to_num(np.where(both_ready, residual_volatility, factors.volatility[:, :1]))[:, 0],
            np.where(both_ready, residuals / lagged(residual_volatility), factors.std_returns[:, :1])[:, 0],
        )

    def _innovations(self, hub: Hub, horizon: int) -> Floats:
        """The standardised returns that each day resamples, as days by factors by `LOOKBACK_DAYS`.

        Over several days, those of the days before are added with random signs. A basis is the last factor.
        """

        def compute() -> Floats:
            returns, draws = self._cached(("imputed", hub), lambda: self._imputed_returns(hub)), self._draws()
            sums = sum(_signs(lag)[draws, None] * np.roll(returns, lag, axis=0) for lag in range(horizon))
            return trailing_windows(sums / np.sqrt(horizon), LOOKBACK_DAYS, 0.0, self.precision)[_PADDING:]

        return self._cached(("innovations", hub, horizon, self.precision), compute)

    def _imputed_returns(self, hub: Hub) -> Floats:
        """The standardised returns after `_PADDING` days, with a draw of the prior for each missing one."""
        returns, seeds = self.factors(hub).std_returns, [*range(1, self.curves[hub].nodes.shape[1] + 1)]
        if hub != self.curves.lead.hub:
            returns, seeds = np.column_stack([returns, self._basis(hub).std_residuals]), [*seeds, 0]
        returns = np.pad(returns, ((_PADDING, 0), (0, 0)), constant_values=np.nan)
        prior = np.column_stack([_prior_returns(hub, seed) for seed in seeds])[self._draws()]
        return np.clip(np.where(np.isnan(returns), prior, returns), -_MAX_STD_RETURN, _MAX_STD_RETURN)

    def _draws(self) -> Ints:
        """Each padded day's index in the fixed random tables. Another market's earlier days shift none."""
        padded = np.arange(_PADDING + len(self.curves.days))
        return np.asarray((padded - self.curves.lead.is_open.argmax()) % LOOKBACK_DAYS)

    def _cached(self, key: tuple[object, ...], compute: Callable[[], _Value]) -> _Value:
        if key not in self._cache:
            self._cache[key] = compute()
        return cast(_Value, self._cache[key])


def scenario_quantiles(scenarios: Floats, levels: Floats) -> Floats:
    """The quantiles along the last axis, as `numpy.quantile` gives them. A sort is several times faster."""
    ordered, ranks = np.sort(scenarios), levels * (scenarios.shape[-1] - 1)
    low, high = (ordered[..., rounded(ranks).astype(np.int64)] for rounded in (np.floor, np.ceil))
    return np.asarray(low + ranks % 1 * (high - low))


def _nearest_slots(deliveries: Floats, wanted: Floats) -> Ints:
    """For each row and wanted delivery, the slot of the node whose delivery is nearest."""
    distances = np.abs(deliveries[:, None, :] - wanted[:, :, None])
    return np.asarray(np.nan_to_num(distances, nan=np.inf).argmin(axis=2))


def _gross_returns(shocks: Floats) -> Floats:
    """The price ratios of the shocks and then of their antithetics, positive and with a mean of one.

    The transform follows the exponential for small shocks, and is linear for large rises.
    """
    middle = np.sqrt(1 + np.square(shocks))
    gross = np.concatenate([middle + shocks, middle - shocks], axis=-1)
    gross /= middle.mean(axis=-1, keepdims=True)
    return gross


@cache
def _prior_returns(hub: Hub, seed: int) -> Floats:
    """The shuffled quantiles of a Laplace distribution whose mean absolute value is one."""
    levels = (np.arange(LOOKBACK_DAYS) + 0.5) / LOOKBACK_DAYS - 0.5
    quantiles = -np.sign(levels) * np.log1p(-2 * np.abs(levels))
    return np.random.default_rng([zlib.crc32(hub.encode()), seed]).permutation(quantiles)


@cache
def _signs(lag: int) -> Floats:
    return np.random.default_rng(lag).choice([-1.0, 1.0] if lag else [1.0], LOOKBACK_DAYS)


@cache
def _scenario_order(step: int, paths: int) -> Ints:
    """The scenario that each path draws in one step, which is the same in every market."""
    return np.random.default_rng(step).permutation(paths) % SCENARIO_COUNT
