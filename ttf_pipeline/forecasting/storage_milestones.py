"""What a desk asks of the storage outlook's paths: the fill on set days, its lowest, and set levels."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.lake.tables.storage import FILL, REACHES, WINTER_LOW
from ttf_pipeline.models.history import Observations
from ttf_pipeline.settings.storage import StorageSettings

_WINTER_ENDS = "04-30"
_HALF_YEAR = timedelta(days=182)
"""The days before its date on which a level counts, so that last season's fill does not meet this one's."""
_QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}


def milestones(known: Observations, paths: Floats, settings: StorageSettings) -> pl.DataFrame:
    """`paths` start on the day after the last known one. Known days within a stretch count as they were."""
    origin: date = known.times[-1].item()

    def extreme(which: np.ufunc, first: date, last: date) -> Floats:
        past = known["value"][known.times >= np.datetime64(first)]
        coming = paths[:, max((first - origin).days - 1, 0) : (last - origin).days]
        past = np.tile(which.reduce(past) if len(past) else past, (len(paths), 1))
        return np.asarray(which.reduce(np.hstack([past, coming]), axis=1))

    def lowest(measure: str, first: date, last: date) -> dict[str, object]:
        quantiles = np.quantile(extreme(np.minimum, first, last), [*_QUANTILES.values()])
        return _row(measure, first, last, **dict(zip(_QUANTILES, quantiles, strict=True)))

    rows = [lowest(FILL, day, day) for day in sorted({_next(day, origin) for day in settings.dates})]
    winter_end = _next(_WINTER_ENDS, origin)
    rows.append(lowest(WINTER_LOW, date(winter_end.year - 1, 11, 1), winter_end))
    for level in dict.fromkeys(settings.levels):
        last = _next(level.by, origin)
        if level.event == REACHES:
            met = extreme(np.maximum, last - _HALF_YEAR, last) >= level.full_pct
        else:
            met = extreme(np.minimum, last - _HALF_YEAR, last) < level.full_pct
        rows.append(
            _row(level.event, last - _HALF_YEAR, last, level_pct=level.full_pct, probability=met.mean())
        )
    return pl.DataFrame(rows)


def _row(measure: str, first: date, last: date, **values: float) -> dict[str, object]:
    return {"measure": measure, "first_date": first, "target_date": last, **values}


def _next(month_and_day: str, origin: date) -> date:
    """The origin itself counts, so that the day is at most 365 ahead in a leap year too."""
    day = date.fromisoformat(f"{origin.year}-{month_and_day}")
    return day if day >= origin else day.replace(year=origin.year + 1)
