"""In files of prices and measurements, rows of something else are never taken for the source's own."""

from datetime import UTC, date, datetime

import pytest

from ttf_pipeline.errors import InputError
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.futures import trades
from ttf_pipeline.sources.futures.symbols import parse_symbol
from ttf_pipeline.sources.ingest import add_files
from ttf_pipeline.sources.reading import encodings
from ttf_pipeline_tests.sample_files import read_tables, read_text


def two_days(column, first, second):
    return f"date,close,{column}\n2024-05-02,30,{first}\n2024-05-03,33,{second}\n"


@pytest.mark.parametrize(
    ("source", "cells"),
    [
        *(("ttf", cells) for cells in ("hub,TTF,THE", "Marktgebiet,TTF,Zelzate", "x,TTF,PEG", "Land,NL,DE")),
        *(("ttf", cells) for cells in ("commodity,Gas,Power", "type,Future,Option", "strike,,25")),
        *(("ttf", cells) for cells in ("status,final,cancelled", "type,Trade,Bid", "profile,Base,Peak")),
        ("ttf", "name,Dutch TTF gas index (daily),Henry Hub gas index (daily)"),
        ("nbp", "location,NBP,TTF"),
        *(("ttf_day_ahead", cells) for cells in ("hub,TTF,THE", "product,Day-Ahead,Month-Ahead")),
        ("brent", "series,Brent,WTI"),
        ("eua", "product,EUA,UKA"),
        ("coal", "index,API2,API4"),
    ],
)
def test_rows_of_something_else_are_left_out_and_named(tmp_path, source, cells):
    column, _, other = cells.split(",")
    frame, file = read_text(source, tmp_path, two_days(*cells.split(",")))
    assert frame["date"].to_list() == [date(2024, 5, 2)]
    assert f"Left out the rows where '{column}' is '{other}'." in file.notes


@pytest.mark.parametrize(
    ("source", "text", "cause"),
    [
        ("ttf", two_days("hub", "THE", "THE"), "row 2: holds no TTF price.*'hub' is 'THE'"),
        ("ttf", two_days("hub", "Zelzate", "Zelzate"), "row 2: .*no market known"),
        ("ttf", two_days("hub", "TTF", "") + "2024-05-06,31,THE\n", "row 3: .*Name each row's"),
        ("ttf", two_days("status", "final", "Z"), "row 3: .*no status known"),
        ("ttf", two_days("delivery end", "2024-12-31", "2024-12-31"), "row 2: .*later delivery"),
        ("ttf", two_days("RIC", "XYZQ7Q", "XYZQ7Q"), "row 2: .*'XYZQ7Q', is not understood"),
        ("ttf", "date,contract,close\n2024-05-02,THE Jan-25,30\n", "no TTF month contract"),
        ("ttf", "date,THE price\n2024-05-02,30\n", "is a price of THE"),
        ("temperature", "date,tmin,tmax\n2024-05-02,3,14\n", "its mean is needed"),
        ("brent", two_days("as of", "2024-05-02", "2024-05-02"), "row 3: .*forecast"),
        ("temperature", "date,temp,city\n2024-05-02,9,Oslo\n2024-05-03,19,Rome\n", "row 2: .*several places"),
        ("fx", "date,GBP,status\n2024-05-02,0.85,ok\n2024-05-03,0.9,deleted\n", "row 3: .*does not count"),
    ],
)
def test_what_is_not_understood_stops_the_file(tmp_path, source, text, cause):
    with pytest.raises(InputError, match=cause):
        read_text(source, tmp_path, text)


@pytest.mark.parametrize("source", ["ttf", "ttf_day_ahead", "temperature"])
@pytest.mark.parametrize(
    "cells", ["source,ICE,THE", "comment,thin market,the call was late", "status,Final,Preliminary", "id,a,b"]
)
def test_a_harmless_column_is_named(tmp_path, source, cells):
    text = two_days(*cells.split(",")).replace("close", "temp" if source == "temperature" else "close")
    frame, file = read_text(source, tmp_path, text)
    assert frame.height == 2
    assert f"Did not use '{cells.split(',')[0]}'." in file.notes


def test_faults_of_every_kind_are_named_at_once(tmp_path):
    text = "date,close\n2024-05-02,30\n2024-05-43,30\n2024-05-06,x\n2024-05-07,-1\n2024-05-08,1,2\n"
    with pytest.raises(InputError) as refusal:
        read_text("ttf", tmp_path, text)
    assert sorted(refusal.value.causes) == [3, 4, 5, 6]


