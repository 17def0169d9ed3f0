"""Calibration and ensembling around any forecaster, and the one registry."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtri

from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.models import QUANTILE_LEVELS, Prediction, make_model, model_names
from ttf_pipeline.models.calibration import Calibrated, Conformal, HourlyErrors, Shrunk
from ttf_pipeline.models.ensembling import AbsoluteErrorWeights, CrpsWeights, Ensemble, EqualWeights
from ttf_pipeline.models.naive import Naive
from ttf_pipeline.settings import Settings
from ttf_pipeline.settings.power import PowerSettings
from ttf_pipeline.targets.daily import dataset_from_prices
from ttf_pipeline_tests.markets import trading_days

Z = ndtri(QUANTILE_LEVELS)
PRICES = 200 + np.random.default_rng(0).normal(size=900).cumsum()
WALK = dataset_from_prices(trading_days(900), PRICES, horizons=1)


@dataclass(frozen=True)
class Guess(Naive):
    """The walk's own steps have no bias and a sigma of 1."""

    bias: float = 0.0
    sigma: float = 1.0

    def predict(self, fit, history, steps):
        mean = steps.anchors + self.bias
        return Prediction(mean, mean[:, None] + self.sigma * Z)


def next_days(model):
    return backtest({"model": model}, WALK).forecasts.filter(horizon=1).drop_nulls("actual")


def test_equal_weights_average_means_and_quantiles():
    pooled = next_days(Ensemble({"a": Guess(1, 1), "b": Guess(3, 2)}, EqualWeights()))
    expected = PRICES[1:-1, None] + 2 + 1.5 * np.array([0, -1.64485, 0, 1.64485])
    np.testing.assert_allclose(pooled.select("mean", "q05", "q50", "q95"), expected, rtol=1e-6)


@pytest.mark.parametrize("weighting", [CrpsWeights(), AbsoluteErrorWeights()])
def test_learned_weights_leave_a_biased_member_out(weighting):
    pooled = next_days(Ensemble({"good": Guess(), "biased": Guess(bias=10)}, weighting))
    bias = pooled["mean"] - PRICES[1:-1]
    assert bias[0] == pytest.approx(5)
    assert bias.tail(300).mean() < 1


@pytest.mark.parametrize("method", [Conformal(), HourlyErrors()])
def test_a_single_forecaster_that_is_too_sure_is_calibrated(method):
    forecasts = next_days(Calibrated(Guess(sigma=0.6), method))
    covered = forecasts.tail(600).select(pl.col("actual").is_between("q05", "q95").mean()).item()
    assert covered == pytest.approx(0.9, abs=0.025)
    np.testing.assert_allclose(forecasts["mean"], PRICES[1:-1], rtol=1e-6)


def test_quantiles_around_zero_are_stretched_too_at_any_horizon():
    rule = Calibrated(Guess(), Conformal()).start(["uncalibrated"])
    step = np.array([25]), np.r_[0.0, Z][None, None], np.zeros(1)
    rule.learn(*step, rule.combine(*step), np.array([-9.0]))
    # One miss at horizon 25 counts a fifth.
    assert rule.combine(*step)[0, [5, 50, 95]] == pytest.approx(Z[[4, 49, 94]] * np.exp(0.04 * 0.9 / 5))


def test_the_calibrated_peer_is_the_peer_under_the_ensembles_correction():
    calibrated = make_model("arch_gjr_calibrated")
    assert calibrated.members == {"arch_gjr": make_model("arch_gjr")}
    for model in (calibrated, make_model("ensemble")):
        assert (model.model.method, model.method) == (Conformal(), Shrunk())


def test_every_name_is_listed_once_and_power_models_take_their_settings():
    assert len(set(model_names())) == len(model_names())
    settings = Settings(power=PowerSettings(network_steps=7))
    members = make_model("power_ensemble", settings).members
    assert [members[f"{name}_network"].steps for name in ("hour", "day", "rank")] == [7, 7, 7]


@pytest.mark.parametrize("name", ["power_naive_week", "sarima"])
def test_a_power_model_says_why_it_gives_no_daily_forecast(name):
    result = backtest({name: make_model(name)}, dataset_from_prices(trading_days(1020), np.full(1020, 20.0)))
    assert result.forecasts.is_empty()
    assert all(note.endswith("a model of hourly power prices") for note in result.notes(name))
    assert result.notes(name)


def test_the_default_families_import_no_other():
    script = """
import sys
from ttf_pipeline.models import make_model
for name in ("naive", "ensemble"):
    make_model(name)
    print([f for f in ("garch", "hybrid", "power", "wavelet") if f"ttf_pipeline.models.{f}" in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n['garch']\n"


def test_shrinking_moves_the_point_forecast_toward_no_change_and_leaves_the_quantiles():
    member = np.concatenate([[40.0], np.linspace(14, 34, 99)])[None, None]
    rule = Calibrated(make_model("naive"), Shrunk(0.25)).start(["uncalibrated"])
    near, far = (rule.combine(np.array([1]), member, np.array([anchor]))[0] for anchor in (20.0, 5.0))
    assert near.tolist() == [21.0, *member[0, 0, 1:]]
    assert far[0] == pytest.approx(14 + 20 * 24 / 98), "the point stays within the 50 % interval"


def test_the_next_day_can_keep_more_of_its_move_than_later_ones():
    member = np.tile(np.concatenate([[40.0], np.linspace(14, 34, 99)]), (3, 1, 1))
    rule = Calibrated(make_model("naive"), Shrunk(next_day_share=1.0)).start(["uncalibrated"])
    assert rule.combine(np.array([1, 2, 10]), member, np.full(3, 20.0))[:, 0].tolist() == [24.0, 21.0, 21.0]
