"""What a network reads at each origin, and what it is to learn, under either protocol.

Walking forward, every origin has a decomposition of its own, of the days up to it. So a network is trained on
the same ragged ends that it meets live. Under `look_ahead` all origins share one of the whole regime.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.decomposition import Sources
from ttf_pipeline.models.features import changes
from ttf_pipeline.models.forecaster import CannotForecastError
from ttf_pipeline.models.history import History
from ttf_pipeline.models.hybrid.decomposer import Decomposer
from ttf_pipeline.models.hybrid.signals import SELECTIONS, ExtraInput, price_signal

_FEWEST_DECOMPOSED_DAYS = 30
_RECENT_DAYS = 20
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Examples:
    """The first axis runs over origins. A day axis holds the window, and the day before it."""

    rows: Ints
    today: Floats
    """The signal at the origin. Live it is 0, so that a forecast is a change from the traded price."""
    unit: Floats
    """What 1 in the signal is: live as a log return, else as a price."""
    size: Floats
    """The signal's typical recent move."""
    sources: Floats
    """By day and source."""
    weights: Floats
    means: Floats
    """Of the modes. The signal is the sum of these, of the weighted sources and of the leftover."""
    leftover: Floats
    """By day: what the modes leave out."""
    extras: Floats
    """By day and source: the drivers' chosen sources, weighted."""
    extra_sizes: Floats

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: slice) -> "Examples":
        return Examples(*(getattr(self, field.name)[which] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class View:
    """One series' decomposition, as an origin has it."""

    found: Sources
    notes: tuple[str, ...]
    first_row: int
    unit: float
    size: float

    def columns(self, last_row: int, days: int) -> slice:
        return slice(last_row + 1 - self.first_row - days, last_row + 1 - self.first_row)


class Reader:
    """Turns rows of one history into examples."""

    def __init__(
        self, history: History, decomposer: Decomposer, extras: Iterable[ExtraInput], k: int, window: int
    ) -> None:
        self.history, self.days, self.live = history, window + 1, history.hindsight is None
        self.price = _Series(price_signal(history), decomposer, k, self.days, self.live)
        self.extras = {
            extra: _Series(extra.signal(history), decomposer, extra.components or k, self.days, self.live)
            for extra in extras
        }

    def notes(self, row: int) -> tuple[str, ...]:
        """What was amiss with an origin's decompositions."""
        named = [("", self.price), *((f"{extra.driver}: ", series) for extra, series in self.extras.items())]
        return tuple(name + note for name, series in named for note in series.at(row).notes)

    def usable(self, rows: Iterable[int]) -> list[int]:
        every = [self.price, *self.extras.values()]
        return [row for row in rows if all(series.covers(row) for series in every)]

    def examples(self, rows: list[int], reference: Floats, reference_row: int) -> Examples:
        """The price's sources are synchronised with stored ones, which began at `reference_row`."""
        records = [self._example(row, reference, reference_row) for row in rows]
        return Examples(np.array(rows), *(np.array(column) for column in zip(*records, strict=True)))

    def outcomes(self, examples: Examples) -> Floats:
        """The signal on the day after each origin."""
        if self.live:
            return changes(self.history)[examples.rows + 1] / examples.unit
        return self.history.values[examples.rows + 1]

    def next_sources(self, examples: Examples) -> Floats:
        """The sources on the day after each origin, on the axes of that origin's own decomposition."""
        steps = []
        for row in examples.rows.tolist():
            today, tomorrow = self.price.at(row), self.price.at(row + 1)
            step = np.diff(tomorrow.found.sources[:, tomorrow.columns(row + 1, 2)])[:, 0]
            if self.live:
                step_of_modes = tomorrow.found.mixing @ step * tomorrow.unit / today.unit
                step = np.asarray(np.linalg.lstsq(today.found.mixing, step_of_modes)[0], np.float64)
            steps.append(step)
        # A source comes out of `ica` with a positive weight, so a negative one was flipped to synchronise.
        moves = np.array(steps)
        following: Floats = examples.sources[:, -1] + np.where(examples.weights < 0, -moves, moves)
        return following

    def _example(self, row: int, reference: Floats, reference_row: int) -> tuple[Floats | float, ...]:
        view = self.price.at(row)
        found = view.found.synchronised(reference, view.first_row - reference_row)
        sources, weights, means = (
            found.sources[:, view.columns(row, self.days)].T,
            found.weights,
            found.mean.copy(),
        )
        signal = self.price.signal[row + 1 - self.days : row + 1] / view.unit
        leftover = signal - sources @ weights - means.sum()
        # Scaling would blow up the rounding error of a decomposition that leaves nothing out.
        leftover[np.abs(leftover) < _ROUNDING * view.size] = 0.0
        today = 0.0 if self.live else signal[-1]
        means[0] += today - signal[-1]
        return today, view.unit, view.size, sources, weights, means, leftover, *self._extras(row)

    def _extras(self, row: int) -> tuple[Floats, Floats]:
        chosen, sizes = [np.empty((self.days, 0))], []
        for extra, series in self.extras.items():
            view = series.at(row)
            weighted = view.found.sources[:, view.columns(row, self.days)].T * view.found.weights
            chosen.append(weighted[:, SELECTIONS[extra.selection]])
            sizes += [view.size] * chosen[-1].shape[1]
        return np.hstack(chosen), np.array(sizes)


class _Series:
    def __init__(self, signal: Floats, decomposer: Decomposer, k: int, days: int, live: bool) -> None:
        self.signal, self.decomposer, self.k, self.live = signal, decomposer, k, live
        self.fewest = max(days, _FEWEST_DECOMPOSED_DAYS) if live else days
        self.unbroken_since = np.maximum.accumulate(np.where(np.isnan(signal), np.arange(len(signal)) + 1, 0))
        self.views: dict[int, View] = {}

    def covers(self, row: int) -> bool:
        return bool(row + 1 - self.unbroken_since[row] >= self.fewest)

    def at(self, row: int) -> View:
        if row not in self.views:
            if not self.covers(row):
                raise CannotForecastError(f"an input lacks some of the last {self.fewest} days")
            self.views[row] = self._view(row)
        return self.views[row]

    def _view(self, row: int) -> View:
        first = int(self.unbroken_since[row])
        if self.live:
            first, stop = max(first, row + 1 - self.decomposer.settings.decomposed_days), row + 1
        else:
            stop = int(self.unbroken_since.searchsorted(first, side="right"))
        moves = self.signal[first + 1 : row + 1] - self.signal[first:row]
        overall = _root_mean_square(moves) or 1.0
        unit = overall if self.live else 1.0
        decomposed = self.decomposer(self.signal[first:stop] / unit, self.k)
        # After weeks without a move, the next one would otherwise be of infinite size.
        size = max(_root_mean_square(moves[-_RECENT_DAYS:]), 0.1 * overall) / unit
        return View(decomposed.found, decomposed.notes, first, unit, size)


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.square(values).sum() / len(values)))
