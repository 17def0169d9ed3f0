"""Decomposition, FastICA and a GRU (Vertregt, 2023), as one forecaster made of replaceable parts."""

import warnings
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.market.regimes import CALM_SETTINGS, VOLATILE_SETTINGS, settings_for, volatile_probability
from ttf_pipeline.models.features import Arrays, changes, prefixed, unprefixed
from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.history import Decomposition, History, Steps
from ttf_pipeline.models.hybrid.decomposer import Decomposer, Method
from ttf_pipeline.models.hybrid.examples import Examples, Reader
from ttf_pipeline.models.hybrid.integrator import DayForecast, Integrator, QuantileRegression
from ttf_pipeline.models.hybrid.learner import (
    Learner,
    OnChanges,
    OnLevels,
    OnQuantiles,
    Trainer,
    TrainingSet,
    percentiles,
)
from ttf_pipeline.models.hybrid.network import forward, train
from ttf_pipeline.models.hybrid.signals import PRICE, SELECTIONS, ExtraInput
from ttf_pipeline.models.hybrid.training import Architecture, Loss, Schedule
from ttf_pipeline.models.hybrid.views import Reference
from ttf_pipeline.settings import Regime
from ttf_pipeline.settings.hybrid import HybridSettings

_FEWEST_EXAMPLES = 40
_LIVE_VALIDATION = 0.25
_LIVE_PATIENCE = 5
_QUANTILE_HORIZONS = 10
# Outcomes several days ahead overlap, so a small gain on the validation days is mostly chance.
_LATER_MARGIN = 0.05
_CALM_NBP_COUNTS, _VOLATILE_NBP_COUNTS = (3, 4, 5), (7, 8, 9)


