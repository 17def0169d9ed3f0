"""VMD beside modewise and vmdpy: one signal at equal iterations, and the windows of a walk-forward."""

from functools import partial

import modewise
import numpy as np
from vmdpy import VMD

from benchmarks.harness import Figure, best_time
from ttf_pipeline.decomposition import vmd

K, ALPHA = 8, 2000.0
ITERATIONS = 499
"""The iterations that vmdpy runs when it never converges."""
WINDOWS, WINDOW_DAYS = 1500, 256
# vmdpy needs minutes for all windows, and its loop costs the same for each, so it gets every 25th.
SAMPLED_EVERY = 25
# As shares of the signal's standard deviation. vmdpy returns its last iterate but one.
MODEWISE_TOLERANCE, VMDPY_TOLERANCE = 1e-6, 0.01


def prices(days: int) -> np.ndarray:
    return 25 * np.exp(np.cumsum(0.02 * np.random.default_rng(0).standard_t(4, days)))


def run() -> list[Figure]:
    vmd(prices(64), K)
    return [*one_signal(262), *one_signal(2048), walk_forward()]


def one_signal(days: int) -> list[Figure]:
    signal = prices(days)
    ours, result = best_time(partial(vmd, signal, K, ALPHA, tol=0.0, max_iter=ITERATIONS), repeats=50)
    settings = {"init": "uniform", "tolerance": 1e-300, "tau": 0.0, "max_iterations": ITERATIONS}
    modewise_time, by_modewise = best_time(
        partial(modewise.vmd, signal[None], 1.0, K, ALPHA, **settings), repeats=10
    )
    vmdpy_time, (by_vmdpy, _, centres) = best_time(
        partial(VMD, signal, ALPHA, 0.0, K, False, 1, 0.0), repeats=2
    )
    assert result.iterations == len(centres) == ITERATIONS
    require_agreement(result.modes, by_modewise.modes[:, 0], signal, MODEWISE_TOLERANCE)
    require_agreement(result.modes, by_vmdpy[np.argsort(centres[-1])], signal, VMDPY_TOLERANCE)
    work = f"one VMD, n {days:,}, K {K}, {ITERATIONS} iterations"
    return [Figure(work, ours, "modewise", modewise_time, 12), Figure(work, ours, "vmdpy", vmdpy_time, 150)]


def walk_forward() -> Figure:
    windows = np.lib.stride_tricks.sliding_window_view(prices(WINDOWS + WINDOW_DAYS - 1), WINDOW_DAYS)
    ours, result = best_time(partial(vmd, windows, K, ALPHA))
    sampled = windows[::SAMPLED_EVERY]
    peer, theirs = best_time(lambda: [VMD(w, ALPHA, 0.0, K, False, 1, 1e-7) for w in sampled], repeats=1)
    sampled_modes = result.modes[::SAMPLED_EVERY]
    for window, modes, (other, _, centres) in zip(sampled, sampled_modes, theirs, strict=True):
        require_agreement(modes, other[np.argsort(centres[-1])], window, VMDPY_TOLERANCE)
    name = f"a loop over vmdpy (timed on every {SAMPLED_EVERY}th)"
    return Figure(f"VMD of {WINDOWS:,} walk-forward windows", ours, name, peer * SAMPLED_EVERY, 100)


def require_agreement(ours: np.ndarray, theirs: np.ndarray, signal: np.ndarray, share: float) -> None:
    gap = np.abs(ours - theirs).max() / signal.std()
    assert gap < share, f"the modes differ by {gap:.2%} of the signal's standard deviation"
