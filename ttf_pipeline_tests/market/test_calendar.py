import csv
from datetime import UTC, date, datetime, time

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttf_pipeline.market import calendar
from ttf_pipeline.market.contract import Contract


@pytest.mark.parametrize(("hub", "count"), [("ttf", 132), ("nbp", 82)])
def test_every_published_last_trading_day(real_data, hub, count):
    with (real_data / f"drivers/ice_{hub}_last_trading_days.csv").open() as file:
        published = {
            datetime.strptime(month, "%b%y"): date.fromisoformat(day) for month, day in csv.reader(file)
        }
    assert len(published) == count
    assert {month: calendar.last_trading_day(Contract.containing(month)) for month in published} == published


def test_the_roll_of_february_2021():
    march = Contract(2021, 3)
    assert calendar.last_trading_day(march) == date(2021, 2, 25)
    assert calendar.roll_date(march) == date(2021, 2, 24)
    days = [date(2021, 2, day) for day in (23, 24, 25, 26)]
    assert [calendar.rolled_contract(day).month for day in days] == [3, 4, 4, 4]
    assert [calendar.front_contract(day).month for day in days] == [3, 3, 3, 4]


def test_an_english_holiday_moves_expiry_but_does_not_close_ttf():
    summer_bank_holiday = date(2020, 8, 31)
    assert calendar.last_trading_day(Contract(2020, 9)) == date(2020, 8, 27)
    assert calendar.is_trading_day(summer_bank_holiday, "ttf")
    assert not calendar.is_trading_day(summer_bank_holiday, "nbp")


def test_easter_and_christmas_are_skipped():
    assert calendar.add_trading_days(date(2024, 3, 28), 1) == date(2024, 4, 2)
    assert calendar.add_trading_days(date(2024, 12, 24), 1) == date(2024, 12, 27)


def test_the_calendar_has_exactly_the_days_of_the_real_curve(real_data):
    traded = pl.read_csv(
        real_data / "prices/ttf_curve_m1_m24_daily_databento.csv", columns=["date"], try_parse_dates=True
    )
    every = pl.date_range(traded["date"].min(), traded["date"].max(), eager=True)
    assert [day for day in every if calendar.is_trading_day(day)] == traded["date"].to_list()


def test_publication_times_follow_the_clock_change():
    days = pl.DataFrame({"date": [date(2021, 3, 26), date(2021, 3, 27)]})
    assert days.select(calendar.published_at(pl.col("date"), time(19, 30), 1)).to_series().to_list() == [
        datetime(2021, 3, 27, 18, 30, tzinfo=UTC),
        datetime(2021, 3, 28, 17, 30, tzinfo=UTC),
    ]


@given(st.dates(date(2000, 1, 1), date(2060, 1, 1)), st.integers(-40, 40))
def test_contracts_shift_and_sort_as_text(day, months):
    contract = Contract.containing(day)
    shifted = contract.shifted(months)
    assert shifted.shifted(-months) == contract == Contract.from_text(str(contract))
    assert (str(shifted) > str(contract)) == (months > 0)
