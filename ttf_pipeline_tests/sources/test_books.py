"""No column that changes what a position is gets passed over, and no harmless one stops a book."""

from dataclasses import replace

import pytest

from ttf_pipeline.errors import InputError, UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.market.positions import holdings
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.sources import stored
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.ingest import add_files
from ttf_pipeline.sources.registry import source_named
from ttf_pipeline_tests.curves import model_of, settlements
from ttf_pipeline_tests.helpers import ttf, write_prices
from ttf_pipeline_tests.sample_files import read_text


def read(folder, text, **flags):
    frame, file = read_text("positions", folder, text, **flags)
    return frame.select("hub", "product", "quantity").rows(), " ".join(file.notes + file.warnings)


def test_a_book_may_span_every_declared_market(tmp_path):
    hubs = {"THE": "the", "Henry Hub": "henry_hub", "German Power": "de_power"}
    hubs |= {hub: hub for hub in MARKETS}
    rows, _ = read(tmp_path, "hub,product,mw\n" + "".join(f"{name},Jan-27,1\n" for name in hubs))
    assert [hub for hub, *_ in rows] == list(hubs.values())


def two_rows(column, first, second):
    return f"book,product,mw,{column}\na,Jan-27,10,{first}\na,Feb-27,7,{second}\n"


JANUARY, FEBRUARY = ("ttf", "2027-01", 10), ("ttf", "2027-02", 7)


@pytest.mark.parametrize(
    "cells",
    [
        *("Type,Buy,Sell", "Richtung,Kauf,Verkauf", "K/V,K,V", "Soort,Inkoop,Verkoop", "BuySell,B,S"),
        *("Position,Long,Short", "x,BOT,SLD", "Deal Type,Physical Purchase,Physical Sale", "flag,B,S"),
        *("is_buy,true,false", "Sign,1,-1", "Sign,+,-", "Geschäftsart,Einkauf,Verkauf", "Name,Buy,Sell"),
    ],
)
def test_a_side_under_any_name(tmp_path, cells):
    assert read(tmp_path, two_rows(*cells.split(",")))[0] == [JANUARY, ("ttf", "2027-02", -7)]


@pytest.mark.parametrize(
    "cells",
    [
        *("Location,TTF,NBP", "Delivery Point,Dutch TTF,UK NBP", "Marktgebiet,TTF,NBP", "x,ttf,nbp"),
        *("Underlying,Title Transfer Facility,National Balancing Point", "Curve,GAS_TTF_EUR,GAS_NBP_GBP"),
        *(
            "Instrument,TFM,GWM",
            "Commodity,NL Gas,UK Gas",
            "Description,ICE TTF Gas Futures,ICE NBP Gas Futures",
        ),
    ],
)
def test_a_hub_under_any_name(tmp_path, cells):
    assert read(tmp_path, two_rows(*cells.split(",")))[0] == [JANUARY, ("nbp", "2027-02", 7)]


@pytest.mark.parametrize(
    "cells",
    [
        *("Status,Confirmed,Cancelled", "State,Live,VOID", "Handelsstatus,bestätigt,storniert", "x,,Deleted"),
        *("Status,actief,geannuleerd", "Cancelled,N,Y", "is_active,1,0", "Storniert,nein,ja"),
        *("Cancelled At,,2026-11-02", "Comment,rolled from December,cancelled"),
    ],
)
def test_a_cancelled_trade_is_left_out_and_named(tmp_path, cells):
    rows, said = read(tmp_path, two_rows(*cells.split(",")))
    assert rows == [JANUARY]
    assert "Left out 1 cancelled row: 3." in said


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        *((cells, "options are not priced") for cells in ("Type,Future,Call", "Put/Call,,P", "Strike,0,25")),
        *((cells, "options are not priced") for cells in ("Art,Termin,Kaufoption", "Is Option,no,yes")),
        *((cells, "not base load") for cells in ("Profile,Base,Peak", "Lastprofil,Band,Spitzenlast")),
        ("x,Baseload,Off-Peak", "not base load"),
        ("Peak MW,0,5", "another amount"),
        ("Commodity,Gas,Strom", "several markets"),
        ("Hub,TTF,PEG", "its market is PEG"),
        ("Hub,TTF,TTF/NBP", "several markets"),
        ("Country,NL,UK", "several markets"),
        ("Location,TTF,Zelzate", "no known market"),
        ("Currency,EUR,GBp", "no column names its market"),
        *(
            (f"Status,Confirmed,{text}", "whether the row counts")
            for text in ("Pending", "X", "not cancelled")
        ),
        ("Type,Buy,Transfer", "must be buy or sell"),
        ("Side,Buy,", "must be buy or sell"),
        ("Instrument Type,Future,Storage", "no known instrument"),
        ("Pricing,Fixed,Index", "no fixed price"),
        ("x,Jan-27,Jun-27", "does not fit"),
        ("Months,1,3", "does not fit"),
        ("Delivery End,2027-01-31,2027-02-14", "not the end of a month"),
        ("Delivery Start,2027-01-01,2027-02-15", "does not fit"),
    ],
)
def test_what_is_not_priced_or_not_understood_stops_at_its_row(tmp_path, cells, cause):
    with pytest.raises(InputError, match=f"row 3: .*{cause}") as refusal:
        read(tmp_path, two_rows(*cells.split(",")))
    assert "row 2" not in str(refusal.value)


