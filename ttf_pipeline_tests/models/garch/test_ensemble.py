from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtri

from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.evaluation.diagnostics import coverage_by_year
from ttf_pipeline.evaluation.scores import losses
from ttf_pipeline.market.calendar import front_contract
from ttf_pipeline.models import make_model
from ttf_pipeline.models.features import NO_STEPS, ewma
from ttf_pipeline.models.garch.signals import Signals
from ttf_pipeline_tests.markets import random_bars, random_prices, table, trading_days
from ttf_pipeline_tests.probabilistic_markets import dataset

Z = ndtri(np.arange(1, 100) / 100)
ENSEMBLE = make_model("ensemble")
MEMBERS = list(ENSEMBLE.members)


def lognormal(sigma):
    return 20 * np.exp(np.concatenate([[0.0], sigma * Z]))


def replay(sigmas, days=3000, horizon=1):
    """Members of fixed width, against outcomes whose sigma is 0.02."""
    rule, members = ENSEMBLE.start(MEMBERS), np.array([[lognormal(sigma) for sigma in sigmas]])
    outcomes = 20 * np.exp(0.02 * np.random.default_rng(0).standard_normal(days))
    horizons, anchors, issued = np.array([horizon]), np.array([20.0]), []
    for outcome in outcomes:
        issued.append(rule.combine(horizons, members, anchors))
        rule.learn(horizons, members, anchors, issued[-1], np.array([outcome]))
    return rule, np.vstack(issued), outcomes


def front_month(days, **prices):
    """A dataset that asks for the next day only, as later steps cost most of a forecast."""
    contracts = [str(front_contract(day)) for day in days]
    bars = table("ttf_bars", date=days, contract=contracts, kind=["front"] * len(days), **prices)
    data = dataset("ttf_month_ahead", {"ttf_bars": bars})
    return replace(data, plan=data.plan.filter(horizon=1))


def next_day_crps(name, data, start):
    return losses(backtest({name: make_model(name)}, data, start=start).forecasts)


@pytest.mark.parametrize("sigma", [0.013, 0.03])
def test_members_of_the_wrong_width_are_stretched_until_they_cover(sigma):
    _, issued, outcomes = replay([sigma, sigma])
    for percent in (5, 25):
        covered = (issued[:, percent] <= outcomes) & (outcomes <= issued[:, 100 - percent])
        assert covered[1500:].mean() == pytest.approx(1 - percent / 50, abs=0.02)
    assert (np.diff(issued[:, 1:]) > 0).all()


def test_weight_moves_to_the_better_member():
    rule, right = ENSEMBLE.start(MEMBERS), lognormal(0.02)
    members, horizons, anchors = np.array([[1.05 * right, right]]), np.array([1]), np.array([20.0])
    assert rule.combine(horizons, members, anchors)[0, 1:] == pytest.approx((0.75 * 1.05 + 0.25) * right[1:])
    for outcome in 20 * np.exp(0.02 * np.random.default_rng(0).standard_normal(300)):
        issued = rule.combine(horizons, members, anchors)
        rule.learn(horizons, members, anchors, issued, np.array([outcome]))
    assert issued[0, 50] == pytest.approx(20, rel=0.005)


def test_each_horizon_learns_for_itself():
    rule, issued, _ = replay([0.01, 0.01], days=200, horizon=4)
    untouched = rule.combine(np.array([1]), np.array([[lognormal(0.01)] * 2]), np.array([20.0]))
    assert untouched[0] == pytest.approx(lognormal(0.01))
    assert issued[-1, 95] > untouched[0, 95]


def test_it_is_calibrated_at_every_horizon_from_its_start():
    data = dataset("ttf_month_ahead", {"ttf_bars": random_bars(1100)})
    scored = losses(backtest({"ensemble": ENSEMBLE}, data).forecasts)
    assert scored["origin_date"].min() == data.origins["origin_date"][69]
    assert scored.group_by("horizon").agg(pl.mean("covered"))["covered"].is_between(0.87, 0.93).sum() == 10
    assert 0.84 < scored.filter(horizon=1).head(150)["covered"].mean() < 0.96


