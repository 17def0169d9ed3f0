import numpy as np
import pytest
from arch.univariate import SkewStudent
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from ttf_pipeline.models.distributions import Normal, SkewedT, StudentT

Z = np.linspace(-6, 6, 41)
SHAPES = [(1.0, 5.0), (1.132, 6.858), (0.6, 3.5), (2.0, 40.0)]
shapes = st.tuples(st.floats(0.3, 3.0), st.floats(2.2, 100.0)).map(np.array)


def plain_density(z, nu, tau):
    beta = special.beta(0.5, tau / 2)
    m = 2 * np.sqrt(tau) * (nu - 1 / nu) / ((tau - 1) * beta)
    s = np.sqrt(tau / (tau - 2) * (nu**2 + nu**-2 - 1) - m**2)
    raw = z * s + m
    return 2 * s / (nu + 1 / nu) * stats.t.pdf(np.where(raw < 0, raw * nu, raw / nu), tau)


def integral(shape, power, upper=np.inf):
    def integrand(z):
        return z**power * np.exp(SkewedT().log_density(np.array(shape), np.array([z]))[0][0])

    return integrate.quad(integrand, -np.inf, upper, limit=200)[0]


@given(shapes)
def test_the_skewed_t_equals_its_plain_twin_and_hansens(shape):
    nu, tau = shape
    density = SkewedT().log_density(shape, Z)[0]
    hansens = SkewStudent().loglikelihood([tau, (nu**2 - 1) / (nu**2 + 1)], Z, np.ones_like(Z), True)
    assert density == pytest.approx(np.log(plain_density(Z, nu, tau)))
    assert density == pytest.approx(hansens)


@pytest.mark.parametrize("shape", SHAPES)
def test_it_integrates_to_one_with_mean_zero_and_variance_one(shape):
    assert [integral(shape, power) for power in range(3)] == pytest.approx([1, 0, 1], abs=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_its_quantiles_invert_the_integral(shape):
    levels = np.array([0.01, 0.2, 0.5, 0.77, 0.99])
    quantiles = SkewedT().quantiles(np.array(shape), levels)
    assert [integral(shape, 0, q) for q in quantiles] == pytest.approx(levels, abs=1e-6)


@given(shapes)
def test_its_quantiles_rise(shape):
    assert (np.diff(SkewedT().quantiles(shape)) > 0).all()


@pytest.mark.parametrize(
    ("ours", "shape", "theirs"),
    [(Normal(), [], stats.norm()), (StudentT(), [5.0], stats.t(5, scale=np.sqrt(3 / 5)))],
)
def test_the_symmetric_ones_equal_scipys(ours, shape, theirs):
    assert ours.log_density(np.array(shape), Z)[0] == pytest.approx(theirs.logpdf(Z))
    assert ours.quantiles(np.array(shape)) == pytest.approx(theirs.ppf(np.arange(1, 100) / 100))
