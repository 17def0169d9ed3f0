import numpy as np
import pytest
from scipy import stats

from ttf_pipeline.models.wavelet.learners.linear import Linear, LinearGarch
from ttf_pipeline.models.wavelet.learners.mlp import Mlp, _Network
from ttf_pipeline.models.wavelet.learners.rbf import Rbf, cluster_means, thin_plate_basis
from ttf_pipeline.models.wavelet.learners.student import GammaPrecision
from ttf_pipeline.models.wavelet.training import LEARNERS


def sinc_errors(fit_both, learner):
    """The median test RMSE of 20 trials with Cauchy noise: under Gaussian noise, and under Student-t."""
    x, test = np.linspace(-10, 10, 100), np.linspace(-10, 10, 80)
    errors = []
    for trial in range(20):
        y = np.sinc(x / np.pi) + 0.02 * np.random.default_rng(trial).standard_t(1, len(x))
        fits = fit_both(x[:, None] / x.std(), (y - y.mean()) / y.std())
        forecasts = [y.mean() + y.std() * learner.predict(fit, test[:, None] / x.std()) for fit in fits]
        errors.append([np.sqrt(np.mean((f - np.sinc(test / np.pi)) ** 2)) for f in forecasts])
    return np.median(errors, axis=0)


def test_student_noise_lets_the_mlp_find_sinc_under_outliers():
    def fit_both(x, y):
        gaussian = Mlp().fit(x, y, 6)
        return gaussian, Mlp().fit_student(x, y, gaussian)

    gaussian, student = sinc_errors(fit_both, Mlp())
    assert student < min(0.03, gaussian)


def test_student_noise_lets_the_rbf_find_sinc_under_outliers():
    def fit_both(x, y):
        twelve, eleven = (Rbf().fit_at(np.linspace(x[0], x[-1], count), x, y) for count in (12, 11))
        return twelve, Rbf().fit_student(x, y, eleven)

    gaussian, student = sinc_errors(fit_both, Rbf())
    assert student < min(0.03, gaussian)


def test_the_noise_converges_to_the_maximum_likelihood_t():
    errors = 0.5 * np.random.default_rng(0).standard_t(3, 2000)
    noise = GammaPrecision.starting_at(errors.var())
    for _ in range(500):
        noise, _ = noise.updated(errors**2)
    nu, _, scale = stats.t.fit(errors, floc=0)
    assert (noise.nu, noise.squared_scale) == pytest.approx((nu, scale**2), rel=1e-3)


def test_linear_with_student_noise_ignores_outliers_and_idle_inputs():
    random = np.random.default_rng(0)
    x = random.standard_normal((300, 3))
    y = 0.5 + x @ [1.0, -2.0, 0.0] + 0.05 * random.standard_normal(300)
    y[::30] += 40
    gaussian = Linear().fit(x, y)
    student = Linear().fit_student(x, y, gaussian)
    assert abs(gaussian.weights[0] - 0.5) > 1
    assert student.weights == pytest.approx([0.5, 1.0, -2.0, 0.0], abs=0.015)


@pytest.mark.parametrize("noise", ["normal", "t"])
def test_linear_garch_agrees_with_arch(noise):
    from arch import arch_model

    random = np.random.default_rng(0)
    x, errors, variance = random.standard_normal((1500, 2)), [], 1.0
    for shock in random.standard_t(7, 1500) / np.sqrt(1.4):
        errors.append(np.sqrt(variance) * shock)
        variance = 0.05 + 0.15 * errors[-1] ** 2 + 0.8 * variance
    y = 0.2 + x @ [0.5, -0.3] + errors
    estimate = LinearGarch().fit(x[:1400], y[:1400])
    if noise == "t":
        estimate = LinearGarch().fit_student(x[:1400], y[:1400], estimate)
    peer = arch_model(y[:1400], x[:1400], mean="LS", dist=noise).fit(disp="off").params.to_numpy()
    assert [*estimate.weights, *estimate.extras["garch"][:3]] == pytest.approx(peer[:6], abs=2e-3)

    later = y[1400:] - LinearGarch().predict(estimate, x[1400:])
    variances = arch_model(y, x, mean="LS", dist=noise).fix(peer).conditional_volatility[1400:] ** 2
    squared_scales = variances * (1 - 2 / peer[6] if noise == "t" else 1)
    assert LinearGarch().squared_scales(estimate, later) == pytest.approx(squared_scales, rel=0.01)


def test_the_mlp_jacobian_matches_finite_differences():
    random = np.random.default_rng(0)
    network = _Network(random.standard_normal((7, 3)), np.zeros(7), 4)
    nudges = 1e-6 * np.eye(len(network.weights))
    slopes = [
        network._forward(network.weights - n)[1] - network._forward(network.weights + n)[1] for n in nudges
    ]
    assert network.jacobian(np.ones(7)) == pytest.approx(np.transpose(slopes) / 2e-6, abs=1e-7)


def test_evidence_finds_the_noise_level_and_switches_idle_inputs_off():
    random = np.random.default_rng(0)
    x = random.standard_normal((400, 3))
    estimate = Mlp().fit(x, np.sin(2 * x[:, 1]) + 0.1 * random.standard_normal(400), 6)
    idle, used, also_idle = estimate.extras["alphas"][:3]
    assert estimate.squared_scale == pytest.approx(0.01, rel=0.2)
    assert min(idle, also_idle) > 1000 * used


def test_the_thin_plate_basis_is_r_squared_log_r():
    basis = thin_plate_basis(np.array([[0.0, 0.0], [3.0, 4.0]]), np.zeros((1, 2)))
    assert basis == pytest.approx(np.array([[1.0, 0.0], [1.0, 25 * np.log(5)]]))


def test_cluster_means_agree_with_scikit_learn():
    from sklearn.cluster import KMeans

    x = np.random.default_rng(0).standard_normal((200, 3))
    peer = KMeans(8, init=x[np.linspace(0, 199, 8).astype(int)], max_iter=10, tol=0).fit(x)
    assert cluster_means(x, 8) == pytest.approx(peer.cluster_centers_)


@pytest.mark.parametrize("name", LEARNERS)
def test_a_row_is_predicted_alike_alone_and_among_others(name):
    random = np.random.default_rng(0)
    x = random.standard_normal((90, 11))
    estimate = LEARNERS[name].fit(x, x[:, 0] ** 2 + random.standard_normal(90), 4, rough=True)
    alone = [LEARNERS[name].predict(estimate, row[None])[0] for row in x]
    assert LEARNERS[name].predict(estimate, np.asfortranarray(x)).tolist() == alone
