"""A network's examples: its inputs at each origin, and the outcomes that it is trained on."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.models.features import anchor_changes
from ttf_pipeline.models.history import Decomposition, History
from ttf_pipeline.models.hybrid.decomposer import Decomposer, diagnostic_notes
from ttf_pipeline.models.hybrid.signals import PRICE, SELECTIONS, ExogenousInput, read_signal
from ttf_pipeline.models.hybrid.views import DIAGNOSTIC_COLUMNS, OriginViews, SignReference

_ROUNDING_ERROR = 1e-9
# Chosen on prices before 2020.
_EWMA_DECAYS, _EWMA_DAYS = (0.8, 0.95, 0.99), 250
_EWMA_WEIGHTS = np.mean([(1 - decay) * decay ** np.arange(_EWMA_DAYS) for decay in _EWMA_DECAYS], axis=0)


@dataclass(frozen=True, eq=False)
class Examples:
    """Every array's first axis runs over origins. A day axis holds the GRU's window and the day before it.

    On each day, the signal is the sum of the weighted sources, the modes' means and the residual.
    """

    rows: Ints
    level: Floats
    """The signal at the origin. Live it is 0, so that a forecast is a change from the traded price."""
    unit: Floats
    """What 1 in these arrays stands for: live a log return, else a price."""
    volatility: Floats
    sources: Floats
    """Shape (origins, days, k)."""
    weights: Floats
    mode_means: Floats
    residual: Floats
    """What the modes leave out of the signal, shape (origins, days)."""
    exogenous: Floats
    """The drivers' selected sources times their weights, shape (origins, days, sources)."""
    exogenous_volatility: Floats
    diagnostics: Floats
    """The values of `DIAGNOSTIC_COLUMNS`, for the price and then each driver."""

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, origins: slice) -> "Examples":
        return Examples(*(getattr(self, field.name)[origins] for field in fields(self)))

    def horizon_volatility(self, horizons: Ints) -> Floats:
        """The volatility times the square root of time, shape (origins, horizons, 1)."""
        return (self.volatility[:, None] * np.sqrt(horizons))[:, :, None]


class ExampleBuilder:
    """Turns rows of one history into examples."""

    def __init__(
        self,
        history: History,
        decomposer: Decomposer,
        exogenous: Iterable[ExogenousInput],
        k: int,
        window: int,
    ) -> None:
        self.history, self.days, self.live = history, window + 1, history.hindsight is None

        def views(name: str, components: int) -> OriginViews:
            key = Decomposition(name, decomposer.method, components)
            stored = history.visible.decompositions.get(key) if decomposer.centred else None
            return OriginViews(history, read_signal(name, history), decomposer, components, self.days, stored)

        self.price = views(PRICE, k)
        self.drivers = {each: views(each.driver, each.components or k) for each in exogenous}

    def notes(self, example: Examples) -> tuple[str, ...]:
        """Describe what was wrong with the decompositions of one example."""
        inputs = [("", self.price), *((f"{each.driver}: ", views) for each, views in self.drivers.items())]
        return tuple(
            prefix + note
            for (prefix, views), diagnostics in zip(inputs, example.diagnostics[0].tolist(), strict=True)
            for note in diagnostic_notes(views.k, *diagnostics)
        )

    def usable_rows(self, rows: Ints) -> Ints:
        return rows[np.all([views.covers(rows) for views in (self.price, *self.drivers.values())], axis=0)]

    def examples(self, rows: Ints, reference: SignReference | None = None) -> Examples:
        price = self.price.ends(rows, reference)
        sources, weights, means = price["sources"].swapaxes(1, 2), price["weight"], price["mode_mean"].copy()
        signal = self.price.signal[rows[:, None] + np.arange(1 - self.days, 1)] / price["unit"][:, None]
        residual = signal - (sources @ weights[:, :, None])[:, :, 0] - means.sum(axis=1, keepdims=True)
        # Scaling would blow up the rounding error of a decomposition that leaves nothing out.
        residual[np.abs(residual) < _ROUNDING_ERROR * price["size"][:, None]] = 0.0
        level = np.zeros(len(rows)) if self.live else signal[:, -1]
        means[:, 0] += level - signal[:, -1]
        exogenous, volatilities = [np.empty((len(rows), self.days, 0))], [np.empty((len(rows), 0))]
        diagnostics = [[price[name] for name in DIAGNOSTIC_COLUMNS]]
        for each, views in self.drivers.items():
            driver = views.ends(rows)
            weighted = driver["sources"].swapaxes(1, 2) * driver["weight"][:, None]
            exogenous.append(weighted[:, :, SELECTIONS[each.selection]])
            volatilities.append(np.repeat(driver["size"][:, None], exogenous[-1].shape[2], axis=1))
            diagnostics.append([driver[name] for name in DIAGNOSTIC_COLUMNS])
        parts = (np.ascontiguousarray(sources), weights, means, residual)
        drivers = (np.dstack(exogenous), np.hstack(volatilities))
        by_origin: Floats = np.array(diagnostics).transpose(2, 0, 1)
        return Examples(rows, level, price["unit"], price["size"], *parts, *drivers, by_origin)

    def outcomes(self, examples: Examples, horizons: Ints) -> Floats:
        """The signal at each horizon, in the examples' unit, shape (origins, horizons)."""
        rows, signal = examples.rows[:, None], self.price.signal
        if not self.live:
            return self.history.values.take(rows + horizons)
        # The first change starts from the anchor, which for a VWAP is the close.
        total: Floats = anchor_changes(self.history)[rows + 1] + (signal[rows + horizons] - signal[rows + 1])
        return total / examples.unit[:, None]

    def future_sources(self, examples: Examples, horizons: Ints) -> Floats:
        """The sources at each horizon, on the axes of each origin's own decomposition."""
        days = horizons.tolist()
        moves = np.array([[self._source_change(row, n) for n in days] for row in examples.rows.tolist()])
        # A source comes out of `ica` with a positive weight, so a negative one was flipped to synchronise.
        future: Floats = examples.sources[:, -1:] + np.where(examples.weights[:, None] < 0, -moves, moves)
        return future

    def ewma_volatility(self, examples: Examples) -> Floats:
        """A steadier volatility, for intervals: the exponentially weighted mean absolute change."""
        past, signal = examples.rows[:, None] - np.arange(_EWMA_DAYS), self.price.signal
        moves = np.abs(signal[np.maximum(past, 0)] - signal[np.maximum(past - 1, 0)])
        mean = (moves * _EWMA_WEIGHTS).sum(axis=1) / ((past > 0) * _EWMA_WEIGHTS).sum(axis=1) / examples.unit
        return np.where(mean > 0, mean, examples.volatility)

    def _source_change(self, row: int, horizon: int) -> Floats:
        origin, later = self.price.at(row), self.price.at(row + horizon)
        path = later.ica.sources[:, later.span(row + horizon, horizon + 1)]
        change: Floats = path[:, -1] - path[:, 0]
        if not self.live:
            return change
        # The later decomposition has other sources, so the change is carried over through the modes.
        mode_change = later.ica.mixing @ change * later.unit / origin.unit
        return np.asarray(np.linalg.lstsq(origin.ica.mixing, mode_change)[0], np.float64)
