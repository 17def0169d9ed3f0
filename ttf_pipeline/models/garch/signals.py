"""What the ensemble's members read from a history: returns, daily ranges, the calendar and past rolls.

The terms and their priors were chosen on TTF and NBP prices of 2010 to 2019. Every prior on the mean is
centred on zero, so without evidence the forecast is 'no change'.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ttf_pipeline._arrays import Bools, Floats, Times, kernel
from ttf_pipeline.models.features import smoothed
from ttf_pipeline.models.garch.fitted import log_changes
from ttf_pipeline.models.history import History, Steps

_USUAL_MOVE = 0.02
_SMALLEST_MOVE = 1e-4
_LONGEST_BREAK_DAYS = 5
_MONTH_ROWS = 20
_FARTHEST_LOG_DISLOCATION = 0.6
# How steeply the curve tends to rise into each delivery month, January first: winter gas costs more.
_WINTER_STEP = np.array([0.2, 0, 0, 0, 0, 0, 0, 0, 0.4, 1, 1, 0.6])


class Signal(NamedTuple):
    values: Floats
    """For the history's rows and then the steps. A row holds only what was known the day before."""
    centre: float
    spread: float
    """The mean and standard deviation of the prior on its weight."""


@dataclass(frozen=True, eq=False)
class Signals:
    history: History
    steps: Steps

    @cached_property
    def changes(self) -> Floats:
        return log_changes(self.history)

    @cached_property
    def scale(self) -> Floats:
        """The size of a usual day's move, over about the last month."""
        return self._next(self._scale, 1.0, _USUAL_MOVE)

    def drift(self) -> dict[str, Signal]:
        """The terms of the mean."""
        history, (open_, high, low, close) = self.history, self._log_bars
        moves = self._clipped(history.returns)
        since_open = np.where(np.isnan(open_), moves, close - open_)
        last_gap = self._next(smoothed(np.where(history.spans_roll, self.changes, np.nan), 0.0), 1.0)
        # Near 0 at the start, where a mean of a few returns is no trend.
        experience = 1 - np.exp(-0.015 * np.arange(len(history)))
        return {
            "last_move": Signal(self._next(moves), 0.0, 0.05),
            "last_jump": Signal(self._next(history.returns - self._clipped(history.returns, 2)), 0.0, 0.12),
            "move_since_open": Signal(self._next(self._clipped(since_open)), 0.0, 0.05),
            "close_above_middle": Signal(self._next(self._clipped(close - (high + low) / 2)), 0.0, 0.05),
            "trend": Signal(self._next(smoothed(moves, 0.985) * experience, 0.985), 0.0, 0.15),
            "close_above_vwap": Signal(self._next(close - np.log(history.values)), 0.0, 0.3),
            "winter_gap": Signal(self._winter_gaps * np.sqrt(self.scale / _USUAL_MOVE), 0.0, 0.04),
            "last_gap": Signal(self._gap_days * last_gap, 0.0, 0.3),
            "last_gap_in_winter": Signal(self._winter_gaps * last_gap, 0.0, 0.5),
        }

    def calendar(self) -> dict[str, Signal]:
        """Terms of log sigma that are known for every step."""
        days_passed = np.diff(self._days.astype(np.int64), prepend=0)
        new_contract = np.concatenate([self.history.new_contract, self.steps.new_contract])
        return {
            "days_since_trading": Signal(np.log(np.minimum(days_passed, _LONGEST_BREAK_DAYS)), 0.2, 0.1),
            "gap_day": Signal(self._gap_days.astype(np.float64), 0.4, 0.3),
            "winter_gap_day": Signal(self._winter_gaps, 0.3, 0.3),
            "day_after_a_roll": Signal(np.concatenate([[0.0], new_contract[:-1]]), 0.0, 0.2),
        }

    def turbulence(self) -> dict[str, Signal]:
        """Terms of log sigma, relative to `scale`, from the season and the size of recent moves."""

        def relative(sizes: Floats, memory: float, fading: float) -> Floats:
            return self._next(np.log(smoothed(sizes, memory) / self._scale + 0.05), fading)

        returns, level = self.history.returns, np.log(self.history.values)
        path = np.concatenate([np.zeros(_MONTH_ROWS - 1), np.nancumsum(returns)])
        month = sliding_window_view(path, len(self.history))
        travelled = np.ptp(month, axis=0) / (self._scale * np.sqrt(_MONTH_ROWS))
        dislocation = np.minimum(np.abs(level - smoothed(level, 0.995)), _FARTHEST_LOG_DISLOCATION)
        return {
            "midwinter": Signal(np.cos(2 * np.pi * (self._days.astype(np.int64) - 10) / 365.25), 0.0, 0.07),
            "span_of_the_month": Signal(self._next(np.log(travelled + 0.1), 0.9), 0.0, 0.15),
            "distance_from_usual_price": Signal(self._next(dislocation, 1.0), 0.0, 0.4),
            "last_range": Signal(relative(self._sizes, 0.0, 0.0), 0.0, 0.1),
            "range_over_2_days": Signal(relative(self._sizes, 0.5, 0.7), 0.0, 0.2),
            "range_over_4_days": Signal(relative(self._sizes, 0.75, 0.9), 0.3, 0.2),
            "range_over_100_days": Signal(relative(self._sizes, 0.99, 1.0), 0.1, 0.2),
            "returns_against_ranges": Signal(relative(np.abs(returns), 0.94, 1.0), 0.0, 0.3),
            "scale_against_usual": Signal(np.log(self.scale / _USUAL_MOVE), 0.0, 0.1),
            "direction_of_last_move": Signal(
                self._next(self._clipped(returns) / self._scale, 0.7), 0.0, 0.05
            ),
        }

    @cached_property
    def _sizes(self) -> Floats:
        """Each day's true range in units of an absolute return, or without a range that return itself."""
        moved, (_, high, low, close) = np.abs(self.history.returns), self._log_bars
        before = np.where(self.history.spans_roll, np.nan, np.log(self.history.anchors))
        ranges = np.fmax(np.fmax(high, close), before) - np.fmin(np.fmin(low, close), before)
        ranges[~(high > low)] = np.nan
        # The ratio is measured, not assumed: in a thin market the range understates the move.
        both = np.where(np.isnan(moved + ranges), np.nan, 1.0)
        sizes = ranges * smoothed(moved * both, 0.99) / smoothed(ranges * both, 0.99)
        return np.where(np.isnan(sizes), moved, sizes)

    @cached_property
    def _scale(self) -> Floats:
        # The slow part keeps it from collapsing in a stretch of repeated prices.
        floor = np.maximum(0.2 * smoothed(self._sizes, 0.99), _SMALLEST_MOVE)
        return np.asarray(np.maximum(smoothed(self._sizes, 0.94), floor))

    @cached_property
    def _days(self) -> Times:
        return np.concatenate([self.history.times, self.steps.times]).astype("datetime64[D]")

    @cached_property
    def _gap_days(self) -> Bools:
        return np.concatenate([self.history.spans_roll, self.steps.spans_roll & self.steps.new_contract])

    @cached_property
    def _winter_gaps(self) -> Floats:
        """On each gap day, the winter step into the contract that the roll enters."""
        gaps, months = self._gap_days, np.zeros(len(self._days), np.int64)
        months[gaps] = (self._days[gaps] + np.timedelta64(45, "D")).astype("datetime64[M]").astype(np.int64)
        return np.where(gaps, _WINTER_STEP[months % 12], 0.0)

    @cached_property
    def _log_bars(self) -> list[Floats]:
        return [np.log(self.history.column(name)) for name in ("open", "high", "low", "close")]

    def _clipped(self, moves: Floats, usual_moves: float = 3) -> Floats:
        return np.minimum(np.maximum(moves, -usual_moves * self._scale), usual_moves * self._scale)

    def _next(self, known: Floats, fading: float = 0.0, neutral: float = 0.0) -> Floats:
        return _foretelling(known, len(self.steps), fading, neutral)


@kernel()
def _foretelling(known: Floats, steps: int, fading: float, neutral: float) -> Floats:
    """Each value moved to the day that it foretells. The last one fades over the steps; NaN is neutral."""
    shifted = np.full(len(known) + steps, neutral)
    for t in range(len(shifted) - 1):
        value = known[t] if t < len(known) else known[-1] * fading ** float(t + 1 - len(known))
        shifted[t + 1] = neutral if np.isnan(value) else value
    return shifted
