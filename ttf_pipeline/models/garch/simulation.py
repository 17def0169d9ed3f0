"""Multi-step forecast quantiles, from a fixed set of simulated paths."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.distributions import Distribution
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS, Prediction
from ttf_pipeline.models.garch.processes import VolatilityProcess

MAX_HORIZON = 10

# A shifted Korobov lattice replaces random numbers: it needs no seed, and every step meets each level once.
# With 4,999 paths every fiftieth of them, in order, is a percentile.
_PATHS, _GENERATOR, _SHIFT = 4999, 316, 617
_POWERS = [pow(_GENERATOR, step, _PATHS) for step in range(MAX_HORIZON)]
_LATTICE = (np.outer(_POWERS, np.arange(_PATHS)) + _SHIFT * np.arange(MAX_HORIZON)[:, None]) % _PATHS
_LEVELS = (np.arange(_PATHS) + 0.5) / _PATHS
_PERCENTILE_RANKS = np.rint(QUANTILE_LEVELS * (_PATHS + 1)).astype(np.int64) - 1


@dataclass(frozen=True, eq=False)
class ErrorProcess:
    """A volatility process and a distribution, each with its fitted parameters."""

    volatility: VolatilityProcess
    parameters: Floats
    distribution: Distribution
    shape: Floats

    def quantiles(self, next_sigma: float, factors: Floats, response: Floats) -> Floats:
        """The forecast error's quantiles, steps by 99 levels. The first step is exact, and not simulated.

        `factors` multiply each step's sigma. `response[h, j]` is what a residual at step j adds at step h.
        A simulated step is NaN if any of its paths is not finite.
        """
        shocks = self._draws[: len(factors)] * factors[:, None]
        paths = response[1:] @ self.volatility.simulate(self.parameters, next_sigma, shocks)
        paths.sort()
        # Sorting puts whatever is not finite at either end.
        paths[~np.isfinite(paths[:, [0, -1]]).all(axis=1)] = np.nan
        first_step = response[0, 0] * next_sigma * factors[0] * self._percentiles
        return np.vstack([first_step, paths.take(_PERCENTILE_RANKS, axis=1)])

    @cached_property
    def _draws(self) -> Floats:
        return np.take(self.distribution.quantiles(self.shape, _LEVELS), _LATTICE)

    @cached_property
    def _percentiles(self) -> Floats:
        return self.distribution.quantiles(self.shape)


def prediction_from_logs(log_quantiles: Floats, notes: tuple[str, ...] = ()) -> Prediction:
    """The price's quantiles, with their mean as the point forecast: exp(Student-t) has no finite mean."""
    quantiles = np.exp(log_quantiles)
    return Prediction(quantiles.mean(axis=1), quantiles, notes)
