import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import lars_path

from ttf_pipeline.models.power.lasso import lasso_by_aic


def problem(rows, columns, seed):
    random = np.random.default_rng(seed)
    x = np.cumsum(random.normal(size=(rows, columns)), axis=1) / 3
    truth = random.normal(size=(columns, 3)) * (random.random((columns, 3)) < 0.3)
    return x, 5 + x @ truth + random.normal(size=(rows, 3))


@pytest.mark.parametrize(("rows", "columns"), [(300, 60), (40, 90), (80, 80)])
def test_it_picks_the_knot_of_scikit_learns_path_with_the_lowest_aic(rows, columns):
    x, y = problem(rows, columns, 1)
    ours = lasso_by_aic(x, y, patience=np.inf)
    centred = x - x.mean(axis=0)
    for target, own in enumerate((y - y.mean(axis=0)).T):
        penalties, _, path = lars_path(centred, own, method="lasso")
        parameters = (np.abs(path) > 1e-12).sum(axis=0) + 1
        knots = np.flatnonzero(parameters < rows - 3)
        squares = np.sum((own[:, None] - centred @ path[:, knots]) ** 2, axis=0)
        best = knots[
            np.argmin(rows * np.log(squares) + 2 * parameters[knots] * rows / (rows - parameters[knots] - 1))
        ]
        assert ours.penalties[target] == pytest.approx(penalties[best])
        np.testing.assert_allclose(ours.weights[target], path[:, best], atol=1e-7)


@given(st.integers(12, 80), st.integers(1, 60), st.integers(0, 1000))
def test_the_solution_is_optimal_even_with_repeated_constant_and_dependent_columns(rows, columns, seed):
    x, y = problem(rows, columns, seed)
    x = np.hstack([x, x[:, :2], -x[:, :1], np.ones((rows, 1)), np.eye(7)[np.arange(rows) % 7]])
    fit = lasso_by_aic(x, y)
    slopes = (y - fit.intercepts - x @ fit.weights.T).T @ x / rows
    penalties = np.broadcast_to(fit.penalties[:, None], slopes.shape)
    active = np.abs(fit.weights) > 1e-9
    assert np.all(np.abs(slopes) <= penalties + 1e-7)
    np.testing.assert_allclose(slopes[active], (penalties * np.sign(fit.weights))[active], atol=1e-7)


def test_a_constant_target_is_its_own_forecast():
    fit = lasso_by_aic(problem(50, 10, 3)[0], np.full((50, 1), 7.0))
    assert not fit.weights.any()
    assert fit.intercepts[0] == 7
