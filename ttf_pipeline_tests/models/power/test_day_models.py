from datetime import date

import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import Lasso

from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.market.delivery import clock_hour, delivery_day
from ttf_pipeline.models.power.days import clock_hours, daily_layout
from ttf_pipeline.models.power.lasso import lasso_by_aic
from ttf_pipeline.models.power.regressors import EXOGENOUS
from ttf_pipeline.targets.power import power_dataset
from ttf_pipeline_tests.power_markets import QUICK, power_models, power_tables

MODELS = power_models(QUICK)
TABLES = power_tables(200)
DAY = delivery_day(pl.col("time"))
JULY = date(2023, 7, 1)


def last_forecast(name, tables, fitted_days_before=0):
    dataset, model = power_dataset(tables, "dk1"), MODELS[name]
    last = dataset.origins.height - 1
    fit = model.fit(dataset.history(last - fitted_days_before))
    return model.predict(fit, dataset.history(last), dataset.steps(last, 25))


def test_clock_hours_skip_or_repeat_two_o_clock():
    assert clock_hours(23)[:4].tolist() == [0, 1, 3, 4]
    assert clock_hours(25)[:5].tolist() == [0, 1, 2, 2, 3]


def test_weather_and_gas_are_those_of_two_days_before_delivery():
    dataset = power_dataset(TABLES, "dk1")
    origin = dataset.origins["target_date"].index_of(date(2023, 6, 15))
    inputs = daily_layout(dataset.history(origin), 7, EXOGENOUS).inputs
    weather = TABLES["weather"].filter(date(2023, 6, 13) == DAY, place="North")
    np.testing.assert_array_equal(inputs["temperature:North"][-1], weather["temperature_c"])
    assert (
        inputs["ttf"][-1, 0] == TABLES["ttf_month_ahead"].filter(date=date(2023, 6, 13))["close_eur_mwh"][0]
    )


def test_last_week_goes_by_the_clock_across_a_change():
    prices = TABLES["power_hourly"].with_columns(
        price_eur_mwh=100.0 * DAY.dt.day() + clock_hour(pl.col("time"))
    )
    forecast = last_forecast("naive_week", {"power_hourly": prices.filter(date(2023, 3, 29) > DAY)})
    assert forecast.mean.tolist() == list(range(2200, 2224))


def test_lear_equals_a_plain_version_of_the_paper():
    tables = TABLES | {"power_hourly": TABLES["power_hourly"].filter(DAY < JULY)}
    forecasts = TABLES["power_fundamentals"].filter(DAY <= JULY)
    series = [tables["power_hourly"]["price_eur_mwh"].extend_constant(0.0, 24)]
    series += [forecasts.filter(item=item)["forecast_mw"] for item in ("load", "wind")]
    grids = [values.to_numpy()[-64 * 24 :].reshape(64, 24) for values in series]
    centres = [np.median(grid[7:-1], axis=0) for grid in grids]
    mads = [np.median(abs(g[7:-1] - c), axis=0) / 0.67448975 for g, c in zip(grids, centres, strict=True)]
    price, load, wind = (np.arcsinh((g - c) / m) for g, c, m in zip(grids, centres, mads, strict=True))
    x = np.array(
        [
            np.concatenate(
                [
                    *price[[d - 1, d - 2, d - 3, d - 7]],
                    *load[[d, d - 1, d - 7]],
                    *wind[[d, d - 1, d - 7]],
                    np.eye(7)[d % 7],
                ]
            )
            for d in range(7, 64)
        ]
    )
    assert x.shape == (57, 247)
    penalty = lasso_by_aic(x[:-1], price[7:-1]).penalties[18]
    output = Lasso(penalty, tol=1e-10, max_iter=100_000).fit(x[:-1], price[7:-1, 18]).predict(x[-1:])[0]
    expected = centres[0][18] + mads[0][18] * np.sinh(output)
    assert last_forecast("lear_56", tables).mean[18] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", ["sarimax", "lear_84", "arx", "hour_network", "day_network"])
def test_a_model_learns_what_wind_and_load_do_to_the_price(name):
    chosen = {name: power_models()[name], "naive": MODELS["naive"]}
    forecasts = backtest(chosen, power_dataset(TABLES, "dk1"), start=JULY, refit="never").forecasts
    errors = dict(
        forecasts.group_by("model").agg((pl.col("mean") - pl.col("actual")).abs().mean()).iter_rows()
    )
    assert errors[name] < 0.5 * errors["naive"]


@pytest.mark.parametrize("name", ["sarimax", "lstm", "arx", "day_network"])
def test_an_input_that_stops_gives_the_forecast_of_a_model_that_never_had_it(name):
    forecasts = TABLES["power_fundamentals"]
    stopped = forecasts.filter((pl.col("item") == "load") | (date(2023, 7, 20) > DAY))
    reduced = last_forecast(name, TABLES | {"power_fundamentals": stopped}, fitted_days_before=5)
    never = last_forecast(name, TABLES | {"power_fundamentals": forecasts.filter(item="load")}, 5)
    assert reduced.notes == ("without wind",)
    np.testing.assert_array_equal(reduced.mean, never.mean)


def test_an_input_with_a_short_history_is_left_out_and_named():
    recent = TABLES["weather"].filter(DAY > JULY)
    assert last_forecast("sarimax", TABLES | {"weather": recent}).notes == ("without weather",)


@pytest.mark.parametrize("name", ["sarima", "sarimax", "lear_56", "arx", "hour_network"])
def test_constant_prices_with_a_hole_are_forecast_as_constant(name):
    prices = TABLES["power_hourly"].filter(~DAY.is_between(JULY, date(2023, 7, 16)))
    forecast = last_forecast(name, TABLES | {"power_hourly": prices.with_columns(price_eur_mwh=0.0)})
    np.testing.assert_allclose(forecast.mean, 0.0, atol=1e-9)


def test_a_wild_input_cannot_give_an_absurd_price():
    wild = pl.when(date(2023, 7, 20) == DAY).then(400.0).otherwise(1.0) * pl.col("forecast_mw")
    tables = TABLES | {"power_fundamentals": TABLES["power_fundamentals"].with_columns(forecast_mw=wild)}
    assert np.abs(last_forecast("arx", tables).mean).max() < 300
