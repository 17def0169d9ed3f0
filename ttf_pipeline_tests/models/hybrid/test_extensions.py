"""The torch module, later days, quantiles, and the model as the thesis writes it."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
import torch
from polars.testing import assert_frame_equal

from ttf_pipeline.decomposition import vmd
from ttf_pipeline.errors import UserError
from ttf_pipeline.evaluation import (
    backtest,
    dataset_from_prices,
    load_fit,
    month_ahead_dataset,
    score,
    with_hindsight,
)
from ttf_pipeline.evaluation.hindsight import first_test_day
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS
from ttf_pipeline.models import CannotForecastError, Fit, make_model
from ttf_pipeline.models.hybrid.decomposer import Decomposer
from ttf_pipeline.models.hybrid.examples import ExampleBuilder
from ttf_pipeline.models.hybrid.module import load_networks
from ttf_pipeline.models.hybrid.network import Architecture, forward
from ttf_pipeline_tests.markets import random_prices, trading_days
from ttf_pipeline_tests.thesis_market import QUICK, market, quick


def plain(prices, positive=True):
    return dataset_from_prices(trading_days(len(prices)), prices, positive=positive, horizons=10)


def held_out(name, settings, dataset, start=None):
    models = {name: make_model(name, settings), "naive": make_model("naive")}
    return backtest(models, dataset, start=start or first_test_day(dataset), refit="never").forecasts


@pytest.fixture(scope="module")
def dataset():
    return month_ahead_dataset(market(130))


@pytest.mark.parametrize("size", [{}, {"cells": 6, "layers": 2}])
def test_a_stored_fit_loads_into_torch_and_forecasts_the_same(size, dataset, tmp_path):
    name, lake, last = "vmd_ica_gru_as_written", Lake(tmp_path), dataset.origins.height - 1
    result = backtest({name: make_model(name, quick(**size))}, dataset, refit="never", lake=lake)
    fit = load_fit(lake, result.fits[name][-1].file)
    if not size:
        fit = Fit({key: array for key, array in fit.arrays.items() if key != "cells_and_layers"})
    by_torch = make_model(name, quick(gru_backend="torch"))
    again = by_torch.predict(fit, dataset.history(last), dataset.steps(last, 1))
    assert again.mean[0] == pytest.approx(result.forecasts["mean"][-1], rel=1e-12)

    (network,) = load_networks(fit)
    assert (network.gru.hidden_size, network.gru.num_layers) == (size.get("cells", 32), size.get("layers", 1))
    inputs = torch.linspace(-2, 2, 4 * 3 * network.convolution.in_channels).reshape(4, 3, -1)
    ours = forward(fit.arrays["networks"], inputs.numpy(), Architecture(**size))[0]
    np.testing.assert_allclose(network(inputs).detach(), ours, atol=1e-6)
    with pytest.raises(UserError, match="no GRU for the later days"):
        load_networks(fit, later_days=True)


def test_torch_trains_the_same_model(dataset):
    compiled, by_torch = (
        make_model("gru_as_written", quick(gru_backend=backend)).fit(dataset.history(100)).arrays["networks"]
        for backend in ("compiled", "torch")
    )
    assert 0 < np.abs(compiled - by_torch).max() < 1e-4


def test_the_default_settings_do_not_import_torch():
    script = """
