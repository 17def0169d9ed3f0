from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import GammaRegressor, QuantileRegressor

from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.evaluation.leaks import audit
from ttf_pipeline.evaluation.scores import losses
from ttf_pipeline.forecasting.power_products import next_quarter_hours, product_scores
from ttf_pipeline.models import make_model
from ttf_pipeline.models.forecaster import Prediction
from ttf_pipeline.models.naive import Naive
from ttf_pipeline.models.power.after_exaa import _auction_age_days, _gamma_regression, _median_regression
from ttf_pipeline.targets.dataset import Recipe
from ttf_pipeline.targets.power import power_dataset
from ttf_pipeline_tests.power_markets import exaa_prices, power_tables, quarter_prices

MODELS = {name: make_model(name) for name in ("after_exaa", "exaa")}
MAIN = power_tables(310, market="power_de")["power_hourly"]
EXAA = exaa_prices(MAIN)
DAY, OCTOBER = pl.col("date"), date(2023, 10, 1)


def dataset(exaa=EXAA, main=MAIN):
    return power_dataset({"power_hourly": main, "exaa": exaa}, main["market"][0])


@pytest.fixture(scope="module")
def forecasts():
    return backtest({"naive": Naive()} | MODELS, dataset(), start=date(2023, 7, 1)).forecasts


def test_the_regressions_agree_with_scikit_learn():
    random = np.random.default_rng(0)
    x, ones = random.normal(size=(600, 3)), np.ones(600)
    y = x @ [1, -2, 0] + random.laplace(size=600)
    exact = QuantileRegressor(alpha=0, fit_intercept=False).fit(x, y).coef_
    np.testing.assert_allclose(_median_regression(x, y, ones, 0), exact, atol=0.05)
    sizes = random.exponential(np.exp(x @ [0.3, -0.2, 0]))
    exact = GammaRegressor(alpha=10 / 600, fit_intercept=False).fit(x, sizes).coef_
    np.testing.assert_allclose(_gamma_regression(x, sizes, ones, 10), exact, atol=0.01)


def test_thursdays_auction_is_five_days_old_after_easter():
    wednesday_to_wednesday = np.array([0, 0, 1, 1, 1, 1, 0, 0], bool)
    assert _auction_age_days(wednesday_to_wednesday)[1:].tolist() == [1, 1, 2, 3, 4, 5, 1]


def test_it_removes_a_markup_and_covers_old_and_fresh_auctions_alike(forecasts):
    scored = losses(forecasts).with_columns(old=pl.col("target_date").dt.weekday().is_in([1, 7]))
    ours, peer = (scored.filter(model=name) for name in MODELS)
    assert ours["error"].abs().mean() < 0.75 * peer["error"].abs().mean()
    assert ours.group_by("old").agg(pl.mean("covered"))["covered"].is_between(0.87, 0.94).all()


def test_the_peer_is_exaas_own_price_also_in_the_hour_that_autumn_repeats(forecasts):
    peer = forecasts.filter(model="exaa")
    assert peer.filter(target_date=date(2023, 10, 29)).height == 25
    assert peer["mean"].equals(EXAA.filter(date(2023, 7, 1) <= DAY)["price_eur_mwh"])


def test_only_a_whole_day_that_came_by_the_gate_is_forecast():
    absent, partial, late = (OCTOBER + timedelta(days) for days in (1, 3, 5))
    exaa = EXAA.filter(absent != DAY, (partial != DAY) | (pl.col("time").dt.hour() != 9)).with_columns(
        known_at=pl.when(date=late).then(pl.col("known_at") + timedelta(minutes=76)).otherwise("known_at")
    )
    made = backtest(MODELS, dataset(exaa), start=OCTOBER, end=date(2023, 10, 7)).forecasts
    assert made["target_date"].dt.day().unique().sort().to_list() == [1, 3, 5, 7]


def test_the_third_day_of_exaa_gets_a_forecast_near_its_price():
    exaa = EXAA.filter(DAY.is_between(date(2023, 10, 10), date(2023, 10, 12)))
    made = backtest(MODELS, dataset(exaa), start=OCTOBER).forecasts
    ours, peer = (made.filter(model=name) for name in MODELS)
    assert ours["target_date"].to_list() == [date(2023, 10, 12)] * 24
    assert (ours["mean"] - peer["mean"]).abs().max() < 3
    assert losses(ours)["covered"].mean() > 0.8


def test_a_market_without_a_zone_reads_germanys_auction_and_another_zone_does_not():
    for market, reads in (("power", True), ("power_nl", False)):
        assert ("exaa" in dataset(main=MAIN.with_columns(market=pl.lit(market))).feeds) == reads


def test_quarters_take_up_exaas_shape_and_its_gaps_cost_no_other_model_a_day(forecasts):
    main = quarter_prices(MAIN.filter(DAY >= OCTOBER))
    noise = np.random.default_rng(4).normal(0, 1, main.height)
    exaa = main.with_columns(pl.col("price_eur_mwh") + noise, pl.col("known_at") - timedelta(hours=2))
    hours = forecasts.filter(
        pl.col("target_date").is_between(OCTOBER, date(2023, 10, 29)),
        (pl.col("model") == "naive") | (pl.col("target_date").dt.day() % 3 > 0),
    )
    scores, alone = product_scores(hours, main, exaa=exaa), product_scores(hours.filter(model="naive"), main)
    assert scores.filter(model="naive").equals(alone)
    late = product_scores(hours, main, exaa=main)
    assert late.equals(product_scores(hours, main))
    with_shape, without = (
        s.filter(model="after_exaa", product="quarter_hour")["mae"][0] for s in (scores, late)
    )
    assert with_shape < 0.8 * without
    coming = next_quarter_hours(hours, main, exaa).filter(model="after_exaa")["mean"].to_numpy()
    own = hours.filter(model="after_exaa", target_date=date(2023, 10, 29))["mean"]
    np.testing.assert_allclose(coming.reshape(25, 4).mean(axis=1), own)


@dataclass(frozen=True)
class ReadsExaaUnasked(Naive):
    drivers = None

    def predict(self, fit, history, steps):
        return Prediction(history.feeds["exaa"]["value"][-len(steps) :])


def test_the_audit_names_a_model_that_reads_exaa_without_needing_it():
    models = MODELS | {"naive": Naive(), "unasked": ReadsExaaUnasked()}
    result = audit(models, dataset(), start=date(2023, 4, 1), origins=4, reserved=["exaa"])
    assert all(result.compared.values())
    assert set(result.leaks.select("model", "change").rows()) == {("unasked", "scrambled all of `exaa`")}


def test_the_audit_catches_the_main_auction_in_exaas_place():
    recipe = dataset().recipe

    def swapped(tables):
        early = tables["prices"].with_columns(pl.col("known_at") - timedelta(hours=2))
        return recipe.build(tables | {"exaa": early})

    result = audit(MODELS, Recipe(swapped, recipe.tables).dataset(), start=date(2023, 4, 1), origins=4)
    assert set(result.leaks["model"]) == set(MODELS)
