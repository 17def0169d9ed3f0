"""What the outlook's two regressions read, for several origins and horizons at once.

Origins are ascending places in a `Season`. Results are origins by horizons, and then by regressors.
"""

from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.models.storage.season import FULL_PCT, YEAR_DAYS, Season, running_sum

_WEEK_DAYS, _MONTH_DAYS = 7, 30
_RECENT_DAYS = (1, 3, _WEEK_DAYS)
_VOLATILITY_DAYS = (_MONTH_DAYS, 3 * YEAR_DAYS)
_AMPLE_ROOM_PCT = 40.0
# These keep the logarithms finite for an idle store and for a full one.
_LEAST_VOLATILITY_PCT, _LEAST_HEADROOM_PCT = 0.1, 5.0

LOOKBACK_DAYS = max(_VOLATILITY_DAYS) + _WEEK_DAYS
"""The days that a season must hold before an origin."""


@dataclass(frozen=True, eq=False)
class Regressors:
    baseline: Floats
    """The fill that the norm's flow leads to. It is NaN where the norm lacks a day."""
    of_location: Floats
    """These explain the outcome's distance from the baseline."""
    volatility: Floats
    """The logarithms of the mean weekly surprise, lately and over years. They are NaN in a first week."""
    winter: Floats
    """The cosine of the season, half-way to the target: 1 at New Year and -1 at midsummer."""
    full: Floats
    """100 %, or the highest fill of the last year where that is more."""

    @classmethod
    def of(cls, season: Season, common_profile: Floats, origins: Ints, horizons: Ints) -> "Regressors":
        """`common_profile` is all regions' mean `Season.profile`. A surprise is a flow less the norm's."""
        now, first = origins[:, None], origins[0]

        def ahead(daily: Floats, days: Ints | int = horizons) -> Floats:
            sums = running_sum(daily[first:])
            return np.asarray(sums[now - first + days] - sums[now - first])

        def behind(sums: Floats, days: int) -> Floats:
            return np.asarray(sums[now] - sums[now - days])

        usual, fill, turnover = season.smooth_flow, season.fill[now], season.turnover[now + YEAR_DAYS]
        pace, anomaly = ahead(usual), fill - season.norm_fill[now]
        # Flows count as shares of the yearly turnover, and the fill from its own mean, so that the same
        # coefficients serve a store that cycles from 20 to 100 % and one that stays from 60 to 80 %.
        injected, withdrawn = ahead(np.maximum(usual, 0)) / turnover, ahead(np.maximum(-usual, 0)) / turnover
        surprises = season.flow - usual
        surprise = running_sum(surprises)
        trend = behind(surprise, _MONTH_DAYS)
        room = np.where(trend > 0, FULL_PCT - fill - pace, fill + pace)
        location = (
            anomaly,
            anomaly * injected,
            (fill - ahead(season.norm_fill, YEAR_DAYS) / YEAR_DAYS) * withdrawn,
            ahead(season.norm_flow) - pace,
            ahead(common_profile - season.profile) * turnover,
            *(behind(surprise, days) for days in _RECENT_DAYS),
            trend,
            trend * withdrawn,
            trend * np.clip(room / _AMPLE_ROOM_PCT, 0, 1),
        )
        weekly = np.full(len(surprise), np.nan)
        weekly[_WEEK_DAYS:] = np.abs(surprise[_WEEK_DAYS:] - surprise[:-_WEEK_DAYS])
        weekly[_WEEK_DAYS:][np.isnan(surprises[_WEEK_DAYS:] + surprises[:-_WEEK_DAYS])] = np.nan
        total, count = running_sum(weekly), np.cumsum(np.isfinite(weekly), dtype=np.float64)
        with np.errstate(invalid="ignore"):
            volatility = [behind(total, days) / behind(count, days) for days in _VOLATILITY_DAYS]
        last_year = season.fill[now - np.arange(YEAR_DAYS)]
        return cls(
            np.where(ahead(np.isnan(usual).astype(np.float64)) > 0, np.nan, fill + pace),
            _side_by_side(*location),
            np.log(_side_by_side(*volatility) + _LEAST_VOLATILITY_PCT),
            np.cos(2 * np.pi * (season.days[now] + horizons / 2) / 365.25),
            np.fmax.reduce(last_year, axis=1, initial=FULL_PCT, keepdims=True),
        )

    def centre(self, coefficients: Floats) -> Floats:
        """The median fill, given a row of coefficients for each horizon."""
        distance: Floats = np.einsum("ohr,hr->oh", self.of_location, coefficients)
        return np.clip(self.baseline + distance, 0, self.full)

    def of_scale(self, centre: Floats) -> Floats:
        """These explain the logarithm of the error's size."""
        headroom = np.log(self.full - centre + _LEAST_HEADROOM_PCT)
        return _side_by_side(self.volatility[..., 0], self.volatility[..., 1], self.winter, headroom)


def _side_by_side(*columns: Floats) -> Floats:
    """The same as stacking them after broadcasting, at a tenth of the cost for one origin."""
    stacked = np.empty((*np.broadcast(*columns).shape, len(columns)))
    for place, column in enumerate(columns):
        stacked[..., place] = column
    return stacked
