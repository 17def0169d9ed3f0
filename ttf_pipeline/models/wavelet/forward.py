"""The forward-price models E1 to E6 as forecasters, fixed or with every parameter filtered.

Each is a form for the volatility U of a forward that delivers over a month (Benth and Koekebakker 2008).
Time runs in trading days, 250 to the year. A form takes many parameter vectors at once, one a row.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import get_args

import numpy as np

from ttf_pipeline._arrays import Floats, Times
from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.wavelet import filters
from ttf_pipeline.models.wavelet.filters import Adaptation, Filter, RandomWalk, filtered_state, start_filter
from ttf_pipeline.models.wavelet.learners.learner import MIN_VARIANCE
from ttf_pipeline.models.wavelet.system import SPARE_ROWS, first_row_after

YEAR = 250.0
_WEEKDAYS_A_YEAR = 365.2425 * 5 / 7
_EPOCH = np.datetime64("2000-01-01")
# Gauss-Legendre quadrature over the day that ends at 0.
_NODES = np.array([-np.sqrt(0.6), 0.0, np.sqrt(0.6)]) / 2 - 0.5
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18

BOUNDS = {
    "ln_a": (-12.0, 1.0),
    "ln_b": (-12.0, 0.0),
    "logit_c": (-10.0, 10.0),
    "ln_c": (-12.0, 0.0),
    "d": (-1.0, 1.0),
    "q": (-1.0, 1.0),
    "lambda": (-3.0, 3.0),
}
_START_SPREADS = {"ln_a": 0.5, "ln_b": 1.0, "logit_c": 1.0, "ln_c": 0.5, "d": 0.2, "q": 0.2, "lambda": 0.05}
_START_LN_B = -5.0
_WINDOW = 500
_MIN_RETURNS = 40
_STARTS = 10
_FILTER_VARIANCE = 1e-4
_DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True)
class Form:
    parameters: tuple[str, ...]
    volatility: Callable[[Floats, Floats, Floats, Floats], Floats]
    """U as a function of the level a, the maturity effect phi, the floor c and the season k."""

    def moments(self, parameters: Floats, days: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the log return, each of shape (parameter vectors, days).

        A row of `days` holds the day, and the start and end of delivery, in `trading_time`.
        """
        named = dict(zip(self.parameters, parameters.T[:, :, None, None], strict=True))
        day, start, end = days.T[:, :, None]
        s = day + _NODES
        phi, c, k = np.ones(s.shape), np.zeros(1), np.zeros(1)
        if "ln_b" in named:
            b = np.exp(named["ln_b"])
            phi = np.exp(-b * (start - s)) * (-np.expm1(-b * (end - start)) / (b * (end - start)))
        if "logit_c" in named:
            c = 1 / (1 + np.exp(-named["logit_c"]))
        if "ln_c" in named:
            c = np.exp(named["ln_c"])
        if "d" in named:
            k = named["d"] * np.sin(2 * np.pi * s / YEAR) - named["q"] * np.cos(2 * np.pi * s / YEAR)
        u = self.volatility(np.exp(named["ln_a"]), phi, c, k)
        variance = np.maximum(np.einsum("pdn,pdn,n->pd", u, u, _WEIGHTS), MIN_VARIANCE)
        return named["lambda"][..., 0] * np.einsum("pdn,n->pd", u, _WEIGHTS) - variance / 2, variance


FORMS: Mapping[int, Form] = {
    1: Form(("ln_a", "lambda"), lambda a, phi, c, k: a * phi),
    2: Form(("ln_a", "ln_b", "lambda"), lambda a, phi, c, k: a * phi),
    3: Form(("ln_a", "ln_b", "d", "q", "lambda"), lambda a, phi, c, k: (a + k) * phi),
    4: Form(("ln_a", "ln_b", "logit_c", "lambda"), lambda a, phi, c, k: a * ((1 - c) * phi + c)),
    5: Form(
        ("ln_a", "ln_b", "logit_c", "d", "q", "lambda"), lambda a, phi, c, k: (a + k) * ((1 - c) * phi + c)
    ),
    6: Form(("ln_a", "ln_b", "ln_c", "d", "q", "lambda"), lambda a, phi, c, k: a * phi + c + k),
}


def trading_time(days: Times) -> Floats:
    """Weekdays since 2000, scaled so that the season keeps its phase from year to year."""
    return np.asarray(np.busday_count(_EPOCH, days.astype("datetime64[D]")) * (YEAR / _WEEKDAYS_A_YEAR))


def delivery_days(days: Times, months: Times) -> Floats:
    """The rows that `Form.moments` takes, for days on which these delivery months are traded."""
    return np.column_stack([trading_time(days), trading_time(months), trading_time(months + 1)])


