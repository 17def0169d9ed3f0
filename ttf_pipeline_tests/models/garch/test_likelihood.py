import numpy as np
import pytest
from arch import arch_model
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from ttf_pipeline.models import CannotForecastError
from ttf_pipeline.models.distributions import Normal, SkewedT, StudentT
from ttf_pipeline.models.garch.bfgs import Constraints, Evaluation, maximise
from ttf_pipeline.models.garch.equations import LevelMean
from ttf_pipeline.models.garch.likelihood import Likelihood, LinearMean
from ttf_pipeline.models.garch.processes import Constant, Garch, Gjr, ThresholdGarch


def returns(count=1200, seed=0, parameters=(0.1, 0.1, 0.85, 0.04)):
    draws = SkewedT().quantiles(np.array([1.15, 6.0]), np.random.default_rng(seed).random(count))
    return Gjr().simulate(np.array(parameters), 1.5, draws[:, None])[:, 0]


def with_constant(values):
    return LinearMean(values, np.ones((len(values), 1)))


@pytest.mark.parametrize("volatility", [Constant(), Garch(), Gjr(), ThresholdGarch()], ids=repr)
@pytest.mark.parametrize("distribution", [Normal(), StudentT(), SkewedT()], ids=repr)
@pytest.mark.parametrize("kind", ["linear", "level"])
def test_the_gradient_equals_finite_differences(volatility, distribution, kind):
    random, values = np.random.default_rng(1), returns(150)
    inputs = random.standard_normal((150, 2))
    level = LevelMean(values.cumsum(), inputs, np.arange(150) % 70 > 0)
    mean = LinearMean(values, inputs) if kind == "linear" else level
    errors = mean.residuals_and_jacobian(mean.starting_values())[0]
    own = volatility.starting_values(errors) + 0.01
    point = np.concatenate(
        [mean.starting_values() + 0.05, own, [0.2], np.add(distribution.starting_values, 0.2)]
    )
    prior = (np.zeros(len(point)), np.full(len(point), 3.0))
    likelihood = Likelihood(mean, volatility, distribution, random.random((len(errors), 1)), prior)
    numeric = [
        (likelihood.evaluate(point + step).value - likelihood.evaluate(point - step).value) / 2e-6
        for step in 1e-6 * np.eye(len(point))
    ]
    assert likelihood.evaluate(point).gradient == pytest.approx(numeric, rel=1e-4, abs=1e-4)


def test_the_likelihood_equals_its_plain_twin_and_delta_stays_on_its_own_day():
    errors, special = returns(60), np.arange(60) % 5 == 0
    process = ThresholdGarch()
    base, total = (
        process.conditional_volatility(np.array([0.1, 0.2, 0.8, -0.1]), errors, process.backcast(errors))[0],
        0.0,
    )
    for error, marked in zip(errors, special, strict=True):
        sigma = 1.4 * base if marked else base
        total += -np.log(sigma * np.sqrt(2 * np.pi)) - (error / sigma) ** 2 / 2
        base = 0.1 + (0.2 - 0.1 * (error < 0)) * abs(error) + 0.8 * base
    likelihood = Likelihood(LinearMean(errors), process, Normal(), special[:, None] * 1.0)
    assert likelihood.evaluate(np.array([0.1, 0.2, 0.8, -0.1, np.log(1.4)])).value == pytest.approx(total)


@pytest.mark.parametrize(
    ("volatility", "distribution", "options"),
    [
        (Garch(), Normal(), {}),
        (Gjr(), StudentT(), {"o": 1, "dist": "t"}),
        (Gjr(), SkewedT(), {"o": 1, "dist": "skewt"}),
    ],
)
@pytest.mark.parametrize(
    "truth", [(0.1, 0.1, 0.85, 0.04), (0.02, 0.17, 0.86, 0.0)], ids=["stable", "explosive"]
)
def test_it_finds_what_arch_finds(volatility, distribution, options, truth):
    values = returns(900, parameters=truth)
    ours = Likelihood(with_constant(values), volatility, distribution).maximise()
    theirs = arch_model(values, rescale=False, **options).fit(disp="off")
    assert ours.converged
    assert ours.log_likelihood == pytest.approx(theirs.loglikelihood, abs=0.01)
    assert ours.volatility[1:3] == pytest.approx(theirs.params[["alpha[1]", "beta[1]"]].to_numpy(), abs=0.003)


def test_standard_errors_equal_archs():
    values = returns(2000)
    likelihood = Likelihood(with_constant(values), Garch(), StudentT())
    errors = np.sqrt(np.diag(likelihood.covariance(likelihood.maximise().parameters)))
    theirs = arch_model(values, dist="t").fit(disp="off", cov_type="classic")
    assert errors == pytest.approx(theirs.std_err.to_numpy(), rel=0.05)


def test_a_refit_from_the_last_estimate_reaches_the_same_maximum_in_fewer_steps():
    class Counted(LinearMean):
        calls = 0

        def residuals_and_jacobian(self, parameters):
            self.calls += 1
            return super().residuals_and_jacobian(parameters)

    values = returns()
    start = Likelihood(LinearMean(values[:-20]), Gjr(), SkewedT()).maximise().parameters
    warm, cold = Counted(values), Counted(values)
    refitted = Likelihood(warm, Gjr(), SkewedT()).maximise(start)
    assert refitted.log_likelihood == pytest.approx(
        Likelihood(cold, Gjr(), SkewedT()).maximise().log_likelihood
    )
    assert warm.calls < cold.calls


@pytest.mark.parametrize("start", [[-5, 3, 9, 0, 0, 1], [np.nan] * 6, [1.0]])
def test_a_useless_start_does_no_harm(start):
    likelihood = Likelihood(LinearMean(returns()), Gjr(), SkewedT())
    found = likelihood.maximise(np.array(start, dtype=float))
    assert found.log_likelihood == pytest.approx(likelihood.maximise().log_likelihood)


@given(st.floats(-8, 8))
def test_estimates_do_not_depend_on_the_scale(exponent):
    values, scale = returns(400), 10.0**exponent
    plain, scaled = (
        Likelihood(with_constant(v), Gjr(), SkewedT()).maximise() for v in (values, scale * values)
    )
    units = np.array([scale, scale**2, 1, 1, 1, 1, 1])
    assert scaled.parameters / units == pytest.approx(plain.parameters, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(("values", "reason"), [(np.zeros(99), "never moves"), (np.ones(5), "too few")])
def test_hopeless_data_is_refused(values, reason):
    with pytest.raises(CannotForecastError, match=reason):
        Likelihood(LinearMean(values), Gjr(), SkewedT()).maximise()


@given(st.integers(0, 10_000))
def test_bfgs_solves_bounded_least_squares_as_scipy_does(seed):
    random = np.random.default_rng(seed)
    inputs, target = (
        random.standard_normal((12, 4)) * 10.0 ** random.uniform(-3, 3, 4),
        random.standard_normal(12),
    )

    def objective(x):
        residuals = target - inputs @ x
        return Evaluation(
            -residuals @ residuals / 2, inputs.T @ residuals, lambda: np.diag((inputs**2).sum(axis=0))
        )

    inside = 1 / np.abs(inputs).max(axis=0)
    x, value, converged = maximise(objective, inside, Constraints(np.eye(4), np.zeros(4), inside))
    assert converged
    assert (x / inside > -1e-9).all()
    assert value == pytest.approx(-(optimize.nnls(inputs, target)[1] ** 2) / 2, abs=1e-4)
