"""Any scikit-learn regressor as a forecaster."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ttf_pipeline._arrays import Floats
from ttf_pipeline.errors import UserError
from ttf_pipeline.models.features import anchor_changes
from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.history import History, Steps

_MIN_EXAMPLES = 40


@dataclass(frozen=True)
class Regressor(Forecaster):
    """A forecaster that learns the change from the last price: in logs, unless the series can be negative.

    A `Fit` holds the training examples, and a copy of the estimator is trained from them when it is first
    used. So no pickle is stored, and a lake holds no code.
    """

    estimator: Any
    """The regressor to clone for each horizon. A `random_state` of None becomes 0, so that a fit repeats."""
    lags: int = 5
    """The number of last known daily changes among the inputs."""
    drivers: tuple[str, ...] = ()
    """The drivers whose newest known value, and its change since the day before, are inputs."""
    horizons: int = 1
    training_days: int = 750

    min_history = 60

    def __post_init__(self) -> None:
        if isinstance(self.estimator, type) or not hasattr(self.estimator, "get_params"):
            raise UserError(f"Give an instance of a scikit-learn regressor, not {self.estimator!r}.")
        names = [self.drivers] if isinstance(self.drivers, str) else self.drivers
        object.__setattr__(self, "drivers", tuple(names))
        if self.lags < 0 or self.horizons < 1 or not (self.lags or self.drivers):
            raise UserError("A regressor needs at least one horizon, and one lag or one driver.")

    @property
    def max_horizon(self) -> int:
        return self.horizons

    @property
    def needs(self) -> tuple[str, ...]:
        return self.drivers

    def with_driver(self, name: str, reads: bool) -> "Regressor":
        others = tuple(driver for driver in self.drivers if driver != name)
        return replace(self, drivers=(*others, name) if reads else others)

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        later = np.r_[anchor_changes(history)[1:], np.full(self.horizons, np.nan)]
        outcomes = sliding_window_view(later, self.horizons).cumsum(axis=1)
        inputs = self._inputs(history)
        rows = np.flatnonzero(np.isfinite(inputs).all(axis=1) & np.isfinite(outcomes[:, 0]))
        rows = rows[-self.training_days :]
        if np.isfinite(outcomes[rows, -1]).sum() < _MIN_EXAMPLES:
            raise CannotForecastError(f"fewer than {_MIN_EXAMPLES} days have every input")
        return Fit({"inputs": inputs[rows], "outcomes": outcomes[rows]})

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        inputs = self._inputs(history)[-1:]
        if not np.isfinite(inputs).all():
            raise CannotForecastError("an input is absent or stale")
        if len(steps) > self.horizons:
            raise UserError(f"This regressor gives {self.horizons} of {len(steps)} steps. Raise `horizons`.")
        estimators = [self._fitted_estimator(fit, step) for step in range(len(steps))]
        moves = np.array([estimator.predict(inputs).item() for estimator in estimators])
        return Prediction(steps.anchors * np.exp(moves) if history.positive else steps.anchors + moves)

    def _inputs(self, history: History) -> Floats:
        """The features, days by columns. The lags skip a change across a hole or an unknown roll gap."""
        moves = anchor_changes(history)
        known = np.isfinite(moves)
        padded = np.r_[np.full(self.lags, np.nan), moves[known]]
        lagged = sliding_window_view(padded, self.lags)[np.cumsum(known)]
        levels = [history.driver(name) for name in self.drivers]
        return np.column_stack([lagged, *levels, *(np.diff(level, prepend=np.nan) for level in levels)])

    def _fitted_estimator(self, fit: Fit, step: int) -> Any:
        from sklearn.base import clone

        if step not in fit.memo:
            estimator, outcomes = clone(self.estimator), fit.arrays["outcomes"][:, step]
            unset = (name for name, value in estimator.get_params().items() if value is None)
            estimator.set_params(**{name: 0 for name in unset if name.endswith("random_state")})
            known = np.isfinite(outcomes)
            fit.memo[step] = estimator.fit(fit.arrays["inputs"][known], outcomes[known])
        return fit.memo[step]
