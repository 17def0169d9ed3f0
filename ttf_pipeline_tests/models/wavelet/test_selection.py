import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from ttf_pipeline.models.features import weekdays
from ttf_pipeline.models.wavelet import selection
from ttf_pipeline.models.wavelet.inputs import fit_temperature_lines
from ttf_pipeline.models.wavelet.learners.mlp import Mlp
from ttf_pipeline.models.wavelet.learners.rbf import Rbf


@given(st.integers(12, 2000))
def test_folds_learn_only_from_earlier_rows(rows):
    folds, every = selection.forward_folds(rows), list(range(rows))
    assert all(every[early] == every[: late.start] for early, late in folds)
    assert [row for _, late in folds for row in every[late]] == every[rows // 2 :]


def test_own_lags_are_ranked_by_the_pacf_and_acf_of_statsmodels():
    from statsmodels.tsa.stattools import acf, pacf

    y = lfilter([1], [1, -0.5, 0, 0, -0.3], np.random.default_rng(0).standard_normal(3000))
    partial, plain = np.abs(pacf(y, 8, "ywm")), np.abs(acf(y, nlags=8))
    clear = sorted((lag for lag in range(1, 9) if partial[lag] > 1.96 / 3000**0.5), key=lambda k: -partial[k])
    rest = sorted(set(range(1, 9)) - set(clear), key=lambda lag: -plain[lag])
    assert selection.rank_own_lags(y, 8).tolist() == clear + rest
    assert clear[:2] == [1, 4]


@pytest.fixture
def bowl():
    """A target that is linear in column 3 and, without any correlation, curved in column 1."""
    random = np.random.default_rng(0)
    x = random.standard_normal((300, 6))
    y = x[:, 1] ** 2 - x[:, 3] + 0.1 * random.standard_normal(300)
    return x, (y - y.mean()) / y.std()


def test_correlation_finds_the_linear_input_and_relevance_finds_both(bowl):
    assert selection.rank_by_correlation(*bowl)[0] == 3
    assert set(selection.rank_by_relevance(*bowl)[:2]) == {1, 3}


def test_the_folds_stop_at_the_inputs_that_matter(bowl):
    ranking = np.array([3, 1, 0, 2, 4, 5])
    assert selection.choose_linear(*bowl, [ranking[[0, 2, 3]]]).columns.tolist() == [3]
    assert selection.choose_network(Rbf(), *bowl, ranking).columns.tolist() == [3, 1]
    assert selection.choose_network(Mlp(), *bowl, ranking).errors.std() < 0.25


def test_a_column_that_is_a_sum_of_earlier_ones_is_dropped(bowl):
    x = np.column_stack([bowl[0], bowl[0][:, 0] - 2 * bowl[0][:, 1] + 1])
    assert selection.drop_collinear(x, np.array([6, 0, 1, 2])).tolist() == [6, 0, 2]


def test_temperature_has_a_line_for_each_kind_of_day_and_weather():
    days = np.datetime64("2021-01-04") + np.arange(700)
    temperature = np.random.default_rng(0).uniform(0, 28, 700)
    assert weekdays(days[:7]).tolist() == [0, 1, 2, 3, 4, 5, 6]
    demand = np.where(weekdays(days) >= 5, 500, 600) + np.where(temperature < 14, -9, 2) * temperature
    lines = fit_temperature_lines(days, temperature, demand)
    assert lines == pytest.approx(np.array([[600, -9], [600, 2], [500, -9], [500, 2]]))
