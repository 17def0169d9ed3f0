import numpy as np
import pytest

from ttf_pipeline.evaluation import backtest
from ttf_pipeline.models import make_model
from ttf_pipeline.settings import Settings
from ttf_pipeline.targets.day_ahead import DAY_AHEAD, late_date_warnings
from ttf_pipeline_tests.markets import random_bars, random_prices, rolled_series, table


@pytest.mark.parametrize("persistence", [0.5, 0.1])
def test_the_day_ahead_forecast_closes_the_basis_at_its_true_rate_and_only_once(persistence):
    month_ahead, gaps = rolled_series(random_bars(260)), [0.0]
    for shock in np.random.default_rng(3).normal(0, 0.05, month_ahead.height - 1):
        gaps.append(persistence * gaps[-1] + shock)
    spot = month_ahead["close_eur_mwh"] * np.exp(gaps)
    tables = {
        "ttf_month_ahead": month_ahead,
        "ttf_day_ahead": table("ttf_day_ahead", date=month_ahead["date"], close_eur_mwh=spot),
    }
    dataset = DAY_AHEAD.build(DAY_AHEAD, DAY_AHEAD.name, tables, Settings())
    forecasts = backtest({"ensemble": make_model(DAY_AHEAD.variants["ensemble"])}, dataset).forecasts
    for horizon, column in ((1, "mean"), (2, "q50"), (10, "q50")):
        expected = np.log(forecasts.filter(horizon=horizon)[column].tail(100) / spot.tail(100))
        closed_share = -np.polyfit(gaps[-100:], expected, 1)[0]
        assert closed_share == pytest.approx(1 - persistence**horizon, abs=0.15)


@pytest.mark.parametrize(
    ("days", "lag", "said"),
    [(200, 0, ""), (200, 1, "1 trading day late"), (200, 2, "2 trading days late"), (30, 2, "")],
)
def test_prices_that_follow_an_earlier_days_month_ahead_price_are_said_to_be_late(days, lag, said):
    month_ahead = rolled_series(random_bars(days))
    spot = month_ahead["adjusted_close_eur_mwh"].shift(lag) * np.exp(
        np.random.default_rng(1).normal(0, 0.005, days)
    )
    day_ahead = table("ttf_day_ahead", date=month_ahead["date"][lag:], close_eur_mwh=spot[lag:])
    warnings = late_date_warnings({"ttf_month_ahead": month_ahead, "ttf_day_ahead": day_ahead})
    assert [said in text for text in warnings] == [True] * bool(said)


@pytest.mark.parametrize("spot", [random_prices(200, seed=9), [30.0] * 200], ids=["unrelated", "constant"])
def test_prices_that_follow_no_month_ahead_price_are_not_said_to_be_late(spot):
    month_ahead = rolled_series(random_bars(200))
    day_ahead = table("ttf_day_ahead", date=month_ahead["date"], close_eur_mwh=spot)
    assert late_date_warnings({"ttf_month_ahead": month_ahead, "ttf_day_ahead": day_ahead}) == []
