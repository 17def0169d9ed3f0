import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ttf_pipeline.errors import UserError
from ttf_pipeline.models.hybrid.backpropagation import PINBALL_LEVELS
from ttf_pipeline.models.hybrid.learner import percentiles
from ttf_pipeline.models.hybrid.matrices import matmul
from ttf_pipeline.models.hybrid.module import torch_forward
from ttf_pipeline.models.hybrid.network import THESIS, Architecture, forward
from ttf_pipeline.models.hybrid.training import Schedule, train

# 30 examples leave a last batch of two.
INPUTS = np.random.default_rng(0).normal(size=(30, 5, 3))
TARGETS = INPUTS[:, -1, :2] - 0.5 * INPUTS[:, -3, 1:]


@pytest.mark.parametrize(
    ("loss", "architecture"),
    [
        *((loss, THESIS) for loss in ("rmse", "mse", "mape")),
        ("rmse", Architecture(8, 3)),
        ("pinball", Architecture(40, 2)),
    ],
)
def test_the_kernel_trains_as_torch_does(loss, architecture):
    targets = TARGETS.repeat(len(PINBALL_LEVELS), axis=1) if loss == "pinball" else TARGETS
    task = (
        INPUTS,
        targets,
        4,
        [3, 4],
        Schedule(loss, epochs=4, learning_rate=0.01, from_no_change=False),
        architecture,
    )
    theirs = torch_forward(train(*task, device="cpu"), INPUTS, architecture)
    assert np.std(theirs, axis=1).min() > 0.01
    np.testing.assert_allclose(forward(train(*task), INPUTS, architecture), theirs, atol=1e-3)


@given(st.integers(1, 13), st.integers(1, 9), st.integers(1, 50), st.booleans(), st.sampled_from("CF"))
def test_small_products_equal_numpys_and_write_nowhere_else(rows, depth, columns, add, order):
    left, right, room = (
        np.random.default_rng(rows).normal(size=shape).astype(np.float32)
        for shape in ((rows, depth), (depth, columns), (3, rows, columns))
    )
    expected = np.stack([room[0], left @ right + add * room[1], room[2]])
    matmul(np.asarray(left, order=order), right, room[1], add)
    np.testing.assert_allclose(room, expected, atol=1e-5)


def test_a_device_that_is_not_there_is_named():
    with pytest.raises(UserError, match="cannot use the device 'cuda:99'"):
        train(INPUTS, TARGETS, 0, [0], Schedule(epochs=1), device="cuda:99")


def test_the_pinball_loss_finds_the_quantiles_of_a_spread_that_follows_the_input():
    random = np.random.default_rng(0)
    wide = random.choice([-1.0, 1.0], (2000, 1, 1))
    outcomes = random.uniform(0, 2 + wide[:, 0]).repeat(len(PINBALL_LEVELS), axis=1)
    stack = train(wide, outcomes, 400, [0], Schedule("pinball", epochs=8))
    learned = forward(stack, np.array([[[-1.0]], [[1.0]]]))[0]
    np.testing.assert_allclose(learned, np.outer([1, 3], PINBALL_LEVELS), atol=0.13)


def test_percentiles_follow_a_student_t_and_never_cross():
    np.testing.assert_allclose(
        percentiles(stats.t.ppf([PINBALL_LEVELS], 4))[0], stats.t.ppf(np.arange(1, 100) / 100, 4), atol=1e-9
    )
    crossing = np.random.default_rng(0).normal(size=(50, len(PINBALL_LEVELS)))
    assert (np.diff(percentiles(crossing)) >= 0).all()


def test_a_network_does_not_depend_on_the_rest_of_its_stack():
    stack = train(INPUTS, TARGETS, 5, [0, 1, 2], Schedule(epochs=3))
    np.testing.assert_array_equal(stack[1:2], train(INPUTS, TARGETS, 5, [1], Schedule(epochs=3)))
    assert not np.array_equal(stack[0], stack[1])


def test_the_epoch_with_the_best_validation_loss_is_kept():
    inputs, targets = np.vstack([INPUTS, INPUTS]), np.vstack([TARGETS, 0.4 * TARGETS])
    after_each = [train(INPUTS, TARGETS, 0, [0], Schedule(epochs=epochs)) for epochs in range(1, 26)]
    best = np.argmin([np.square(forward(stack, INPUTS) - 0.4 * TARGETS).mean() for stack in after_each])
    assert 0 < best < 24
    np.testing.assert_array_equal(train(inputs, targets, 30, [0], Schedule(epochs=25)), after_each[best])


def test_a_network_that_training_only_harms_forecasts_no_change():
    stack = train(np.vstack([INPUTS, INPUTS]), np.vstack([TARGETS, -TARGETS]), 30, [0], Schedule(patience=3))
    assert not forward(stack, INPUTS).any()
