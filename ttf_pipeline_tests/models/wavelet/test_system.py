from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
import safetensors.numpy
from scipy.signal import lfilter

from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.evaluation.leaks import audit
from ttf_pipeline.evaluation.scores import score
from ttf_pipeline.models import CannotForecastError, Fit, make_model, model_names
from ttf_pipeline.models.naive import Naive, NaiveWeek
from ttf_pipeline.models.wavelet import training
from ttf_pipeline.models.wavelet.forward import all_forward_models
from ttf_pipeline.models.wavelet.framing import Frame, lookback
from ttf_pipeline.models.wavelet.inputs import DEMAND_INPUTS, PRICE_INPUTS, read_signals
from ttf_pipeline.models.wavelet.learners.linear import Linear
from ttf_pipeline.models.wavelet.system import System, all_systems
from ttf_pipeline.targets.daily import dataset_from_prices
from ttf_pipeline.targets.demand import demand_dataset
from ttf_pipeline.targets.month_ahead import month_ahead_dataset
from ttf_pipeline_tests.demand import demand_tables
from ttf_pipeline_tests.markets import random_bars, random_prices, trading_days

PRICE_MODELS = {**all_systems(), **all_forward_models()}


def ratios(models, dataset, start, reference="naive"):
    forecasts = backtest(models, dataset, start=start, refit="never").forecasts.filter(horizon=1)
    return dict(score(forecasts.with_columns(regime=pl.lit("all")), reference)["model", "rmse_ratio"].rows())


def test_sixty_systems_and_eighteen_forward_models_are_registered():
    assert (len(all_systems()), len(PRICE_MODELS)) == (60, 78)
    assert all(model_names().count(name) == 1 for name in PRICE_MODELS)
    assert make_model("multi_mlp_t_pf") == System("multi", "mlp", "t", "pf")
    assert max(make_model(name).min_history for name in PRICE_MODELS) <= 87


@pytest.mark.parametrize(
    ("parts", "cause"), [(("plain", "mlp", "t", "ekf"), "Gaussian"), (("mf",), "framing")]
)
def test_parts_that_do_not_exist_or_compose_are_refused(parts, cause):
    with pytest.raises(ValueError, match=cause):
        System(*parts)


@pytest.mark.parametrize("inputs", [PRICE_INPUTS, DEMAND_INPUTS])
@pytest.mark.parametrize("levels", [2, 3])
def test_under_least_squares_with_the_same_inputs_multicomponent_equals_direct(inputs, levels):
    inputs = replace(inputs, columns=())
    signals = read_signals(dataset_from_prices(trading_days(300), random_prices(300)).history(299), inputs)
    rows, forecasts = np.arange(lookback(inputs), 300), []
    for framing in ("direct", "multi"):
        design = Frame(inputs, framing, levels).design(signals, np.empty(0), rows, signals.times[rows])
        fits = [Linear().fit(design.candidates[:200], target[:200]) for target in design.targets.T]
        forecasts.append(design.offset + sum(Linear().predict(fit, design.candidates) for fit in fits))
    assert forecasts[1] == pytest.approx(forecasts[0], abs=1e-8)


def test_every_model_passes_the_audit_on_the_month_ahead_price():
    dataset = month_ahead_dataset({"ttf_bars": random_bars(90)})
    found = audit(
        {name: make_model(name) for name in PRICE_MODELS}, dataset, start=date(2019, 4, 23), origins=8
    )
    assert dataset.plan.filter(pl.col("target_date").is_between(date(2019, 4, 24), date(2019, 4, 30)))[
        "new_contract"
    ].any()
    assert found.passed


def test_the_demand_systems_pass_the_audit():
    systems = {name: s for name, s in all_systems(DEMAND_INPUTS).items() if s.adaptation == "pf"}
    assert audit(systems, demand_dataset(demand_tables(130)), start=date(2021, 4, 29), origins=8).passed


@pytest.mark.parametrize("name", ["multi_mlp_t_pf", "multi_garch_pf", "direct_rbf_ekf", "forward_e5_pf"])
def test_a_stored_fit_gives_what_a_running_one_does(name):
    model, dataset = make_model(name), month_ahead_dataset({"ttf_bars": random_bars(130)})
    fit = model.fit(dataset.history(90))
    stored = safetensors.numpy.load(safetensors.numpy.save({n: a.copy() for n, a in fit.arrays.items()}))
    for origin in (*range(90, 125), 70, 110):
        given = dataset.history(origin), dataset.steps(origin, 1)
        assert model.predict(fit, *given).mean == model.predict(Fit(stored), *given).mean


def test_sharing_work_with_other_systems_changes_no_fit():
    history = month_ahead_dataset({"ttf_bars": random_bars(100)}).history(95)
    shared = {name: system.fit(history) for name, system in all_systems().items()}
    for name in ("multi_rbf_t_pf", "direct_garch_t"):
        training._cached_trainer.cache_clear()
        np.testing.assert_equal(dict(make_model(name).fit(history).arrays), dict(shared[name].arrays))


