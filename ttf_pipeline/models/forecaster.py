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
MEDIAN_INDEX = len(QUANTILE_LEVELS) // 2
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
    """A cache for `predict`, which is not stored and must never change a result."""


@dataclass(frozen=True, eq=False)
class Prediction:
    mean: Floats
    """One value for each step, in the series' unit."""
    quantiles: Floats | None = None
    """Steps by 99 levels. Without them the evaluator takes them from the model's own past errors."""
    notes: tuple[str, ...] = ()


class Forecaster(ABC):
    """A model that is fitted on a `History`, and predicts the steps ahead.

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
        """The calendar period at whose first origin the model is fitted anew."""
        return "quarterly"

    @property
    def warm_start(self) -> bool:
        """Whether `fit` gets the fit before it."""
        return False

    @property
    def drivers(self) -> tuple[str, ...] | None:
        """The drivers that the model reads; None is all. Others are hidden, and never cause a rerun."""
        return None

    @property
    def needs(self) -> tuple[str, ...]:
        """The drivers that the model requires. It is scored only on the days that have them."""
        return ()

    def decompositions(self, regime: Regime | None = None) -> tuple[Decomposition, ...]:
        """The decompositions that the model reads: walking forward, or under `look_ahead` in a regime."""
        return ()

    @property
    def has_look_ahead(self) -> bool:
        """Whether `ttf run` also runs the model under `look_ahead`, as it was published."""
        return False

    @property
    def fits_in_a_thread(self) -> bool:
        """Whether the model's fits are independent and release the GIL, so that threads can run them."""
        return False

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        return Fit()

    @abstractmethod
    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        """Forecast from the arguments alone. The history can be longer or shorter than the fit's."""


class OnlineRule(ABC):
    """A combination's running state. Its numeric attributes are stored, to resume from.

    A forecast is a row of 100 numbers: column 0 is the point forecast, and column p the p-th percentile.
    """

    @abstractmethod
    def combine(self, horizons: Ints, members: Floats, anchors: Floats) -> Floats:
        """Combine the members' forecasts at one origin, steps by members by 100, into steps by 100."""

    @abstractmethod
    def learn(self, horizons: Ints, members: Floats, anchors: Floats, issued: Floats, actual: Floats) -> None:
        """Update the state from earlier steps whose outcomes have just become known, one a row."""


class Combination(ABC):
    """A model that combines forecasts by their past errors. Write one as a frozen dataclass."""

    @property
    @abstractmethod
    def members(self) -> Mapping[str, Forecaster]:
        """The members by name. A step needs all of them, but one that never forecasts is left out."""

    @property
    def max_horizon(self) -> int:
        return min(member.max_horizon for member in self.members.values())

    @abstractmethod
    def start(self, members: Sequence[str]) -> OnlineRule:
        """A rule in its initial state, for the members that take part."""


Model = Forecaster | Combination


def forecasters(models: Mapping[str, Model]) -> dict[str, Forecaster]:
    """The forecasters to fit, by name: the models, with each combination replaced by its members."""
    groups = (m.members if isinstance(m, Combination) else {name: m} for name, m in models.items())
    return {name: fitted for group in groups for name, fitted in group.items()}
