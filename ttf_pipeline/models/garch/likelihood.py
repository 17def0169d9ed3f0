"""A mean, a volatility and a distribution, fitted together by maximum likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, kernel
from ttf_pipeline.models.distributions import Distribution
from ttf_pipeline.models.forecaster import CannotForecastError
from ttf_pipeline.models.garch.bfgs import RIDGE, Constraints, Evaluation, maximise
from ttf_pipeline.models.garch.processes import VolatilityProcess

_ROWS_PER_PARAMETER = 2
_BINDING_TOLERANCE = 1e-6


class Mean(ABC):
    """A model of the mean, holding its data. No row is missing."""

    @abstractmethod
    def starting_values(self) -> Floats: ...

    @abstractmethod
    def residuals_and_jacobian(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The residuals, and their Jacobian: a row of derivatives in the parameters for each."""

    def bounds(self) -> Mapping[int, tuple[float, float]]:
        """The lower and upper bound of each bounded parameter, by its position."""
        return {}


class LinearMean(Mean):
    """target = inputs @ parameters + residual. Without inputs the target is the residual."""

    def __init__(self, target: Floats, inputs: Floats | None = None) -> None:
        self.target = target
        self.jacobian = np.empty((len(target), 0)) if inputs is None else np.ascontiguousarray(-inputs)

    def starting_values(self) -> Floats:
        norms = np.sqrt(np.einsum("tj,tj->j", self.jacobian, self.jacobian))
        norms[norms == 0] = 1.0
        return np.asarray(np.linalg.lstsq(self.jacobian / norms, -self.target)[0] / norms)

    def residuals_and_jacobian(self, parameters: Floats) -> tuple[Floats, Floats]:
        return self.target + self.jacobian.dot(parameters), self.jacobian


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fitted parameters of each part of a `Likelihood`."""

    mean: Floats
    volatility: Floats
    effects: Floats
    """The coefficient of each factor in log sigma."""
    shape: Floats
    backcast: float
    """The backcast: the volatility's state before the first row."""
    log_likelihood: float
    converged: bool

    @property
    def parameters(self) -> Floats:
        return np.concatenate([self.mean, self.volatility, self.effects, self.shape])


class _Slices(NamedTuple):
    """Where each part's parameters lie in the vector of all."""

    mean: slice
    volatility: slice
    effects: slice
    shape: slice


