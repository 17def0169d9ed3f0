"""FastICA (Hyvärinen, 1999) of a signal's modes: symmetric, log-cosh, whitened, seeded and ordered.

It follows scikit-learn's `FastICA` step for step, but compiled, as a walk-forward needs one for every day.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ttf_pipeline._arrays import Bools, Floats, Ints, Singles, kernel
from ttf_pipeline.decomposition._checks import as_finite_array, validate_count
from ttf_pipeline.decomposition.activation import tanh

# A direction this much weaker than the strongest is rounding error, which whitening would blow up.
_RANK_TOLERANCE = 1e-7
# Variation this small beside the modes' means is rounding error too.
_FLAT_TOLERANCE = 1e-12
_MIN_OVERLAP = 16
_NEWTON_SCHULZ_STEPS, _ORTHOGONALITY_TOLERANCE = 60, 1e-8


@dataclass(frozen=True, eq=False)
class Sources:
    """Independent sources, with the mixing matrix and the means that give the modes back."""

    sources: Floats
    """Shape (k, n), with unit variance, fewest zero crossings first. Rows beyond `rank` are zero."""
    mixing: Floats
    mean: Floats
    rank: int
    """The number of linearly independent modes; 0 if they are flat."""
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
        overlap = min(own.shape[1], other.shape[1])
        if overlap < _MIN_OVERLAP:
            return self
        # The flipped source has the smaller RMSE just where the product with the reference is negative.
        return self._flipped(np.einsum("kn,kn->k", own[:, :overlap], other[:, :overlap]) < 0)

    def _flipped(self, which: Bools) -> "Sources":
        signs = np.where(which, -1.0, 1.0)
        return replace(self, sources=self.sources * signs[:, None], mixing=self.mixing * signs)


def ica(modes: ArrayLike, seed: int = 0, tol: float = 1e-4, max_iter: int = 200) -> Sources:
    """Unmix modes of shape (k, n) into independent sources, each signed so that it raises their sum."""
    observed = as_finite_array(modes, "modes", (2,))
    validate_count(max_iter, "max_iter")
    k, n = observed.shape
    mean = observed.mean(axis=1)
    axes, singular_values, whitened = np.linalg.svd(
        (observed - mean[:, None]) / np.sqrt(n), full_matrices=False
    )
    noise_floor = max(_RANK_TOLERANCE * singular_values[0], _FLAT_TOLERANCE * np.abs(mean).max())
    rank = int(np.sum(singular_values > noise_floor))
    sources, mixing = np.zeros((k, n)), np.zeros((k, k))
    if rank == 0:
        return Sources(sources, mixing, mean, rank, True)
    signs = np.where(axes[0, :rank] < 0, -1.0, 1.0)
    whitened = whitened[:rank] * (signs * np.sqrt(n))[:, None]
    rotation = _initial_rotation(rank, seed).copy()
    converged = _fixed_point(np.ascontiguousarray(whitened, np.float32), rotation, float(tol), int(max_iter))
    rotation = rotation[np.argsort(zero_crossings(rotation @ whitened), kind="stable")]
    sources[:rank] = rotation @ whitened
    mixing[:, :rank] = (axes[:, :rank] * signs * singular_values[:rank]) @ rotation.T
    result = Sources(sources, mixing, mean, rank, converged)
    return result._flipped(result.weights < 0)


def zero_crossings(rows: Floats) -> Ints:
    negative = rows < 0
    counts: Ints = (negative[:, 1:] != negative[:, :-1]).sum(axis=1)
    return counts


@cache
def _initial_rotation(rank: int, seed: int) -> Floats:
    """The rotation that scikit-learn starts from with this `random_state`."""
    left, _, right = np.linalg.svd(np.random.RandomState(seed).normal(size=(rank, rank)))
    rotation: Floats = left @ right
    return rotation


@kernel(fastmath=True)
def _fixed_point(whitened: Singles, rotation: Floats, tol: float, max_iter: int) -> bool:
    """Iterate on `rotation` in place, and return whether it converged. It stays orthogonal either way."""
    k, n = whitened.shape
    source, update = np.empty(n, np.float32), np.empty((k, k))
    for _ in range(max_iter):
        for i in range(k):
            source.fill(0.0)
            for j in range(k):
                weight = np.float32(rotation[i, j])
                for t in range(n):
                    source[t] += weight * whitened[j, t]
            squares = np.float32(0.0)
            for t in range(n):
                source[t] = tanh(source[t])
                squares += source[t] * source[t]
            for j in range(k):
                product = np.float32(0.0)
                for t in range(n):
                    product += source[t] * whitened[j, t]
                update[i, j] = (product - (n - squares) * rotation[i, j]) / n
        if not _orthogonalise(update):
            return False
        change = 0.0
        for i in range(k):
            cosine = 0.0
            for j in range(k):
                cosine += update[i, j] * rotation[i, j]
                rotation[i, j] = update[i, j]
            change = max(change, abs(abs(cosine) - 1.0))
        if change < tol:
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
    for _ in range(_NEWTON_SCHULZ_STEPS):
        np.dot(matrix, matrix.T, gram)
        np.dot(gram, matrix, cubed)
        distance = 0.0
        for i in range(k):
            for j in range(k):
                matrix[i, j] = 1.5 * scale * matrix[i, j] - 0.5 * scale**3 * cubed[i, j]
                distance += abs(gram[i, j] * scale**2 - (i == j))
        if distance < _ORTHOGONALITY_TOLERANCE:
            return True
        scale = 1.0
    return False
