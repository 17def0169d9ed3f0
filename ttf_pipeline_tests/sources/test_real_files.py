"""Real exports and recorded replies, against the facts known of them."""

from datetime import date

import polars as pl
import pytest

from ttf_pipeline.errors import InputError
from ttf_pipeline_tests.sample_files import read_file

FRONT_CLOSES = {date(2020, 5, 28): 3.51, date(2021, 12, 21): 180.3, date(2022, 8, 26): 339.2}


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("ttf_front_daily_investing.csv", 2809),
        ("ttf_front_daily_refinitiv.csv", 3708),
        ("ttf_front_daily_yahoo.csv", 2061),
        ("layouts/ttf_investing_chinese_headers.csv", 1467),
        ("layouts/ttf_yahoo_tz_aware_dates.csv", 1327),
    ],
)
def test_front_month_files_agree_on_the_known_days(real_data, name, rows):
    bars, file = read_file("ttf", real_data / "prices" / name)
    closes = dict(bars.select("date", "close_eur_mwh").rows())
    assert (len(closes), file.warnings) == (rows, [])
    assert {day: closes[day] for day in FRONT_CLOSES} == pytest.approx(FRONT_CLOSES, rel=2e-3)


def test_single_contracts_equal_the_front_month_while_they_are_it(real_data):
    prices = real_data / "prices"
    front, _ = read_file("ttf", prices / "ttf_front_daily_investing.csv")
    singles = pl.concat(read_file("ttf", path)[0] for path in sorted(prices.glob("ttf_contracts_ice/*.csv")))
    shared = front.join(singles, on=["date", "contract"])
    apart = shared.filter((pl.col("close_eur_mwh") - pl.col("close_eur_mwh_right")).abs() > 0.01)
    assert shared.height > 500
    assert sorted(apart["date"]) == [date(2024, 3, 21), date(2024, 3, 22)]
    one, _ = read_file("ttf", prices / "layouts/ttf_single_contract_dd_mm_yy.csv", contract="2023-01")
    assert one.join(singles, on=["date", "contract", "close_eur_mwh"]).height == 259


@pytest.mark.parametrize(
    ("source", "name", "flags", "days", "first", "last"),
    [
        ("ttf", "prices/ttf_curve_m1_m24_daily_databento.csv", {}, 1802, "2018-12-24", "2025-12-31"),
        ("ttf", "prices/layouts/ttf_investing_month_name_dates.csv", {}, 337, "2021-01-04", "2022-04-29"),
        ("ttf", "prices/ttf_trades_databento_sample.dbn.zst", {}, 1, "2024-01-18", "2024-01-18"),
        ("nbp", "prices/nbp_front_daily_refinitiv.csv", {}, 3747, "2010-01-04", "2024-08-30"),
        ("ttf_day_ahead", "prices/ttf_day_ahead_daily_eex.csv", {}, 1737, "2021-01-05", "2025-10-07"),
        ("ttf_day_ahead", "prices/spot_*.xlsx", {"column": "THE"}, 1913, "2017-09-04", "2025-03-11"),
        ("ttf_day_ahead", "prices/layouts/the_*", {"column": "6"}, 424, "2021-10-01", "2022-11-28"),
        ("storage", "drivers/agsi_eu_de_2020_2026.csv", {}, 2424, "2020-01-01", "2026-08-20"),
        ("storage", "drivers/agsi_api_dump_de.csv", {}, 1892, "2020-01-02", "2025-03-13"),
        ("storage", "drivers/agsi_website_export_de_*", {"region": "DE"}, 4444, "2011-01-01", "2023-03-02"),
        ("storage", "drivers/agsi_nl_full_2011_2026.tsv", {}, 5558, "2011-01-02", "2026-03-21"),
        ("storage", "drivers/replies/agsi_at_range_2022.json", {}, 15, "2022-02-01", "2022-02-15"),
        ("storage", "drivers/replies/agsi_eu_and_non_eu_2026.json", {}, 1, "2026-09-01", "2026-09-01"),
        ("brent", "drivers/brent_daily_eia.csv", {}, 9958, "1987-05-20", "2026-08-18"),
        ("brent", "drivers/replies/yahoo_chart_inr_with_nulls.json", {}, 3, "2017-07-10", "2017-07-13"),
        ("eua", "drivers/eua_futures_investing_2005_2024.csv", {}, 4957, "2005-04-25", "2024-06-05"),
        ("coal", "drivers/coal_daily_markets_insider_2023_2025.csv", {}, 517, "2023-11-21", "2025-11-21"),
        (
            "temperature",
            "drivers/open_meteo_berlin_daily_2000_2025.csv",
            {},
            9137,
            "2000-01-01",
            "2025-01-05",
        ),
        (
            "temperature",
            "drivers/open_meteo_berlin_daily_2019_2026.csv",
            {},
            2763,
            "2019-01-01",
            "2026-07-25",
        ),
        ("temperature", "drivers/replies/open_meteo_archive_daily.json", {}, 3, "2025-01-15", "2025-01-17"),
    ],
)
def test_each_file_gives_its_days(real_data, source, name, flags, days, first, last):
    dates = read_file(source, next(real_data.glob(name)), **flags)[0]["date"]
    assert (dates.n_unique(), str(dates.min()), str(dates.max())) == (days, first, last)


def test_the_ecbs_replies_equal_its_history(real_data):
    history, _ = read_file("fx", real_data / "drivers/ecb_eurofxref_hist.zip")
    assert history["currency"].n_unique() == 41
    for name in ("ecb_exr_dataonly.csv", "ecb_exr_four_columns.csv"):
        reply, _ = read_file("fx", real_data / "drivers/replies" / name)
        assert reply.height
        assert reply.join(history, on=reply.columns, how="anti", nulls_equal=True).is_empty()


def test_knmi_is_in_tenths_of_a_degree(real_data):
    means, _ = read_file("temperature", real_data / "drivers/knmi_daily_348_cabauw.txt")
    assert 10 < means["mean_temperature_c"].mean() < 11.5


@pytest.mark.parametrize(
    ("source", "name", "cause"),
    [
        ("ttf", "prices/layouts/ttf_investing_monthly_title_semicolons.csv", "monthly"),
        ("ttf", "prices/layouts/ttf_year_by_month_decimal_commas.csv", "monthly"),
        ("ttf", "prices/layouts/ttf_single_contract_dd_mm_yy.csv", "--contract"),
        ("ttf", "prices/nbp_front_daily_refinitiv.csv", "ttf add nbp"),
        ("ttf", "prices/henry_hub_settlements.csv", "its name says Henry Hub"),
        ("ttf", "prices/de_power_futures_eex/EEX_POWER_FUT_DE_BASE_M_2021-2024.csv", "holds no TTF price"),
        ("nbp", "prices/nbp_quarter_daily_investing.csv", "no front-month series"),
        ("ttf_day_ahead", "prices/spot_day_ahead_five_hubs_refinitiv.xlsx", "--column"),
        ("storage", "drivers/agsi_website_export_eu_2015_2022.csv", "--region EU"),
        ("storage", "drivers/replies/agsi_error_access_denied.json", "Invalid or missing API key"),
        ("ttf", "drivers/replies/yahoo_chart_error_not_found.json", "No data found"),
        ("temperature", "drivers/replies/open_meteo_error.json", "Cannot initialize"),
    ],
)
def test_what_cannot_be_read_right_is_refused_for_its_true_reason(real_data, source, name, cause):
    with pytest.raises(InputError, match=cause):
        read_file(source, real_data / name)