@dataclass(frozen=True, eq=False)
class Likelihood:
    """residual = sigma z, where sigma is the volatility's own times exp(factors @ effects).

    A factor acts on its own day only: the volatility's recursion does not carry it on.
    """

    mean: Mean
    volatility: VolatilityProcess
    distribution: Distribution
    factors: Floats | None = None
    """The regressors of log sigma, rows by factors, such as a column that is 1 on Mondays."""
    prior: tuple[Floats, Floats] | None = None
    """The means and standard deviations of a normal prior on the parameters; an infinite one is no prior."""

    def maximise(self, start: Floats | None = None) -> Estimate:
        """Estimate from `start`, an earlier estimate's parameters, and afresh if that does not converge."""
        cold_start, results = self._starting_values, []
        with np.errstate(all="ignore"):
            if start is not None and start.shape == cold_start.shape:
                results.append(maximise(self.evaluate, start, self._constraints))
            if not results or not results[0].converged:
                results.append(maximise(self.evaluate, cold_start, self._constraints))
        best = max(results, key=lambda result: result.value)
        if not np.isfinite(best.value):
            raise CannotForecastError("the likelihood is not finite")
        mean, volatility, effects, shape = (best.x[part] for part in self._slices)
        return Estimate(mean, volatility, effects, shape, self._backcast, best.value, best.converged)

    def evaluate(self, parameters: Floats) -> Evaluation:
        """The log likelihood plus the log prior, its gradient, and the outer product of the scores."""
        mean, volatility, effects, shape = (parameters[part] for part in self._slices)
        residuals, d_residuals = self.mean.residuals_and_jacobian(mean)
        sigmas = self.volatility.conditional_volatility(volatility, residuals, self._backcast)[:-1]
        d_log_sigmas = self.volatility.log_sigma_jacobian(
            volatility, residuals, d_residuals, sigmas, self._backcast
        )
        if len(effects):
            sigmas = sigmas * np.exp(self._factors.dot(effects))
        z = residuals / sigmas
        log_density, d_z, d_shape = self.distribution.log_density(shape, z)
        scores, gradient = _scores(z, sigmas, d_z, d_residuals, d_log_sigmas, self._factors, d_shape)
        value = float(log_density.sum() - np.log(sigmas).sum())
        if self.prior is None:
            return Evaluation(value, gradient, lambda: np.einsum("ti,tj->ij", scores, scores))
        prior_means, prior_stds = self.prior
        distance, precision = parameters - prior_means, prior_stds**-2.0
        return Evaluation(
            value - float(precision @ distance**2) / 2,
            gradient - precision * distance,
            lambda: np.einsum("ti,tj->ij", scores, scores) + np.diag(precision),
        )

    def covariance(self, parameters: Floats) -> Floats:
        """The inverse of minus the Hessian, by differences wide enough to step over the kinks."""
        information = self.evaluate(parameters).information()
        scales = np.sqrt(information.diagonal())
        scaled = information / np.outer(scales, scales) + RIDGE * np.eye(len(scales))
        # Along these directions a unit step is about one standard error, however collinear the inputs are.
        directions = np.linalg.inv(np.linalg.cholesky(scaled)) / scales
        with np.errstate(all="ignore"):
            changes = [
                self.evaluate(parameters - step).gradient - self.evaluate(parameters + step).gradient
                for step in directions / 4
            ]
        hessian = 2 * np.array(changes) @ directions.T
        return np.asarray(directions.T @ np.linalg.inv((hessian + hessian.T) / 2) @ directions)

    def is_on_boundary(self, parameters: Floats) -> Bools:
        """For each parameter, whether it is in a binding constraint."""
        a, b, interior = self._constraints
        is_binding = a @ parameters - b <= _BINDING_TOLERANCE * (a @ interior - b)
        return np.asarray(a[is_binding].any(axis=0))

    @cached_property
    def _starting_mean(self) -> Floats:
        return self.mean.starting_values()

    @cached_property
    def _starting_residuals(self) -> Floats:
        return self.mean.residuals_and_jacobian(self._starting_mean)[0]

    @cached_property
    def _backcast(self) -> float:
        return self.volatility.backcast(self._starting_residuals)

    @cached_property
    def _factors(self) -> Floats:
        none = np.empty((len(self._starting_residuals), 0))
        return none if self.factors is None else np.ascontiguousarray(self.factors, dtype=np.float64)

    @cached_property
    def _slices(self) -> _Slices:
        sizes = (len(self._starting_mean), len(self.volatility.names), self._factors.shape[1])
        first, second, third = np.cumsum(sizes).tolist()
        return _Slices(slice(first), slice(first, second), slice(second, third), slice(third, None))

    @cached_property
    def _starting_values(self) -> Floats:
        residuals, count = self._starting_residuals, self._slices.shape.start + len(self.distribution.names)
        if len(residuals) < _ROWS_PER_PARAMETER * count:
            raise CannotForecastError("too few usable days")
        if not residuals.any():
            raise CannotForecastError("the series never moves")
        volatility, effects = self.volatility.starting_values(residuals), np.zeros(self._factors.shape[1])
        return np.concatenate([self._starting_mean, volatility, effects, self.distribution.starting_values])

    @cached_property
    def _constraints(self) -> Constraints:
        identity = np.eye(len(self._starting_values))
        volatility_a, volatility_b = self.volatility.constraints(self._starting_residuals)
        a, b = list(volatility_a @ identity[self._slices.volatility]), list(volatility_b)
        shape_bounds = enumerate(self.distribution.bounds, self._slices.shape.start)
        for position, (lower, upper) in (*self.mean.bounds().items(), *shape_bounds):
            a += [identity[position], -identity[position]]
            b += [lower, -upper]
        return Constraints(np.array(a), np.array(b), self._starting_values)


@kernel()
def _scores(
    z: Floats,
    sigmas: Floats,
    d_z: Floats,
    d_residuals: Floats,
    d_log_sigmas: Floats,
    factors: Floats,
    d_shape: Floats,
) -> tuple[Floats, Floats]:
    """Each row's derivatives of the log likelihood in all parameters, by the chain rule, and their sum."""
    first_effect = d_log_sigmas.shape[1]
    first_shape = first_effect + factors.shape[1]
    scores = np.empty((len(z), first_shape + d_shape.shape[1]))
    gradient = np.zeros(scores.shape[1])
    for t in range(len(z)):
        by_residual, by_log_sigma = d_z[t] / sigmas[t], -1 - z[t] * d_z[t]
        for j in range(first_effect):
            scores[t, j] = by_log_sigma * d_log_sigmas[t, j]
        for j in range(d_residuals.shape[1]):
            scores[t, j] += by_residual * d_residuals[t, j]
        for j in range(factors.shape[1]):
            scores[t, first_effect + j] = by_log_sigma * factors[t, j]
        for j in range(d_shape.shape[1]):
            scores[t, first_shape + j] = d_shape[t, j]
        for j in range(len(gradient)):
            gradient[j] += scores[t, j]
    return scores, gradient
