import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.decomposition import FastICA

from ttf_pipeline.decomposition import ica, vmd
from ttf_pipeline.decomposition.activation import tanh
from ttf_pipeline.decomposition.independent import zero_crossings
from ttf_pipeline_tests.markets import random_prices

DAYS = np.arange(600)
TRUE = np.array([np.sin(DAYS / 40), np.sign(np.sin(DAYS / 7 + 0.3)), DAYS * 0.37 % 1 - 0.5])
MIXED = np.random.default_rng(0).normal(size=(3, 3)) @ TRUE + [[5], [0], [-2]]


def test_tanh_is_exact_to_single_precision():
    points = np.linspace(-30, 30, 4001, dtype=np.float32)
    np.testing.assert_allclose([tanh(point) for point in points], np.tanh(points), atol=1e-6)


def test_it_unmixes_known_sources_slowest_first():
    correlations = np.corrcoef(ica(MIXED).sources, TRUE)[:3, 3:]
    assert np.abs(np.diag(correlations)).min() > 0.99


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_it_equals_scikit_learn_from_the_same_seed(seed):
    theirs = FastICA(whiten="unit-variance", random_state=seed).fit_transform(MIXED.T).T
    theirs, ours = theirs[np.argsort(zero_crossings(theirs))], ica(MIXED, seed).sources
    np.testing.assert_allclose(ours, theirs * np.sign(np.sum(ours * theirs, axis=1))[:, None], atol=1e-4)


@given(st.integers(0, 10_000), st.integers(2, 10), st.integers(4, 200))
def test_sources_are_white_and_ordered_and_give_the_modes_back(seed, k, days):
    modes = vmd(random_prices(days, seed), k).modes
    found = ica(modes)
    kept = found.sources[: found.rank]
    np.testing.assert_allclose(found.modes, modes, atol=1e-5)
    np.testing.assert_allclose(kept @ kept.T / days, np.eye(found.rank), atol=1e-8)
    assert np.all(np.diff(zero_crossings(kept)) >= 0)
    assert np.all(found.weights >= 0)


@pytest.mark.parametrize(
    ("modes", "rank"),
    [(np.zeros((3, 40)), 0), (np.full((3, 40), 0.1), 0), ([TRUE[0], 2 * TRUE[0], TRUE[1], 0 * DAYS], 2)],
)
def test_flat_and_repeated_modes_lower_the_rank(modes, rank):
    found = ica(modes)
    assert found.rank == rank
    assert not found.sources[rank:].any()
    np.testing.assert_allclose(found.modes, modes, atol=1e-9)


def test_an_unconverged_fit_says_so_and_still_remixes():
    found = ica(MIXED, max_iter=1)
    assert ica(MIXED).converged
    assert not found.converged
    np.testing.assert_allclose(found.modes, MIXED, atol=1e-9)


def test_synchronising_flips_a_source_with_its_column():
    found, signs = ica(MIXED), np.array([[1], [-1], [-1]])
    reference = np.hstack([np.ones((3, 50)), signs * found.sources[:, :400]])
    flipped = found.synchronised(reference, lag=50)
    np.testing.assert_array_equal(flipped.sources, signs * found.sources)
    np.testing.assert_allclose(flipped.modes, MIXED, atol=1e-9)
    np.testing.assert_array_equal(found.synchronised(reference[:, 150:], lag=-100).sources, flipped.sources)
    assert found.synchronised(reference, lag=1000) is found