import sys
from ttf_pipeline.evaluation import backtest, month_ahead_dataset
from ttf_pipeline.models import make_model
from ttf_pipeline_tests.thesis_market import QUICK, market
made = backtest({"gru": make_model("gru", QUICK)}, month_ahead_dataset(market(92))).forecasts
print(made.height, "torch" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "3 False\n"


@pytest.mark.parametrize("name", ["vmd_ica_gru", "gru_as_written", "vmd_ica_gru_svr_mean"])
def test_later_days_leave_the_next_days_forecast_as_it_is(name, dataset):
    hindsight = with_hindsight(dataset, horizons=3)
    one, three = (
        held_out(name, settings, hindsight).filter(model=name) for settings in (QUICK, quick(horizons=3))
    )
    assert set(three["horizon"]) == {1, 2, 3}
    assert_frame_equal(one, three.filter(horizon=1), check_exact=True)


def test_later_outcomes_of_a_vwap_count_from_the_origins_close():
    tables = market(60)
    vwaps = pl.col("close_eur_mwh") * pl.Series(
        np.random.default_rng(0).uniform(0.97, 1.03, tables["ttf_bars"].height)
    )
    live = month_ahead_dataset(tables | {"ttf_bars": tables["ttf_bars"].with_columns(vwap_eur_mwh=vwaps)})
    builder = ExampleBuilder(live.history(59), Decomposer(None), (), 1, 3)
    examples, steps = builder.examples(np.array([44])), live.plan[live.plan_rows(44, 10)]
    assert not steps["new_contract"].any()
    learned = builder.outcomes(examples, np.arange(1, 11))[0] * examples.unit
    np.testing.assert_allclose(steps["anchor"].to_numpy() * np.exp(learned), steps["actual"])


def test_a_fit_of_the_next_day_gives_no_later_ones(dataset):
    history = dataset.history(100)
    fit = make_model("gru", QUICK).fit(history)
    with pytest.raises(CannotForecastError, match="the next day alone"):
        make_model("gru", quick(horizons=10)).predict(fit, history, dataset.steps(100, 10))


@pytest.mark.parametrize("name", ["gru", "gru_levels", "gru_quantile"])
@pytest.mark.parametrize("protocol", ["walk_forward", "look_ahead"])
def test_each_horizon_learns_its_own_day_of_a_cycle(name, protocol):
    # One day out of step, a forecast of this cycle would be as far off as naive's.
    cycle = (
        20 + 0.2 * np.sin(np.arange(260) * 2 * np.pi / 5.5) + np.random.default_rng(0).normal(0, 0.003, 260)
    )
    data = plain(cycle) if protocol == "walk_forward" else with_hindsight(plain(cycle), horizons=10)
    forecasts = held_out(name, quick(horizons=10, epochs=15, training_days=200), data)
    ratios = score(forecasts).filter(model=name)
    assert ratios["horizon"].to_list() == list(range(1, 11))
    assert ratios["mae_ratio"].max() < 0.4


def test_with_hindsight_an_origins_steps_end_at_the_first_missing_day():
    days, prices = np.delete(np.array(trading_days(140)), 100), np.delete(random_prices(140), 100)
    plan = with_hindsight(dataset_from_prices(list(days), prices, horizons=10), horizons=10).plan
    steps = dict(plan.group_by("origin_date").agg(pl.col("horizon")).rows())
    assert (steps[days[50]], steps[days[96]], steps[days[-3]]) == (list(range(1, 11)), [1, 2, 3], [1, 2])
    assert plan.filter(origin_date=days[50])["actual"].to_list() == prices[51:61].tolist()


@pytest.mark.parametrize(
    ("name", "positive"),
    [("vmd_ica_gru_quantile", True), ("gru_quantile", False), ("vmd_ica_gru_quantile_regression", True)],
)
def test_learned_intervals_follow_the_volatility(name, positive):
    moves = np.random.default_rng(0).normal(0, np.where(np.arange(600) % 160 < 80, 0.01, 0.04))
    live = plain(20 * np.exp(moves.cumsum()) if positive else moves.cumsum() - 5, positive)
    forecasts = held_out(name, quick(horizons=1, training_days=300), live, live.target.times[280].item())
    scores = score(forecasts).filter(model=name)
    # Three standard errors, for 320 days.
    assert scores["coverage_90"].item() == pytest.approx(0.9, abs=0.05)
    assert scores["crps_ratio"].item() < 1
    quantiles = forecasts.filter(model=name).select(QUANTILE_COLUMNS).to_numpy()
    assert (np.diff(quantiles) > 0).all()
    widths = np.ptp(np.log(quantiles) if positive else quantiles, axis=1)
    assert widths[479 - 280] > 2 * widths[559 - 280]


def test_quantile_models_forecast_ten_days_and_flat_prices_as_flat():
    model, flat = make_model("vmd_ica_gru_quantile", QUICK), plain(np.full(100, 20.0))
    prediction = model.predict(
        model.fit(flat.history(99)), flat.history(99), flat.steps(99, model.max_horizon)
    )
    np.testing.assert_array_equal(prediction.quantiles, np.full((10, 99), 20.0))


def test_as_written_has_one_drawn_network_and_decomposes_the_mean_too(dataset):
    history = with_hindsight(dataset).history(97)
    fit = make_model("vmd_ica_gru_as_written", quick(networks=3)).fit(history)
    assert len(fit.arrays["networks"]) == 1
    np.testing.assert_allclose(
        fit.arrays["mixing"] @ fit.arrays["sources"] + fit.arrays["mean"][:, None],
        vmd(history.visible.values, 5).modes,
        atol=1e-8,
    )
    assert not np.allclose(
        fit.arrays["sources"], Decomposer()(history.visible.values, 5).ica.sources, atol=0.01
    )
