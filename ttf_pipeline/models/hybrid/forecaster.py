"""Decomposition, FastICA and a GRU (Vertregt, 2023), as one forecaster made of replaceable parts."""

import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product

import numpy as np

from ttf_pipeline._arrays import Floats, Ints, Singles
from ttf_pipeline.market.regimes import (
    CALM_SETTINGS,
    VOLATILE_SETTINGS,
    decomposition_settings_for,
    volatile_probability,
)
from ttf_pipeline.models.features import Arrays, anchor_changes, prefixed, unprefixed
from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.history import Decomposition, History, Steps
from ttf_pipeline.models.hybrid.backpropagation import Loss
from ttf_pipeline.models.hybrid.decomposer import Decomposer, Method
from ttf_pipeline.models.hybrid.examples import ExampleBuilder, Examples
from ttf_pipeline.models.hybrid.integrator import HorizonForecast, Integrator, QuantileRegression
from ttf_pipeline.models.hybrid.learner import (
    Learner,
    OnChanges,
    OnLevels,
    OnQuantiles,
    Trainer,
    TrainingSet,
    percentiles,
)
from ttf_pipeline.models.hybrid.network import Architecture, forward
from ttf_pipeline.models.hybrid.signals import PRICE, SELECTIONS, ExogenousInput
from ttf_pipeline.models.hybrid.training import Schedule, train
from ttf_pipeline.models.hybrid.views import SignReference
from ttf_pipeline.settings import Regime
from ttf_pipeline.settings.hybrid import HybridSettings

_MIN_EXAMPLES = 40
_LIVE_VALIDATION_SHARE = 0.25
_LIVE_PATIENCE = 5
_QUANTILE_HORIZONS = 10
# Outcomes several days ahead overlap, so a small gain on the validation days is mostly chance.
_LATER_DAYS_MIN_IMPROVEMENT = 0.05
_CALM_NBP_COUNTS, _VOLATILE_NBP_COUNTS = (3, 4, 5), (7, 8, 9)


