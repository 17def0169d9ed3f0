"""Milestones of the storage outlook's paths: the fill on set days, the winter's low, and set levels."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.lake.tables.storage import FILL, REACHES, WINTER_LOW
from ttf_pipeline.models.history import Observations
from ttf_pipeline.settings.storage import StorageSettings

_WINTER_START_MONTH, _WINTER_ENDS = 11, "04-30"
_LEVEL_WINDOW = timedelta(days=182)
"""The days before its date on which a level counts, so that last season's fill does not meet this one's."""
_QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}


def milestones(known: Observations, paths: Floats, settings: StorageSettings) -> pl.DataFrame:
    """Rows of `storage_milestones`. `paths` start the day after the last known one, and known days count."""
    origin: date = known.times[-1].item()

    def extreme(reducer: np.ufunc, first: date, last: date) -> Floats:
        past = known["value"][known.times >= np.datetime64(first)]
        coming = paths[:, max((first - origin).days - 1, 0) : (last - origin).days]
        past = np.tile(reducer.reduce(past) if len(past) else past, (len(paths), 1))
        return np.asarray(reducer.reduce(np.hstack([past, coming]), axis=1))

    def minimum_row(measure: str, first: date, last: date) -> dict[str, object]:
        quantiles = np.quantile(extreme(np.minimum, first, last), [*_QUANTILES.values()])
        return _row(measure, first, last, **dict(zip(_QUANTILES, quantiles, strict=True)))

    rows = [
        minimum_row(FILL, day, day) for day in sorted({_next_date(day, origin) for day in settings.dates})
    ]
    winter_end = _next_date(_WINTER_ENDS, origin)
    rows.append(minimum_row(WINTER_LOW, date(winter_end.year - 1, _WINTER_START_MONTH, 1), winter_end))
    for level in dict.fromkeys(settings.levels):
        last = _next_date(level.by, origin)
        first = last - _LEVEL_WINDOW
        if level.event == REACHES:
            is_met = extreme(np.maximum, first, last) >= level.full_pct
        else:
            is_met = extreme(np.minimum, first, last) < level.full_pct
        rows.append(_row(level.event, first, last, level_pct=level.full_pct, probability=is_met.mean()))
    return pl.DataFrame(rows)


def _row(measure: str, first: date, last: date, **values: float) -> dict[str, object]:
    return {"measure": measure, "first_date": first, "target_date": last, **values}


def _next_date(month_and_day: str, origin: date) -> date:
    """The next such date. The origin itself counts, so that it is at most 365 days ahead."""
    day = date.fromisoformat(f"{origin.year}-{month_and_day}")
    return day if day >= origin else day.replace(year=origin.year + 1)
