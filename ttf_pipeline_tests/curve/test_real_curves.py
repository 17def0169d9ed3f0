from datetime import date

import numpy as np
import polars as pl
import pytest

from ttf_pipeline.curve.backtest import backtest
from ttf_pipeline.curve.breaches import breaches
from ttf_pipeline.curve.paths import daily_paths
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.ingest import add_files
from ttf_pipeline_tests.curves import desk_of, model_of


@pytest.fixture(scope="module")
def bars(real_data, tmp_path_factory):
    lake = Lake(tmp_path_factory.mktemp("settlements"))
    add_files(lake, "ttf", [real_data / "prices/ttf_contracts_settlements.csv"])
    return clean_table(lake, "ttf_bars")


@pytest.fixture(scope="module")
def scores(bars):
    model = model_of(bars)
    spreads = [
        (f"less {far}", product, mwh) for far in ("M+3", "M+6") for product, mwh in (("M+2", 1), (far, -1))
    ]
    books = desk_of(model, ("M+2", "M+2", 1), *spreads, *(("strip", f"M+{n}", 1) for n in range(2, 8))).books
    rows = backtest(books, model).filter(pl.col("origin_date").dt.year() >= 2020, pl.col("book") != "total")
    return breaches(rows.lazy(), list(books)).filter(horizon=1)


def test_the_limits_beat_the_peers(scores):
    loss = scores.pivot("model", index="book", values="pinball_eur", aggregate_function="mean")
    ratios = loss["scenarios"] / loss.drop("book", "scenarios").min_horizontal()
    assert ratios.mean() <= 0.95
    assert ratios.max() < 1


@pytest.mark.parametrize("book", ["M+2", "less M+3", "less M+6", "strip"])
@pytest.mark.parametrize("quantile", ["q01", "q05", "q95", "q99"])
def test_the_limits_hold(scores, book, quantile, request):
    if (book, quantile) == ("less M+3", "q05"):
        reason = "The scenarios are symmetric and this spread is skewed, so this limit is too cautious."
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    low, high = (0.005, 0.016) if quantile in ("q01", "q99") else (0.04, 0.06)
    assert low <= scores.filter(model="scenarios", book=book, quantile=quantile)["breach_rate"].item() <= high


def test_in_the_crisis_a_long_position_loses_less_than_its_worth_and_no_price_drifts(bars):
    model = model_of(bars.filter(pl.col("date") <= date(2022, 3, 9)))
    assert desk_of(model, ("a", "M+3", 1)).risk["q01"].min() > -148
    drawn = daily_paths(model)
    np.testing.assert_allclose(drawn.prices.mean(axis=0) / drawn.last_prices, 1, atol=0.001)
