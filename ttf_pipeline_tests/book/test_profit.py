"""A generated month, recorded day by day, against plain loops over its trades."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from ttf_pipeline.book.entries import realised_profits, record_day
from ttf_pipeline.curve.changes import change_rows
from ttf_pipeline.curve.risk import Desk
from ttf_pipeline.errors import InputError
from ttf_pipeline.lake import Lake
from ttf_pipeline_tests.curves import model_of, prices, settlements
from ttf_pipeline_tests.markets import table
from ttf_pipeline_tests.sample_files import read_text

CLOSE = pl.col("close_eur_mwh")
EVERY_DAY = settlements()["date"].unique().sort()
DAYS = EVERY_DAY.filter(EVERY_DAY.is_between(date(2020, 2, 17), date(2020, 3, 13))).to_list()
POUNDS = dict(zip(EVERY_DAY, 0.85 + 0.0003 * np.arange(len(EVERY_DAY)), strict=True))
WRONG_DAY, CORRECTED_ON = date(2020, 3, 4), date(2020, 3, 5)
TRADES = """trade_date,book,side,hub,product,volume,unit,price
2020-02-17,supply,buy,TTF,Mar-20,10,MW,24.5
2020-02-19,supply,buy,TTF,Q2 20,5,MW,26
2020-03-07,supply,sell,TTF,May-20,3000,MWh,25.25
2020-02-20,uk,sell,NBP,Mar-20,1000,therms/day,64
2020-03-03,uk,buy,NBP,Apr-20,2,lots,61.5
"""
# The book, the day from which it counts, the market, each month's MWh or therms, and the price.
PLAIN = [
    ("supply", date(2020, 2, 17), "ttf", {"2020-03": 7430}, 24.5),
    ("supply", date(2020, 2, 19), "ttf", {"2020-04": 3600, "2020-05": 3720, "2020-06": 3600}, 26),
    ("supply", date(2020, 3, 9), "ttf", {"2020-05": -3000}, 25.25),
    ("uk", date(2020, 2, 20), "nbp", {"2020-03": -31_000}, 64),
    ("uk", date(2020, 3, 3), "nbp", {"2020-04": 60_000}, 61.5),
]


def book(folder, text):
    return read_text("positions", folder, text)[0]


def ttf_as_of(today):
    wrong = (pl.col("date") == WRONG_DAY) & (today < CORRECTED_ON)
    return settlements().filter(pl.col("date") <= today).with_columns(CLOSE + wrong.cast(pl.Float64))


def known_on(today):
    nbp = settlements().filter(pl.col("date") <= today).select("date", "contract", close_p_therm=CLOSE * 2.5)
    fx = table("fx", date=list(POUNDS), currency=["GBP"] * len(POUNDS), rate_per_eur=list(POUNDS.values()))
    return prices(ttf_as_of(today), nbp_bars=nbp, fx=fx), EVERY_DAY.filter(today >= EVERY_DAY)


def mark(hub, month, day, today):
    bars = ttf_as_of(today) if hub == "ttf" else settlements().with_columns(CLOSE * 2.5)
    return bars.filter(pl.col("date") <= day, contract=month)["close_eur_mwh"][-1]


def gain(name, today, counts, since=None):
    """Of a book's trades that `counts` picks by their day: from their prices, or from an earlier day's."""
    return sum(
        amount
        * (mark(hub, month, today, today) - (mark(hub, month, since, today) if since else price))
        / (1 if hub == "ttf" else 100 * POUNDS[today])
        for own, day, hub, months, price in PLAIN
        for month, amount in months.items()
        if own == name and counts(day)
    )


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    folder = tmp_path_factory.mktemp("month")
    lake, trades = Lake(folder / "lake"), book(folder, TRADES)
    for day in DAYS:
        pnl, held, warnings = record_day(lake, *known_on(day), trades)
        assert not warnings
    return lake, trades, pnl, held


@pytest.mark.parametrize("name", ["supply", "uk"])
def test_each_day_is_that_of_a_plain_calculation(month, name):
    rows = month[2].filter(book=name)
    assert rows["date"].to_list() == DAYS[3 * (name == "uk") :]
    for row in rows.iter_rows(named=True):
        today = row["date"]
        eve = EVERY_DAY.filter(today > EVERY_DAY)[-1]
        assert row["value_eur"] == pytest.approx(gain(name, today, today.__ge__), abs=0.006)
        assert row["market_eur"] == pytest.approx(gain(name, today, today.__gt__, eve), abs=0.006)
        assert row["new_trades_eur"] == pytest.approx(gain(name, today, today.__eq__), abs=0.006)
        change = gain(name, today, today.__ge__) - gain(name, eve, eve.__ge__)
        assert row["pnl_eur"] == pytest.approx(change, abs=0.011)


def test_a_correction_falls_into_the_day_that_it_came_and_the_pound_into_every_day(month):
    other = month[2].filter(pl.col("other_eur").abs() > 0.02)
    assert other.filter(book="supply").select("date", "other_eur").rows() == [
        (CORRECTED_ON, pytest.approx(-10_920))
    ]
    assert other.filter(book="uk").height == len(DAYS) - 4


def test_one_run_at_the_end_gives_the_same_value_and_an_earlier_day_changes_nothing(month, tmp_path):
    lake, trades, pnl, _ = month
    at_once = record_day(Lake(tmp_path), *known_on(DAYS[-1]), trades)[0]
    assert at_once.filter(pl.col("date") > CORRECTED_ON).equals(pnl.filter(pl.col("date") > CORRECTED_ON))
    assert record_day(lake, *known_on(DAYS[5]), trades.head(1), True)[0].equals(
        pnl.filter(pl.col("date") <= DAYS[5])
    )
    assert record_day(lake, *known_on(DAYS[-1]), trades)[0].equals(pnl)


def test_a_day_whose_prices_are_taken_back_is_valued_anew(month, tmp_path):
    lake, (tables, days) = Lake(tmp_path), known_on(DAYS[3])
    record_day(
        lake,
        tables | {"ttf_bars": tables["ttf_bars"].with_columns(CLOSE + 9 * (pl.col("date") == DAYS[3]))},
        days,
        month[1],
    )
    assert "is kept in" in record_day(lake, *known_on(DAYS[2]), month[1])[2][0]
    assert record_day(lake, *known_on(DAYS[4]), month[1])[0].equals(
        month[2].filter(pl.col("date") <= DAYS[4])
    )


def test_a_book_without_prices_makes_what_it_held_on_each_day(tmp_path):
    lake = Lake(tmp_path / "lake")
    first, second = (book(tmp_path, f"product,mwh\nM+2,{mwh}\n") for mwh in (100, -300))
    assert record_day(lake, *known_on(date(2020, 2, 27)), first)[0].is_empty()
    record_day(lake, *known_on(date(2020, 3, 2)), second)
    pnl, held, _ = record_day(lake, *known_on(date(2020, 3, 3)), second)
    steps = [(100, "2020-04", 8), (100, "2020-04", 9), (-300, "2020-05", 10)]
    made = [
        mwh * (mark("ttf", month, DAYS[n + 1], DAYS[-1]) - mark("ttf", month, DAYS[n], DAYS[-1]))
        for mwh, month, n in steps
    ]
    rows = pnl.filter(book="total")
    np.testing.assert_allclose(rows.select("pnl_eur", "market_eur"), np.transpose([made, made]), atol=0.006)
    assert rows["value_eur"].is_null().all()
    tables, days = known_on(date(2020, 3, 3))
    outcomes = realised_profits(held, tables, "ttf", days).filter(series="book:book").sort("origin_date")
    np.testing.assert_allclose(outcomes["actual"], made[::2], atol=0.006)


def test_a_price_in_pounds_and_a_month_without_a_last_price_are_pointed_out(tmp_path):
    text = (
        "trade_date,book,hub,product,mw,price\n2020-03-02,a,nbp,Apr-20,1,0.6\n2018-12-03,b,ttf,Jan-19,1,20\n"
    )
    pnl, _, warnings = record_day(Lake(tmp_path / "lake"), *known_on(DAYS[-1]), book(tmp_path, text))
    assert "Is it in p/therm?" in warnings[0]
    assert "TTF 2019-01 lacks a price" in warnings[1]
    assert pnl.filter(date=DAYS[-1])["value_eur"].is_null().to_list() == [False, True, True]


def test_a_damaged_record_is_never_written_over(month, tmp_path):
    lake = Lake(tmp_path)
    lake.store.write("out/book_entries/valuations.parquet", b"PAR1")
    with pytest.raises(InputError, match="Restore it from a backup"):
        record_day(lake, *known_on(DAYS[0]), month[1])
    assert lake.store.read("out/book_entries/valuations.parquet") == b"PAR1"


def test_a_change_of_risk_is_put_down_to_the_market_the_roll_and_the_positions(tmp_path):
    earlier = book(tmp_path, "book,product,mwh\nfixed,Jun-20,9\nrolling,M+3,9\ntraded,Jun-20,9\n")
    now = earlier.with_columns(pl.col("quantity") * pl.Series([1, 1, 2]))
    rows = change_rows(Desk.of(now, model_of()), earlier, date(2020, 3, 31))
    issued = Desk.of(earlier, model_of(settlements().filter(pl.col("date") <= date(2020, 3, 31)))).risk
    np.testing.assert_allclose(rows["previous_var_99_eur"], issued.filter(horizon=1)["var_99_eur"])
    june, july = (Desk.of(earlier, model_of()).value_at_risk[name] for name in ("fixed", "rolling"))
    market = june - rows["previous_var_99_eur"][0]
    wanted = [[0, 0, market], [0, july - june, market], [june, 0, market]]
    np.testing.assert_allclose(rows.select("positions_eur", "roll_eur", "market_eur")[:3], wanted, atol=1e-9)
