from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS
from ttf_pipeline.models import make_model
from ttf_pipeline.models.features import NO_STEPS
from ttf_pipeline.models.garch import bfgs
from ttf_pipeline.models.garch.equations import DayAhead, LevelMean, MonthAhead
from ttf_pipeline.models.garch.terms import Terms
from ttf_pipeline.models.garch.tgarch import Tgarch
from ttf_pipeline.studies.probabilistic.tables import z_tests
from ttf_pipeline.targets.daily import dataset_from_prices
from ttf_pipeline_tests.markets import random_prices, trading_days
from ttf_pipeline_tests.probabilistic_markets import (
    dataset,
    market,
    published_day_ahead,
    published_month_ahead,
)

EQUATIONS = {"ttf_month_ahead": MonthAhead(), "ttf_day_ahead": DayAhead()}


def last_history(data):
    return data.history(data.origins.height - 1)


def recent(model, data, days=45):
    return backtest({"model": model}, data, start=data.origins["target_date"][-days])


@pytest.mark.parametrize(
    ("series", "simulate"),
    [("ttf_month_ahead", published_month_ahead), ("ttf_day_ahead", published_day_ahead)],
)
def test_the_published_estimates_are_recovered(series, simulate):
    history = last_history(dataset(series, simulate(4000)))
    found = z_tests(series, "model", Tgarch(EQUATIONS[series]), history)
    z_scores = ((found["estimate"] - found["published"]) / found["standard_error"]).to_numpy()
    assert found["note"].is_null().all()
    assert len(z_scores) == 14
    assert np.abs(z_scores).max() < 3
    assert np.sqrt(np.mean(z_scores**2)) > 0.5, "the standard errors are too wide to mean anything"


def test_the_level_filter_equals_its_plain_twin():
    random = np.random.default_rng(0)
    prices, inputs, follows = random.normal(20, 1, 40), random.random((40, 1)), np.arange(40) % 25 > 0
    expected = []
    for price, (x,), continued in zip(prices, inputs, follows, strict=True):
        if not continued:
            level, before, error = price - 0.3 * x, 0.0, 0.0
            continue
        deviation = price - level - 0.3 * x
        error = deviation + 0.6 * before - 0.4 * error
        level, before = level + 1.1 * deviation, deviation
        expected.append(error)
    assert LevelMean(prices, inputs, follows).residuals_and_jacobian(np.array([1.1, -0.6, 0.4, 0.3]))[
        0
    ] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("equation", "parameters"), [(MonthAhead(), [0.9, 2.0]), (DayAhead(), [1.15, -0.7, 0.4, 2.0])], ids=repr
)
def test_prices_that_follow_the_forecast_and_one_impulse_have_that_one_residual(equation, parameters):
    days, prices = trading_days(56), random_prices(50)

    def forecast(values):
        data = dataset_from_prices(days[: len(values)], values, horizons=6)
        terms = Terms(last_history(data), data.steps(len(values) - 1, 6), log=False)
        return equation.forecast(np.array(parameters), terms, np.ones((len(values) + 6, 1)))

    _, means, impulse_response = forecast(prices)
    errors = forecast(np.concatenate([prices, means + 0.5 * impulse_response]))[0]
    assert errors[-6:] == pytest.approx([0.5, 0, 0, 0, 0, 0], abs=1e-9)


def test_the_seasonal_terms_are_last_years_means():
    history = last_history(dataset("ttf_day_ahead", market(400)))
    terms, days = Terms(history, NO_STEPS, log=False), history.times
    row = int(days.searchsorted(np.datetime64("2011-06-15")))
    june, week = (
        days.astype("datetime64[M]") == np.datetime64("2010-06"),
        days.searchsorted(np.datetime64("2010-06-11")),
    )
    assert terms.month_a_year_ago()[row] == pytest.approx(history.values[june].mean())
    assert terms.week_a_year_ago()[row] == pytest.approx(history.values[week : week + 5].mean())
    assert np.isnan([terms.month_a_year_ago()[:240], terms.week_a_year_ago()[:240]]).all()


@pytest.mark.parametrize("series", EQUATIONS)
@pytest.mark.parametrize("log", [False, True])
def test_a_driver_that_goes_stale_between_refits_is_left_out_visibly(series, log):
    tables = market(330)
    tables["eua"] = tables["eua"].head(300)
    data, model = dataset(series, tables), Tgarch(EQUATIONS[series], log)
    result = backtest({"model": model}, data, start=data.origins["target_date"][-40], refit="never")
    assert result.forecasts["origin_date"].n_unique() == 40
    assert 20 <= result.notes("model")["left out: eua (stale)"] <= 25
    without = replace(model, without=("eua",))
    history, steps = last_history(data), data.steps(329, 10)
    expected = without.predict(without.fit(history), history, steps).mean
    assert result.forecasts["mean"].to_numpy()[-10:] == pytest.approx(expected)


def test_what_is_absent_is_named():
    notes = recent(
        Tgarch(MonthAhead()), dataset("ttf_month_ahead", {"ttf_bars": market(300, 1)["ttf_bars"]})
    ).notes("model")
    assert {f"left out: {name} (absent)" for name in ("eua", "brent", "temperature", "second month")} <= set(
        notes
    )


@pytest.mark.parametrize("log", [False, True])
def test_mondays_that_repeat_fridays_price_get_no_sigma_of_their_own(log):
    days, prices = trading_days(330), np.array(random_prices(330))
    mondays = np.flatnonzero([day.weekday() == 0 for day in days])[1:]
    prices[mondays] = prices[mondays - 1]
    result = recent(Tgarch(DayAhead(), log), dataset_from_prices(days, prices))
    assert result.notes("model")["left out: the special day (prices repeat on it)"] == len(
        result.fits["model"]
    )
    assert "the fit did not converge" not in result.notes("model")
    assert np.abs(result.forecasts["mean"] / result.forecasts["origin_price"] - 1).max() < 0.1


def test_a_fit_that_does_not_converge_is_counted(monkeypatch):
    monkeypatch.setattr(bfgs, "_MAX_ITERATIONS", 1)
    result = recent(Tgarch(MonthAhead()), dataset("ttf_month_ahead", market(300)))
    assert result.notes("model")["the fit did not converge"] == len(result.fits["model"]) > 1


@pytest.mark.parametrize(
    "name",
    [
        "tgarch_sst",
        "tgarch_sst_log",
        "tgarch_sst_day_ahead",
        "tgarch_sst_day_ahead_log",
        "ensemble",
        "arch_gjr",
    ],
)
def test_forecasts_do_not_depend_on_the_unit(name):
    days, prices = trading_days(400), random_prices(400)
    plain, scaled = (
        recent(make_model(name), dataset_from_prices(days, prices * unit, horizons=3), 25)
        .forecasts.select(pl.col("mean", *QUANTILE_COLUMNS) / unit)
        .to_numpy()
        for unit in (1.0, 1000.0)
    )
    assert scaled == pytest.approx(plain, rel=2e-4)
