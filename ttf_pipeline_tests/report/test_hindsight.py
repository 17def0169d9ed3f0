import polars as pl

from ttf_pipeline.report import hindsight
from ttf_pipeline_tests.report.sample_data import DAYS, rows


def test_both_protocols_are_drawn_on_traded_prices():
    # The look-ahead rows are on adjusted prices, here 5 higher, and miss by +0.25 and -0.5.
    days = {
        "target_date": DAYS[:2] * 2,
        "protocol": ["walk_forward"] * 2 + ["look_ahead"] * 2,
        "actual": [20.0, 22.0, 25.0, 27.0],
        "mean": [19.0, 20.0, 25.25, 26.5],
    }
    forecasts = rows("forecasts", {"model": ["naive", "vmd_ica_gru"]}, days)
    (chart,) = hindsight._protocol_charts(forecasts, pl.col("regime"))
    assert {trace["name"]: trace["y"] for trace in chart.figure["data"]} == {
        "Outcome": [20, 22],
        "With look-ahead": [20.25, 21.5],
        "Live": [19, 20],
    }
    assert hindsight._protocol_charts(forecasts.filter(model="naive"), pl.col("regime")) == []
