"""Faults planted in any price of any table are set aside, and true prices never are."""

from datetime import UTC, date, datetime, timedelta
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from ttf_pipeline.lake.tables import all_tables, table_named
from ttf_pipeline.market.calendar import is_trading_day, known_by
from ttf_pipeline.market.delivery import PRICES_PUBLISHED, day_before_delivery_at, delivery_day
from ttf_pipeline.sources.guard.limits import GUARDS
from ttf_pipeline.sources.guard.screening import screen
from ttf_pipeline.sources.guard.warnings import guard_warnings
from ttf_pipeline.sources.options import AddOptions
from ttf_pipeline.sources.parsing import parse
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.registry import all_sources, source_named
from ttf_pipeline_tests.markets import random_bars, random_prices, table, trading_days

DAYS, START, CLOSE = 70, date(2019, 9, 2), pl.col("close_eur_mwh")
AUCTIONS = ("dk1", "power_hourly", "power_quarter_hourly")
POSITIVE = [name for name, guard in GUARDS.items() if guard.moves]


@cache
def sound(name, seed=0):
    """A table of true prices."""
    guard, days = GUARDS[name], trading_days(DAYS, START)
    if name in AUCTIONS:
        first, step = datetime(2019, 9, 30, 22, tzinfo=UTC), "15m" if "quarter" in name else "1h"
        times = pl.datetime_range(first, first + timedelta(days=30, hours=1), step, closed="left", eager=True)
        random, hours = np.random.default_rng(seed), times.dt.hour().to_numpy()
        prices = 80 + 25 * np.sin(hours * np.pi / 6) + random.normal(0, 4, len(times))
        frame = pl.DataFrame({"market": "dk1", "time": times, "price_eur_mwh": prices})
        known = day_before_delivery_at(pl.col("time"), PRICES_PUBLISHED)
        return table_named(name).conform(
            frame.with_columns(date=delivery_day(pl.col("time")), known_at=known)
        )
    if name.endswith("_bars"):
        bars = random_bars(DAYS, seed, 1 + seed % 3, START).with_columns(
            *((CLOSE * 1.001).alias(f"{price}_eur_mwh") for price in ("open", "vwap", "window_vwap")),
            time=pl.col("known_at"),
            minutes=60,
        )
        unit = {"nbp_bars": "p_therm", "henry_hub_bars": "usd_mmbtu"}.get(name, "eur_mwh")
        return table_named(name).conform(bars.rename(lambda column: column.replace("eur_mwh", unit)))
    prices = random_prices(DAYS, seed, 50) ** (0.1 if name == "fx" else 1)
    labels = {"currency": "GBP", "region": "DE", "product": "2021"}
    return table(name, date=days, **dict.fromkeys(guard.prices, prices), **labels)


def changed(rows, column, where, value):
    return rows.with_columns(pl.when(where).then(value).otherwise(column).alias(column))


def screened(name, rows, **more):
    return screen(table_named(name), rows, **more)


def place(rows):
    return pl.int_range(pl.len()).is_in(list(rows))


def test_every_table_of_prices_is_guarded():
    clean = {name for source in all_sources().values() for name in source.tables}
    for name in clean:
        prices = {c for c in all_tables()[name].dtypes if c.endswith(("_eur_mwh", "_p_therm", "_bbl", "_t"))}
        prices = {column.removeprefix("first_") for column in prices}
        assert not prices or prices <= {*GUARDS[name].prices, *GUARDS[name].bar}, name


@pytest.mark.parametrize("name", [*POSITIVE, *AUCTIONS])
def test_true_prices_pass_untouched(name):
    for seed in range(3):
        result = screened(name, sound(name, seed))
        assert_frame_equal(result.rows, sound(name, seed))
        assert result.suspects.is_empty()


