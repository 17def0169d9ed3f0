from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from sklearn.svm import SVR

from ttf_pipeline.decomposition import vmd
from ttf_pipeline.errors import UserError
from ttf_pipeline.evaluation import (
    audit,
    backtest,
    dataset_from_prices,
    load_fit,
    month_ahead_dataset,
    score,
    with_hindsight,
)
from ttf_pipeline.evaluation.hindsight import first_test_day
from ttf_pipeline.lake import Lake
from ttf_pipeline.models import CannotForecastError, make_model
from ttf_pipeline.models.hybrid import MODELS, decomposer, forecaster, integrator, training
from ttf_pipeline.models.hybrid.decomposer import Decomposer
from ttf_pipeline.models.hybrid.examples import ExampleBuilder
from ttf_pipeline.models.hybrid.signals import PRICE, ExogenousInput, read_signal
from ttf_pipeline.models.hybrid.views import SignReference
from ttf_pipeline.settings import Regime, Settings
from ttf_pipeline.settings.hybrid import HybridSettings
from ttf_pipeline_tests.markets import random_prices, table, trading_days
from ttf_pipeline_tests.thesis_market import QUICK, market, quick

ALONE = Settings(hybrid=HybridSettings(networks=1))


def plain(prices, positive=True):
    return dataset_from_prices(trading_days(len(prices)), prices, positive=positive)


def error_ratio(name, dataset, start):
    models = {name: make_model(name, ALONE), "naive": make_model("naive")}
    forecasts = backtest(models, dataset, start=start, refit="never").forecasts
    return score(forecasts).filter(model=name, horizon=1)["mae_ratio"].item()


@pytest.fixture(scope="module")
def dataset():
    return month_ahead_dataset(market(110))


@pytest.fixture
def trained_to_the_end(monkeypatch):
    """Validation often keeps the untrained network, which ignores its inputs and so would hide any leak."""
    monkeypatch.setattr(forecaster, "train", lambda x, y, _, **rest: training.train(x, y, 0, **rest))


@pytest.mark.usefixtures("trained_to_the_end")
@pytest.mark.parametrize("name", [*MODELS, "emd_ica_gru_levels_mse_svr_plain_storage_slow_nbp3_all"])
def test_every_variant_passes_the_audit(name, dataset, monkeypatch):
    monkeypatch.setattr(integrator, "_MAX_SVR_ITERATIONS", 200)
    settings = quick(horizons=2) if "regression" in name or "emd_ica_gru_levels" in name else QUICK
    if "_with_" in name:
        days, values = trading_days(130), random_prices(130, 3, 10.0)
        weather = table("temperature", date=days, mean_temperature_c=values)
        power = table("power", date=days, price_eur_mwh=values)
        dataset = month_ahead_dataset(market(130) | {"temperature": weather, "power": power})
    result = audit({name: make_model(name, settings)}, dataset, start=date(2019, 5, 24), origins=5)
    assert result.passed, result.leaks


@pytest.mark.usefixtures("trained_to_the_end")
def test_the_audit_catches_the_published_protocol():
    hindsight = with_hindsight(month_ahead_dataset(market(130)))
    assert audit({"published": make_model("vmd_ica_gru", QUICK)}, hindsight, origins=5).leaks.height


def test_look_ahead_seems_to_forecast_a_random_walk_and_walking_forward_does_not():
    live = plain(random_prices(400))
    start = first_test_day(live)
    assert error_ratio("vmd_ica_gru", with_hindsight(live), start) < 0.7
    assert error_ratio("vmd_ica_gru", live, start) == pytest.approx(1, abs=0.03)
    assert error_ratio("gru", with_hindsight(live), start) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("name", "positive"), [("gru", True), ("vmd_ica_gru", True), ("emd_ica_gru", False)])
def test_walking_forward_learns_a_pattern_that_is_really_there(name, positive):
    steps = np.random.default_rng(0).normal(0, 0.01, 400)
    for day in range(1, 400):
        steps[day] -= 0.8 * steps[day - 1]
    live = plain(20 * np.exp(steps.cumsum()) if positive else steps.cumsum() - 5, positive)
    assert error_ratio(name, live, first_test_day(live)) < 0.8