@dataclass(frozen=True)
class ForwardModel(Forecaster):
    number: int = 1
    adaptation: Adaptation = "fixed"

    min_history = _MIN_RETURNS + SPARE_ROWS
    drivers = ()

    def __post_init__(self) -> None:
        if self.number not in FORMS or self.adaptation not in get_args(Adaptation):
            raise ValueError(f"The models are 1 to 6, and the adaptations {get_args(Adaptation)}.")

    @property
    def name(self) -> str:
        return f"forward_e{self.number}" + ("" if self.adaptation == "fixed" else f"_{self.adaptation}")

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        days = _return_table(history, max(len(history) - _WINDOW, 0))
        if len(days) < _MIN_RETURNS:
            raise CannotForecastError("too few usable days")
        if np.ptp(days[:, 0]) == 0:
            raise CannotForecastError("the series never moves")
        parameters = _cached_estimate(self.number, days.tobytes()).copy()
        return Fit({"parameters": parameters, "last_day": history.times[-1:].astype(np.int64)})

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        form, state = FORMS[self.number], fit.arrays["parameters"]

        def observe(tracker: Filter, day: Floats) -> None:
            def moments(states: Floats) -> tuple[Floats, Floats]:
                mean, variance = form.moments(states, day[None, 1:])
                return mean[:, 0], variance[:, 0]

            tracker.update(day[0], moments)

        if self.adaptation != "fixed":
            walk = RandomWalk(state, _FILTER_VARIANCE, _FILTER_VARIANCE, _bounds(form))
            days = _return_table(history, first_row_after(fit, history))
            state = filtered_state(
                fit.memo, self.adaptation, lambda: start_filter(self.adaptation, walk), days, observe
            )
        month = _delivery_months(history, len(history) - 1) + int(steps.new_contract[0])
        mean, variance = form.moments(state[None], delivery_days(steps.times[:1], month))
        return Prediction(steps.anchors[:1] * np.exp(mean[0] + variance[0] / 2))


def all_forward_models() -> dict[str, ForwardModel]:
    models = (ForwardModel(number, adaptation) for number in FORMS for adaptation in get_args(Adaptation))
    return {model.name: model for model in models}


def maximum_likelihood(form: Form, returns: Floats, days: Floats) -> Floats:
    """Estimate a form's parameters from several starts, as the seasonal forms have local optima."""
    from scipy.optimize import minimize

    volatility, names = float(returns.std()), form.parameters
    units = np.array([volatility if name in ("d", "q") else 1.0 for name in names])
    stencil = filters.difference_stencil(len(names), _DIFFERENCE_STEP)

    def loss_and_gradient(scaled: Floats) -> tuple[float, Floats]:
        mean, variance = form.moments((scaled + stencil) * units, days)
        losses = np.mean(np.log(variance) + (returns - mean) ** 2 / variance, axis=1)
        return float(losses[0]), filters.central_differences(losses, _DIFFERENCE_STEP)

    guesses = {"ln_a": np.log(volatility), "ln_b": _START_LN_B, "ln_c": np.log(volatility / 2)}
    guess = np.array([guesses.get(name, 0.0) for name in names])
    # E1 has a single optimum.
    offsets = np.random.default_rng(0).standard_normal((1 if form is FORMS[1] else _STARTS, len(names)))
    offsets[0] = 0.0
    bounds = np.transpose(_bounds(form)) / units[:, None]
    starts = np.clip(guess + offsets * [_START_SPREADS[name] for name in names], *bounds.T)
    results = (minimize(loss_and_gradient, x, jac=True, method="L-BFGS-B", bounds=bounds) for x in starts)
    return np.asarray(min(results, key=lambda result: result.fun).x * units)


@lru_cache(maxsize=256)
def _cached_estimate(number: int, days: bytes) -> Floats:
    """A model's fixed and filtered forms start from the same fit."""
    table = np.frombuffer(days).reshape(-1, 4)
    return maximum_likelihood(FORMS[number], table[:, 0], table[:, 1:])


def _bounds(form: Form) -> tuple[Floats, Floats]:
    lowest, highest = np.array([BOUNDS[name] for name in form.parameters]).T
    return lowest, highest


def _return_table(history: History, first: int) -> Floats:
    """A row for each known return from row `first` on: the return, then its `delivery_days`."""
    days = delivery_days(history.times[first:], _delivery_months(history, first))
    table = np.column_stack([history.returns[first:], days])
    return table[np.isfinite(table[:, 0])]


def _delivery_months(history: History, first: int) -> Times:
    to_expiry = history.column("days_to_expiry")[first:]
    if not history.positive or np.isnan(to_expiry).any():
        raise CannotForecastError("the series is not the price of a month contract")
    months: Times = (history.times[first:] + to_expiry.astype("timedelta64[D]")).astype("datetime64[M]") + 1
    return months
