import numpy as np
from scipy.optimize import nnls
from sklearn.linear_model import Ridge

from ttf_pipeline.models.least_squares import recency_weights, solve_non_negative, weighted_ridge

RANDOM = np.random.default_rng(0)
X, Y, WEIGHTS = RANDOM.normal(size=(2, 30, 5)), RANDOM.normal(size=(2, 30)), RANDOM.random((2, 30))


def test_the_ridge_is_scikit_learns_alone_and_stacked():
    theirs = [Ridge(3.0, fit_intercept=False).fit(*case).coef_ for case in zip(X, Y, WEIGHTS, strict=True)]
    np.testing.assert_allclose(weighted_ridge(X[0], Y[0], WEIGHTS[0], 3.0), theirs[0])
    np.testing.assert_allclose(weighted_ridge(X, Y[:, :, None], WEIGHTS, 3.0)[:, :, 0], theirs)


def test_the_gram_matrix_gives_the_non_negative_fit_of_the_rows():
    ours = solve_non_negative(X[0].T @ X[0], X[0].T @ Y[0])
    assert 0 < np.count_nonzero(ours) < 5
    np.testing.assert_allclose(ours, nnls(X[0], Y[0])[0])


def test_a_weight_halves_with_each_half_life():
    assert recency_weights(np.array([20, 0, 10]), 10).tolist() == [1, 0.25, 0.5]