@settings(max_examples=100)
@given(
    st.sampled_from(POSITIVE), st.integers(0, 5), st.sampled_from([100, 10, 2.6, 0.35, 0.1, 0.001]), st.data()
)
def test_one_wrong_price_goes_and_nothing_else(name, seed, factor, data):
    rows, guard = sound(name, seed), GUARDS[name]
    column = data.draw(st.sampled_from([*guard.prices, *guard.bar]))
    at = data.draw(st.just(rows.height - 1) | st.integers(0, rows.height - 1))
    result = screened(name, changed(rows, column, place([at]), pl.col(column) * factor))
    only_the_cell = next(c.nullable for c in table_named(name).columns if c.name == column)
    assert_frame_equal(
        result.rows, changed(rows, column, place([at]), None) if only_the_cell else rows.filter(~place([at]))
    )
    assert result.suspects.select("date", "column").rows() == [(rows["date"][at], column)]


@given(st.sampled_from(POSITIVE), st.integers(0, 5), st.integers(5, 60), st.integers(2, 30), st.booleans())
def test_a_stretch_of_slips_or_placeholders_does_not_confirm_itself(name, seed, first, length, placeholder):
    rows, column = sound(name, seed), GUARDS[name].prices[0]
    bad = pl.col("date").is_in(trading_days(DAYS, START)[first : first + length])
    kept = screened(name, changed(rows, column, bad, 999.0 if placeholder else pl.col(column) / 100)).rows
    assert kept[column].drop_nulls().to_list() == rows.filter(~bad)[column].to_list()


@given(st.sampled_from([n for n in POSITIVE if "intraday" not in n]), st.integers(0, 1), st.integers(10, 50))
def test_a_frozen_feed_ends_after_a_few_repeats(name, curve, first):
    rows, column, days = sound(name, 3 * curve), GUARDS[name].prices[0], trading_days(DAYS, START)
    rows = changed(rows, column, pl.col("date") >= days[first], rows.filter(date=days[first])[column][0])
    kept = screened(name, rows).rows.drop_nulls(column)
    assert kept["date"].max() == days[first + GUARDS[name].moves.max_equal_prices - 1]


@given(st.sampled_from(AUCTIONS), st.integers(0, 2), st.integers(5, 29), st.integers(1, 20), st.data())
def test_days_of_power_in_another_unit_or_frozen_go_whole(name, seed, first, length, data):
    rows, price = sound(name, seed), pl.col("price_eur_mwh")
    bad = pl.col("date").is_in(rows["date"].unique().sort()[first : first + length].to_list())
    wrong = data.draw(st.sampled_from([price / 1000, price / 10, price * 7.46, pl.lit(71.5), pl.lit(9999.0)]))
    assert_frame_equal(screened(name, changed(rows, "price_eur_mwh", bad, wrong)).rows, rows.filter(~bad))


@given(
    st.sampled_from(AUCTIONS), st.integers(400, 720), st.sampled_from([999.0, -999.0, 9999.0, 800.0, 4321.0])
)
def test_one_wrong_hour_of_power_goes_alone(name, at, value):
    rows = sound(name)
    result = screened(name, changed(rows, "price_eur_mwh", place([at]), value))
    assert_frame_equal(result.rows, rows.filter(~place([at])))


def test_a_day_of_power_that_copies_the_one_before_goes():
    rows, last = sound("dk1"), pl.col("date") == pl.col("date").max()
    copied = changed(rows, "price_eur_mwh", last, pl.col("price_eur_mwh").shift(24))
    assert_frame_equal(screened("dk1", copied).rows, rows.filter(~last))


def test_a_jump_waits_for_the_next_day_unless_the_curve_confirms_it():
    day = trading_days(DAYS, START)[50]
    front, curve = (
        changed(
            random_bars(DAYS, 0, legs, START), "close_eur_mwh", pl.col("date") >= day, CLOSE * 1.9
        ).with_columns(high_eur_mwh=None, low_eur_mwh=None)
        for legs in (1, 3)
    )
    assert screened("ttf_bars", known_by(front, day)).rows["date"].max() < day
    assert screened("ttf_bars", known_by(curve, day)).rows["date"].max() == day
    assert screened("ttf_bars", front).rows.height == DAYS
    assert guard_warnings(screened("ttf_bars", known_by(curve, day)).suspects)[0].startswith("Kept:")