def test_every_framing_and_learner_finds_momentum_far_outside_the_training_range():
    returns = 0.01 * lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(400))
    days, prices = trading_days(430), 20 * np.exp(returns.cumsum())
    # Ten times the price, after a hole.
    dataset = dataset_from_prices(days[:280] + days[310:], prices * np.repeat([1, 10], [280, 120]))
    models = {name: system for name, system in all_systems().items() if system.adaptation == "fixed"}
    found = ratios({"naive": Naive(), **models}, dataset, days[312])
    assert max(found[name] for name in models) < 0.8


@pytest.mark.parametrize("legs", [1, 2])
def test_a_roll_gap_is_no_move(legs):
    bars = random_bars(130, legs=legs)
    steep = bars.with_columns(pl.col("^.*_eur_mwh$") * 1.5 ** pl.col("contract").rank("dense"))
    model, changes = System("multi", "linear", "gaussian", "ekf", replace(PRICE_INPUTS, columns=())), []
    for given in (bars, steep):
        dataset = month_ahead_dataset({"ttf_bars": given})
        fit, origins = model.fit(dataset.history(90)), range(90, 128)
        steps = [dataset.steps(origin, 1) for origin in origins]
        means = [model.predict(fit, dataset.history(o), s).mean for o, s in zip(origins, steps, strict=True)]
        changes.append(np.divide(means, [step.anchors for step in steps]))
    assert changes[1] == pytest.approx(changes[0], rel=1e-9)


@pytest.mark.parametrize("learner", ["mlp", "rbf"])
def test_a_network_stays_near_the_price_after_a_move_far_beyond_any_in_training(learner):
    prices = random_prices(300) * np.repeat([1, 2], [290, 10])
    dataset, model = dataset_from_prices(trading_days(300), prices), System("multi", learner)
    forecasts = backtest({"it": model}, dataset, start=trading_days(300)[285], refit="never").forecasts
    assert forecasts["mean"].to_numpy() == pytest.approx(prices[284:], rel=0.15)


def test_a_series_that_can_be_negative_is_modelled_in_differences():
    values = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(300)).cumsum()
    dataset = dataset_from_prices(trading_days(300), values - values.mean(), positive=False)
    assert ratios({"naive": Naive(), "it": System()}, dataset, trading_days(300)[200])["it"] < 0.8


def test_a_filter_follows_a_drift_that_the_fixed_model_misses():
    random, days = np.random.default_rng(0), trading_days(500)
    returns = 0.01 * random.standard_normal(500) + 0.005 * np.sin(np.arange(500) / 25)
    returns[350:] += 0.03
    inputs = replace(PRICE_INPUTS, own_lags=1)
    models = {name: System(adaptation=name, inputs=inputs) for name in ("fixed", "ekf", "pf")}
    found = ratios(models, dataset_from_prices(days, np.exp(returns.cumsum())), days[350], "fixed")
    assert max(found["ekf"], found["pf"]) < 0.7


def test_demand_uses_the_temperature_and_says_when_it_is_stale_or_absent():
    tables, model = demand_tables(), System(inputs=DEMAND_INPUTS)
    dataset = demand_dataset(tables)
    assert "temperature(t-1)" in map(str, model.chosen_inputs(model.fit(dataset.history(220)))["y"])
    assert ratios({"naive": NaiveWeek(), "it": model}, dataset, date(2021, 8, 15))["it"] < 0.6
    for days, note in ((250, "no fresh temperature: used its last value"), (0, "left out temperature")):
        cut = demand_dataset(tables | {"temperature": tables["temperature"].head(days)})
        notes = backtest({"it": model}, cut, start=date(2021, 8, 15), refit="never").notes("it")
        assert any(note in each for each in notes)


def test_demand_is_not_forecast_from_lags_that_reach_into_a_hole():
    tables = demand_tables()
    holed = tables["gb_demand"].filter(~pl.col("date").is_between(date(2021, 9, 1), date(2021, 9, 20)))
    dataset = demand_dataset(tables | {"gb_demand": holed})
    model = System("direct", adaptation="ekf", inputs=DEMAND_INPUTS)
    days = backtest({"it": model}, dataset, start=date(2021, 8, 15), refit="never").forecasts["origin_date"]
    assert days.filter(days > date(2021, 9, 1)).min() == date(2021, 10, 12)


def test_a_series_that_never_moves_is_refused():
    with pytest.raises(CannotForecastError, match="never moves"):
        System().fit(dataset_from_prices(trading_days(100), np.full(100, 20.0)).history(99))


def test_a_series_that_seldom_moves_breaks_no_system():
    prices = np.repeat(random_prices(12), 10)
    dataset, days = dataset_from_prices(trading_days(120), prices), trading_days(120)
    forecasts = backtest(all_systems(), dataset, start=days[110], refit="never").forecasts
    assert forecasts["model"].n_unique() == 60
    assert forecasts["mean"].is_between(prices.min() * 0.8, prices.max() * 1.2).all()