@pytest.mark.parametrize(
    "text",
    [
        "date,delivery start,delivery end,close\n2026-11-13,2027-01-01,2027-01-31,30\n"
        "2026-11-13,2027-01-01,2027-03-31,29\n2026-11-13,2027-01-01,2027-01-03,40\n",
        "date,Begin,End,close\n2026-11-13,2027-01-01,2027-02-01,30\n2026-11-13,2027-01-01,2027-04-01,29\n",
        "date,delivery,period type,close\n2026-11-13,2027-01-01,Month,30\n2026-11-13,2027-01-01,Quarter,29\n",
        "date,product,period,close\n2026-11-13,TTF,Jan-27,30\n2026-11-13,TTF,Q1-27,29\n"
        "2026-11-13,THE,Feb-27,9\n",
        "date,RIC,close\n2026-11-13,TFMBMF7,30\n2026-11-13,TFMBQH7,29\n",
        "date,TFMBMF7,TFMBQc1\n2026-11-13,30,29\n",
    ],
)
def test_a_quarter_is_never_its_first_month(tmp_path, text):
    tables, _ = read_tables("ttf", tmp_path, text)
    assert tables["ttf_bars"]["contract", "close_eur_mwh"].rows() == [("2027-01", 30)]
    assert tables["ttf_products"]["product", "close_eur_mwh"].rows() == [("2027-Q1", 29)]


@pytest.mark.parametrize(
    ("symbol", "day", "product"),
    [
        ("TFMBQU7", date(2026, 11, 13), "2027-Q3"),
        ("TFMBQZ2^2", date(2021, 5, 3), "2022-Q4"),
        ("TFMBYZ8", date(2026, 11, 13), "2028"),
        ("TFMBQc1", date(2026, 12, 30), "2027-Q1"),
        ("TFMBQc1", date(2026, 12, 31), "2027-Q2"),
        ("TFMBYc2", date(2026, 11, 13), "2028"),
        ("Mar-99", date(1999, 1, 4), "1999-03"),
    ],
)
def test_a_symbol_on_a_day(symbol, day, product):
    assert str(parse_symbol(symbol).on(day)) == product


def test_databentos_unpriced_legs_and_off_market_trades_are_left_out(tmp_path):
    rows = [(58, 47 * 10**9), (58, 2**63 - 1), (58, 49 * 10**9), (85, 40 * 10**9), (58, 2**63 - 1)]
    lines = [
        f"{1736928000 + n}000000000,{who},{price},5,TFM FMH0025!\n" for n, (who, price) in enumerate(rows)
    ]
    frame, file = read_text("ttf", tmp_path, "ts_event,publisher_id,price,size,symbol\n" + "".join(lines))
    assert frame["close_eur_mwh", "vwap_eur_mwh", "volume"].rows() == [(49, 48, 10)]
    assert (sum("no price" in note for note in file.notes), file.warnings) == (1, [])


def test_a_cancelled_trade_far_into_a_large_file_does_not_count(tmp_path, monkeypatch):
    monkeypatch.setattr(trades, "COMPILED_FROM_BYTES", 0)
    monkeypatch.setattr(encodings, "FIRST_PIECE_BYTES", 6000)
    line = "2024-05-02T10:00:00Z,1,{},Jun-24,{}\n"
    text = "time,qty,price,contract,status\n" + line.format(30, "ok") * 2000 + line.format(99, "busted")
    assert read_text("ttf", tmp_path, text)[0]["high_eur_mwh", "volume"].rows() == [(30, 2000)]


DAY = "time,qty,price,contract\n2026-06-10T15:10:00Z,1,30,Aug-26\n"
EVENING = "time,qty,price,contract\n2026-06-10T19:30:00Z,1,36,Aug-26\n"
SETTLED, LAST = (f"date,contract,{name}\n2026-06-10,Aug-26," for name in ("settlement", "last"))


@pytest.mark.parametrize(
    ("texts", "close", "known_hour"),
    [
        ([DAY], 30, 16),
        ([DAY + EVENING.partition("\n")[2]], 30, 21),
        ([EVENING, DAY], 30, 21),
        ([SETTLED + "31\n"], 31, 16),
        ([SETTLED + "31\n", DAY, EVENING], 31, 21),
        ([SETTLED + "31\n", LAST + "36\n"], 31, 21),
        (["date,contract,settlement,high\n2026-06-10,Aug-26,31,36\n"], 31, 21),
    ],
)
def test_an_evening_trade_is_not_the_close_and_its_bar_is_known_when_trading_ends(
    tmp_path, texts, close, known_hour
):
    paths = [tmp_path / f"{number}.csv" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    add_files(Lake(tmp_path / "lake"), "ttf", paths)
    bar = clean_table(Lake(tmp_path / "lake"), "ttf_bars").select("close_eur_mwh", "known_at")
    assert bar.rows() == [(close, datetime(2026, 6, 10, known_hour, tzinfo=UTC))]