def test_a_driver_that_leads_the_price_is_used():
    prices = random_prices(401)
    live = plain(prices[:-1])
    columns = {**live.target.columns, "driver:storage_eu": prices[1:]}
    feed = replace(live.target, columns={"value": prices[1:]})
    led = replace(live, target=replace(live.target, columns=columns), feeds={"storage_eu": feed})
    assert error_ratio("vmd_ica_gru_storage_both", led, first_test_day(led)) < 0.95


def test_a_network_on_levels_fails_once_prices_leave_its_range():
    rising = with_hindsight(plain(random_prices(300) + np.maximum(np.arange(300) - 220, 0)))
    assert error_ratio("gru_levels", rising, first_test_day(rising)) > 5


@pytest.mark.usefixtures("trained_to_the_end")
@pytest.mark.parametrize("name", ["vmd_ica_gru", "vmd_ica_gru_svr_mean_nbp_all"])
def test_a_stored_fit_forecasts_the_same_from_one_new_decomposition(name, dataset, tmp_path):
    lake, model, last = Lake(tmp_path), make_model(name, QUICK), dataset.origins.height - 1
    result = backtest({name: model}, dataset, lake=lake)
    fit = load_fit(lake, result.fits[name][-1].file)
    decomposer._decompose.cache_clear()
    prediction = model.predict(fit, dataset.history(last), dataset.steps(last, 1))
    assert prediction.mean[0] == result.forecasts["mean"][-1]
    assert decomposer._decompose.cache_info().misses == 1 + len(model.exogenous)
    assert fit.arrays["mixing"].shape == (5, 5)


def test_a_fit_depends_on_its_seed_alone(dataset):
    history, model = dataset.history(100), make_model("vmd_ica_gru_levels", QUICK)
    first = model.fit(history)
    decomposer._decompose.cache_clear()
    np.testing.assert_equal(dict(model.fit(history).arrays), dict(first.arrays))
    other = replace(model, settings=model.settings.model_copy(update={"seed": 1})).fit(history)
    assert not np.array_equal(other.arrays["networks"], first.arrays["networks"])


def test_a_live_example_holds_the_modes_of_its_own_window_in_units_of_its_volatility():
    prices = random_prices(100)
    example = ExampleBuilder(plain(prices).history(99), Decomposer(), (), 5, 3).examples(np.array([70]))
    window = np.log(prices[:71])
    unit = np.sqrt(np.mean(np.diff(window) ** 2))
    centred = (window - window.mean()) / unit
    of_modes = vmd(centred, 5).modes.sum(axis=0)
    assert example.unit == pytest.approx([unit])
    np.testing.assert_allclose(example.residual[0], (centred - of_modes)[-4:], atol=1e-6)
    np.testing.assert_allclose(
        np.diff(example.sources[0] @ example.weights[0]), np.diff(of_modes[-4:]), atol=1e-6
    )


def test_with_hindsight_future_sources_are_the_regimes_with_the_references_signs():
    builder = ExampleBuilder(
        with_hindsight(month_ahead_dataset(market(130))).history(100), Decomposer(), (), 5, 3
    )
    flipped = -builder.price.at(100).ica.sources
    examples = builder.examples(np.array([70]), SignReference(flipped, 0))
    assert (examples.weights < 0).all()
    np.testing.assert_allclose(builder.future_sources(examples, np.array([1, 7]))[0], flipped[:, [71, 77]].T)


def test_rolls_leave_no_jump_in_the_signals(dataset):
    # Both markets' contracts lie 2 % apart, and NBP is TTF in another unit.
    history = dataset.history(109)
    moves, inside = np.diff(read_signal(PRICE, history)), np.diff(np.log(random_prices(110)))
    np.testing.assert_allclose(moves, inside, atol=0.004)
    nbp = read_signal("nbp", history)
    np.testing.assert_allclose(nbp - nbp[0], read_signal(PRICE, history), atol=0.004)


@pytest.mark.parametrize("name", ["gru", "vmd_ica_gru", "emd_ica_gru_levels", "vmd_ica_gru_svr_plain"])
def test_flat_prices_are_counted_and_forecast_as_flat(name):
    result = backtest({name: make_model(name, QUICK)}, plain(np.full(100, 20.0)))
    assert result.forecasts["mean"].to_list() == [20.0] * 11
    assert result.notes(name)["flat window"] == 11


