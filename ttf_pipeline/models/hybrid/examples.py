"""What a network reads at each origin, and what it is to learn. The two protocols differ here alone.

Walking forward, every origin has a decomposition of its own, of the days up to it. So a network is trained on
the same ragged ends that it meets live. Under `look_ahead` all origins share one of the whole regime.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.decomposition import Sources
from ttf_pipeline.models.forecaster import CannotForecastError
from ttf_pipeline.models.history import History
from ttf_pipeline.models.hybrid.decomposer import Decomposer
from ttf_pipeline.models.hybrid.signals import SELECTIONS, ExtraInput, changes, price_signal

_FEWEST_DECOMPOSED_DAYS = 30
_RECENT_DAYS = 20


@dataclass(frozen=True, eq=False)
class Examples:
    """The first axis runs over origins. Values are in the decomposed signal's unit."""

    rows: Ints
    sources: Floats
    """By day and source: the window, and the day before it."""
    weights: Floats
    means: Floats
    """With `weights`, they remix sources to the signal."""
    extras: Floats
    """By day and chosen source: the drivers' weighted sources, over their own recent moves."""
    size: Floats
    """The signal's typical recent move."""
    unit: Floats
    """What 1 in the signal is as a log return, or as a price."""

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: slice | np.ndarray) -> "Examples":
        return Examples(*(getattr(self, field.name)[which] for field in fields(self)))

    def remix(self, sources: Floats) -> Floats:
        signal: Floats = (self.weights * sources + self.means).sum(axis=1)
        return signal


@dataclass(frozen=True, eq=False)
class View:
    """One series' sources, as an origin has them."""

    found: Sources
    notes: tuple[str, ...]
    first_row: int
    unit: float
    size: float

    def recent(self, row: int, days: int) -> Floats:
        stop = row + 1 - self.first_row
        return self.found.sources[:, stop - days : stop].T


class Reader:
    """Turns rows of one history into examples."""

    def __init__(
        self,
        history: History,
        decomposer: Decomposer,
        extras: tuple[ExtraInput, ...],
        components: int,
        window: int,
    ) -> None:
        self.history, self.days, self.live = history, window + 1, history.hindsight is None
        self.price = _Series(price_signal(history), decomposer, components, self.days, self.live)
        self.extras = [
            (
                extra,
                _Series(
                    extra.signal(history), decomposer, extra.components or components, self.days, self.live
                ),
            )
            for extra in extras
        ]

    def notes(self, row: int) -> tuple[str, ...]:
        """What was amiss with the decompositions of an origin that has an example."""
        named = [("", self.price), *((f"{extra.driver}: ", series) for extra, series in self.extras)]
        return tuple(name + note for name, series in named for note in series.at(row).notes)

    def usable(self, rows: Iterable[int]) -> list[int]:
        every = [self.price, *(series for _, series in self.extras)]
        return [row for row in rows if all(series.covers(row) for series in every)]

    def examples(self, rows: list[int], reference: Floats, reference_row: int) -> Examples:
        """The price's sources are synchronised with a stored decomposition that began at `reference_row`."""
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
        for row, weights in zip(examples.rows.tolist(), examples.weights, strict=True):
            today, tomorrow = self.price.at(row), self.price.at(row + 1)
            before, after = tomorrow.recent(row + 1, 2)
            step = after - before
            if self.live:
                modes_step = tomorrow.found.mixing @ step * tomorrow.unit / today.unit
                step = np.linalg.lstsq(today.found.mixing, modes_step)[0]
            steps.append(np.where(weights < 0, -step, step))
        following: Floats = examples.sources[:, -1] + np.array(steps)
        return following

    def _example(self, row: int, reference: Floats, reference_row: int) -> tuple[Floats | float, ...]:
        view = self.price.at(row)
        found = view.found.synchronised(reference, view.first_row - reference_row)
        stop = row + 1 - view.first_row
        sources, weights, means = (
            found.sources[:, stop - self.days : stop].T,
            found.weights,
            found.mean.copy(),
        )
        if self.live:
            # Today remixes to 0, so that a forecast of the signal is a change from today's traded price.
            means[0] -= weights @ sources[-1] + means.sum()
        extras = [np.empty((self.days, 0))]
        for extra, series in self.extras:
            other = series.at(row)
            weighted = other.recent(row, self.days) * other.found.weights / other.size
            extras.append(weighted[:, SELECTIONS[extra.selection]])
        return sources, weights, means, np.hstack(extras), view.size, view.unit


class _Series:
    def __init__(
        self, signal: Floats, decomposer: Decomposer, components: int, days: int, live: bool
    ) -> None:
        self.signal, self.decomposer, self.components, self.live = signal, decomposer, components, live
        self.fewest = max(days, _FEWEST_DECOMPOSED_DAYS) if live else days
        rows = np.arange(len(signal))
        self.unbroken_since = np.maximum.accumulate(np.where(np.isnan(signal), rows + 1, 0))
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
            first = max(first, row + 1 - self.decomposer.settings.decomposed_days)
        past = self.signal[first : row + 1]
        moves = past[1:] - past[:-1]
        overall = _root_mean_square(moves) or 1.0
        if self.live:
            unit, stretch = overall, (past - past.mean()) / overall
        else:
            unit, stretch = 1.0, self.signal[self.unbroken_since == first]
            stretch = stretch[np.isfinite(stretch)]
        decomposed = self.decomposer(stretch, self.components)
        # After weeks without a move, the next one would otherwise be of infinite size.
        size = max(_root_mean_square(moves[-_RECENT_DAYS:]), 0.1 * overall) / unit
        return View(decomposed.found, decomposed.notes, first, unit, size)


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.square(values).sum() / len(values)))
