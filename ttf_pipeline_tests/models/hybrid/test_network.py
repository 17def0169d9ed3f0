import numpy as np
import pytest

from benchmarks.gru import forecasts_by_torch
from ttf_pipeline.models.hybrid.network import Schedule, forward, train

# 30 examples leave a last batch of two.
INPUTS = np.random.default_rng(0).normal(size=(30, 5, 3))
TARGETS = INPUTS[:, -1, :2] - 0.5 * INPUTS[:, -3, 1:]


@pytest.mark.parametrize("loss", ["rmse", "mse", "mape"])
def test_training_follows_torch(loss):
    schedule = Schedule(loss, epochs=4, rate=0.01)
    theirs = [forecasts_by_torch(INPUTS, TARGETS, seed, schedule) for seed in (3, 4)]
    assert np.std(theirs) > 0.01
    np.testing.assert_allclose(
        forward(train(INPUTS, TARGETS, 0, [3, 4], schedule), INPUTS, 2), theirs, atol=1e-3
    )


def test_a_network_does_not_depend_on_the_rest_of_its_stack():
    stack = train(INPUTS, TARGETS, 5, [0, 1, 2], Schedule(epochs=3))
    np.testing.assert_array_equal(stack[1:2], train(INPUTS, TARGETS, 5, [1], Schedule(epochs=3)))
    assert not np.array_equal(stack[0], stack[1])


def test_the_epoch_with_the_best_validation_loss_is_kept():
    inputs, targets = np.vstack([INPUTS, INPUTS]), np.vstack([TARGETS, 0.4 * TARGETS])
    after_each = [train(INPUTS, TARGETS, 0, [0], Schedule(epochs=epochs)) for epochs in range(1, 26)]
    best = np.argmin([np.square(forward(stack, INPUTS, 2) - 0.4 * TARGETS).mean() for stack in after_each])
    assert 0 < best < 24
    np.testing.assert_array_equal(train(inputs, targets, 30, [0], Schedule(epochs=25)), after_each[best])


def test_a_network_that_training_only_harms_forecasts_no_change():
    stack = train(np.vstack([INPUTS, INPUTS]), np.vstack([TARGETS, -TARGETS]), 30, [0], Schedule(patience=3))
    assert not forward(stack, INPUTS, 2).any()
