import numpy as np
import pytest
from scipy.integrate import quad

from ttf_pipeline.models import CannotForecastError
from ttf_pipeline.models.wavelet.forward import (
    FORMS,
    ForwardModel,
    _delivery_months,
    maximum_likelihood,
    trading_time,
)
from ttf_pipeline.targets.daily import dataset_from_prices
from ttf_pipeline.targets.month_ahead import month_ahead_dataset
from ttf_pipeline_tests.markets import random_bars, random_prices, trading_days

DAYS = np.column_stack([np.arange(100.0), np.full(100, 103.0), np.full(100, 124.0)])


def test_e1_has_a_closed_form():
    dataset = month_ahead_dataset({"ttf_bars": random_bars(200)})
    history, steps = dataset.history(190), dataset.steps(190, 1)
    fit = ForwardModel(1).fit(history)
    a = np.nanstd(history.returns)
    price_of_risk = (np.nanmean(history.returns) + a**2 / 2) / a
    assert fit.arrays["parameters"] == pytest.approx([np.log(a), price_of_risk], abs=1e-5)
    expected = steps.anchors * np.exp(price_of_risk * a)
    assert ForwardModel(1).predict(fit, history, steps).mean == pytest.approx(expected)


def test_e2_tends_to_e1_as_the_maturity_effect_vanishes():
    second = FORMS[2].moments(np.array([[-3.0, -25.0, 0.2]]), DAYS)
    assert np.array(second) == pytest.approx(np.array(FORMS[1].moments(np.array([[-3.0, 0.2]]), DAYS)))


@pytest.mark.parametrize("number", FORMS)
def test_the_moments_are_the_integrals_of_the_volatility(number):
    a, b, c, d, q, price_of_risk = 0.04, 0.05, 0.3, 0.01, -0.02, 0.1

    def volatility(s):
        phi = (np.exp(-b * (103 - s)) - np.exp(-b * (124 - s))) / (b * 21)
        k, floored = d * np.sin(2 * np.pi * s / 250) - q * np.cos(2 * np.pi * s / 250), (1 - c) * phi + c
        return (a, a * phi, (a + k) * phi, a * floored, (a + k) * floored, a * phi + c + k)[number - 1]

    named = {"ln_a": np.log(a), "ln_b": np.log(b), "logit_c": np.log(c / (1 - c)), "ln_c": np.log(c)}
    named |= {"d": d, "q": q, "lambda": price_of_risk}
    found = FORMS[number].moments(np.array([[named[n] for n in FORMS[number].parameters]]), DAYS[[80]])
    variance = quad(lambda s: volatility(s) ** 2, 79, 80)[0]
    mean = price_of_risk * quad(volatility, 79, 80)[0] - variance / 2
    assert np.ravel(found) == pytest.approx([mean, variance], rel=1e-8)


def test_the_maturity_effect_is_recovered():
    truth, days = np.array([np.log(0.05), np.log(0.02), 0.1]), np.tile(DAYS, (30, 1))
    mean, variance = FORMS[2].moments(truth[None], days)
    returns = np.random.default_rng(0).normal(mean[0], np.sqrt(variance[0]))
    assert maximum_likelihood(FORMS[2], returns, days) == pytest.approx(truth, abs=0.08)


def test_the_clock_has_250_days_a_year():
    first, last = trading_time(np.array(["2004-01-05", "2024-01-05"], dtype="datetime64[D]"))
    assert last - first == pytest.approx(5000, abs=2)


def test_each_row_delivers_in_its_own_contracts_month():
    dataset = month_ahead_dataset({"ttf_bars": random_bars(100)})
    months = _delivery_months(dataset.history(99), 1).astype(str).tolist()
    assert months == dataset.plan.filter(horizon=1)["contract"][:99].to_list()


def test_a_series_without_a_delivery_month_is_refused():
    with pytest.raises(CannotForecastError, match="month contract"):
        ForwardModel(2).fit(dataset_from_prices(trading_days(100), random_prices(100)).history(99))
