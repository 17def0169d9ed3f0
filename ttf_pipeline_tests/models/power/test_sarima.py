import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.decomposition import PCA
from statsmodels.tsa.statespace.sarimax import SARIMAX

from ttf_pipeline.models.power.regressors import principal_axes, select_by_lasso
from ttf_pipeline.models.power.sarima import estimate

AR, SEASONAL, SLOPES = [0.7, -0.2, 0.1, 0.0, 0.05], [0.3, 0.15], [40.0, 3.0]


def series(hours):
    random = np.random.default_rng(0)
    seasonal = np.zeros(49)
    seasonal[::24] = [1, *np.negative(SEASONAL)]
    inputs = np.column_stack([np.ones(hours), random.normal(size=hours)])
    errors = lfilter([1], np.convolve([1, *np.negative(AR)], seasonal), random.normal(size=hours))
    return inputs @ SLOPES + errors, inputs


def reference(prices, inputs):
    return SARIMAX(prices, inputs, order=(5, 0, 0), seasonal_order=(2, 0, 0, 24), concentrate_scale=True)


def parameters(found):
    return np.concatenate([found.slopes, found.ar, found.seasonal_ar])


def test_the_estimate_is_next_to_statsmodels_maximum_likelihood():
    prices, inputs = series(1000)
    ours, model = parameters(estimate(prices, inputs)), reference(prices, inputs)
    exact = model.fit(ours, disp=False, cov_type="none", low_memory=True, maxiter=6, warn_convergence=False)
    np.testing.assert_allclose(ours[1:], exact.params[1:], atol=0.025)
    assert 0 <= exact.llf - model.loglike(ours) < 0.5


def test_forecasts_equal_those_of_statsmodels_kalman_filter():
    prices, inputs = series(400)
    found = estimate(prices[:-24], inputs[:-24])
    theirs = reference(prices[:-24], inputs[:-24]).filter(parameters(found), cov_type="none")
    np.testing.assert_allclose(found.forecast(prices[:-24], inputs), theirs.forecast(24, exog=inputs[-24:]))


def test_the_true_parameters_are_found_across_holes():
    prices, inputs = series(30_000)
    prices[5000:5500] = prices[::997] = np.nan
    assert parameters(estimate(prices, inputs)) == pytest.approx([*SLOPES, *AR, *SEASONAL], abs=0.08)


def test_the_components_are_scikit_learns():
    random = np.random.default_rng(0)
    places = random.normal(size=(500, 3)) @ random.normal(size=(3, 12)) + 0.02 * random.normal(size=(500, 12))
    np.testing.assert_allclose(principal_axes(places).T, PCA(0.99).fit(places).components_, atol=1e-8)


def test_selection_keeps_a_sine_with_its_cosine_and_drops_what_is_constant():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(600, 8)) * [1, 0, 0, 0, 0, 0, 1, 0]
    kept = select_by_lasso(inputs, inputs[:, 0] + inputs[:, 6] + random.normal(size=600))
    assert np.flatnonzero(kept).tolist() == [0, 1, 6]
