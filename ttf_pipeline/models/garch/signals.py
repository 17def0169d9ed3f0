"""The regressors of the ensemble's members: returns, daily ranges, the calendar and past roll gaps.

The terms and their priors were chosen on TTF and NBP prices of 2010 to 2019. Every prior on the mean is
centred on zero, so without evidence the forecast is 'no change'.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ttf_pipeline._arrays import Bools, Floats, Times, kernel
from ttf_pipeline.models.features import ewma
from ttf_pipeline.models.garch.fitted import log_returns
from ttf_pipeline.models.history import History, Steps

MIN_SCALE, MAX_BREAK_DAYS = 1e-4, 5
SCALE_DECAY, SLOW_DECAY = 0.94, 0.99
_TREND_DECAY, _TREND_WARM_UP_RATE, _PRICE_LEVEL_DECAY = 0.985, 0.015, 0.995
_TYPICAL_SCALE = 0.02
_MIN_SHARE_OF_SLOW_SCALE = 0.2
_WINSOR_SCALES, _JUMP_SCALES = 3, 2
_RATIO_OFFSET, _MONTH_RANGE_OFFSET = 0.05, 0.1
"""The additions to a ratio that keep its logarithm finite when prices do not move."""
_MONTH_ROWS = 20
_MAX_LOG_DISLOCATION = 0.6
_MIDWINTER_DAY = 10
_ROLL_TO_DELIVERY = np.timedelta64(45, "D")
# How steeply the curve tends to rise into each delivery month, January first: winter gas costs more.
_WINTER_STEP = np.array([0.2, 0, 0, 0, 0, 0, 0, 0, 0.4, 1, 1, 0.6])


class Signal(NamedTuple):
    """A regressor, and the normal prior on its coefficient."""

    values: Floats
    """A value for each row of the history and then each step, from what was known the day before."""
    prior_mean: float
    prior_std: float


@dataclass(frozen=True, eq=False)
class Signals:
    history: History
    steps: Steps

    @cached_property
    def returns(self) -> Floats:
        """The log returns to explain. Unlike the history's own, they include unknown roll gaps."""
        return log_returns(self.history)

    @cached_property
    def scale(self) -> Floats:
        """The expected absolute return of each row and step, from about the month before it."""
        return self._lag(self._current_scale, persistence=1.0, fill=_TYPICAL_SCALE)

    def mean_terms(self) -> dict[str, Signal]:
        """The regressors of the expected log return."""
        history, (open_, high, low, close) = self.history, self._log_bars
        winsorised = self._winsorise(history.returns)
        jump = history.returns - self._winsorise(history.returns, _JUMP_SCALES)
        since_open = np.where(np.isnan(open_), winsorised, close - open_)
        # Without any decay, an EWMA fills forward.
        roll_gaps = ewma(np.where(history.spans_roll, self.returns, np.nan), 0.0)
        last_gap = self._lag(roll_gaps, persistence=1.0)
        # Near 0 at the start, where a mean of a few returns is no trend.
        warm_up = 1 - np.exp(-_TREND_WARM_UP_RATE * np.arange(len(history)))
        return {
            "last_return": Signal(self._lag(winsorised), 0.0, 0.05),
            "last_jump": Signal(self._lag(jump), 0.0, 0.12),
            "return_since_open": Signal(self._lag(self._winsorise(since_open)), 0.0, 0.05),
            "close_above_middle": Signal(self._lag(self._winsorise(close - (high + low) / 2)), 0.0, 0.05),
            "trend": Signal(self._lag(ewma(winsorised, _TREND_DECAY) * warm_up, _TREND_DECAY), 0.0, 0.15),
            "close_above_vwap": Signal(self._lag(close - np.log(history.values)), 0.0, 0.3),
            "winter_gap": Signal(self._winter_gaps * np.sqrt(self.scale / _TYPICAL_SCALE), 0.0, 0.04),
            "last_gap": Signal(self._gap_days * last_gap, 0.0, 0.3),
            "last_gap_in_winter": Signal(self._winter_gaps * last_gap, 0.0, 0.5),
        }

    def expected_returns(self, coefficients: Floats) -> Floats:
        """The expected log return of each row and step, given a coefficient for each of `mean_terms`."""
        return regressor_matrix(self.mean_terms()) @ coefficients

    def calendar_terms(self) -> dict[str, Signal]:
        """The regressors of log sigma that are known in advance for every step."""
        days_passed = np.diff(self._days.astype(np.int64), prepend=0)
        new_contract = np.concatenate([self.history.new_contract, self.steps.new_contract])
        return {
            "days_since_trading": Signal(np.log(np.minimum(days_passed, MAX_BREAK_DAYS)), 0.2, 0.1),
            "gap_day": Signal(self._gap_days.astype(np.float64), 0.4, 0.3),
            "winter_gap_day": Signal(self._winter_gaps, 0.3, 0.3),
            "day_after_a_roll": Signal(np.concatenate([[0.0], new_contract[:-1]]), 0.0, 0.2),
        }

    def volatility_terms(self) -> dict[str, Signal]:
        """The regressors of log(sigma / scale), from the season and from recent ranges and returns."""
        returns, log_price, ranges = self.history.returns, np.log(self.history.values), self._ranges
        path = np.concatenate([np.zeros(_MONTH_ROWS - 1), np.nancumsum(returns)])
        month = sliding_window_view(path, len(self.history))
        month_range = np.ptp(month, axis=0) / (self._current_scale * np.sqrt(_MONTH_ROWS))
        dislocation = np.minimum(
            np.abs(log_price - ewma(log_price, _PRICE_LEVEL_DECAY)), _MAX_LOG_DISLOCATION
        )
        midwinter = np.cos(2 * np.pi * (self._days.astype(np.int64) - _MIDWINTER_DAY) / 365.25)
        standardised = self._winsorise(returns) / self._current_scale
        return {
            "midwinter": Signal(midwinter, 0.0, 0.07),
            "month_range": Signal(self._lag(np.log(month_range + _MONTH_RANGE_OFFSET), 0.9), 0.0, 0.15),
            "dislocation": Signal(self._lag(dislocation, persistence=1.0), 0.0, 0.4),
            "last_range": Signal(self._log_ratio(ranges, decay=0.0, persistence=0.0), 0.0, 0.1),
            "range_2_days": Signal(self._log_ratio(ranges, decay=0.5, persistence=0.7), 0.0, 0.2),
            "range_4_days": Signal(self._log_ratio(ranges, decay=0.75, persistence=0.9), 0.3, 0.2),
            "range_100_days": Signal(self._log_ratio(ranges, SLOW_DECAY, persistence=1.0), 0.1, 0.2),
            "abs_returns": Signal(self._log_ratio(np.abs(returns), SCALE_DECAY, persistence=1.0), 0.0, 0.3),
            "log_scale": Signal(np.log(self.scale / _TYPICAL_SCALE), 0.0, 0.1),
            "leverage": Signal(self._lag(standardised, persistence=0.7), 0.0, 0.05),
        }

    @cached_property
    def _ranges(self) -> Floats:
        """Each day's true range in units of an absolute return, or without a range that return itself."""
        abs_returns, (_, high, low, close) = np.abs(self.history.returns), self._log_bars
        last_close = np.where(self.history.spans_roll, np.nan, np.log(self.history.anchors))
        ranges = np.fmax(np.fmax(high, close), last_close) - np.fmin(np.fmin(low, close), last_close)
        ranges[~(high > low)] = np.nan
        # The ratio is measured, not assumed: in a thin market the range understates the move.
        both_known = np.where(np.isnan(abs_returns + ranges), np.nan, 1.0)
        rescaled = ranges * ewma(abs_returns * both_known, SLOW_DECAY) / ewma(ranges * both_known, SLOW_DECAY)
        return np.where(np.isnan(rescaled), abs_returns, rescaled)

    @cached_property
    def _current_scale(self) -> Floats:
        """The EWMA of the ranges up to and including each row."""
        return floored_ewma(self._ranges)

    @cached_property
    def _days(self) -> Times:
        return np.concatenate([self.history.times, self.steps.times]).astype("datetime64[D]")

    @cached_property
    def _gap_days(self) -> Bools:
        """The rows and steps whose return includes an unknown roll gap."""
        return np.concatenate([self.history.spans_roll, self.steps.spans_roll & self.steps.new_contract])

    @cached_property
    def _winter_gaps(self) -> Floats:
        """The winter step into the contract that each gap day enters, and 0 on other days."""
        gaps, months = self._gap_days, np.zeros(len(self._days), np.int64)
        months[gaps] = (self._days[gaps] + _ROLL_TO_DELIVERY).astype("datetime64[M]").astype(np.int64)
        return np.where(gaps, _WINTER_STEP[months % 12], 0.0)

    @cached_property
    def _log_bars(self) -> list[Floats]:
        return [np.log(self.history.column(name)) for name in ("open", "high", "low", "close")]

    def _winsorise(self, returns: Floats, scales: float = _WINSOR_SCALES) -> Floats:
        limit = scales * self._current_scale
        return np.minimum(np.maximum(returns, -limit), limit)

    def _log_ratio(self, values: Floats, decay: float, persistence: float) -> Floats:
        """The lagged logarithm of the values' EWMA over the scale."""
        return self._lag(np.log(ewma(values, decay) / self._current_scale + _RATIO_OFFSET), persistence)

    def _lag(self, values: Floats, persistence: float = 0.0, fill: float = 0.0) -> Floats:
        """The values a row later. Beyond the first step the last decays by `persistence`; NaN is `fill`."""
        return _lag_and_extend(values, len(self.steps), persistence, fill)


def regressor_matrix(signals: Mapping[str, Signal], first_row: int = 0) -> Floats:
    return np.column_stack([signal.values[first_row:] for signal in signals.values()])


def floored_ewma(ranges: Floats) -> Floats:
    """The ranges' EWMA, with a slow floor that keeps it from collapsing in a stretch of repeated prices."""
    floor = np.maximum(_MIN_SHARE_OF_SLOW_SCALE * ewma(ranges, SLOW_DECAY), MIN_SCALE)
    return np.asarray(np.maximum(ewma(ranges, SCALE_DECAY), floor))


@kernel()
def _lag_and_extend(values: Floats, steps: int, persistence: float, fill: float) -> Floats:
    lagged = np.full(len(values) + steps, fill)
    for t in range(len(lagged) - 1):
        value = values[t] if t < len(values) else values[-1] * persistence ** float(t + 1 - len(values))
        lagged[t + 1] = fill if np.isnan(value) else value
    return lagged
