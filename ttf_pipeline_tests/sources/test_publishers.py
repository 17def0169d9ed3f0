"""Futures files as their publishers give them, and products beyond months."""

import json
from datetime import date

import pytest

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.futures.symbols import parse_symbol
from ttf_pipeline_tests.sample_files import read_tables, read_text

BARCHART = """Time,Open,High,Low,{close},Change,%Chg,Volume,"Open Int"
02/04/2025,51.5,53.0,51.0,52.25,0.75,+1.46%,900,4100
02/03/2025,50.5,52.0,50.0,51.5s,unch,unch,800,4000
"Downloaded from Barchart.com as of 02-05-2025 09:52am CST"
"""
ICE = json.dumps(
    {"marketId": 42, "bars": [["Mon Feb 03 00:00:00 2025", 51.5], ["Tue Feb 04 00:00:00 2025", 52]]}
)
MONDAY, TUESDAY = date(2025, 2, 3), date(2025, 2, 4)


def closes(frame, name="contract"):
    return frame.select("date", name, "close_eur_mwh").rows()


@pytest.mark.parametrize("close", ["Last", "Latest"])
def test_barchart_writes_the_month_first_and_the_contract_in_the_name(tmp_path, close):
    bars, file = read_text(
        "ttf", tmp_path, BARCHART.format(close=close), "tgk25_price-history-02-05-2025 (1).csv"
    )
    assert closes(bars) == [(MONDAY, "2025-05", 51.5), (TUESDAY, "2025-05", 52.25)]
    assert bars["volume"].to_list() == [800, 900]
    assert "Did not use the numbers in 'Change', '%Chg', 'Open Int'." in file.notes


def test_barcharts_chart_names_its_symbol_above_the_table_and_has_chicagos_clock(tmp_path):
    text = '"Symbol: TGK25"\nDate Time,Open,High,Low,Close,Volume\n'
    text += "2025-02-03 02:00,50,51,49,50.5,10\n2025-02-03 03:00,50.5,52,50,51,20\n"
    bars = read_tables("ttf", tmp_path, text)[0]["ttf_intraday_bars"]
    assert [(contract, time.hour) for contract, time in bars["contract", "time"].rows()] == [
        ("2025-05", 8),
        ("2025-05", 9),
    ]


def test_a_file_named_for_the_other_hub_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds 'NFK25', which is not TTF"):
        read_text("ttf", tmp_path, BARCHART.format(close="Last"), "nfk25_price-history.csv")


def test_barcharts_spliced_and_cash_series_are_no_single_contract(tmp_path):
    text = BARCHART.format(close="Last")
    assert read_text("ttf", tmp_path, text, "tgk25_daily-nearby.csv")[0]["contract"][0] == "2025-03"
    with pytest.raises(InputError, match="no futures contract"):
        read_text("ttf", tmp_path, text, "tgy00_price-history.csv")


def test_yahoos_hourly_chart_closes_the_day_with_its_last_bar(tmp_path):
    chart = {
        "meta": {"symbol": "TTF=F", "exchangeTimezoneName": "America/New_York", "dataGranularity": "1h"},
        "timestamp": [1738576800, 1738580400],
        "indicators": {"quote": [{"close": [51.0, 52.0], "volume": [1, 2]}]},
    }
    bars, _ = read_text("ttf", tmp_path, json.dumps({"chart": {"result": [chart]}}))
    assert closes(bars) == [(MONDAY, "2025-03", 52)]


def test_ices_chart_is_one_contract_that_must_be_named(tmp_path):
    expected = [(MONDAY, "2025-05", 51.5), (TUESDAY, "2025-05", 52.0)]
    assert closes(read_text("ttf", tmp_path, ICE, "chart.json", contract="2025-05")[0]) == expected
    assert closes(read_text("ttf", tmp_path, ICE, "May25.json")[0]) == expected
    assert read_text("ttf", tmp_path, ICE, "Cal26.json")[0]["product"].to_list() == ["2026", "2026"]
    with pytest.raises(InputError, match="does not say which"):
        read_text("ttf", tmp_path, ICE, "chart.json")