def test_a_whole_curve_or_an_update_file_from_another_hub_is_no_witness_for_itself():
    rows, days = sound("ttf_bars", 2), trading_days(DAYS, START)
    for since in (days[-1], days[-4]):
        late = pl.col("date") >= since
        wrong = changed(rows, "close_eur_mwh", late, CLOSE * 2.6).with_columns(file=late.cast(pl.String))
        assert_frame_equal(screened("ttf_bars", wrong).rows, rows.filter(~late))


@given(st.sampled_from(["brent", "fx", "storage"]), st.integers(10, 60), st.integers(10, 69), st.data())
def test_no_later_row_changes_what_was_known_of_a_driver(name, first, cut, data):
    days, column = trading_days(DAYS, START), GUARDS[name].prices[0]
    value = pl.col(column)
    wrong = data.draw(st.sampled_from([value * 1.2, value * 2.5, value / 100, value.get(first)]))
    bad = pl.col("date").is_between(days[first], days[min(first + data.draw(st.integers(0, 20)), DAYS - 1)])
    rows = changed(sound(name), column, bad, wrong)
    then, now = (screened(name, some).rows for some in (known_by(rows, days[cut]), rows))
    assert_frame_equal(then.drop_nulls(column), known_by(now, days[cut]).drop_nulls(column))


def test_many_old_faults_take_one_warning():
    rows = changed(random_bars(300, legs=1), "close_eur_mwh", place(range(10, 250, 20)), CLOSE * 100)
    (warning,) = guard_warnings(screened("ttf_bars", rows).suspects)
    assert warning.startswith("Set aside 12 older prices.")


@pytest.mark.parametrize(
    ("source", "pattern", "flags"),
    [
        ("ttf", "prices/ttf_front_*", {}),
        ("ttf", "prices/ttf_curve_*", {}),
        ("ttf", "prices/ttf_contracts_settlements.csv", {}),
        ("ttf", "prices/ttf_contracts_ice/*", {}),
        ("ttf", "prices/layouts/*_dates.csv", {}),
        ("ttf", "prices/layouts/*_headers.csv", {}),
        ("nbp", "prices/nbp_front_*", {}),
        ("ttf_day_ahead", "prices/ttf_day_ahead_*", {}),
        *(("ttf_day_ahead", "prices/spot_*", {"column": hub}) for hub in ("THE", "NBP")),
        ("storage", "drivers/agsi_*.tsv", {}),
        ("storage", "drivers/agsi_eu_de_*", {}),
        ("fx", "drivers/ecb_*", {}),
        *((fuel, f"drivers/{fuel}_*", {}) for fuel in ("brent", "eua", "coal")),
        ("power", "drivers/de_day_ahead_*", {}),
        ("dk1", "drivers/entsoe_dk1_*", {}),
    ],
)
def test_real_files_lose_no_price_of_a_trading_day(real_data, source, pattern, flags):
    paths = sorted(real_data.glob(pattern))
    assert paths
    for path in paths:
        tables = parse(source_named(source), InputFile(path, path.name, path.name, AddOptions(**flags)))
        assert any(rows.height for rows in tables.values())
        for name, rows in tables.items():
            gone = screened(name, rows).suspects.filter(pl.col("set_aside") != "no")
            assert set(gone["cause"]) <= {"closed_day"}, (path.name, gone)
            assert not any(is_trading_day(day, GUARDS[name].calendar) for day in gone["date"])


def test_of_the_real_half_hours_only_four_stray_highs_go_with_their_means(real_data):
    path = real_data / "prices/ttf_30_minute_bars.csv"
    bars = parse(source_named("ttf"), InputFile(path, path.name, path.name, AddOptions()))["ttf_bars"]
    gone = screened("ttf_bars", bars).suspects.filter(pl.col("cause") != "closed_day")
    assert gone.filter(cause="outside_bar")["value"].to_list() == [89.96, 89.96, 89.96, 108.0]
    assert set(gone["set_aside"]) == {"cell"}
    assert gone.filter(column="vwap_eur_mwh").height == 4
