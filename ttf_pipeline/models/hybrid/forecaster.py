"""Decomposition, FastICA and a GRU (Vertregt, 2023), as one forecaster made of replaceable parts."""

from dataclasses import dataclass, field

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.market.regimes import CALM_SETTINGS, settings_for, volatile_probability
from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.hybrid.decomposer import Decomposer, Method
from ttf_pipeline.models.hybrid.examples import Examples, Reader
from ttf_pipeline.models.hybrid.learner import Arrays, OnChanges, OnLevels
from ttf_pipeline.models.hybrid.network import Loss, Schedule
from ttf_pipeline.models.hybrid.signals import ExtraInput, changes
from ttf_pipeline.models.hybrid.svr import Svr
from ttf_pipeline.settings.hybrid import HybridSettings

_FEWEST_EXAMPLES = 40
# The thesis validates on 5 of the 75 parts before its test days.
_LOOK_AHEAD_VALIDATION = 5 / 75
_LIVE_VALIDATION = 0.25
_LIVE_PATIENCE = 5


@dataclass(frozen=True)
class Hybrid(Forecaster):
    method: Method | None = "vmd"
    """With None the GRU reads the price itself."""
    learner: OnChanges | OnLevels = field(default_factory=OnChanges)
    loss: Loss = "rmse"
    svr: Svr | None = None
    """Without one, the forecast sources are remixed."""
    extras: tuple[ExtraInput, ...] = ()
    settings: HybridSettings = field(default_factory=HybridSettings)

    @property
    def min_history(self) -> int:
        return 90

    @property
    def has_look_ahead(self) -> bool:
        return True

    @property
    def drivers(self) -> tuple[str, ...]:
        return tuple(extra.driver for extra in self.extras)

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        shape = np.array(_components_and_window(history))
        reader, last = self._reader(history, shape), len(history) - 1
        reference = reader.price.at(last)
        examples = reader.examples(self._training_rows(reader), reference.found.sources, reference.first_row)
        held_out = round(len(examples) * (_LIVE_VALIDATION if reader.live else _LOOK_AHEAD_VALIDATION))
        outcomes, notes = reader.outcomes(examples), tuple[str, ...]()
        arrays = {
            "components_and_window": shape,
            "sources": reference.found.sources,
            "mixing": reference.found.mixing,
            "mean": reference.found.mean,
            "first_row": np.array([reference.first_row]),
            **self._train(reader, examples, outcomes, held_out),
        }
        if self.svr:
            machine, notes = self.svr.fit(examples, self._sources(arrays, examples), outcomes, held_out)
            arrays |= machine
        validation = examples.take(slice(-held_out, None))
        missed = (self._signal(arrays, validation, reader.live) - outcomes[-held_out:]) * validation.unit
        return Fit(arrays | {"validation_mae": np.abs(missed).mean(keepdims=True)}, notes)

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        reader, last = self._reader(history, fit.arrays["components_and_window"]), len(history) - 1
        example = reader.examples([last], fit.arrays["sources"], int(fit.arrays["first_row"][0]))
        signal = self._signal(fit.arrays, example, reader.live) * example.unit
        if reader.live:
            # A window without a move has no scale, and nothing to extrapolate.
            signal *= reader.price.at(last).found.rank > 0
            signal = steps.anchors * np.exp(signal) if history.positive else steps.anchors + signal
        return Prediction(signal, notes=reader.notes(last))

    def _reader(self, history: History, shape: np.ndarray) -> Reader:
        return Reader(history, Decomposer(self.method, self.settings), self.extras, *shape.tolist())

    def _training_rows(self, reader: Reader) -> list[int]:
        """The origins whose next day is in the history."""
        rows = np.arange(len(reader.history) - 1)
        if reader.live:
            rows = rows[np.isfinite(changes(reader.history)[1:])][-self.settings.training_days :]
        usable = reader.usable(rows.tolist())
        if len(usable) < _FEWEST_EXAMPLES:
            raise CannotForecastError(f"fewer than {_FEWEST_EXAMPLES} days have every input")
        return usable

    def _learns_the_return(self, live: bool) -> bool:
        # Live, tomorrow's sources belong to another decomposition and do not remix to tomorrow's price.
        return live and self.svr is None and isinstance(self.learner, OnChanges)

    def _train(self, reader: Reader, examples: Examples, outcomes: Floats, held_out: int) -> Arrays:
        if self._learns_the_return(reader.live):
            targets = outcomes[:, None]
        elif isinstance(self.learner, OnChanges):
            targets = (reader.next_sources(examples) - examples.sources[:, -1]) * examples.weights
        else:
            targets = reader.next_sources(examples)
        epochs, count = self.settings.epochs, self.settings.networks
        schedule = Schedule(self.loss, epochs, _LIVE_PATIENCE if reader.live else epochs)
        seeds = range(self.settings.seed * count, (self.settings.seed + 1) * count)
        return self.learner.fit(examples, targets, held_out, seeds, schedule)

    def _sources(self, arrays: Arrays, examples: Examples) -> Floats:
        """The next day's."""
        predicted = self.learner.predict(arrays, examples)
        if isinstance(self.learner, OnLevels):
            return predicted
        moves = np.divide(
            predicted, examples.weights, out=np.zeros_like(predicted), where=examples.weights != 0
        )
        sources: Floats = examples.sources[:, -1] + moves
        return sources

    def _signal(self, arrays: Arrays, examples: Examples, live: bool) -> Floats:
        if self._learns_the_return(live):
            return self.learner.predict(arrays, examples)[:, 0]
        sources = self._sources(arrays, examples)
        return self.svr.predict(arrays, examples, sources) if self.svr else examples.remix(sources)


def _components_and_window(history: History) -> tuple[int, int]:
    if history.regime is not None:
        return history.regime.components, history.regime.window
    return settings_for(volatile_probability(history.returns)[-1]) if history.positive else CALM_SETTINGS
