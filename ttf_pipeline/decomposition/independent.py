"""FastICA (Hyvärinen, 1999) of a signal's modes: symmetric, log-cosh, whitened, seeded and ordered.

It follows scikit-learn's `FastICA` step for step, but compiled, as a walk-forward needs one for every day.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ttf_pipeline._arrays import Floats, Ints, kernel
from ttf_pipeline.decomposition._checks import finite_samples, require_count
from ttf_pipeline.decomposition.activation import tanh

# A direction this much weaker than the strongest is rounding error, which whitening would blow up.
_WEAKEST_DIRECTION = 1e-7
_FLAT = 1e-12
_FEWEST_SHARED_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class Sources:
    """Independent sources, with the mixing matrix and the means that give the modes back."""

    sources: Floats
    """k by n with unit variance, fewest zero crossings first. Those beyond `rank` are zero."""
    mixing: Floats
    mean: Floats
    rank: int
    """0 if the modes are flat, and under k if some of them repeat others."""
    converged: bool

    @property
    def weights(self) -> Floats:
        """What one unit of each source adds to the sum of the modes."""
        weights: Floats = self.mixing.sum(axis=0)
        return weights

    @property
    def modes(self) -> Floats:
        return self.mixing @ self.sources + self.mean[:, None]

    def synchronised(self, reference: Floats, lag: int = 0) -> "Sources":
        """Flip each source that is then nearer to its reference, whose first sample lies `lag` earlier.

        With hardly a sample in common, the signs stay as they are.
        """
        own, other = self.sources[:, max(-lag, 0) :], reference[:, max(lag, 0) :]
        shared = min(own.shape[1], other.shape[1])
        if shared < _FEWEST_SHARED_SAMPLES:
            return self
        # The flipped source has the smaller RMSE just where the product with the reference is negative.
        return self._flipped(np.einsum("kn,kn->k", own[:, :shared], other[:, :shared]) < 0)

    def _flipped(self, which: NDArray[np.bool_]) -> "Sources":
        signs = np.where(which, -1.0, 1.0)
        return replace(self, sources=self.sources * signs[:, None], mixing=self.mixing * signs)


def ica(modes: ArrayLike, seed: int = 0, tol: float = 1e-4, max_iter: int = 200) -> Sources:
    """Independent sources of k by n modes, each signed so that it raises their sum."""
    observed = finite_samples(modes, "modes", (2,))
    require_count(max_iter, "max_iter")
    k, n = observed.shape
    mean = observed.mean(axis=1)
    axes, spreads, white = np.linalg.svd((observed - mean[:, None]) / np.sqrt(n), full_matrices=False)
    rank = int(np.sum(spreads > max(_WEAKEST_DIRECTION * spreads[0], _FLAT * np.abs(mean).max())))
    sources, mixing = np.zeros((k, n)), np.zeros((k, k))
    if rank == 0:
        return Sources(sources, mixing, mean, rank, True)
    signs = np.where(axes[0, :rank] < 0, -1.0, 1.0)
    white = white[:rank] * (signs * np.sqrt(n))[:, None]
    rotation = _start(rank, seed).copy()
    converged = _rotate(np.ascontiguousarray(white, np.float32), rotation, float(tol), int(max_iter))
    rotation = rotation[np.argsort(zero_crossings(rotation @ white), kind="stable")]
    sources[:rank] = rotation @ white
    mixing[:, :rank] = (axes[:, :rank] * signs * spreads[:rank]) @ rotation.T
    found = Sources(sources, mixing, mean, rank, converged)
    return found._flipped(found.weights < 0)


def zero_crossings(rows: Floats) -> Ints:
    negative = rows < 0
    counts: Ints = (negative[:, 1:] != negative[:, :-1]).sum(axis=1)
    return counts


@cache
def _start(rank: int, seed: int) -> Floats:
    """The rotation that scikit-learn starts from with this `random_state`."""
    left, _, right = np.linalg.svd(np.random.RandomState(seed).normal(size=(rank, rank)))
    rotation: Floats = left @ right
    return rotation


@kernel(fastmath=True)
def _rotate(white: NDArray[np.float32], rotation: Floats, tol: float, max_iter: int) -> bool:
    """The fixed-point iteration, in place. `rotation` is orthogonal whether or not it converges."""
    k, n = white.shape
    source, update = np.empty(n, np.float32), np.empty((k, k))
    for _ in range(max_iter):
        for i in range(k):
            source.fill(0.0)
            for j in range(k):
                weight = np.float32(rotation[i, j])
                for t in range(n):
                    source[t] += weight * white[j, t]
            squares = np.float32(0.0)
            for t in range(n):
                source[t] = tanh(source[t])
                squares += source[t] * source[t]
            for j in range(k):
                product = np.float32(0.0)
                for t in range(n):
                    product += source[t] * white[j, t]
                update[i, j] = (product - (n - squares) * rotation[i, j]) / n
        if not _orthogonalise(update):
            return False
        turned = 0.0
        for i in range(k):
            cosine = 0.0
            for j in range(k):
                cosine += update[i, j] * rotation[i, j]
                rotation[i, j] = update[i, j]
            turned = max(turned, abs(abs(cosine) - 1.0))
        if turned < tol:
            return True
    return False


@kernel()
def _orthogonalise(matrix: Floats) -> bool:
    """Replace a matrix by the nearest orthogonal one, by Newton-Schulz steps. False if it is singular."""
    k = len(matrix)
    norm = 0.0
    for value in matrix.flat:
        norm += value * value
    gram, cubed, scale = np.empty((k, k)), np.empty((k, k)), 1.0 / np.sqrt(norm)
    for _ in range(60):
        np.dot(matrix, matrix.T, gram)
        np.dot(gram, matrix, cubed)
        distance = 0.0
        for i in range(k):
            for j in range(k):
                matrix[i, j] = 1.5 * scale * matrix[i, j] - 0.5 * scale**3 * cubed[i, j]
                distance += abs(gram[i, j] * scale**2 - (i == j))
        if distance < 1e-8:
            return True
        scale = 1.0
    return False
