"""Variational mode decomposition (Dragomiretskiy and Zosso, 2014).

The spectrum of a mirrored signal is its DCT-II up to a phase, and the method's filter is real. So the whole
iteration runs on n real coefficients, with one running residual and no stored iterates.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct, idct

from ttf_pipeline._arrays import Bools, Floats, Ints, kernel
from ttf_pipeline.decomposition._checks import as_finite_array, validate_count

_SIGNALS_PER_TASK = 16
_SIMD_LANES = 8
_VMDPY_MAX_ITERATIONS = 499
_MAX_TAU = 4


@dataclass(frozen=True, eq=False)
class Modes:
    """The result of VMD. For a batch, each field has a leading axis for the signals."""

    modes: Floats
    """Shape (k, n), slowest first."""
    centre_frequencies: Floats
    """Each mode's centre frequency, in cycles per sample."""
    iterations: int | Ints
    converged: bool | Bools


def vmd(
    signal: ArrayLike, k: int, alpha: float = 2000.0, tau: float = 0.0, tol: float = 1e-7, max_iter: int = 500
) -> Modes:
    """Split one signal, or each row of a batch, into `k` narrow-band modes.

    `alpha`, `tau` and `tol` mean what they do in vmdpy, and the centres start evenly spread. A batch runs on
    `NUMBA_NUM_THREADS` threads, by default one for each core, and each row equals its own single result.
    """
    samples = as_finite_array(signal, "signal", (1, 2))
    _validate_settings(k, alpha, tau, tol, max_iter)
    batch = np.atleast_2d(samples)
    count, n = batch.shape
    modes, centres = np.empty((count, k, n)), np.empty((count, k))
    iterations, converged = np.empty(count, np.int64), np.empty(count, np.bool_)

    def solve(first: int) -> None:
        for row in range(first, min(first + _SIGNALS_PER_TASK, count)):
            solution = _solve(batch[row], int(k), float(alpha), float(tau), float(tol), int(max_iter))
            modes[row], centres[row], iterations[row], converged[row] = solution

    tasks = range(0, count, _SIGNALS_PER_TASK)
    if len(tasks) > 1:
        with ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS) as pool:  # type: ignore[attr-defined]
            list(pool.map(solve, tasks))
    else:
        solve(0)
    if samples.ndim == 1:
        return Modes(modes[0], centres[0], int(iterations[0]), bool(converged[0]))
    return Modes(modes, centres, iterations, converged)


def vmd_by_vmdpy(
    signal: ArrayLike, k: int, alpha: float = 2000.0, tau: float = 0.0, tol: float = 1e-7
) -> Modes:
    """Split one signal into `k` modes with vmdpy, whose iteration limit is fixed."""
    from vmdpy import VMD

    samples = as_finite_array(signal, "signal", (1,))
    # vmdpy would drop the newest sample of an odd length, so the oldest is doubled.
    extra = len(samples) % 2
    with np.errstate(invalid="ignore"):
        modes, _, centres = VMD(np.concatenate([samples[:extra], samples]), alpha, tau, k, False, 1, tol)
    if not np.isfinite(modes).all():
        # vmdpy divides by each mode's power, which a flat signal lacks.
        return vmd(samples, k, alpha, tau, tol)
    order = np.argsort(centres[-1], kind="stable")
    return Modes(modes[order, extra:], centres[-1][order], len(centres), len(centres) < _VMDPY_MAX_ITERATIONS)


def _validate_settings(k: int, alpha: float, tau: float, tol: float, max_iter: int) -> None:
    validate_count(k, "k")
    validate_count(max_iter, "max_iter")
    if not 0 < alpha < np.inf:
        raise ValueError(f"alpha must be positive and finite, not {alpha}")
    if not 0 <= tau < _MAX_TAU:
        raise ValueError(
            f"tau must be 0 or more, and under {_MAX_TAU} where the dual ascent diverges, not {tau}"
        )
    if not tol >= 0:
        raise ValueError(f"tol must be 0 or more, not {tol}")


def _solve(
    signal: Floats, k: int, alpha: float, tau: float, tol: float, max_iter: int
) -> tuple[Floats, Floats, int, bool]:
    n = len(signal)
    # A power of two rescales exactly, and keeps the squares of any finite signal in range.
    unit = 2.0 ** (int(np.frexp(np.abs(signal).max())[1]) - 1)
    work = _aligned_zeros(k + 3, n)
    work[k, :n] = dct(signal / unit)
    work[k + 1, :n] = np.arange(n) / (2 * n)
    centres = np.arange(k) / (2 * k)
    threshold = 2 * n * tol / unit / unit if tol else -1.0
    iterations, converged = _admm(work, centres, alpha, tau, threshold, max_iter)
    order = np.argsort(centres, kind="stable")
    return idct(work[order, :n], overwrite_x=True) * unit, centres[order], iterations, converged


def _aligned_zeros(rows: int, n: int) -> Floats:
    """Allocate rows that start on a cache line, padded to whole SIMD vectors with zeros that stay zero."""
    width = -(-n // _SIMD_LANES) * _SIMD_LANES
    buffer = np.zeros(rows * width + _SIMD_LANES)
    start = -buffer.ctypes.data // buffer.itemsize % _SIMD_LANES
    return buffer[start : start + rows * width].reshape(rows, width)


@kernel(fastmath=True)
def _admm(
    work: Floats, centres: Floats, alpha: float, tau: float, threshold: float, max_iter: int
) -> tuple[int, bool]:
    """Update the modes and their centres in place. Return the iterations run, and whether they converged.

    The rows of `work` are the k modes' spectra, the residual less half the Lagrange multiplier, the
    frequencies, and half the multiplier.
    """
    k, width = len(centres), work.shape[1]
    residual, frequencies, half_dual = work[k], work[k + 1], work[k + 2]
    for iteration in range(max_iter):
        change = 0.0
        for number in range(k):
            mode, centre = work[number], centres[number]
            power = moment = 0.0
            for j in range(width):
                old, offset = mode[j], frequencies[j] - centre
                unexplained = residual[j] + old
                new = unexplained / (1.0 + alpha * offset * offset)
                mode[j], residual[j] = new, unexplained - new
                power += new * new
                moment += new * new * frequencies[j]
                change += (new - old) * (new - old)
            if power > 0.0:
                centres[number] = moment / power
        if tau > 0.0:
            for j in range(width):
                step = 0.5 * tau * (residual[j] + half_dual[j])
                half_dual[j] -= step
                residual[j] += step
        if change <= threshold:
            return iteration + 1, True
    return max_iter, False
