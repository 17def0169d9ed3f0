import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttf_pipeline.decomposition.haar import haar

signals = st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=40).map(np.array)


def test_the_worked_example():
    components = haar([1, 2, 4, 8])
    assert components[:, -1].tolist() == [3.75, 2.25, 2.0]
    assert np.isnan(components[:, :3]).all()


@given(signals, signals, st.integers(1, 4))
def test_appending_data_alters_no_earlier_value(signal, more, levels):
    longer = haar(np.append(signal, more), levels)
    np.testing.assert_array_equal(longer[:, : len(signal)], haar(signal, levels))


@given(signals, st.integers(1, 4))
def test_the_components_add_up_to_the_signal(signal, levels):
    first = 2**levels - 1
    assert haar(signal, levels).sum(axis=0)[first:] == pytest.approx(signal[first:], abs=1e-6)


def test_the_approximation_is_a_moving_mean():
    signal = np.random.default_rng(0).standard_normal(50)
    assert haar(signal, 3)[0, 7:] == pytest.approx(np.convolve(signal, np.ones(8) / 8, "valid"))


def test_a_random_walks_components_look_predictable_though_it_is_not():
    walk = np.random.default_rng(0).standard_normal(100_000).cumsum()
    past = np.column_stack([walk[8 - lag : -lag] for lag in range(1, 6)])
    ratios = []
    for series in (*haar(walk), walk):
        errors = series[8:] - past @ np.linalg.lstsq(past, series[8:])[0]
        ratios.append(100 * (1 - errors.std() / np.diff(series[7:]).std()))
    assert ratios == pytest.approx([50, 50, 29.3, 0], abs=0.4)


@pytest.mark.parametrize(("signal", "levels", "cause"), [([[1.0]], 2, "one signal"), ([1.0], 0, "one level")])
def test_bad_arguments_are_refused(signal, levels, cause):
    with pytest.raises(ValueError, match=cause):
        haar(signal, levels)
