import tracemalloc

import modewise
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from vmdpy import VMD

from ttf_pipeline.decomposition import vmd
from ttf_pipeline.decomposition.variational import vmd_by_vmdpy
from ttf_pipeline_tests.markets import random_prices


def test_tones_come_apart_slowest_first():
    tones = [
        size * np.cos(2 * np.pi * f * (np.arange(500) + 0.5))
        for size, f in ((1, 0.01), (0.5, 0.15), (0.3, 0.35))
    ]
    found = vmd(sum(tones), 3)
    assert found.converged
    np.testing.assert_allclose(found.centre_frequencies, [0.01, 0.15, 0.35], atol=1e-4)
    np.testing.assert_allclose(found.modes, tones, atol=1e-3)


@pytest.mark.parametrize(("k", "tau"), [(3, 0.0), (8, 0.0), (4, 0.3)])
def test_it_agrees_with_vmdpy(k, tau):
    signal = random_prices(262)
    theirs, _, centres = VMD(signal, 2000, tau, k, False, 1, 1e-7)
    assert vmd(signal, k, tau=tau, max_iter=499).iterations == len(centres)
    # vmdpy returns its last iterate but one, and fills the Nyquist bin by hand.
    found, order = vmd(signal, k, tau=tau, max_iter=len(centres) - 1), np.argsort(centres[-1])
    np.testing.assert_allclose(found.modes, theirs[order], atol=0.01 * signal.std())
    np.testing.assert_allclose(found.centre_frequencies, centres[-1][order], atol=1e-8)


@pytest.mark.parametrize("days", [100, 101])
def test_it_equals_modewise_at_equal_iterations(days):
    signal = random_prices(days)
    theirs = modewise.vmd(
        signal[None], 1.0, 5, 2000.0, init="uniform", tolerance=1e-300, tau=0.0, max_iterations=40
    )
    np.testing.assert_allclose(vmd(signal, 5, tol=0, max_iter=40).modes, theirs.modes[:, 0], atol=1e-9)


@pytest.mark.parametrize("method", [vmd, vmd_by_vmdpy])
def test_the_newest_sample_of_an_odd_length_counts(method):
    signal = random_prices(101)
    before, after = method(signal, 4).modes, method(np.append(signal[:-1], signal[-1] + 3), 4).modes
    assert before.shape == (4, 101)
    assert after[:, -1].sum() > before[:, -1].sum() + 0.3


@pytest.mark.parametrize("threads", [1, 3])
def test_a_batch_equals_its_rows(threads, monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
    windows = np.lib.stride_tricks.sliding_window_view(random_prices(120), 71)
    batch, singles = vmd(windows, 4), [vmd(window, 4) for window in windows]
    for field in ("modes", "centre_frequencies", "iterations", "converged"):
        np.testing.assert_array_equal(getattr(batch, field), [getattr(single, field) for single in singles])


@given(st.lists(st.floats(-1e300, 1e300), min_size=2, max_size=40), st.integers(1, 9))
def test_any_finite_signal_gives_finite_ordered_modes(signal, k):
    found = vmd(signal, k)
    assert found.modes.shape == (k, len(signal))
    assert np.isfinite(found.modes).all()
    assert np.all(np.diff(found.centre_frequencies) >= 0)


@pytest.mark.parametrize("method", [vmd, vmd_by_vmdpy])
@pytest.mark.parametrize("level", [0.0, 17.3])
def test_a_flat_signal_is_its_slowest_mode(method, level):
    np.testing.assert_allclose(
        method(np.full(50, level), 3).modes, np.outer([level, 0, 0], np.ones(50)), atol=1e-6
    )


def test_memory_does_not_grow_with_the_iteration_limit():
    signal, peaks = random_prices(256), []
    vmd(signal, 4)
    for limit in (10, 20_000):
        tracemalloc.start()
        found = vmd(signal, 4, tol=0, max_iter=limit)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (found.iterations, found.converged) == (limit, False)
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("signal", "settings", "message"),
    [
        ([1, np.nan, 3], {}, r"signal\[1\] is NaN"),
        ([[1, 2], [3, np.inf]], {}, r"signal\[1, 1\] is infinite"),
        ([], {}, "two or more samples"),
        (np.ones((2, 2, 2)), {}, "1-D or 2-D"),
        ([1j, 2], {}, "real"),
        ([1, 2], {"k": 0}, "k must"),
        ([1, 2], {"k": 2.5}, "k must"),
        ([1, 2], {"alpha": -1}, "alpha"),
        ([1, 2], {"tau": 9}, "tau"),
        ([1, 2], {"tol": np.nan}, "tol"),
        ([1, 2], {"max_iter": 0}, "max_iter"),
    ],
)
def test_bad_input_is_refused_by_name(signal, settings, message):
    with pytest.raises(ValueError, match=message):
        vmd(signal, **{"k": 2} | settings)
