from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from ttf_pipeline.evaluation import audit, backtest, score
from ttf_pipeline.forecasting.ledger import outcomes, record, summarise, track_record
from ttf_pipeline.lake import Lake
from ttf_pipeline.market.calendar import front_contract
from ttf_pipeline.market.session import hourly_prices
from ttf_pipeline.models import Forecaster, Prediction, make_model
from ttf_pipeline.settings import Settings
from ttf_pipeline.targets.from_bars import from_bars
from ttf_pipeline.targets.intraday import INTRADAY
from ttf_pipeline_tests.helpers import ttf, write_prices
from ttf_pipeline_tests.markets import random_bars, table, trading_days

# The move into 08:30 holds the night, and the two into 16:00 are the day's largest.
SIGMAS = 0.003 * np.array([5.0, *[1] * 13, 2.5, 2.5, *[1] * 4])
NAIVE = {"naive": make_model("naive")}


def at(day, hour, minute=0):
    return datetime.combine(day, time(hour, minute), ZoneInfo("Europe/Amsterdam")).astimezone(UTC)


def half_hours(count, legs=2):
    """From 15 March 2024, so over a roll, Easter and the clock change. Each month costs 1 EUR/MWh more."""
    days, rows = trading_days(count, date(2024, 3, 14)), []
    moves = SIGMAS * np.random.default_rng(0).normal(size=(count, len(SIGMAS)))
    for day, prices in zip(days, 30 * np.exp(moves.cumsum()).reshape(moves.shape), strict=True):
        for number, price in enumerate(prices):
            for contract in (front_contract(day).shifted(leg) for leg in range(legs)):
                start = at(day, 8) + timedelta(minutes=30 * number)
                rows.append((day, str(contract), start, price + contract.first_day.month))
    dates, contracts, times, closes = map(list, zip(*rows, strict=True))
    prices = {f"{name}_eur_mwh": closes for name in ("open", "high", "low", "close")}
    ends = [start + timedelta(minutes=30) for start in times]
    return table(
        "ttf_intraday_bars", date=dates, contract=contracts, time=times, minutes=30, known_at=ends, **prices
    )


def dataset(bars):
    def build(tables):
        return INTRADAY.build(INTRADAY, INTRADAY.name, tables, Settings())

    return from_bars(build, {"ttf_intraday_bars": bars}, Settings())


def close(bars, contract, start):
    return bars.filter(contract=contract, time=start)["close_eur_mwh"].item()


def test_an_hour_takes_its_last_price_and_what_trades_outside_the_day_is_left_out():
    bars, day = half_hours(1), date(2024, 3, 15)
    late = bars.tail(2).with_columns(pl.col("time", "known_at") + timedelta(minutes=30))
    hours = hourly_prices(pl.concat([bars, late]))
    assert hours["time"].to_list() == [at(day, hour) for hour in range(8, 18)]
    both = [close(bars, "2024-04", at(day, 9, minute)) for minute in (0, 30)]
    assert hours.select("close_eur_mwh", "high_eur_mwh", "known_at").row(1) == (
        both[1],
        max(both),
        at(day, 10),
    )


def test_steps_run_to_the_close_and_from_there_across_easter_and_the_clock_change():
    plan, thursday = dataset(half_hours(12)).plan, date(2024, 3, 28)
    afternoon, night = (plan.filter(origin_time=at(thursday, hour))["target_time"] for hour in (15, 18))
    assert afternoon.to_list() == [at(thursday, hour) for hour in (15, 16, 17)]
    assert night.to_list() == [datetime(2024, 4, 2, hour, tzinfo=UTC) for hour in range(6, 16)]


@pytest.mark.parametrize(("legs", "eve", "held"), [(2, 25, "2024-05"), (1, 27, "2024-04")])
def test_a_roll_starts_from_the_new_contracts_price_or_says_that_it_cannot(legs, eve, held):
    bars, eve = half_hours(12, legs), date(2024, 3, eve)
    prices, last = dataset(bars), close(bars, held, at(eve, 17, 30))
    step = prices.plan.filter(origin_time=at(eve, 18), horizon=1)
    assert step.select("contract", "anchor", "new_contract", "spans_roll").row(0) == (
        "2024-05",
        last,
        True,
        legs == 1,
    )
    history = prices.whole
    assert len(history) == 120
    assert history.anchors[history.new_contract].tolist() == [last]
    assert np.isnan(history.returns[history.new_contract]).tolist() == [legs == 1]


