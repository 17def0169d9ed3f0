"""Numbered hours, hours across the columns, and a summary above the table."""

from datetime import UTC, date, datetime, timedelta

import pytest

from ttf_pipeline.errors import InputError
from ttf_pipeline_tests.sample_files import read_tables, read_text

SUMMER, SPRING, AUTUMN = (datetime(2025, *day, tzinfo=UTC) for day in ((6, 9, 22), (3, 29, 23), (10, 25, 22)))
"""The midnights in Amsterdam that start a day of 24, 23 and 25 hours."""
HOURS = range(1, 25)
DAYS = [
    (SUMMER, HOURS),
    (SUMMER, range(24)),
    (SUMMER, [f"H{hour:02d}" for hour in HOURS]),
    (SUMMER, [f"{hour:02d}:00" for hour in range(24)]),
    (SUMMER, [f"{hour:02d}:00" for hour in HOURS]),
    (SUMMER, [f"{hour - 1:02d}-{hour:02d}" for hour in HOURS]),
    (SPRING, range(1, 24)),
    (SPRING, [1, 2, *range(4, 25)]),
    (SPRING, [0, 1, *range(3, 24)]),
    (AUTUMN, range(1, 26)),
    (AUTUMN, [f"Hour {hour}" for hour in (1, 2, "3A", "3B", *range(4, 25))]),
]


def day_of(midnight):
    return (midnight + timedelta(hours=12)).date()


def prices(folder, text, table="power_hourly", **flags):
    return read_tables("power", folder, text, **flags)[0][table]["time", "price_eur_mwh"].rows()


def across(day, labels):
    rows = (["date", *labels, "Base"], [day, *range(50, 50 + len(labels)), 61])
    return "".join(";".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(("midnight", "labels"), DAYS)
def test_a_days_hours_follow_each_other_from_midnight(tmp_path, midnight, labels):
    down = "Datum;Stunde;Preis\n" + "".join(
        f"{day_of(midnight)};{h};{50 + n}\n" for n, h in enumerate(labels)
    )
    expected = [(midnight + timedelta(hours=n), 50 + n) for n in range(len(labels))]
    assert prices(tmp_path, down) == expected
    assert prices(tmp_path, across(day_of(midnight), labels)) == expected


def test_numbered_quarters_after_numbered_hours(tmp_path):
    days = {"2025-10-25": 24, "2025-10-26": 100}
    text = "".join(f"{day},{n},{50 + n}\n" for day, count in days.items() for n in range(1, count + 1))
    quarters = prices(tmp_path, "date,period,price\n" + text, "power_quarter_hourly")
    assert quarters == [(AUTUMN + timedelta(minutes=15 * n), 51 + n) for n in range(100)]


@pytest.mark.parametrize(
    ("source", "flags"), [("power", {"column": "7"}), ("ttf", {}), ("brent", {"column": "7"})]
)
def test_one_hour_is_never_the_day_nor_advised_as_it(tmp_path, source, flags):
    text = across("2025-06-10", range(24)).replace(";Base", "").replace(";61\n", "\n")
    with pytest.raises(InputError, match="one hour of each day") as refusal:
        read_text(source, tmp_path, text, **flags)
    assert "Choose" not in str(refusal.value)


@pytest.mark.parametrize(("skipped", "is_filler"), [(50, True), (55, True), (0, True), (52.5, False)])
def test_a_true_price_in_the_skipped_hour_shows_another_zone(tmp_path, skipped, is_filler):
    text = f"time,price\n2025-03-30 01:00,50\n2025-03-30 02:00,{skipped}\n2025-03-30 03:00,60\n"
    assert len(prices(tmp_path, text, timezone="UTC")) == 3
    if is_filler:
        assert [price for _, price in prices(tmp_path, text)] == [50, 60]
    else:
        with pytest.raises(InputError, match=r"row 3: .*--timezone UTC"):
            prices(tmp_path, text)


@pytest.mark.parametrize("name", ["Spain", "Spanien", "ESP"])
def test_a_zone_by_its_countrys_name(tmp_path, name):
    text = f"time,country,price\n2025-06-10 00:00,{name},50\n2025-06-10 01:00,{name},51\n"
    text += "2025-06-10 00:00,Italy,9\n"
    hours = read_tables("power", tmp_path, text, region="ES")[0]["power_hourly"]
    assert hours["market", "price_eur_mwh"].rows() == [("power_es", 50), ("power_es", 51)]


@pytest.mark.parametrize("heading", ["Price,,", "Statistic,Value,Date"])
def test_a_summary_above_the_table_is_passed_over(tmp_path, heading):
    summary = f"Summary\n{heading}\nHigh,34,2025-06-10\nLow,29,2025-06-11\n\n"
    history = "Date,Low,Close\n2025-06-12,30,31\n2025-06-11,29,30\n2025-06-10,33,34\n"
    frame, _ = read_text("ttf_day_ahead", tmp_path, summary + history)
    assert frame["date", "close_eur_mwh"].rows() == [
        (date(2025, 6, 10 + n), p) for n, p in enumerate([34, 30, 31])
    ]