@pytest.mark.parametrize(
    "cells",
    [
        *("Trade ID,T1,T2", "Counterparty,THE,Power Corp", "Trader,B,S", "Trade Date,2026-10-01,2026-10-02"),
        *("Price,31.5,30", "Comment,call back on Monday,replaces a cancelled trade", "Strategy,Long,Spread"),
        *("Invoice Status,sent,overdue", "Confirmation Status,Pending,Sent", "Exchange,ICE,EEX"),
        *("Type,Internal,External", "Market Value,1200,-300", "Expiry,2026-12-30,2027-01-28", "Rating,B,B"),
        *("Counterparty Country,DE,UK", "Kontrahent,Stadtwerke Strom,Gas AG", "Tegenpartij,Piek BV,Dal NV"),
        *("Cleared,Y,N", "Payment Date,2027-02-28,2027-03-31", "Market Price,31.5,30", "Currency,EUR,EUR"),
        *("Notes,hedge for the power plant,short term", "Risk Profile,low,high", "Quarter,Q1-27,Q1-27"),
    ],
)
def test_a_harmless_column_is_named_and_changes_nothing(tmp_path, cells):
    column, *texts = cells.split(",")
    rows, said = read(tmp_path, two_rows(column, *texts))
    assert rows == [JANUARY, FEBRUARY]
    assert f"'{column}'" in said


@pytest.mark.parametrize(
    ("text", "product"),
    [
        ("delivery,to,mw\nJan-27,Mar-27,10", "2027-Q1"),
        ("Lieferbeginn;Lieferende;MW\n01.10.2027;31.03.2028;10", "2027-WIN"),
        ("van;tot;mw\n2027-01-01 06:00;2028-01-01 06:00;10", "2027"),
        ("start,end,mw\n2027-04-01,2027-07-01,10", "2027-Q2"),
        ("start,end,mw\n2027-04-01,2027-06-01,10", "2027-Q2"),
        ("from,until,mw\nNov-26,Feb-27,10", "2026-11..2027-02"),
        ("product,delivery start,delivery end,mw\nTTF Gas Base,01/02/2027,28/02/2027,10", "2027-02"),
        ("product,start date,end date,mw\nQ1-27 Base,2027-01-01,2027-04-01,10", "2027-Q1"),
    ],
)
def test_a_delivery_from_its_start_to_its_end(tmp_path, text, product):
    assert read(tmp_path, text + "\n")[0] == [("ttf", product, 10)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start,end,mw\n2027-01-01,2027-05-01,10", "may or may not be delivered"),
        ("delivery,tenor,mw\n2027-01-01,Quarter,10", "does not fit"),
        ("product,mw\nPSV Jan-27,10", "its market is PSV"),
        ("product,mw\nQ1-27 Peak,10", "not base load"),
        ("product,mw,type\nJan-27,10,S", "must be buy or sell"),
        ("trade id,version,product,mw\n7,1,Jan-27,10\n7,2,Jan-27,12", "several versions"),
        ("product,mwh,per\nJan-27,240,day", "whole delivery"),
        ("product,mw,buyer,seller\nJan-27,10,us,them", "which party is you"),
        ("date,product,mw\n2026-11-12,Jan-27,10\n2026-11-13,Jan-27,12", "'as_of'.*'trade_date'"),
    ],
)
def test_what_a_book_leaves_open_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"row 2: .*{cause}"):
        read(tmp_path, text + "\n")


