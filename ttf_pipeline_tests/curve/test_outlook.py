from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from ttf_pipeline.curve.outlook import outlook_rows, past_outlooks, score_rows
from ttf_pipeline.curve.paths import daily_paths, monthly_paths
from ttf_pipeline.market.curves import curve_history
from ttf_pipeline_tests.curves import close, model_of, prices, settlements

CLOSE = pl.col("close_eur_mwh")


def monthly_volatility(model, product):
    """The deviation of each month's move, for one trading day."""
    paths = monthly_paths(model)
    days = np.diff(model.curves.trading_days_to(np.array(paths.target_dates, "datetime64[D]")))
    return np.diff(np.log(paths.of(product)), axis=1).std(axis=0) / np.sqrt(days)


def scaled(factor):
    """The generated settlements, with each day's move times a factor."""
    moves = (CLOSE.log().diff().fill_null(0) * factor).cum_sum().over("contract")
    return settlements().sort("date").with_columns(moves.exp() * 20)


def test_paths_reach_each_months_end_without_drift_and_rest_after_expiry():
    model = model_of()
    paths = monthly_paths(model)
    assert (paths.target_dates[0], paths.target_dates[-1]) == (date(2020, 4, 30), date(2021, 9, 30))
    assert paths.prices.min() > 0
    np.testing.assert_allclose(paths.prices.mean(axis=0) / paths.last_prices, 1)
    july = paths.of("2020-07")
    assert (july[:, 1] != july[:, 2]).all()
    np.testing.assert_allclose(july[:, 2], july[:, -1])
    # Twice the days of the short paths give about 1.45 times their width.
    short = np.log(daily_paths(model).of("2020-07")[:, 9]).std()
    assert np.log(july[:, 0]).std() / short == pytest.approx(1.45, rel=0.1)


def test_volatility_rises_toward_delivery():
    months_left = (pl.col("contract").str.to_date("%Y-%m") - pl.col("date")).dt.total_days() / 30
    volatility = monthly_volatility(model_of(scaled(0.3 + (-months_left / 4).exp())), "2021-06")
    assert volatility[11] > 2 * volatility[0]


def test_a_crisis_falls_back_to_the_long_run_level():
    crisis = pl.when(pl.col("date") > date(2020, 3, 10)).then(5).otherwise(1)
    stressed, calm = (monthly_volatility(model_of(scaled(factor)), "2021-06") for factor in (crisis, 1))
    assert stressed[0] > 1.7 * calm[0]
    assert stressed[11] < 1.4 * calm[11]


def test_the_table_ends_with_each_products_expiry_and_carries_the_measured_coverage():
    bars = settlements(700)
    model = model_of(bars)
    scores = score_rows(model, curve_history(prices(bars), 7))
    assert scores.select("horizon", "model").n_unique() == 16
    assert scores.filter(model="scenarios", horizon=21)["coverage_90"].item() == pytest.approx(0.92, abs=0.08)
    rows = outlook_rows(model, scores).filter(product="2022-SUM")
    assert rows["target_date"].max() == date(2022, 3, 31)
    assert rows["coverage_90"][-1] == scores.filter(model="scenarios", horizon=126)["coverage_90"].item()


def test_the_riskmetrics_peer_is_scored_on_the_month_that_is_then_two_ahead():
    model, origin, target = model_of(), date(2020, 2, 3), date(2020, 3, 3)
    days = [day for day in model.curves.days.tolist() if day <= origin]
    months = [(np.datetime64(day, "M") + 3).astype(str) for day in days]
    returns = [np.log(close(b, m) / close(a, m)) for a, b, m in zip(days, days[1:], months, strict=False)]
    variance = np.average(np.square(returns), weights=0.94 ** -np.arange(len(returns)))
    levels = np.arange(1, 100) / 100
    quantiles = np.sqrt(21 * variance) * norm.ppf(levels)
    errors = (
        np.log(close(target, "2020-05") / close(origin, "2020-05") * np.exp(quantiles).mean()) - quantiles
    )
    row = past_outlooks(model).filter(model="riskmetrics", origin_date=origin, horizon=21)
    assert row["crps"].item() == pytest.approx(2 * np.maximum(levels * errors, (levels - 1) * errors).mean())
    assert row["held"].item() == (errors[4] >= 0 >= errors[94])
