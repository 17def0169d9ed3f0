"""What the likelihood models share: their schedule, their data, and how an estimate is stored."""

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Forecaster, Refit
from ttf_pipeline.models.garch.likelihood import Estimate
from ttf_pipeline.models.garch.simulation import MAX_HORIZON
from ttf_pipeline.models.history import History

NOT_CONVERGED = "the fit did not converge"

_PARTS = ("mean", "volatility", "effects", "shape")


class MonthlyRefit(Forecaster):
    """A model that is refitted each month on all the history, starting from the last estimate."""

    max_horizon = MAX_HORIZON
    min_history = 250
    refit: Refit = "monthly"
    warm_start = True

    @property
    def drivers(self) -> tuple[str, ...]:
        return ()


def log_returns(history: History) -> Floats:
    """Each row's log return from its anchor. Unknown roll gaps stay in, as such days are scored too."""
    if not history.positive:
        raise CannotForecastError("the series can be zero or negative, so it has no log returns")
    return np.asarray(np.log(history.values / history.anchors))


def to_fit(estimate: Estimate, notes: tuple[str, ...] = (), **more: np.ndarray) -> Fit:
    arrays = {part: getattr(estimate, part) for part in _PARTS} | {"opening": np.array([estimate.backcast])}
    return Fit(arrays | more, notes if estimate.converged else (*notes, NOT_CONVERGED))


def starting_values_from(previous: Fit | None) -> Floats | None:
    return None if previous is None else np.concatenate([previous.arrays[part] for part in _PARTS])
