import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PyEMD import EMD

from ttf_pipeline.decomposition import eemd, emd
from ttf_pipeline_tests.markets import random_prices

METHODS = [emd, partial(eemd, trials=3)]
DAYS, INSIDE = np.arange(400), slice(60, -60)
SLOW, FAST = 2 * np.sin(DAYS / 12), np.sin(DAYS / 1.5)


def test_emd_finds_the_tones_that_pyemd_finds():
    signal = SLOW + FAST + DAYS / 100
    ours, theirs = emd(signal, 3), EMD()(signal, max_imf=2)[::-1]
    np.testing.assert_allclose(ours[:, INSIDE], theirs[:, INSIDE], atol=0.1)
    np.testing.assert_allclose(ours[2, INSIDE], FAST[INSIDE], atol=0.1)


@pytest.mark.parametrize("method", METHODS)
@given(seed=st.integers(0, 1000), k=st.integers(1, 10), days=st.integers(2, 130))
def test_every_window_gives_k_finite_rows(method, seed, k, days):
    rows = method(random_prices(days, seed), k)
    assert rows.shape == (k, days)
    assert np.isfinite(rows).all()


def test_the_first_row_is_the_trend_and_missing_modes_are_zero():
    rows = emd(FAST + DAYS / 100, 10)
    np.testing.assert_allclose(rows[0, INSIDE], DAYS[INSIDE] / 100, atol=0.1)
    assert not rows[1].any()


@pytest.mark.parametrize("method", METHODS)
def test_a_flat_signal_is_all_trend_and_a_gap_is_refused(method):
    np.testing.assert_array_equal(method(np.full(30, 4.0), 3), np.outer([4, 0, 0], np.ones(30)))
    with pytest.raises(ValueError, match=r"signal\[2\] is NaN"):
        method([1, 2, np.nan], 2)


def test_the_ensemble_depends_on_its_seed_and_not_on_the_threads():
    signal = [n * n % 17 for n in range(99)]
    code = f"from ttf_pipeline.decomposition import eemd; print(eemd({signal}, 4, 20).tolist())"
    environment = os.environ | {"RAYON_NUM_THREADS": "5"}
    printed = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    )
    assert printed.stdout.strip() == str(eemd(signal, 4, 20).tolist())
    assert not np.allclose(eemd(signal, 4, 20), eemd(signal, 4, 20, seed=1))
