"""The one interface that every model implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.models.history import Decomposition, History, Steps
from ttf_pipeline.settings import Regime

QUANTILE_LEVELS = np.arange(1, 100) / 100
Refit = Literal["never", "yearly", "quarterly", "monthly", "weekly", "daily"]


class CannotForecastError(Exception):
    """A fit or a forecast lacks what it needs. The evaluator leaves those days out and says why."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A trained model as plain arrays, so that it is stored without pickle."""

    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """What a user should know, such as a driver left out. Equal notes are counted, so keep them short."""
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)
    """Scratch space for `predict`. It is not stored, and must never change a result."""


@dataclass(frozen=True, eq=False)
class Prediction:
    mean: Floats
    """One value for each step, in the series' unit."""
    quantiles: Floats | None = None
    """Steps by 99 levels. Without them the evaluator takes them from the model's own past errors."""
    notes: tuple[str, ...] = ()


class Forecaster(ABC):
    """Fitted on a `History`, it predicts the steps ahead.

    Write one as a frozen dataclass: its `repr` and its code key stored results, so the `repr` must hold
    every setting.
    """

    @property
    def max_horizon(self) -> int:
        return 1

    @property
    def min_history(self) -> int:
        """The rows that the first fit needs."""
        return 2

    @property
    def seed_origins(self) -> int:
        """A point model's first fit also predicts this many earlier origins, for its first intervals."""
        return 60

    @property
    def refit(self) -> Refit:
        """It is fitted anew at the first origin of each such calendar period."""
        return "quarterly"

    @property
    def warm_start(self) -> bool:
        """Whether `fit` gets the fit before it."""
        return False

    @property
    def drivers(self) -> tuple[str, ...] | None:
        """The drivers that it reads; None is all. It sees no others, nor is it rerun when they change."""
        return None

    @property
    def needs(self) -> tuple[str, ...]:
        """The drivers that it cannot do without. It is scored on the days that they leave it."""
        return ()

    def decompositions(self, regime: Regime | None = None) -> tuple[Decomposition, ...]:
        """Those that it reads from its history: walking forward, or under `look_ahead` in a regime."""
        return ()

    @property
    def has_look_ahead(self) -> bool:
        """Whether `ttf run` also runs it under `look_ahead`, the protocol that it was published with."""
        return False

    @property
    def fits_in_a_thread(self) -> bool:
        """Whether its fits can run side by side, and spend their time outside the interpreter."""
        return False

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        return Fit()

    @abstractmethod
    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        """A function of its arguments alone. The history can be longer or shorter than the fit's."""


class OnlineRule(ABC):
    """A combination's running state. Forecasts are rows of 100 numbers: the mean, then 99 quantiles."""

    @abstractmethod
    def combine(self, horizons: Ints, members: Floats, anchors: Floats) -> Floats:
        """Turn one origin's steps x members x 100 into steps x 100."""

    @abstractmethod
    def learn(self, horizons: Ints, members: Floats, anchors: Floats, issued: Floats, actual: Floats) -> None:
        """Hear of earlier steps whose outcomes have just become known."""


class Combination(ABC):
    """A model made of other models' forecasts, weighed by their past errors. Also a frozen dataclass."""

    @property
    @abstractmethod
    def members(self) -> Mapping[str, Forecaster]:
        """By name. It forecasts the steps that all of them forecast; one that never can is left out."""

    @property
    def max_horizon(self) -> int:
        return min(member.max_horizon for member in self.members.values())

    @abstractmethod
    def start(self, members: Sequence[str]) -> OnlineRule:
        """A rule with no experience, for the members that take part."""


Model = Forecaster | Combination


def forecasters(models: Mapping[str, Model]) -> dict[str, Forecaster]:
    """The models that are fitted: each combination gives way to its members."""
    groups = (m.members if isinstance(m, Combination) else {name: m} for name, m in models.items())
    return {name: fitted for group in groups for name, fitted in group.items()}