def test_a_strip_of_months_is_shared_out_by_their_hours(tmp_path):
    curve = model_of().curves
    year = curve.origin.year + 1
    frame, _ = read_text("positions", tmp_path, f"from,to,mwh\n{year}-01,{year}-02,1416\n")
    assert [(str(held.product), held.mwh) for held in holdings(frame, curve, False)[0]] == [
        (f"{year}-01", pytest.approx(744)),
        (f"{year}-02", pytest.approx(672)),
    ]


@pytest.mark.parametrize("column", ["as_of", "COB Date", "Stichtag", "Peildatum", "ReportDate"])
def test_of_several_snapshots_the_last_counts(tmp_path, column):
    text = f"{column},book,product,mw\n13.11.2026,a,Jan-27,10\n12.11.2026,a,Jan-27,4\n12.11.2026,b,Q5,1\n"
    rows, said = read(tmp_path, text)
    assert rows == [JANUARY]
    assert "the last alone, of 2026-11-13" in said
    assert "no rows of 'b'" in said


def test_trades_of_several_days_are_added_up(tmp_path):
    text = "date,product,side,mw,price\n2026-11-12,Jan-27,buy,10,31\n2026-11-13,Jan-27,buy,10,32\n"
    assert read(tmp_path, text)[0] == [JANUARY, JANUARY]


def test_a_books_name_has_one_unicode_form_and_keeps_its_case(tmp_path):
    text = "book,product,mw\ncaf\u00e9,M+1,1\ncafe\u0301,M+1,1\nCAF\u00c9,M+1,1\n"
    frame, file = read_text("positions", tmp_path, text)
    assert frame["book"].to_list() == ["caf\u00e9", "caf\u00e9", "CAF\u00c9"]
    assert "differ only in case" in file.warnings[0]


def test_every_faulty_row_is_named_at_once(tmp_path):
    text = "product,mw,type\nQ5,1,\nJan-27,x,\nJan-27,1,\nJan-27,1,put\n,1,\n"
    with pytest.raises(InputError) as refusal:
        read(tmp_path, text)
    assert sorted(refusal.value.causes) == [2, 3, 5, 6]
    assert len(str(refusal.value).splitlines()) == 4
    frame, _ = read_text("positions", tmp_path, "product,mw\nJan-19,1\nM+2,1\nM+30,1\n")
    with pytest.raises(InputError, match=r"row 2: .*expired.*\n  row 4: .*no price"):
        holdings(frame, model_of().curves, False)


def test_a_stored_book_that_now_fails_has_no_risk_and_holds_back_nothing_else(tmp_path, monkeypatch):
    lake, book, source = Lake(tmp_path / "lake"), tmp_path / "book.csv", source_named("positions")
    add_files(lake, "ttf", [write_prices(tmp_path / "prices.csv", settlements(80, 3))])
    book.write_text("product,mw,type\nM+2,10,put\n")
    (tmp_path / "as_read.csv").write_text("product,mw\nM+2,10\n")
    misread = replace(source, read=lambda file: source.read(replace(file, path=tmp_path / "as_read.csv")))
    with monkeypatch.context() as patch:
        patch.setattr(stored, "reader_version", lambda: "")
        add_files(lake, misread, [book])
    with pytest.raises(UserError, match=r"row 2: .*options are not priced.*no risk"):
        clean_table(lake, "positions")
    run = ttf("run", "--models", "naive", "--select", "risk,next_forecast", lake=lake.address, status=2)
    assert "options are not priced" in run.stderr
    assert lake.read("risk").is_empty()
    assert lake.read("next_forecast").height
    add_files(lake, "positions", [tmp_path / "as_read.csv"])
    assert clean_table(lake, "positions").height == 1
    assert "Warning" not in ttf("files", lake=lake.address).stdout
