from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation import month_ahead_dataset
from ttf_pipeline.market.regimes import (
    change_points,
    detect_regimes,
    log_returns,
    optimal_partition,
    volatile_probability,
)
from ttf_pipeline_tests.markets import random_bars, rolled_series, trading_days
from ttf_pipeline_tests.thesis_market import market

RETURNS = np.random.default_rng(0).normal(size=600) * np.repeat([0.015, 0.08, 0.015], 200)


def test_the_filter_equals_the_forward_algorithm():
    belief, expected = np.array([0.5, 0.5]), []
    for value in RETURNS:
        belief = (
            belief
            @ [[0.995, 0.005], [0.005, 0.995]]
            * stats.t.pdf(value, 4, scale=np.array([0.025, 0.075]) / 2**0.5)
        )
        belief /= belief.sum()
        expected.append(belief[1])
    np.testing.assert_allclose(volatile_probability(RETURNS), expected)


def test_the_filter_follows_a_change_within_weeks():
    volatile = volatile_probability(RETURNS) > 0.5
    assert volatile[210:400].all()
    assert not volatile[10:200].any()
    assert not volatile[420:].any()


@given(st.lists(st.floats(-50, 50) | st.just(np.nan), max_size=60), st.integers(0, 60))
def test_the_filter_reads_the_past_alone(returns, cut):
    whole = volatile_probability(np.array(returns))
    assert np.all((whole > 0) & (whole < 1))
    np.testing.assert_array_equal(volatile_probability(np.array(returns[:cut])), whole[:cut])


@pytest.mark.parametrize("legs", [1, 2])
def test_returns_are_those_that_models_see(legs):
    bars = random_bars(120, legs=legs).filter(pl.col("date").dt.month() != 3)
    dataset = month_ahead_dataset(market(5) | {"ttf_bars": bars})
    np.testing.assert_allclose(log_returns(rolled_series(bars)), dataset.history(-1).returns)


def test_detected_regimes_meet_at_the_true_changes():
    days, returns = trading_days(600), np.where(np.arange(600) % 21 == 0, np.nan, RETURNS)
    calm, volatile, last = detect_regimes(days, returns)
    assert [regime.name for regime in (calm, volatile, last)] == ["calm_1", "volatile_1", "calm_2"]
    assert abs(days.index(volatile.start) - 200) <= 5
    assert abs(days.index(last.start) - 400) <= 5
    assert (calm.start, calm.end, last.end) == (days[0], volatile.start - timedelta(days=1), None)
    assert (volatile.components, volatile.window, volatile.detected) == (8, 15, True)


@pytest.mark.parametrize("returns", [np.zeros(500), *np.random.default_rng(1).standard_t(4, (5, 1500)) / 50])
def test_steady_volatility_has_no_change_point(returns):
    assert change_points(returns) == []


@given(st.integers(0, 1000), st.integers(2, 40), st.floats(1, 20))
def test_the_optimal_partition_is_that_of_ruptures(seed, shortest, penalty):
    ruptures, random = pytest.importorskip("ruptures"), np.random.default_rng(seed)
    values = np.repeat(random.normal(size=5), random.integers(20, 60, 5))
    values += random.normal(size=len(values))

    def cost(splits):
        return sum(part.var() * len(part) + penalty for part in np.split(values, splits))

    theirs = ruptures.KernelCPD(kernel="linear", min_size=shortest).fit(values).predict(pen=penalty)[:-1]
    ours = optimal_partition(values, shortest, penalty)
    assert np.diff([0, *ours, len(values)]).min() >= shortest
    # PELT's pruning can miss the best where a stretch has a least length.
    assert ours == list(theirs) or cost(ours) < cost(theirs)


def test_too_short_a_series_is_refused():
    with pytest.raises(MissingInputError, match="need 120 daily returns, and there are 100"):
        change_points(RETURNS[:100])


def test_real_prices_change_regime_where_the_thesis_says(real_data):
    prices = pl.read_csv(real_data / "prices" / "ttf_front_daily_investing.csv")
    prices = prices.select(date=pl.col("Date").str.to_date("%m/%d/%Y"), close="Price").sort("date")
    found = detect_regimes(prices["date"].to_list(), prices["close"].log().diff().to_numpy())
    assert min(abs(np.busday_count(regime.start, date(2021, 9, 15))) for regime in found) <= 30