def test_unconverged_and_rank_deficient_windows_are_counted(dataset):
    hurried = Settings(hybrid=QUICK.hybrid.model_copy(update={"max_iterations": 2}))
    assert (
        backtest({"m": make_model("vmd_ica_gru", hurried)}, dataset).notes("m")["VMD did not converge"] == 21
    )
    assert "rank-deficient window" in decomposer.diagnostic_notes(
        10, *Decomposer("emd")(random_prices(64), 10).diagnostics
    )


def test_vmdpy_is_selectable():
    signal = random_prices(100)
    ours, theirs = (
        Decomposer("vmd", HybridSettings(vmd_backend=b))(signal, 3).ica.modes for b in ("compiled", "vmdpy")
    )
    assert 1e-9 < np.abs(ours - theirs).mean() < 0.002 * signal.std()


def test_a_missing_driver_is_named():
    with pytest.raises(CannotForecastError, match="there is no storage_de series"):
        make_model("vmd_ica_gru_storage_de_slow").fit(plain(random_prices(100)).history(99))


def test_a_stale_driver_gives_no_forecast():
    tables = market(110)
    tables["storage"] = tables["storage"].filter(pl.col("date") <= date(2019, 5, 10))
    result = backtest({"m": make_model("vmd_ica_gru_storage_slow", QUICK)}, month_ahead_dataset(tables))
    assert result.forecasts["origin_date"].max() == date(2019, 5, 20)
    assert result.notes("m")["no forecast: an input lacks some of the last 30 days"] > 0


@pytest.mark.parametrize(("scale", "expected"), [(0.5, [5, 3]), (6.0, [8, 15])])
def test_outside_named_regimes_the_filter_picks_the_settings(scale, expected):
    history, model = plain(random_prices(120) ** scale).history(119), make_model("gru", QUICK)
    assert model.fit(history).arrays["components_and_window"].tolist() == expected
    named = replace(history, regime=Regime(name="mine", start=date(2019, 1, 1), components=4, window=7))
    assert model.fit(named).arrays["components_and_window"].tolist() == [4, 7]


def test_a_stored_svr_predicts_as_scikit_learn_does():
    points = np.random.default_rng(0).normal([9, 0, 0], size=(60, 3))
    outcomes = np.sin(points).sum(axis=1)
    arrays, converged = integrator._fit_svr(points[:50], outcomes[:50], 100.0, 0.01)
    assert converged
    expected = SVR(C=100, epsilon=0.01).fit(points[:50], outcomes[:50]).predict(points[50:])
    np.testing.assert_allclose(integrator._predict_svr(arrays, points[50:]), expected, atol=1e-6)


def test_searches_are_decided_on_the_validation_days():
    history = with_hindsight(month_ahead_dataset(market(130))).history(97)

    def error(model):
        return model.fit(history).arrays["validation_mae"][0]

    grid = make_model("vmd_ica_gru_svr_mean_grid", QUICK)
    pairs = grid.integrator.candidates[:6]
    each = [error(replace(grid, integrator=integrator.Svr("mean", (pair,)))) for pair in pairs]
    assert error(replace(grid, integrator=integrator.Svr("mean", pairs))) == min(each) < max(each)
    best = make_model("vmd_ica_gru_nbp_best", QUICK).fit(history)
    chosen = make_model("vmd_ica_gru_" + best.notes[0].removeprefix("chose "), QUICK)
    assert (
        best.arrays["validation_mae"][0] == error(chosen) <= error(make_model("vmd_ica_gru_nbp4_all", QUICK))
    )


def test_names_compose():
    model = make_model("eemd_ica_gru_mape_svr_weighted_grid_storage_fr_both_nbp7_fastest_two")
    assert (model.method, model.loss, model.integrator.features, len(model.integrator.candidates)) == (
        "eemd",
        "mape",
        "weighted",
        36,
    )
    assert model.exogenous == (
        ExogenousInput("storage_fr", "all", 2),
        ExogenousInput("nbp", "fastest_two", 7),
    )
    assert len({repr(make_model(name)) for name in MODELS}) == len(MODELS)
    with pytest.raises(UserError, match="Unknown model 'gru_svr_plain'"):
        make_model("gru_svr_plain")
