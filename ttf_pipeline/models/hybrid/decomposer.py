"""Decomposing a signal into modes and then ICA sources, by a model's method and settings."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.decomposition import Sources, eemd, emd, ica, vmd
from ttf_pipeline.decomposition.variational import vmd_by_vmdpy
from ttf_pipeline.settings.hybrid import HybridSettings

Method = Literal["vmd", "emd", "eemd"]

# Successive fits train on mostly the same days. A window of the default length takes about 10 kB.
_CACHED_WINDOWS = 4096


@dataclass(frozen=True, eq=False)
class Decomposed:
    ica: Sources
    vmd_converged: bool = True

    @property
    def diagnostics(self) -> tuple[int, bool, bool]:
        """The rank of the modes, whether VMD converged, and whether FastICA did."""
        return self.ica.rank, self.vmd_converged, self.ica.converged


def diagnostic_notes(k: int, rank: int, vmd_converged: bool, ica_converged: bool) -> tuple[str, ...]:
    notes = {
        "VMD did not converge": not vmd_converged,
        "FastICA did not converge": not ica_converged,
        "flat window": rank == 0,
        "rank-deficient window": 0 < rank < k,
    }
    return tuple(note for note, applies in notes.items() if applies)


class _Options(NamedTuple):
    """The settings that bear on a decomposition. Models that differ only in others share the cache."""

    vmd_backend: str
    alpha: float
    tau: float
    tolerance: float
    max_iterations: int
    eemd_trials: int
    eemd_noise: float


@dataclass(frozen=True)
class Decomposer:
    method: Method | None = "vmd"
    """With None, the standardised signal is the only source."""
    settings: HybridSettings = field(default_factory=HybridSettings)
    centred: bool = True
    """Remove the mean first. A large one would pin VMD's slowest mode to frequency 0."""

    def __call__(self, signal: Floats, components: int) -> Decomposed:
        if self.method is None:
            return _single_source(signal)
        options = _Options(*(getattr(self.settings, name) for name in _Options._fields))
        samples = np.asarray(signal, np.float64).tobytes()
        return _decompose(self.method, options, samples, components, self.centred)


@lru_cache(maxsize=_CACHED_WINDOWS)
def _decompose(method: Method, options: _Options, samples: bytes, k: int, centred: bool) -> Decomposed:
    signal, converged = np.frombuffer(samples), True
    # A flat signal's mean can differ from its value by rounding, which would be decomposed.
    level = signal[0] if np.ptp(signal) == 0 else signal.mean() if centred else 0.0
    signal = signal - level
    if method == "vmd":
        problem = (signal, k, options.alpha, options.tau, options.tolerance)
        use_vmdpy = options.vmd_backend == "vmdpy"
        result = vmd_by_vmdpy(*problem) if use_vmdpy else vmd(*problem, options.max_iterations)
        modes, converged = result.modes, bool(result.converged)
    else:
        modes = (
            emd(signal, k) if method == "emd" else eemd(signal, k, options.eemd_trials, options.eemd_noise)
        )
    unmixed = ica(modes)
    unmixed.mean[0] += level
    for array in (unmixed.sources, unmixed.mixing, unmixed.mean):
        array.setflags(write=False)
    return Decomposed(unmixed, converged)


def _single_source(signal: Floats) -> Decomposed:
    mean, std = signal.mean(keepdims=True), signal.std() if np.ptp(signal) else 0.0
    source = (signal - mean) / std if std else np.zeros_like(signal)
    return Decomposed(Sources(source[None], np.array([[std]]), mean, rank=int(std > 0), converged=True))
