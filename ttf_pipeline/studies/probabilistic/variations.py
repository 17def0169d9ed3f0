"""The paper's model with one part dropped, restricted or added."""

from dataclasses import dataclass, replace

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.distributions import Normal, StudentT
from ttf_pipeline.models.features import NO_STEPS
from ttf_pipeline.models.forecaster import Fit, Prediction
from ttf_pipeline.models.garch.equations import MeanEquation, MonthAhead
from ttf_pipeline.models.garch.processes import AbsoluteGarch, Constant, ThresholdGarch
from ttf_pipeline.models.garch.terms import Terms
from ttf_pipeline.models.garch.tgarch import EstimationProblem, Tgarch
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.targets.drivers import STORAGE_REGIONS

VARIATION_PREFIX = "with"
"""Every variation's name starts with `with_` or `without_`."""
_FIXED_PRIOR_STD = 1e-5


def variations(equation: MeanEquation, history: History) -> dict[str, Tgarch]:
    """The ablations and restrictions that the history's drivers allow, by name."""
    full = Tgarch(equation)
    offered = equation.regressors(Terms(history, NO_STEPS, log=False))
    terms = (*(name for name, column in offered.items() if np.isfinite(column).any()), "delta")
    models = {
        **{f"without_{term}": replace(full, without=(term,)) for term in terms},
        "without_gamma": replace(full, volatility=AbsoluteGarch()),
        "without_garch": replace(full, volatility=Constant()),
        "without_skew": replace(full, distribution=StudentT()),
        "without_skew_and_tails": replace(full, distribution=Normal()),
        "with_constant_sigma": replace(full, volatility=Constant(), without=("delta",)),
        "with_integrated_garch": replace(full, volatility=IntegratedGarch()),
    }
    if isinstance(equation, MonthAhead):
        models["without_roll"] = WithoutRollTerm(equation, without=("eta",))
    else:
        models["without_level"] = Restricted(equation, fixed=(("lambda", 1.0),))
        models["without_arma"] = Restricted(equation, fixed=(("phi", 0.0), ("theta", 0.0)))
    # A short record would cost the fit its early days, so the region with the longest stands for storage.
    fill_levels = (f"storage_{region.lower()}_pct" for region in STORAGE_REGIONS)
    days = {name: int(np.isfinite(history.driver(name)).sum()) for name in fill_levels}
    storage = max(days, key=days.__getitem__)
    if days[storage]:
        models["with_storage"] = Tgarch(replace(equation, drivers=(*equation.drivers, storage)))
    return models


@dataclass(frozen=True)
class Restricted(Tgarch):
    """A model with some parameters fixed at given values, by a prior too narrow for any data to move."""

    fixed: tuple[tuple[str, float], ...] = ()

    def problem(self, history: History, missing: tuple[str, ...] = ()) -> EstimationProblem:
        free, fixed = super().problem(history, missing), dict(self.fixed)
        prior_means = np.array([fixed.get(name, 0.0) for name in free.names])
        prior_stds = np.array([_FIXED_PRIOR_STD if name in fixed else np.inf for name in free.names])
        return replace(free, likelihood=replace(free.likelihood, prior=(prior_means, prior_stds)))


@dataclass(frozen=True)
class WithoutRollTerm(Tgarch):
    """A model whose mean follows yesterday's price, also where that was another contract's."""

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        return super().fit(_anchored_on_previous_value(history), previous)

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        last = np.full(len(steps), history.values[-1])
        return super().predict(fit, _anchored_on_previous_value(history), replace(steps, anchors=last))


def _anchored_on_previous_value(history: History) -> History:
    anchors = np.where(np.isnan(history.anchors), np.nan, np.append(np.nan, history.values[:-1]))
    target = replace(history.target, columns={**history.target.columns, "anchor": anchors})
    return replace(history, target=target)


_UNRESTRICTED = ThresholdGarch()
# (omega, alpha, beta, gamma) = _OFFSET + _RESTRICTION @ (omega, alpha, gamma).
_OFFSET, _RESTRICTION = np.array([0.0, 0, 1, 0]), np.array([[1.0, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1]])


@dataclass(frozen=True)
class IntegratedGarch(ThresholdGarch):
    """A threshold GARCH with beta = 1 - alpha."""

    names = ("omega", "alpha", "gamma")
    start = (0.02, 0.15, 0.0, 0.0)

    def constraints(self, residuals: Floats) -> tuple[Floats, Floats]:
        rows, floors = _UNRESTRICTED.constraints(residuals)
        return rows @ _RESTRICTION, floors - rows @ _OFFSET

    def conditional_volatility(self, parameters: Floats, residuals: Floats, backcast: float) -> Floats:
        return _UNRESTRICTED.conditional_volatility(_OFFSET + _RESTRICTION @ parameters, residuals, backcast)

    def log_sigma_jacobian(
        self, parameters: Floats, residuals: Floats, d_residuals: Floats, sigmas: Floats, backcast: float
    ) -> Floats:
        jacobian = _UNRESTRICTED.log_sigma_jacobian(
            _OFFSET + _RESTRICTION @ parameters, residuals, d_residuals, sigmas, backcast
        )
        return np.hstack([jacobian[:, :-4], jacobian[:, -4:] @ _RESTRICTION])

    def simulate(self, parameters: Floats, next_sigma: float, shocks: Floats) -> Floats:
        return _UNRESTRICTED.simulate(_OFFSET + _RESTRICTION @ parameters, next_sigma, shocks)
