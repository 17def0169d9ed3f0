"""From a signal to its sources, by the method and settings of a model."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.decomposition import Sources, eemd, emd, ica, vmd
from ttf_pipeline.decomposition.variational import vmd_by_vmdpy
from ttf_pipeline.settings.hybrid import HybridSettings

Method = Literal["vmd", "emd", "eemd"]

# Successive fits train on mostly the same days. A window of the default length takes about 10 kB.
_REMEMBERED_WINDOWS = 4096


@dataclass(frozen=True, eq=False)
class Decomposed:
    found: Sources
    settled: bool = True
    """False if VMD stopped at its limit of iterations."""

    @property
    def soundness(self) -> tuple[int, bool, bool]:
        return self.found.rank, self.settled, self.found.converged


def faults(k: int, rank: int, settled: bool, converged: bool) -> tuple[str, ...]:
    found = {
        "VMD did not converge": not settled,
        "FastICA did not converge": not converged,
        "flat window": rank == 0,
        "rank-deficient window": 0 < rank < k,
    }
    return tuple(note for note, holds in found.items() if holds)


@dataclass(frozen=True)
class Decomposer:
    method: Method | None = "vmd"
    """With None, the signal is its own only source."""
    settings: HybridSettings = field(default_factory=HybridSettings)
    centred: bool = True
    """A large mean would pin VMD's slowest mode to frequency 0, and make the modes depend on the level."""

    def __call__(self, signal: Floats, components: int) -> Decomposed:
        if self.method is None:
            return _whole(signal)
        # The networks' settings have no bearing on a decomposition, so models that differ in them share it.
        s = self.settings
        recipe = (s.vmd_backend, s.alpha, s.tau, s.tolerance, s.max_iterations, s.eemd_trials, s.eemd_noise)
        return _decompose(
            self.method, recipe, np.asarray(signal, np.float64).tobytes(), components, self.centred
        )


@lru_cache(maxsize=_REMEMBERED_WINDOWS)
def _decompose(
    method: Method,
    recipe: tuple[str, float, float, float, int, int, float],
    content: bytes,
    k: int,
    centred: bool,
) -> Decomposed:
    backend, alpha, tau, tol, max_iter, trials, noise = recipe
    signal, settled = np.frombuffer(content), True
    level = (signal.mean() if centred else 0.0) if np.ptp(signal) else signal[0]
    signal = signal - level
    if method == "vmd":
        exact = backend == "vmdpy"
        result = (
            vmd_by_vmdpy(signal, k, alpha, tau, tol) if exact else vmd(signal, k, alpha, tau, tol, max_iter)
        )
        modes, settled = result.modes, bool(result.converged)
    else:
        modes = emd(signal, k) if method == "emd" else eemd(signal, k, trials, noise)
    found = ica(modes)
    found.mean[0] += level
    for array in (found.sources, found.mixing, found.mean):
        array.setflags(write=False)
    return Decomposed(found, settled)


def _whole(signal: Floats) -> Decomposed:
    mean, spread = signal.mean(keepdims=True), signal.std() if np.ptp(signal) else 0.0
    source = (signal - mean) / spread if spread else np.zeros_like(signal)
    found = Sources(source[None], np.array([[spread]]), mean, int(spread > 0), True)
    return Decomposed(found)
