"""One region's fill on a daily grid, beside its norm: the mean of the same days in the last five years."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ttf_pipeline._arrays import Floats, Ints, Times
from ttf_pipeline.models.history import Observations

FULL_PCT, YEAR_DAYS = 100.0, 365
MAX_GAP_DAYS = 31
"""Missing days are interpolated between two known ones that are at most this far apart."""
YEAR_LAGS = np.round(365.25 * np.arange(1, 6)).astype(np.int64)
"""The days back to the same date in each of the norm's years."""

_SMOOTHING_WINDOW = np.ones(15)
_MIN_OWN_YEARS = 2
_MIN_TURNOVER_PCT = 5.0
_PRIOR_PCT_DAYS = 1000.0
"""This prior keeps a few weeks of a nearly full or empty store from shrinking a borrowed norm much."""
_MIN_JUMP_PCT, _JUMP_OVER_NEIGHBOURS = 2.5, 3.0


def day_numbers(days: Times) -> Ints:
    return days.astype("datetime64[D]", copy=False).view(np.int64)


def daily_fill(rows: Observations, days: Ints) -> Floats:
    """The fill on these day numbers. It is NaN before the first row, after the last and in a long gap."""
    latest = rows.latest()
    known = day_numbers(latest.times)
    fill = np.interp(days, known, latest["value"], left=np.nan, right=np.nan)
    for row in np.flatnonzero(known[1:] - known[:-1] > MAX_GAP_DAYS):
        fill[(days > known[row]) & (days < known[row + 1])] = np.nan
    return fill


@dataclass(frozen=True, eq=False)
class Season:
    """A region's fill and its norm over consecutive days, in percentage points. NaN is unknown."""

    days: Ints
    fill: Floats
    flow: Floats
    """Each day's change, without the jumps that a change of capacity causes."""
    norm_fill: Floats
    norm_flow: Floats
    own_years: Ints
    """The number of the region's own years in each day's `norm_flow`."""

    @classmethod
    def of(cls, rows: Observations, days: Ints) -> "Season":
        longest = YEAR_LAGS[-1]
        fill = daily_fill(rows, np.arange(days[0] - longest, days[-1] + 1))
        flow = _remove_jumps(np.diff(fill, prepend=np.nan))
        fills = np.array([fill[longest - lag : -lag] for lag in YEAR_LAGS])
        flows = np.array([flow[longest - lag : -lag] for lag in YEAR_LAGS])
        norms = mean_of_known(fills), mean_of_known(flows)
        return cls(days, fill[longest:], flow[longest:], *norms, np.isfinite(flows).sum(axis=0))

    def lacks_years(self, days: slice) -> bool:
        return bool(self.own_years[days].min() < _MIN_OWN_YEARS)

    def borrow_norm(self, donors: Sequence["Season"]) -> "Season":
        """The season with the donors' mean norm as one more year, on the days with too few of its own.

        For a store that has been emptier than that norm, the norm is shrunk toward empty, else toward full.
        """
        fill = mean_of_known([donor.norm_fill for donor in donors])
        flow = mean_of_known([donor.norm_flow for donor in donors])
        shared = np.isfinite(self.fill + fill)
        bound = 0.0 if self.fill[shared].sum() < fill[shared].sum() else FULL_PCT
        own, theirs = (np.abs(each[shared] - bound).sum() + _PRIOR_PCT_DAYS for each in (self.fill, fill))

        def blend(norm: Floats, borrowed: Floats) -> Floats:
            return np.where(self.own_years < _MIN_OWN_YEARS, mean_of_known([norm, borrowed]), norm)

        return replace(
            self,
            norm_fill=blend(self.norm_fill, bound + (fill - bound) * own / theirs),
            norm_flow=blend(self.norm_flow, flow * own / theirs),
        )

    @cached_property
    def smoothed_flow(self) -> Floats:
        """The norm's flow as a centred moving average, which evens out weekdays and single cold spells."""
        known = np.isfinite(self.norm_flow)
        total = np.convolve(np.where(known, self.norm_flow, 0), _SMOOTHING_WINDOW, "same")
        return np.where(known, total / np.maximum(np.convolve(known, _SMOOTHING_WINDOW, "same"), 1), np.nan)

    @cached_property
    def turnover(self) -> Floats:
        """What the norm injects in a year, and withdraws again, over the year up to each day."""
        known = np.isfinite(self.smoothed_flow)
        moved, days = running_sum(np.abs(self.smoothed_flow)), np.cumsum(known, dtype=np.float64)
        for sums in (moved, days):
            sums[YEAR_DAYS:] -= sums[:-YEAR_DAYS]
        return moved / np.maximum(days, 1) * YEAR_DAYS / 2 + _MIN_TURNOVER_PCT

    @cached_property
    def profile(self) -> Floats:
        """The norm's flow as a share of the turnover, which compares between stores."""
        return self.smoothed_flow / self.turnover


def mean_of_known(rows: Sequence[Floats] | Floats) -> Floats:
    """Each column's mean, which is NaN if it has no value."""
    count = (known := np.isfinite(rows)).sum(axis=0)
    return np.asarray(np.where(known, rows, 0.0).sum(axis=0) / np.where(count, count, np.nan))


def running_sum(values: Floats) -> Floats:
    """The cumulative sum that skips unknown values."""
    return np.cumsum(np.where(np.isfinite(values), values, 0.0))


def _remove_jumps(changes: Floats) -> Floats:
    """The changes with each jump, one large change between small ones, replaced by the change before it.

    A small store's real flows are large too, but last for several days.
    """
    size, flows = np.abs(np.append(changes, np.nan)), changes.copy()
    large = np.flatnonzero(size > _MIN_JUMP_PCT)
    jumps = large[~(size[large] <= _JUMP_OVER_NEIGHBOURS * np.fmax(size[large - 1], size[large + 1]))]
    flows[jumps] = changes[jumps - 1]
    return flows
