"""A history laid out as days by 24 clock hours, which is how the auction sets prices."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache

import numpy as np
from dateutil.easter import easter

from ttf_pipeline._arrays import Bools, Floats, Ints
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.features import forward_fill_indices, weekdays
from ttf_pipeline.models.forecaster import CannotForecastError
from ttf_pipeline.models.history import History, Observations

FUELS = ("ttf", "brent")
WEATHER = ("temperature", "wind_speed", "wind_direction")
WEATHER_FORECAST = HUB_WIND, SUNSHINE, AIR_TEMPERATURE = ("hub_wind", "sunshine", "air_temperature")
NEIGHBOUR = "price"
"""Another market's prices, as `price:dk1`."""
PUBLISHED = "published"
"""A grid operator's forecast as it comes out after the gate, as `published:solar`."""
EXAA = "exaa"
"""The delivery day's own prices in EXAA's earlier auction."""
WIND = ("wind", "wind_onshore", "wind_offshore")
RENEWABLES = (*WIND, "solar", "wind_and_solar")
WEEK = 7

_LAG_DAYS = {**dict.fromkeys((*WEATHER, *FUELS), 2), NEIGHBOUR: 1, PUBLISHED: 1}
"""The days from each kind's last whole day at the gate to the delivery day. A forecast has no lag."""
_STALE_FUEL_DAYS = 10
_MIN_HOURS = 20
_CLOCK_CHANGE_HOUR = 2
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True, eq=False)
class Days:
    """Each array has a row for each day, and the last row is the day to forecast.

    An input's row holds what was known at that day's gate. Gaps are filled forward, and marked.
    """

    numbers: Ints
    """Each day as a count of days since 1970."""
    prices: Floats
    priced: Bools
    """Whether a day's prices are its own, and not filled forward."""
    inputs: Mapping[str, Floats]
    present: Mapping[str, Bools]
    """For each input, whether a day's values are its own."""

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def delivery_row(self) -> Ints:
        """The index of the day to forecast, as an array of one."""
        return np.array([len(self) - 1])

    @property
    def complete(self) -> Bools:
        """Whether each day has its own prices and inputs, and so can be trained on."""
        return self.priced & self.has_inputs

    @property
    def has_inputs(self) -> Bools:
        return np.asarray(np.logical_and.reduce([np.full(len(self), True), *self.present.values()]))

    @property
    def weekdays(self) -> Ints:
        """Each day's weekday, with Monday as 0."""
        return weekdays(self.numbers)

    @property
    def holidays(self) -> Floats:
        """A dummy: 1 on the public holidays that most of north-western Europe shares, 0.5 on bridge days."""
        first, last = (_EPOCH + timedelta(int(number)) for number in self.numbers[[0, -1]])
        marks = np.zeros(len(self))
        for year in range(first.year, last.year + 1):
            for day, mark in _holidays(year).items():
                if first <= day <= last:
                    marks[(day - first).days] = mark
        return marks

    def only(self, names: Collection[str]) -> "Days":
        inputs = {name: values for name, values in self.inputs.items() if name in names}
        return replace(self, inputs=inputs, present={name: self.present[name] for name in inputs})

    def of_kind(self, kind: str) -> list[Floats]:
        return [values for name, values in self.inputs.items() if kind_of(name) == kind]

    def totals(self, *groups: Collection[str]) -> list[Floats]:
        """The sum of each group of inputs, for the groups that are there."""
        totals = []
        for group in groups:
            if parts := [values for name, values in self.inputs.items() if name in group]:
                totals.append(np.sum(parts, axis=0))
        return totals


def kind_of(name: str) -> str:
    """An input's name without its place: `temperature` for `temperature:Aarhus`."""
    return name.partition(":")[0]


