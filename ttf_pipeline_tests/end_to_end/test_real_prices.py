from datetime import date

import pytest

from ttf_pipeline.evaluation import backtest, month_ahead_dataset, score, with_hindsight
from ttf_pipeline.evaluation.hindsight import first_test_day
from ttf_pipeline.lake import Lake
from ttf_pipeline.models import make_model
from ttf_pipeline_tests.helpers import ttf


@pytest.fixture(scope="module")
def rolled(real_data, tmp_path_factory):
    lake = tmp_path_factory.mktemp("real")
    ttf("add", "ttf", real_data / "prices/ttf_curve_m1_m24_daily_databento.csv", lake=lake)
    ttf("run", "--until", "2023-03-21", "--select", "ttf_month_ahead", lake=lake)
    return Lake(lake)


@pytest.mark.parametrize(
    ("name", "days", "deviation", "mape"), [("low_1", 398, 6.68, 0.56), ("high", 262, 49.69, 3.90)]
)
def test_the_rolled_curve_comes_close_to_the_thesis(rolled, name, days, deviation, mape):
    regime = next(regime for regime in rolled.settings().regimes if regime.name == name)
    series = rolled.read("ttf_month_ahead")
    inside = series.filter(series["date"].is_between(regime.start, regime.end))
    assert (series["date"].max(), inside.height) == (date(2023, 3, 21), days)
    assert inside["adjusted_close_eur_mwh"].std() == pytest.approx(deviation, rel=0.025)

    dataset = with_hindsight(month_ahead_dataset(rolled.read_many(["ttf_bars"])), regime)
    naive = backtest({"naive": make_model("naive")}, dataset, start=first_test_day(dataset)).forecasts
    assert score(naive)["mape"].item() == pytest.approx(mape, rel=0.025)
