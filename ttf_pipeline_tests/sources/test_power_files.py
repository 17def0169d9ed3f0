from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest

from ttf_pipeline.errors import InputError
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.ingest import AddOptions, add_files

LONG_DAY, SHORT_DAY = date(2023, 10, 29), date(2023, 3, 26)


@pytest.fixture
def lake(tmp_path):
    return Lake(tmp_path / "lake")


@pytest.fixture
def add(lake, tmp_path):
    def added(source, header, lines, name="file.csv", **flags):
        (tmp_path / name).write_text("\n".join([header, *lines]) + "\n", "utf-8")
        return str(add_files(lake, source, [tmp_path / name], AddOptions(**flags))[0])

    return added


def forced(day, cells=str):
    return [f"{day} {hour:02d}:00,{cells(hour)}" for hour in range(24)]


def energinet(add):
    hours = [datetime(2023, 10, 28, 22) + timedelta(hours=n) for n in range(25)]
    lines = [
        f"{t:%Y-%m-%d %H:%M};{area};{n * 7},5;{n + up},5"
        for n, t in enumerate(hours)
        for area, up in (("DK1", 0), ("DK2", 100))
    ]
    return add("dk1", "HourUTC;PriceArea;SpotPriceDKK;SpotPriceEUR", reversed(lines), "energinet.csv")


def prices(lake, table="dk1"):
    return clean_table(lake, table)["price_eur_mwh"].to_list()


def test_energinets_file_gives_dk1_in_euros_known_the_day_before(add, lake):
    energinet(add)
    assert prices(lake) == [n + 0.5 for n in range(25)]
    assert clean_table(lake, "dk1").select("date", "known_at").unique().rows() == [
        (LONG_DAY, datetime(2023, 10, 28, 11, tzinfo=UTC))
    ]


def test_days_forced_to_24_rows_become_23_and_25_hours(add, lake):
    add("dk1", ",Price_DA", forced(SHORT_DAY) + forced(LONG_DAY))
    assert prices(lake) == [0, 1, *range(3, 24), 0, 1, 2, 2, *range(3, 24)]


def test_a_local_file_with_both_autumn_hours_keeps_both(add, lake):
    lines = forced(LONG_DAY)
    add("dk1", "time,price", [*lines[:3], f"{LONG_DAY} 02:00,-5", *lines[3:]])
    assert prices(lake)[:5] == [0, 1, 2, -5, 3]


def test_a_copied_hour_never_replaces_a_true_one(add, lake):
    energinet(add)
    add("dk1", ",Price_DA", forced(LONG_DAY))
    assert prices(lake)[:5] == [0, 1, 2.5, 3.5, 3]


def test_only_forecasts_are_inputs_and_false_zeros_are_missing(add, lake):
    lines = forced("2023-05-01", lambda h: f"{h % 2},{2000 * (h != 5)},1,1,{h > 11:d},0")
    said = add("dk1", ",Price_DA,Load_DA,Load_AC,Gen_SC,Sol_DA,Won_DA", lines)
    assert dict(clean_table(lake, "dk1_fundamentals")["item"].value_counts().rows()) == {
        "load": 23,
        "solar": 24,
    }
    assert prices(lake).count(0) == 12
    assert "Did not use the numbers in 'Load_AC', 'Gen_SC'" in said
    assert "24 hours of wind_onshore" in said


def test_tomorrows_forecasts_may_come_without_prices(add, lake):
    add("dk1", "time,Load forecast (MW),Wind forecast (MW)", forced("2023-05-02", lambda h: "2000,900"))
    assert clean_table(lake, "dk1").is_empty()
    assert set(clean_table(lake, "dk1_fundamentals").select("item", "known_at").rows()) == {
        ("load", datetime(2023, 5, 1, 8, tzinfo=UTC)),
        ("wind", datetime(2023, 5, 1, 16, tzinfo=UTC)),
    }


def test_quarters_are_averaged_across_the_switch_and_a_partial_hour_is_left_out(add, lake):
    lines = [
        "2025-09-30 23:00,8",
        *(f"2025-10-01 00:{15 * n:02d},{n}" for n in range(4)),
        "2025-10-01 01:00,9",
    ]
    assert "1 hour with a part missing" in add("dk1", "time,price", lines)
    assert prices(lake) == [8, 1.5]


def test_entsoes_export_is_read_with_its_intervals_and_its_zone(add, lake):
    header = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|NL"'
    lines = [f'"01.05.2023 {h:02d}:00 - 01.05.2023 {h + 1:02d}:00","{h}.50","EUR"' for h in range(3)]
    add("power", header, lines, day_first=True)
    assert clean_table(lake, "power_hourly").row(0)[:4] == (
        "power_nl",
        date(2023, 5, 1),
        datetime(2023, 4, 30, 22, tzinfo=UTC),
        0.5,
    )
    with pytest.raises(InputError, match="is of 'NL'"):
        add("dk1", header, lines, day_first=True)