@dataclass(frozen=True)
class Hybrid(Forecaster):
    method: Method | None = "vmd"
    """With None the GRU reads the price itself."""
    learner: Learner = field(default_factory=OnChanges)
    loss: Loss = "rmse"
    integrator: Integrator | None = None
    """Without an integrator, the forecast sources are remixed."""
    exogenous: tuple[ExogenousInput, ...] = ()
    settings: HybridSettings = field(default_factory=HybridSettings)
    as_written: bool = False
    """As in the thesis, the signal keeps its mean, and a single network starts from random weights."""
    look_ahead_validation: float = 5 / 75
    """The share of the training window that validates under `look_ahead`. The thesis splits 70/5/25."""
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
        return self.method in (None, "vmd") and self.integrator is None and not self._uses_torch

    @property
    def drivers(self) -> tuple[str, ...]:
        return tuple(each.driver for each in self.exogenous)

    @property
    def needs(self) -> tuple[str, ...]:
        return self.drivers

    def decompositions(self, regime: Regime | None = None) -> tuple[Decomposition, ...]:
        # Live, learning the sources takes each origin's whole decomposition, and not only its end.
        if self.method is None or self.as_written or (regime is None and self._needs_source_forecasts):
            return ()
        counts = (regime.components,) if regime else (CALM_SETTINGS[0], VOLATILE_SETTINGS[0])
        inputs = [(PRICE, None), *((each.driver, each.components) for each in self.exogenous)]
        return tuple(Decomposition(name, self.method, fixed or k) for name, fixed in inputs for k in counts)

    def with_driver(self, name: str, reads: bool) -> "Hybrid":
        """Return the model with or without a driver. One that it reads already keeps its selection."""
        same = tuple(each for each in self.exogenous if each.driver == name) or (ExogenousInput(name),)
        others = tuple(each for each in self.exogenous if each.driver != name)
        return replace(self, exogenous=(*others, *same) if reads else others)

    @property
    def _uses_torch(self) -> bool:
        return self.settings.gru_backend == "torch" or self.settings.device != "cpu"

    @property
    def _needs_source_forecasts(self) -> bool:
        return self.integrator is not None or isinstance(self.learner, OnLevels)

    @property
    def _learns_quantiles(self) -> bool:
        return isinstance(self.learner, OnQuantiles) or isinstance(self.integrator, QuantileRegression)

    @property
    def _horizons_by_prefix(self) -> dict[str, Ints]:
        """The horizons of each stack of networks, by the prefix of its arrays.

        The later days have a stack of their own, so asking for them leaves the next day's forecast as it is.
        """
        later = {"later_": np.arange(2, self.max_horizon + 1)} if self.max_horizon > 1 else {}
        return {"": np.array([1]), **later}

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        k, window = components_and_window(history)
        builder, last = self._builder(history, k, window), len(history) - 1
        latest, rows = builder.price.at(last), self._training_rows(builder)
        examples = self._examples(builder, rows, SignReference(latest.ica.sources, latest.first_row))
        notes: list[str] = []
        arrays = {
            "components_and_window": np.array([k, window]),
            "cells_and_layers": np.array([self.settings.cells, self.settings.layers]),
            "sources": latest.ica.sources,
            "mixing": latest.ica.mixing,
            "mean": latest.ica.mean,
            "first_row": np.array([latest.first_row]),
        }
        for prefix, horizons in self._horizons_by_prefix.items():
            labelled = examples.take(slice(np.sum(rows + horizons[-1] <= last)))
            training = self._training_set(builder, labelled, horizons)
            arrays |= prefixed(prefix, self.learner.fit(training, self._trainer(builder.live, horizons)))
            if self.integrator:
                forecasts = self._network_forecasts(arrays, prefix, labelled)
                for forecast, outcomes in zip(forecasts, training.outcomes.T, strict=True):
                    fitted = self.integrator.fit(forecast, outcomes, training.validation_size)
                    arrays |= prefixed(_integrator_prefix(forecast.horizon), fitted.arrays)
                    notes += fitted.notes
            validation = slice(-training.validation_size, None)
            medians = np.median(self._signal_forecasts(arrays, prefix, labelled.take(validation)), axis=2).T
            errors = (medians - training.outcomes[validation]) * labelled.unit[validation, None]
            arrays[f"{prefix}validation_mae"] = np.abs(errors).mean(axis=0)
        features = arrays["input_scaler"].shape[1]
        if not Architecture.from_arrays(arrays).unpack(arrays["networks"], features).dense.any():
            notes.append("the network stayed untrained")
        return Fit(arrays, tuple(notes))

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        arrays = fit.arrays
        if len(steps) > self.max_horizon:
            short = f"This model gives {self.max_horizon} of the {len(steps)} steps. Raise hybrid.horizons."
            warnings.warn(short, stacklevel=2)
        builder = self._builder(history, *arrays["components_and_window"].tolist())
        reference = SignReference(arrays["sources"], int(arrays["first_row"][0]))
        example = self._examples(builder, np.array([len(history) - 1]), reference)
        prefixes = [prefix for prefix, days in self._horizons_by_prefix.items() if days[0] <= len(steps)]
        if f"{prefixes[-1]}networks" not in arrays:
            raise CannotForecastError("this fit has learned the next day alone")
        signals = np.concatenate([self._signal_forecasts(arrays, prefix, example) for prefix in prefixes])
        signal = signals[: len(steps), 0] * example.unit
        if self._learns_quantiles:
            signal = percentiles(signal)
        if builder.live:
            # A window without a move has no scale, and nothing to extrapolate.
            signal *= example.weights.any()
            anchors = steps.anchors[: len(signal), None]
            signal = anchors * np.exp(signal) if history.positive else anchors + signal
        median = signal[:, signal.shape[1] // 2]
        return Prediction(median, signal if self._learns_quantiles else None, builder.notes(example))

    def _builder(self, history: History, k: int, window: int) -> ExampleBuilder:
        decomposer = Decomposer(self.method, self.settings, centred=not self.as_written)
        return ExampleBuilder(history, decomposer, self.exogenous, k, window)

    def _examples(self, builder: ExampleBuilder, rows: Ints, reference: SignReference) -> Examples:
        examples = builder.examples(rows, reference)
        if self._learns_quantiles:
            return replace(examples, volatility=builder.ewma_volatility(examples))
        return examples

    def _training_rows(self, builder: ExampleBuilder) -> Ints:
        """The origins whose next day is in the history."""
        rows = np.arange(len(builder.history) - 1)
        if builder.live:
            rows = rows[np.isfinite(anchor_changes(builder.history)[1:])][-self.settings.training_days :]
        usable = builder.usable_rows(rows)
        if len(usable) < _MIN_EXAMPLES:
            raise CannotForecastError(f"fewer than {_MIN_EXAMPLES} days have every input")
        return usable

    def _network_forecasts(self, arrays: Arrays, prefix: str, examples: Examples) -> list[HorizonForecast]:
        """The mean forecast of one stack of networks, for each of its horizons."""
        stack, horizons = unprefixed(prefix, arrays), self._horizons_by_prefix[prefix]
        ensemble = partial(self._mean_outputs, stack["networks"], Architecture.from_arrays(arrays))
        signal, sources = self.learner.predict(stack, examples, horizons, ensemble)
        return [
            HorizonForecast(examples, h, signal[:, n], sources[:, n]) for n, h in enumerate(horizons.tolist())
        ]

    def _mean_outputs(self, networks: Singles, architecture: Architecture, inputs: Floats) -> Floats:
        if self._uses_torch:
            from ttf_pipeline.models.hybrid.module import torch_forward

            return np.asarray(torch_forward(networks, inputs, architecture).mean(axis=0))
        return np.asarray(forward(networks, inputs, architecture).mean(axis=0))

    def _signal_forecasts(self, arrays: Arrays, prefix: str, examples: Examples) -> Floats:
        """The remixed or integrated signal, shape (horizons, examples, 1 or quantiles)."""
        forecasts = self._network_forecasts(arrays, prefix, examples)
        if self.integrator is None:
            return np.array([forecast.signal for forecast in forecasts])
        integrate = self.integrator.predict
        return np.array([integrate(unprefixed(_integrator_prefix(f.horizon), arrays), f) for f in forecasts])

    def _training_set(self, builder: ExampleBuilder, examples: Examples, horizons: Ints) -> TrainingSet:
        # Live, tomorrow's sources belong to another decomposition. They are learned only for a part that
        # needs them, as the network would spend itself on how decompositions differ and not on the price.
        prefers_price = self.method is None or builder.live or self._learns_quantiles
        learns_sources = self._needs_source_forecasts or not prefers_price
        sources = builder.future_sources(examples, horizons) if learns_sources else None
        share = _LIVE_VALIDATION_SHARE if builder.live else self.look_ahead_validation
        outcomes = builder.outcomes(examples, horizons)
        return TrainingSet(examples, horizons, outcomes, sources, round(len(examples) * share))

    def _trainer(self, live: bool, horizons: Ints) -> Trainer:
        settings, count = self.settings, 1 if self.as_written else self.settings.networks
        schedule = Schedule(
            self.loss,
            settings.epochs,
            patience=_LIVE_PATIENCE if live else settings.epochs,
            from_no_change=not self.as_written,
            min_improvement=_LATER_DAYS_MIN_IMPROVEMENT if live and horizons[0] > 1 else 0.0,
            always_trained=self.always_trained,
        )
        return partial(
            train,
            seeds=range(settings.seed * count, (settings.seed + 1) * count),
            schedule=schedule,
            architecture=Architecture(settings.cells, settings.layers),
            device=settings.device if self._uses_torch else None,
        )


@dataclass(frozen=True)
class WithBestNbp(Hybrid):
    """The thesis's search: every selection of NBP's sources at three counts, decided by validation days."""

    @property
    def drivers(self) -> tuple[str, ...]:
        return (*super().drivers, "nbp")

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        is_calm = components_and_window(history)[0] <= CALM_SETTINGS[0]
        choices = product(_CALM_NBP_COUNTS if is_calm else _VOLATILE_NBP_COUNTS, range(len(SELECTIONS)))
        fits = {choice: Hybrid.fit(self._with_nbp(*choice), history) for choice in choices}
        (count, selection), best = min(fits.items(), key=lambda item: item[1].arrays["validation_mae"][0])
        note = f"chose nbp{count}_{list(SELECTIONS)[selection]}"
        return Fit({**best.arrays, "nbp_choice": np.array([count, selection])}, (*best.notes, note))

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        return Hybrid.predict(self._with_nbp(*fit.arrays["nbp_choice"].tolist()), fit, history, steps)

    def _with_nbp(self, components: int, selection: int) -> Hybrid:
        nbp = ExogenousInput("nbp", list(SELECTIONS)[selection], components)
        return replace(self, exogenous=(*self.exogenous, nbp))


def _integrator_prefix(horizon: int) -> str:
    return f"day{horizon}_" if horizon > 1 else ""


def components_and_window(history: History) -> tuple[int, int]:
    """The number of modes and the GRU's window: the regime's, or live those of the filtered regime."""
    if history.regime is not None:
        return history.regime.components, history.regime.window
    return (
        decomposition_settings_for(volatile_probability(history.returns)[-1])
        if history.positive
        else CALM_SETTINGS
    )
