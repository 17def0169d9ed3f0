import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttf_pipeline.models.garch.processes import AbsoluteGarch, Constant, Garch, Gjr, ThresholdGarch

PARAMETERS = np.array([0.05, 0.15, 0.8, -0.06])
PROCESSES = [Constant(), Garch(), Gjr(), AbsoluteGarch(), ThresholdGarch()]


def plain_sigmas(process, parameters, errors, first_sigma):
    omega, alpha, beta, gamma = [*parameters, 0, 0, 0][:4]
    states = [first_sigma**process.power]
    for error in errors:
        following = omega + (alpha + gamma * (error < 0)) * abs(error) ** process.power + beta * states[-1]
        states.append(states[-1] if np.isnan(error) else following)
    return np.array(states) ** (1 / process.power)


@pytest.mark.parametrize("process", PROCESSES, ids=repr)
@given(errors=st.lists(st.floats(-1e9, 1e9) | st.just(np.nan), max_size=30))
def test_the_recursion_equals_its_plain_twin(process, errors):
    parameters = PARAMETERS[: len(process.names)]
    sigmas = process.conditional_volatility(parameters, np.array(errors, dtype=float), 1.0)
    assert sigmas == pytest.approx(plain_sigmas(process, parameters, errors, sigmas[0]))


@pytest.mark.parametrize("process", [Gjr(), ThresholdGarch()], ids=repr)
def test_simulated_errors_filter_back_to_their_shocks(process):
    shocks = np.random.default_rng(0).standard_normal((50, 3))
    errors = process.simulate(PARAMETERS, 2.0, shocks)
    for path in range(3):
        sigmas = plain_sigmas(process, PARAMETERS, errors[:, path], 2.0)[:-1]
        assert errors[:, path] / sigmas == pytest.approx(shocks[:, path])