def daily_layout(history: History, length: int, kinds: Collection[str]) -> Days:
    """Up to `length` days before the delivery day, and that day, with the inputs of these kinds."""
    if "slot" not in history.target.columns:
        raise CannotForecastError("it is a model of hourly power prices")
    tomorrow = int(history.origin.astype("datetime64[D]").astype(np.int64)) + 1
    first = max(tomorrow - length, int(history.target["slot"].min()) // HOURS)
    numbers = np.arange(first, tomorrow + 1)
    prices, priced = _fill_gaps(_hourly_grid(history.target, numbers))
    inputs, present = {}, {}
    for name in sorted(name for name in history.feeds if kind_of(name) in kinds):
        feed = history.feeds[name]
        described = numbers - _LAG_DAYS.get(kind_of(name), 0)
        grid = _daily_grid(feed, described) if name in FUELS else _hourly_grid(feed, described)
        inputs[name], present[name] = _fill_gaps(grid)
    return Days(numbers, prices, priced, inputs, present)


def clock_hours(steps: int) -> Ints:
    """The clock hour of each step of a day with 23, 24 or 25 hours."""
    repeats = np.ones(HOURS, dtype=np.int64)
    repeats[_CLOCK_CHANGE_HOUR] += steps - HOURS
    return np.repeat(np.arange(HOURS), repeats)


def days_before(values: Floats, lag: int) -> Floats:
    """For each day, the row of `lag` days before; the first row stands in for those that precede it."""
    return values[np.maximum(np.arange(len(values)) - lag, 0)]


def shift_hours(values: Floats, hours: int) -> Floats:
    """For each day and hour, the value so many hours later; the day's first and last hour pad its ends."""
    return values[:, np.clip(np.arange(HOURS) + hours, 0, HOURS - 1)]


def trailing_mean(values: Floats, days: int) -> Floats:
    """For each day, the mean row of up to so many days before it."""
    earlier = days_before(values, 1)
    sums = np.cumsum(earlier, axis=0)
    sums[days:] = sums[days:] - sums[:-days]
    counts = np.minimum(np.arange(1, len(values) + 1), days)
    means: Floats = (sums.T / counts).T
    return means


def _hourly_grid(rows: Observations, numbers: Ints) -> Floats:
    """The mean value in each clock hour of these days, or NaN."""
    size, start = len(numbers) * HOURS, numbers[0] * HOURS
    inside = (rows["slot"] >= start) & (rows["slot"] < start + size)
    places = (rows["slot"][inside] - start).astype(np.int64)
    counts = np.bincount(places, minlength=size)
    sums = np.bincount(places, rows["value"][inside], size)
    return (sums / np.where(counts > 0, counts, np.nan)).reshape(-1, HOURS)


def _daily_grid(rows: Observations, numbers: Ints) -> Floats:
    """The last close up to each of these days, in all its hours, or NaN where that is stale."""
    closes = rows.latest()
    traded = closes.times.astype("datetime64[D]").astype(np.int64)
    last = traded.searchsorted(numbers, side="right") - 1
    fresh = (last >= 0) & (numbers - traded[last] <= _STALE_FUEL_DAYS)
    return np.repeat(np.where(fresh, closes["value"][last], np.nan)[:, None], HOURS, axis=1)


def _fill_gaps(grid: Floats) -> tuple[Floats, Bools]:
    """The grid with missing hours and days filled forward, and which days had enough hours of their own."""
    counts = np.isfinite(grid).sum(axis=1)
    present = counts >= _MIN_HOURS
    for day in np.flatnonzero(present & (counts < HOURS)):
        grid[day] = grid[day, _fill_indices(np.isfinite(grid[day]))]
    return grid[_fill_indices(present)], present


def _fill_indices(marks: Bools) -> Ints:
    """For each position the last True one up to it, or before the first True one, that one."""
    return np.maximum(forward_fill_indices(marks), marks.argmax())


@cache
def _holidays(year: int) -> dict[date, float]:
    # Good Friday, Easter Monday, Ascension Day and the Friday after it, and Whit Monday.
    after_easter = {-2: 1.0, 1: 1.0, 39: 1.0, 40: 0.5, 50: 1.0}
    marks = {date(year, 12, day): 0.5 for day in range(27, 31)} | {date(year, 1, 2): 0.5}
    marks |= {date(year, *day): 1.0 for day in ((1, 1), (5, 1), (12, 24), (12, 25), (12, 26), (12, 31))}
    return marks | {easter(year) + timedelta(days): mark for days, mark in after_easter.items()}