@dataclass(frozen=True)
class Hybrid(Forecaster):
    method: Method | None = "vmd"
    """With None the GRU reads the price itself."""
    learner: Learner = field(default_factory=OnChanges)
    loss: Loss = "rmse"
    integrator: Integrator | None = None
    """Without one, the forecast sources are remixed."""
    extras: tuple[ExtraInput, ...] = ()
    settings: HybridSettings = field(default_factory=HybridSettings)
    as_written: bool = False
    """The signal keeps its mean, and there is one network, all of it drawn at random."""
    look_ahead_validation: float = 5 / 75
    """The thesis validates on 5 of the 75 parts before its test days."""
    always_trained: bool = False
    """Every network keeps its best epoch, even if "no change" does better on the validation days."""

    min_history = 90
    has_look_ahead = True

    @property
    def max_horizon(self) -> int:
        return self.settings.horizons or (_QUANTILE_HORIZONS if self._learns_quantiles else 1)

    @property
    def fits_in_a_thread(self) -> bool:
        # torch, scikit-learn and modewise keep settings that all threads share.
        return self.method in (None, "vmd") and self.integrator is None and not self._by_torch

    @property
    def drivers(self) -> tuple[str, ...]:
        return tuple(extra.driver for extra in self.extras)

    @property
    def needs(self) -> tuple[str, ...]:
        return self.drivers

    def decompositions(self, regime: Regime | None = None) -> tuple[Decomposition, ...]:
        # Live, learning the sources takes each origin's whole decomposition, and not only its end.
        if self.method is None or self.as_written or (regime is None and self._reads_sources):
            return ()
        counts = (regime.components,) if regime else (CALM_SETTINGS[0], VOLATILE_SETTINGS[0])
        inputs = [(PRICE, None), *((extra.driver, extra.components) for extra in self.extras)]
        return tuple(Decomposition(name, self.method, own or k) for name, own in inputs for k in counts)

    def with_driver(self, name: str, reads: bool) -> "Hybrid":
        """One that it reads already keeps its choice of sources."""
        own = tuple(extra for extra in self.extras if extra.driver == name) or (ExtraInput(name),)
        others = tuple(extra for extra in self.extras if extra.driver != name)
        return replace(self, extras=(*others, *own) if reads else others)

    @property
    def _reads_sources(self) -> bool:
        return self.integrator is not None or isinstance(self.learner, OnLevels)

    @property
    def _learns_quantiles(self) -> bool:
        return isinstance(self.learner, OnQuantiles) or isinstance(self.integrator, QuantileRegression)

    @property
    def _stacks(self) -> dict[str, Ints]:
        """The horizons of each stack of networks, by the prefix of its arrays.

        The later days have a stack of their own, so asking for them leaves the next day's forecast as it is.
        """
        later = {"later_": np.arange(2, self.max_horizon + 1)} if self.max_horizon > 1 else {}
        return {"": np.array([1]), **later}

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        shape = np.array(components_and_window(history))
        reader, last = self._reader(history, shape), len(history) - 1
        reference = reader.price.at(last)
        rows = self._training_rows(reader)
        examples = self._examples(reader, rows, (reference.found.sources, reference.first_row))
        notes: list[str] = []
        arrays = {
            "components_and_window": shape,
            "cells_and_layers": np.array([self.settings.cells, self.settings.layers]),
            "sources": reference.found.sources,
            "mixing": reference.found.mixing,
            "mean": reference.found.mean,
            "first_row": np.array([reference.first_row]),
        }
        for stack, ahead in self._stacks.items():
            known = examples.take(slice(np.sum(rows + ahead[-1] <= last)))
            training = self._training_set(reader, known, ahead)
            arrays |= prefixed(stack, self.learner.fit(training, self._trainer(reader.live, ahead)))
            if self.integrator:
                for day, outcomes in zip(self._days(arrays, stack, known), training.outcomes.T, strict=True):
                    machine, own = self.integrator.fit(day, outcomes, training.held_out)
                    arrays |= prefixed(_of_day(day.ahead), machine)
                    notes += own
            last_days = slice(-training.held_out, None)
            signals = np.median(self._signals(arrays, stack, known.take(last_days)), axis=2).T
            missed = (signals - training.outcomes[last_days]) * known.unit[last_days, None]
            arrays[f"{stack}validation_mae"] = np.abs(missed).mean(axis=0)
        dense = Architecture.of(arrays).parts(arrays["networks"], arrays["input_scaler"].shape[1])[4]
        return Fit(arrays, tuple(notes if dense.any() else [*notes, "the network stayed untrained"]))

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        arrays, last = fit.arrays, len(history) - 1
        if len(steps) > self.max_horizon:
            short = f"This model gives {self.max_horizon} of the {len(steps)} steps. Raise hybrid.horizons."
            warnings.warn(short, stacklevel=2)
        reader = self._reader(history, arrays["components_and_window"])
        example = self._examples(reader, np.array([last]), (arrays["sources"], int(arrays["first_row"][0])))
        stacks = [stack for stack, ahead in self._stacks.items() if ahead[0] <= len(steps)]
        if f"{stacks[-1]}networks" not in arrays:
            raise CannotForecastError("this fit has learned the next day alone")
        signals = np.concatenate([self._signals(arrays, stack, example) for stack in stacks])
        signal = signals[: len(steps), 0] * example.unit
        if self._learns_quantiles:
            signal = percentiles(signal)
        if reader.live:
            # A window without a move has no scale, and nothing to extrapolate.
            signal *= example.weights.any()
            anchors = steps.anchors[: len(signal), None]
            signal = anchors * np.exp(signal) if history.positive else anchors + signal
        middle = signal[:, signal.shape[1] // 2]
        return Prediction(middle, signal if self._learns_quantiles else None, reader.notes(example))

    def _reader(self, history: History, shape: np.ndarray) -> Reader:
        decomposer = Decomposer(self.method, self.settings, centred=not self.as_written)
        return Reader(history, decomposer, self.extras, *shape.tolist())

    def _examples(self, reader: Reader, rows: Ints, reference: Reference) -> Examples:
        examples = reader.examples(rows, reference)
        return replace(examples, size=reader.volatility(examples)) if self._learns_quantiles else examples

    def _training_rows(self, reader: Reader) -> Ints:
        """The origins whose next day is in the history."""
        rows = np.arange(len(reader.history) - 1)
        if reader.live:
            rows = rows[np.isfinite(changes(reader.history)[1:])][-self.settings.training_days :]
        usable = reader.usable(rows)
        if len(usable) < _FEWEST_EXAMPLES:
            raise CannotForecastError(f"fewer than {_FEWEST_EXAMPLES} days have every input")
        return usable

    def _days(self, arrays: Arrays, stack: str, examples: Examples) -> list[DayForecast]:
        """What a stack of networks says for each of its horizons."""
        own, ahead = unprefixed(stack, arrays), self._stacks[stack]
        run = partial(forward, own["networks"], architecture=Architecture.of(arrays), by_torch=self._by_torch)
        signals, sources = self.learner.predict(own, examples, ahead, lambda x: run(x).mean(axis=0))
        return [
            DayForecast(examples, days, signals[:, n], sources[:, n]) for n, days in enumerate(ahead.tolist())
        ]

    def _signals(self, arrays: Arrays, stack: str, examples: Examples) -> Floats:
        """By horizon and example: one value, or the learned quantiles."""
        days = self._days(arrays, stack, examples)
        if self.integrator:
            return np.array([self.integrator.predict(unprefixed(_of_day(d.ahead), arrays), d) for d in days])
        return np.array([day.signal for day in days])

    def _training_set(self, reader: Reader, examples: Examples, ahead: Ints) -> TrainingSet:
        # Live, tomorrow's sources belong to another decomposition. They are learned only for a part that
        # needs them, as the network would spend itself on how decompositions differ and not on the price.
        price_alone = self.method is None or reader.live or self._learns_quantiles
        sources = None if price_alone and not self._reads_sources else reader.next_sources(examples, ahead)
        held_out = round(len(examples) * (_LIVE_VALIDATION if reader.live else self.look_ahead_validation))
        return TrainingSet(examples, ahead, reader.outcomes(examples, ahead), sources, held_out)

    @property
    def _by_torch(self) -> bool:
        return self.settings.gru_backend == "torch" or self.settings.device != "cpu"

    def _trainer(self, live: bool, ahead: Ints) -> Trainer:
        own, count = self.settings, 1 if self.as_written else self.settings.networks
        patience = _LIVE_PATIENCE if live else own.epochs
        margin = _LATER_MARGIN if live and ahead[0] > 1 else 0.0
        return partial(
            train,
            seeds=range(own.seed * count, (own.seed + 1) * count),
            schedule=Schedule(
                self.loss,
                own.epochs,
                patience,
                from_no_change=not self.as_written,
                margin=margin,
                always_trained=self.always_trained,
            ),
            architecture=Architecture(own.cells, own.layers),
            device=own.device if self._by_torch else None,
        )


@dataclass(frozen=True)
class WithBestNbp(Hybrid):
    """The thesis's search: every selection of NBP's sources at three counts, decided by validation days."""

    @property
    def drivers(self) -> tuple[str, ...]:
        return (*super().drivers, "nbp")

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        calm = components_and_window(history)[0] <= CALM_SETTINGS[0]
        counts = _CALM_NBP_COUNTS if calm else _VOLATILE_NBP_COUNTS
        choices = [(count, selection) for count in counts for selection in range(len(SELECTIONS))]
        fits = {choice: Hybrid.fit(self._with(*choice), history) for choice in choices}
        best = min(choices, key=lambda choice: fits[choice].arrays["validation_mae"][0])
        note = f"chose nbp{best[0]}_{list(SELECTIONS)[best[1]]}"
        return Fit({**fits[best].arrays, "nbp_choice": np.array(best)}, (*fits[best].notes, note))

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        return Hybrid.predict(self._with(*fit.arrays["nbp_choice"].tolist()), fit, history, steps)

    def _with(self, count: int, selection: int) -> Hybrid:
        return replace(self, extras=(*self.extras, ExtraInput("nbp", list(SELECTIONS)[selection], count)))


def _of_day(ahead: int) -> str:
    return f"day{ahead}_" if ahead > 1 else ""


def components_and_window(history: History) -> tuple[int, int]:
    if history.regime is not None:
        return history.regime.components, history.regime.window
    return settings_for(volatile_probability(history.returns)[-1]) if history.positive else CALM_SETTINGS