def test_whole_days_of_hours_feed_the_daily_driver(add, lake):
    add("power", "date,Price", forced("2023-05-01") + forced("2023-05-02")[:20], region="DE")
    assert clean_table(lake, "power").drop("known_at").rows() == [(date(2023, 5, 1), 11.5, 13.5)]
    assert clean_table(lake, "power_hourly")["market"].unique().item() == "power_de"


@pytest.mark.parametrize("region", ["NL", "nld", "Netherlands"])
def test_a_long_daily_file_needs_a_region(add, lake, region):
    header = "Country,ISO3 Code,Date,Price (EUR/MWhe)"
    lines = [
        f"{country},2023-05-0{day},{day + up}"
        for day in (1, 2)
        for country, up in (("Netherlands,NLD", -5), ("Norway,NOR", 0))
    ]
    with pytest.raises(InputError, match="--region from 'Netherlands', 'Norway'"):
        add("power", header, lines)
    add("power", header, lines, region=region)
    assert prices(lake, "power") == [-4, -3]


def test_cents_a_kilowatt_hour_are_converted(add, lake):
    add("power", "date,price (ct/kWh)", ["2023-05-01,8.5", "2023-05-02,9"])
    assert prices(lake, "power") == [85, 90]


@pytest.mark.parametrize(
    ("source", "header", "lines", "cause"),
    [
        ("dk1", "HourUTC,SpotPriceDKK", forced("2023-05-01"), "is in DKK"),
        ("dk1", "date,price", ["2023-05-01,1", "2023-05-02,1"], "dk1 is hourly"),
        ("dk1", "time,price", ["2023-05-01 00:00,1", "2023-05-01 01:07,1"], "row 3.*no hour or quarter"),
        ("dk1", "time,price", [*forced("2023-05-01"), "2023-05-01 01:00,7"], "row 26.*two different values"),
        ("power", "time,price", ["2023-05-01 00:00,1", "2023-05-01 01:00,99999"], "row 3.*must lie between"),
        ("weather", "date,temperature", ["2023-05-01,1", "2023-05-02,1"], "ttf add temperature"),
        ("weather", "time,rain", forced("2023-05-01"), "has no temperature"),
        ("weather", "time,wind direction", forced("2023-05-01", lambda h: 990), "row 2.*must lie between"),
    ],
)
def test_bad_files_are_refused_with_their_cause(add, lake, source, header, lines, cause):
    with pytest.raises(InputError, match=cause):
        add(source, header, lines)
    assert not lake.exists


def test_open_meteos_export_keeps_its_one_offset_through_summer(add, lake):
    header = (
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "55.5,9.25,10.0,3600,Europe/Berlin,CET\n\ntime,temperature_2m (°F),wind_speed_10m (km/h)"
    )
    add("weather", header, ["2024-07-01T12:00,68,36", "2024-07-01T13:00,50,NaN"])
    rows = clean_table(lake, "weather").select(
        "place", pl.col("time").dt.hour(), "temperature_c", "wind_speed_m_s"
    )
    assert rows.rows() == [("55.50N 9.25E", 11, 20, 10), ("55.50N 9.25E", 12, 10, None)]


def test_one_file_may_hold_several_places_across_a_clock_change(add, lake):
    lines = [f"{LONG_DAY} 0{hour}:00,{place},{n}" for n, hour in enumerate([1, 2, 2, 3]) for place in "AB"]
    add("weather", "time,station,temperature", lines)
    rows = clean_table(lake, "weather").select(pl.col("time").dt.hour(), "temperature_c").rows()
    assert rows == [(23, 0), (0, 1), (1, 2), (2, 3)] * 2


def test_the_real_files_of_energinet_and_entsoe_agree_hour_by_hour(tmp_path, real_data):
    found = []
    for name in ("energinet_elspotprices_dk_2021_2024.csv", "entsoe_dk1_hourly_deepforkit.csv"):
        add_files(lake := Lake(tmp_path / name), "dk1", [real_data / "drivers" / name])
        found.append(clean_table(lake, "dk1"))
        assert found[-1]["time"].diff().drop_nulls().unique().item() == timedelta(hours=1)
    apart = (
        found[0]
        .join(found[1], on="time")
        .select((pl.col("price_eur_mwh") - pl.col("price_eur_mwh_right")).abs() > 0.02)
    )
    assert apart.height > 20_000
    assert apart.sum().item() <= 4