def test_databentos_trades_have_prices_in_billionths(tmp_path):
    rows = [("T", 51_500_000_000, 10), ("A", 99_000_000_000, 5), ("T", 52_000_000_000, 30)]
    text = "ts_recv,ts_event,rtype,publisher_id,instrument_id,action,price,size,symbol\n" + "".join(
        f"{1738576800 + n}000000001,{1738576800 + n}000000000,0,58,7,{action},{price},{size},TFM FMK0025!\n"
        for n, (action, price, size) in enumerate(rows)
    )
    bars, _ = read_text("ttf", tmp_path, text)
    assert bars["date", "contract", "close_eur_mwh", "vwap_eur_mwh", "volume"].rows() == [
        (MONDAY, "2025-05", 52.0, 51.875, 40.0)
    ]
    unnamed = text.replace(",symbol", "").replace(",TFM FMK0025!", "").replace(",7,T,52", ",8,T,52")
    with pytest.raises(InputError, match="several instruments and names none"):
        read_text("ttf", tmp_path, unnamed, contract="2025-05")


def test_databentos_daily_bars_leave_out_the_off_market_ones(tmp_path):
    text = "ts_event,rtype,publisher_id,instrument_id,open,high,low,close,volume,symbol\n" + "".join(
        f"1738540800000000000,35,{publisher},7,{2**63 - 1},{close},{close},{close},5,TFM FMK0025!\n"
        for publisher, close in ((58, 51_505_000_000), (85, 50_000_000_000))
    )
    bars, _ = read_text("ttf", tmp_path, text)
    assert (closes(bars), bars["open_eur_mwh"].item()) == ([(MONDAY, "2025-05", 51.505)], None)


def test_a_named_contract_wins_over_its_place_on_the_curve(tmp_path):
    text = "date,tenor,contract,price\n2025-01-31,M+1,Mar-25,50\n2025-02-03,M+1,Mar-25,51\n"
    assert read_text("ttf", tmp_path, text)[0]["contract"].to_list() == ["2025-03", "2025-03"]
    traded_in = text.replace("contract", "booked").replace("Mar-25,50", "Jan-25,50").replace("Mar", "Feb")
    assert read_text("ttf", tmp_path, traded_in, curve="front")[0]["contract"].to_list() == ["2025-03"] * 2


def test_one_vendor_symbol_is_the_front_month(tmp_path):
    bars, _ = read_text("ttf", tmp_path, "Symbol,Date,Close\nGAS:EU,2025-02-03,51\nGAS:EU,2025-02-04,52\n")
    assert bars["contract", "kind"].rows() == [("2025-03", "front")] * 2


@pytest.mark.parametrize(
    ("text", "product"),
    [
        ("Q3 25", "2025-Q3"),
        ("TTF Q3-25", "2025-Q3"),
        ("TFM FQN0025.U0025", "2025-Q3"),
        ("TFM FSV0025.H0026", "2025-WIN"),
        ("TFM FYF0026.Z0026", "2026"),
        ("Summer25", "2025-SUM"),
        ("Win 25/26", "2025-WIN"),
        ("TTF_Cal26", "2026"),
        ("Q+1", "2025-Q2"),
        ("Cal+2", "2027"),
    ],
)
def test_longer_products_as_people_write_them(text, product):
    assert str(parse_symbol(text).on(MONDAY)) == product


@pytest.mark.parametrize("text", ["TFM FYV0025.U0026", "Q3 25/Q4 25", "Q1", "Column2", "column 2"])
def test_what_only_looks_like_a_contract(text):
    assert not parse_symbol(text).is_outright


@pytest.mark.parametrize(
    "text",
    [
        "date,contract,settle\n2025-02-03,Mar25,51\n2025-02-03,Q2 25,50\n2025-02-03,NBP Q3 25,120\n",
        "date,Mar25,Q2 25\n2025-02-03,51,50\n",
        "date,M+1,Q+1\n2025-02-03,51,50\n",
        "date,tenor,price\n2025-02-03,DA,53\n2025-02-03,M+1,51\n2025-02-03,Q+1,50\n",
        "time,qty,price,symbol\n2025-02-03 10:01,5,51,H25\n2025-02-03 10:02,5,50,TFM FQJ0025.M0025\n",
    ],
)
def test_quarters_are_kept_apart_from_months_in_every_layout(tmp_path, text):
    tables, _ = read_tables("ttf", tmp_path, text)
    assert closes(tables["ttf_bars"]) == [(MONDAY, "2025-03", 51)]
    assert closes(tables["ttf_products"], "product") == [(MONDAY, "2025-Q2", 50)]


def test_a_file_named_for_the_quarter_that_it_covers_is_still_the_front_month(tmp_path):
    bars, file = read_text("ttf", tmp_path, "date,close\n2025-02-03,51\n", "ttf_2025_Q1.csv")
    assert (closes(bars), file.warnings) == ([(MONDAY, "2025-03", 51)], [])
