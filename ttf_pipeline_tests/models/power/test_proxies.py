from datetime import date

import numpy as np
import polars as pl
import pytest

from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.models import make_model
from ttf_pipeline.models.power.days import Days
from ttf_pipeline.models.power.proxies import fit_power_curves, redundant_proxies, with_proxies
from ttf_pipeline.models.power.relative import RankTransform
from ttf_pipeline.targets.power import power_dataset
from ttf_pipeline_tests.power_markets import after_the_gate, power_tables, weather_forecasts

EARLY = power_tables(150)
LATE = after_the_gate(EARLY)


def mae(model, tables):
    result = backtest(
        {model: make_model(model)}, power_dataset(tables, "dk1"), start=date(2023, 5, 1), refit="never"
    )
    return (result.forecasts["mean"] - result.forecasts["actual"]).abs().mean()


def days_of(inputs):
    every = np.full(60, True)
    return Days(np.arange(60), np.zeros((60, 24)), every, inputs, dict.fromkeys(inputs, every))


@pytest.mark.parametrize("together", [False, True])
def test_the_power_curves_are_learned_from_the_figures_of_the_day_before(together):
    random = np.random.default_rng(0)
    coast, inland, sun = random.uniform(0, 18, (3, 60, 24)) * np.array([1, 1, 50])[:, None, None]
    weather = days_of({"hub_wind:Coast": coast, "hub_wind:Inland": inland, "sunshine:Inland": sun})
    wind, solar = np.interp(coast, [3, 6, 12], [0, 500, 4000]), 2.5 * sun
    figures = {"wind_and_solar": wind + solar} if together else {"wind_onshore": wind, "solar": solar}
    published = days_of({f"published:{item}": np.roll(mw, 1, axis=0) for item, mw in figures.items()})
    made = with_proxies(weather, fit_power_curves(weather, published)).inputs
    assert set(made) == {"wind", "solar"}
    assert made["wind"] == pytest.approx(wind, abs=15)
    assert made["solar"] == pytest.approx(solar, abs=15)


@pytest.mark.parametrize("model", ["arx", "lear_1456", "rank_kernel_7"])
def test_a_weather_forecast_wins_back_most_of_what_the_late_wind_forecast_loses(model):
    best, blind, informed = (mae(model, tables) for tables in (EARLY, LATE, LATE | weather_forecasts(LATE)))
    assert informed < best + 0.3 * (blind - best)


def test_without_the_operators_figures_a_usual_curve_serves():
    prices = {"power_hourly": LATE["power_hourly"]}
    coast = weather_forecasts(LATE)["weather_forecasts"].filter(place="Coast")
    assert mae("arx", prices | {"weather_forecasts": coast}) < 0.5 * mae("arx", prices)


def test_a_proxy_gives_way_to_something_better():
    names = ["hub_wind:Coast", "sunshine:Coast", "published:wind", "published:solar"]
    assert redundant_proxies(names, names) == {"published:wind", "published:solar"}
    assert redundant_proxies(names, ["wind_onshore"]) == {"hub_wind:Coast", "published:wind"}
    assert redundant_proxies(names, ["load"]) == set()


def test_a_neighbour_whose_prices_lead_by_a_day_is_read():
    own = EARLY["power_hourly"]
    ahead = own.with_columns(pl.col("price_eur_mwh").shift(-24), market=pl.lit("power_nl")).drop_nulls()
    alone, beside = (mae("rank_kernel_7", {"power_hourly": p}) for p in (own, pl.concat([own, ahead])))
    assert beside < 0.8 * alone


@pytest.mark.parametrize(
    "prices", [np.random.default_rng(0).normal(50, 40, (9, 24)).clip(0), np.zeros((9, 24))]
)
def test_ranks_keep_the_order_and_can_be_undone(prices):
    transform, wanted = (
        RankTransform.fit(prices, np.array([8]), 7),
        np.array([[-80.0, -1.0, 0.5, 50.0, 90.0]]),
    )
    assert (np.diff(transform.apply(wanted)) > 0).all()
    assert transform.invert(transform.apply(wanted)) == pytest.approx(wanted)