def test_an_idle_hour_is_neither_filled_nor_scored():
    day = date(2024, 3, 15)
    plan = dataset(half_hours(2).filter(pl.col("time").dt.truncate("1h") != at(day, 12))).plan
    assert plan.filter(target_time=at(day, 12))["actual"].to_list() == [None] * 4
    assert plan.filter(origin_time=at(day, 13)).is_empty()


def test_the_ensemble_learns_the_night_and_the_busy_hour():
    models = {"ensemble": make_model("intraday_ensemble"), **NAIVE}
    next_hour = backtest(models, dataset(half_hours(50))).forecasts.filter(horizon=1)
    late = next_hour.filter(pl.col("target_date") > date(2024, 5, 1), model="ensemble")
    hour = pl.col("target_time").dt.convert_time_zone("Europe/Amsterdam").dt.hour()
    widths = dict(late.group_by(hour).agg((pl.col("q95") / pl.col("q05")).log().mean()).rows())
    quiet = np.mean([widths[hour] for hour in range(10, 15)])
    assert (widths[8] / quiet, widths[15] / quiet) == pytest.approx((13**0.5, 2.5), rel=0.3)
    scores = score(next_hour.with_columns(regime=pl.lit("all"))).row(0, named=True)
    assert 0.87 < scores["coverage_90"] < 0.93
    assert scores["crps_ratio"] < 0.97


@dataclass(frozen=True)
class NextHour(Forecaster):
    """It leaks within the day only, where an audit by days would be blind."""

    def predict(self, fit, history, steps):
        same_day = steps.times[0] - history.times[-1] == np.timedelta64(1, "h")
        whole = np.asarray(history.values.base)
        return Prediction(whole[[min(len(history) - 1 + same_day, len(whole) - 1)]])


def test_the_audit_cuts_within_a_day():
    models = {"ensemble": make_model("intraday_ensemble"), "leaky": NextHour(), **NAIVE}
    result = audit(models, dataset(half_hours(12)), start=date(2024, 3, 28), origins=16)
    assert set(result.leaks["model"]) == {"leaky"}
    assert all(result.compared.values())


def test_each_hours_forecast_is_an_entry_and_is_live_until_its_hour_ends(tmp_path):
    bars, day, lake = half_hours(6), date(2024, 3, 22), Lake(tmp_path)
    made = backtest(NAIVE, dataset(bars)).forecasts.filter(origin_date=day, target_date=day, horizon=1)
    first, _ = record(lake, made.filter(target_time=at(day, 10)), now=at(day, 10, 59))
    second, _ = record(lake, made.filter(target_time=at(day, 11)), now=at(day, 12, 1))
    ledger = pl.concat([first, second]).lazy()
    scored = track_record(ledger, outcomes({"ttf_intraday": hourly_prices(bars)}))
    assert scored.select("actual", "live").rows() == [
        (close(bars, "2024-04", at(day, 10, 30)), True),
        (close(bars, "2024-04", at(day, 11, 30)), False),
    ]
    assert summarise(scored)["n"].to_list() == [1, 1]


def test_a_user_switches_it_on_and_gets_the_rest_of_the_day_under_both_protocols(tmp_path):
    lake, file, day = Lake(tmp_path / "lake"), tmp_path / "bars.csv", date(2024, 4, 15)
    names = ("open", "high", "low", "close")
    bars = half_hours(20).select("time", "contract", volume=5, **{n: f"{n}_eur_mwh" for n in names})
    bars.filter(pl.col("time") <= at(day, 14)).write_csv(file)
    ttf("add", "ttf", file, lake=lake.address)
    assert "intraday = true" in ttf("run", "--select", "ttf_intraday", lake=lake.address).stdout
    ttf(
        "add",
        "ttf",
        write_prices(tmp_path / "day.csv", random_bars(1, start=date(2024, 3, 13))),
        lake=lake.address,
    )
    settings = """intraday = true
        models = ["vmd_ica_gru"]
        hybrid = {epochs = 2, networks = 1}
        regimes = [{name = "spring", start = 2024-03-01}]"""
    lake.store.write("settings.toml", settings.encode())
    # The hour from 14:00 has only its first half.
    said = " ".join(ttf("run", lake=lake.address).stdout.split())
    assert "Intraday TTF 2024-05 on 2024-04-15, 15:00, at" in said
    coming = lake.read("ledger").filter(series="ttf_intraday", model="naive")
    assert coming["target_time"].to_list() == [at(day, hour) for hour in range(14, 18)]
    scores = lake.read("benchmarks").filter(series="ttf_intraday", model="vmd_ica_gru", regime="spring")
    assert set(scores["protocol"]) == {"walk_forward", "look_ahead"}
    assert lake.read("power_ledger").is_empty()