def test_ranges_sharpen_the_forecast():
    random, days = np.random.default_rng(0), trading_days(900)
    sigma = 0.02 * np.exp(2.5 * ewma(np.concatenate([np.zeros(50), random.standard_normal(900)]), 0.9)[50:])
    ticks = np.exp(np.cumsum(sigma[:, None] * random.standard_normal((900, 64)) / 8)).reshape(900, 64) * 25
    closes = {"close_eur_mwh": ticks[:, -1]}
    bars = closes | {"high_eur_mwh": ticks.max(axis=1), "low_eur_mwh": ticks.min(axis=1)}
    ranged, bare = (
        next_day_crps("range_regression", front_month(days, **p), days[200]) for p in (bars, closes)
    )
    assert (ranged["crps"] / ranged["actual"]).mean() < 0.995 * (bare["crps"] / bare["actual"]).mean()


def test_an_unknown_roll_gap_is_learned_from_earlier_rolls():
    days = trading_days(700)
    rolls = pl.Series([str(front_contract(day)) for day in days]).rle_id().to_numpy()
    data = front_month(days, close_eur_mwh=random_prices(700) * 1.1**rolls)
    steps = next_day_crps("ensemble", data, days[500]).join(data.plan, on=["origin_date", "horizon"])
    gaps = steps.group_by("new_contract").agg(
        gap=((pl.col("actual") + pl.col("median_error")) / pl.col("anchor")).mean()
    )
    assert dict(gaps.rows()) == {True: pytest.approx(1.1, abs=0.03), False: pytest.approx(1.0, abs=0.005)}


def test_a_vwap_is_forecast_from_the_fresher_close():
    days, ticks = trading_days(300), np.exp(np.random.default_rng(0).normal(0, 0.005, 300 * 16).cumsum())
    ticks = 25 * ticks.reshape(300, 16)
    data = front_month(days, close_eur_mwh=ticks[:, -1], vwap_eur_mwh=ticks.mean(axis=1))
    ours, naive = (
        next_day_crps(name, data, days[100])["error"].abs().mean() for name in ("ensemble", "naive")
    )
    assert ours < 0.8 * naive


@pytest.mark.parametrize("legs", [1, 2])
def test_the_next_steps_signals_are_those_that_its_row_will_have(legs):
    def matrix(signals):
        named = signals.mean_terms() | signals.calendar_terms() | signals.volatility_terms()
        assert len(named) == 23
        return np.array([s.values for s in named.values()])

    data = dataset("ttf_month_ahead", {"ttf_bars": random_bars(130, legs=legs)})
    later = matrix(Signals(data.history(129), NO_STEPS))
    for origin in range(100, 129):
        assert matrix(Signals(data.history(origin), data.steps(origin, 1)))[:, -1] == pytest.approx(
            later[:, origin + 1]
        )


def test_on_real_prices_it_beats_the_peer_and_covers_in_every_year(real_data):
    prices = pl.read_csv(real_data / "prices" / "ttf_front_daily_investing.csv").reverse()
    columns = {"close_eur_mwh": "Price", "open_eur_mwh": "Open", "high_eur_mwh": "High", "low_eur_mwh": "Low"}
    days = prices["Date"].str.to_date("%m/%d/%Y").to_list()
    data = front_month(days, **{ours: prices[theirs] for ours, theirs in columns.items()})
    forecasts = pl.concat(
        backtest({name: make_model(name)}, data, start=start).forecasts
        for name, start in (("ensemble", None), ("arch_gjr", date(2020, 1, 1)))
    ).filter(pl.col("target_date") >= date(2020, 1, 2))
    crps = dict(losses(forecasts).group_by("model").agg(pl.mean("crps")).rows())
    assert crps["arch_gjr"] == pytest.approx(1.769, abs=0.003)
    assert crps["ensemble"] < crps["arch_gjr"]
    assert (
        coverage_by_year(forecasts.filter(model="ensemble"))["coverage_90"].is_between(0.87, 0.93).sum() == 6
    )
