"""One signal's decomposition as each origin sees it, under either protocol.

Walking forward, every origin has its own decomposition, of the days up to it. So a network is trained on the
same end effects that it meets live. Under `look_ahead` all origins share one of the whole regime.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints
from ttf_pipeline.decomposition import Sources
from ttf_pipeline.models.forecaster import CannotForecastError
from ttf_pipeline.models.history import History, Observations
from ttf_pipeline.models.hybrid.decomposer import Decomposed, Decomposer

Columns = dict[str, np.ndarray]
"""Arrays by origin, named as in the table `causal_decompositions`. `sources` is (origins, k, days)."""

DIAGNOSTIC_COLUMNS = ("rank", "vmd_converged", "ica_converged")
_MIN_DECOMPOSED_DAYS = 30
_VOLATILITY_DAYS = 20
# As a share of the whole window's. After weeks without a move, the next would otherwise be infinitely large.
_VOLATILITY_FLOOR = 0.1


class SignReference(NamedTuple):
    """The sources whose signs later decompositions are synchronised with."""

    sources: Floats
    first_row: int


@dataclass(frozen=True, eq=False)
class View:
    """The decomposition that one origin reads."""

    decomposed: Decomposed
    first_row: int
    unit: float
    """The signal was divided by this before it was decomposed."""
    volatility: float
    """The root mean square of the signal's recent daily changes, in that unit."""

    @property
    def ica(self) -> Sources:
        return self.decomposed.ica

    def span(self, last_row: int, days: int) -> slice:
        """The columns of the sources for the `days` that end at a row of the history."""
        return slice(last_row + 1 - self.first_row - days, last_row + 1 - self.first_row)


class OriginViews:
    """The decompositions of one signal by row, read from `stored` where it has them and else computed."""

    def __init__(
        self,
        history: History,
        signal: Floats,
        decomposer: Decomposer,
        k: int,
        days: int,
        stored: Observations | None = None,
    ) -> None:
        self.signal, self.decomposer, self.k, self.days, self.stored = signal, decomposer, k, days, stored
        self.times, self.live = history.visible.times, history.hindsight is None
        self.min_days = max(days, _MIN_DECOMPOSED_DAYS) if self.live else days
        self.unbroken_since = np.maximum.accumulate(np.where(np.isnan(signal), np.arange(len(signal)) + 1, 0))
        self._views: dict[int, View] = {}
        self._windows: dict[tuple[int, int], Decomposed] = {}

    def covers(self, rows: Ints) -> Bools:
        """Whether each row ends a long enough stretch without a missing value."""
        return rows + 1 - self.unbroken_since[rows] >= self.min_days

    def window(self, row: int) -> slice:
        """The rows that are decomposed for an origin."""
        first = int(self.unbroken_since[row])
        if self.live:
            return slice(max(first, row + 1 - self.decomposer.settings.decomposed_days), row + 1)
        return slice(first, int(self.unbroken_since.searchsorted(first, side="right")))

    def at(self, row: int) -> View:
        if row not in self._views:
            self._require_coverage(np.array([row]))
            window = self.window(row)
            changes = np.diff(self.signal[window.start : row + 1])
            overall = _root_mean_square(changes) or 1.0
            unit, bounds = overall if self.live else 1.0, (window.start, window.stop)
            if bounds not in self._windows:
                stored = self._stored_regime(window)
                self._windows[bounds] = stored or self.decomposer(self.signal[window] / unit, self.k)
            volatility = max(_root_mean_square(changes[-_VOLATILITY_DAYS:]), _VOLATILITY_FLOOR * overall)
            self._views[row] = View(self._windows[bounds], window.start, unit, volatility / unit)
        return self._views[row]

    def ends(self, rows: Ints, reference: SignReference | None = None) -> Columns:
        """The last `days` of each row's decomposition. Stored ones keep their own signs."""
        self._require_coverage(rows)
        positions = self._stored_positions(rows) if self.live else np.full(len(rows), -1)
        is_stored, parts = positions >= 0, []
        if self.stored and is_stored.any():
            stored = self.stored.take(positions[is_stored]).columns
            parts.append({**stored, "sources": stored["sources"][:, :, -self.days :]})
        if not is_stored.all():
            parts.append(self._compute_ends(rows[~is_stored].tolist(), reference))
        if len(parts) == 1:
            return parts[0]
        row_order = np.argsort(np.argsort(~is_stored, kind="stable"))
        return {name: np.concatenate([part[name] for part in parts])[row_order] for name in parts[1]}

    def _compute_ends(self, rows: Sequence[int], reference: SignReference | None) -> Columns:
        records = []
        for row in rows:
            view = self.at(row)
            ica = view.ica
            if reference:
                ica = ica.synchronised(reference.sources, view.first_row - reference.first_row)
            end = ica.sources[:, view.span(row, self.days)]
            records.append(
                (end, ica.weights, ica.mean, view.unit, view.volatility, *view.decomposed.diagnostics)
            )
        names = ("sources", "weight", "mode_mean", "unit", "size", *DIAGNOSTIC_COLUMNS)
        return dict(zip(names, map(np.array, zip(*records, strict=True)), strict=True))

    def _stored_positions(self, rows: Ints) -> Ints:
        """Each row's position in `stored`, or -1."""
        if not self.stored:
            return np.full(len(rows), -1)
        positions = np.minimum(self.stored.times.searchsorted(self.times[rows]), len(self.stored) - 1)
        return np.where(self.stored.times[positions] == self.times[rows], positions, -1)

    def _stored_regime(self, window: slice) -> Decomposed | None:
        """Under `look_ahead`, the stored decomposition of the window, if every day of it is there."""
        if self.live or not self.stored:
            return None
        positions = self._stored_positions(np.arange(window.start, window.stop))
        return None if positions.min() < 0 else _restore(self.stored, positions.tobytes())

    def _require_coverage(self, rows: Ints) -> None:
        if not self.covers(rows).all():
            raise CannotForecastError(f"an input lacks some of the last {self.min_days} days")


@lru_cache(maxsize=8)
def _restore(stored: Observations, positions: bytes) -> Decomposed:
    """Rebuild a decomposition from its stored modes and sources, once for all origins of a regime."""
    rows = np.frombuffer(positions, np.int64)
    rank, vmd_converged, ica_converged = (stored[name][rows[0]] for name in DIAGNOSTIC_COLUMNS)
    modes, sources = (np.ascontiguousarray(stored[name][rows].T) for name in ("mode", "source"))
    mean = modes.mean(axis=1)
    # The sources are uncorrelated, with unit variance.
    mixing = (modes - mean[:, None]) @ sources.T / len(rows)
    return Decomposed(Sources(sources, mixing, mean, int(rank), bool(ica_converged)), bool(vmd_converged))


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.square(values).sum() / len(values)))
