"""The regressors of the outlook's location and scale, for several origins and horizons at once.

Origins are ascending indices into a `Season`. Results are origins by horizons, and then by regressors.
"""

from typing import NamedTuple

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.models.storage.season import FULL_PCT, YEAR_DAYS, Season, running_sum

_WEEK_DAYS, _MONTH_DAYS = 7, 30
_RECENT_DAYS = (1, 3, _WEEK_DAYS)
_VOLATILITY_DAYS = (_MONTH_DAYS, 3 * YEAR_DAYS)
_AMPLE_ROOM_PCT = 40.0
# These keep the logarithms finite for an idle store and for a full one.
_MIN_VOLATILITY_PCT, _MIN_HEADROOM_PCT = 0.1, 5.0

LOOKBACK_DAYS = max(_VOLATILITY_DAYS) + _WEEK_DAYS
"""The days that a season must hold before an origin."""


class Regressors(NamedTuple):
    baseline: Floats
    """The fill that the norm's flow leads to. It is NaN where the norm lacks a day."""
    location: Floats
    """The regressors of the outcome's distance from the baseline."""
    volatility: Floats
    """The logarithms of the mean absolute weekly flow anomaly, over a month and three years; NaN at first."""
    winter: Floats
    """The cosine of the season, half-way to the target: 1 at New Year and -1 at midsummer."""
    capacity: Floats
    """The fill that counts as full: 100 %, or the highest fill of the last year if that is more."""

    @classmethod
    def of(cls, season: Season, common_profile: Floats, origins: Ints, horizons: Ints) -> "Regressors":
        """Build the regressors. `common_profile` is all regions' mean `Season.profile`."""
        now, first = origins[:, None], origins[0]

        def sum_ahead(daily: Floats, days: Ints | int = horizons) -> Floats:
            sums = running_sum(daily[first:])
            return np.asarray(sums[now - first + days] - sums[now - first])

        def sum_behind(sums: Floats, days: int) -> Floats:
            return np.asarray(sums[now] - sums[now - days])

        norm_flow, fill, turnover = season.smoothed_flow, season.fill[now], season.turnover[now + YEAR_DAYS]
        pace, fill_anomaly = sum_ahead(norm_flow), fill - season.norm_fill[now]
        # Flows count as shares of the yearly turnover, and the fill from its own mean, so that the same
        # coefficients serve a store that cycles from 20 to 100 % and one that stays from 60 to 80 %.
        injected = sum_ahead(np.maximum(norm_flow, 0)) / turnover
        withdrawn = sum_ahead(np.maximum(-norm_flow, 0)) / turnover
        flow_anomaly = season.flow - norm_flow
        cumulative = running_sum(flow_anomaly)
        trend = sum_behind(cumulative, _MONTH_DAYS)
        room = np.where(trend > 0, FULL_PCT - fill - pace, fill + pace)
        location = (
            fill_anomaly,
            fill_anomaly * injected,
            (fill - sum_ahead(season.norm_fill, YEAR_DAYS) / YEAR_DAYS) * withdrawn,
            sum_ahead(season.norm_flow) - pace,
            sum_ahead(common_profile - season.profile) * turnover,
            *(sum_behind(cumulative, days) for days in _RECENT_DAYS),
            trend,
            trend * withdrawn,
            trend * np.clip(room / _AMPLE_ROOM_PCT, 0, 1),
        )
        weekly = np.full(len(cumulative), np.nan)
        weekly[_WEEK_DAYS:] = np.abs(cumulative[_WEEK_DAYS:] - cumulative[:-_WEEK_DAYS])
        weekly[_WEEK_DAYS:][np.isnan(flow_anomaly[_WEEK_DAYS:] + flow_anomaly[:-_WEEK_DAYS])] = np.nan
        total, count = running_sum(weekly), np.cumsum(np.isfinite(weekly), dtype=np.float64)
        with np.errstate(invalid="ignore"):
            volatility = [sum_behind(total, days) / sum_behind(count, days) for days in _VOLATILITY_DAYS]
        last_year = season.fill[now - np.arange(YEAR_DAYS)]
        return cls(
            np.where(sum_ahead(np.isnan(norm_flow).astype(np.float64)) > 0, np.nan, fill + pace),
            _stack_columns(*location),
            np.log(_stack_columns(*volatility) + _MIN_VOLATILITY_PCT),
            np.cos(2 * np.pi * (season.days[now] + horizons / 2) / 365.25),
            np.fmax.reduce(last_year, axis=1, initial=FULL_PCT, keepdims=True),
        )

    def median(self, coefficients: Floats) -> Floats:
        """The median fill, given a row of coefficients for each horizon."""
        distance: Floats = np.einsum("ohr,hr->oh", self.location, coefficients)
        return np.clip(self.baseline + distance, 0, self.capacity)

    def scale_regressors(self, median: Floats) -> Floats:
        """The regressors of the logarithm of the error's scale, given the median fill."""
        headroom = np.log(self.capacity - median + _MIN_HEADROOM_PCT)
        return _stack_columns(self.volatility[..., 0], self.volatility[..., 1], self.winter, headroom)


def _stack_columns(*columns: Floats) -> Floats:
    """Broadcast the columns and stack them on a last axis, ten times as fast as numpy for one origin."""
    stacked = np.empty((*np.broadcast(*columns).shape, len(columns)))
    for index, column in enumerate(columns):
        stacked[..., index] = column
    return stacked
