from datetime import date

import pytest

from ttf_pipeline.errors import RowsError
from ttf_pipeline.lake import Lake
from ttf_pipeline.market.positions import holdings
from ttf_pipeline.sources.ingest import add_files
from ttf_pipeline_tests.curves import model_of, settlements
from ttf_pipeline_tests.helpers import write_prices
from ttf_pipeline_tests.sample_files import read_text


def test_a_trade_counts_from_its_date_and_a_strip_in_delivery_keeps_the_months_that_trade(tmp_path):
    text = "Deal Date,Product,MW\n2019-11-05,Q1-20 Base,5\n2020-01-06,Sum-20,1\n2020-04-02,Jun-20,9\n"
    held, notes = holdings(read_text("positions", tmp_path, text)[0], model_of().curves, drop_expired=False)
    assert [str(each.product) for each in held] == [f"2020-0{month}" for month in range(5, 10)]
    assert "gas in delivery is not covered (rows 2, 3)" in notes[0]
    assert "Trades after 2020-04-01, the last day with prices, do not count yet (row 4)" in notes[1]


@pytest.mark.parametrize(
    ("header", "cells", "wanted"),
    [
        ("Volume,Unit,Price,Currency", "NBP,Feb-27,25000,therms/day,80.5,GBp", (732.6775, "mwh_a_day", 80.5)),
        ("Volume (GWh),Preis (ct/kWh)", "TTF,Feb-27,2,3.1", (2000, "mwh", 31)),
        ("Qty,UoM,Trade Price", "Henry Hub,Feb-27,10000,MMBtu,3.9", (2930.71, "mwh", 3.9)),
        ("MW,Market Price", "TTF,Feb-27,1,31", (1, "mw", None)),
        ("MW,Price,Currency", "NBP,Feb-27,1,31,EUR", (1, "mw", None)),
        ("MW,Price", "TTF,M+2,1,31", (1, "mw", None)),
    ],
)
def test_amounts_and_prices_are_put_in_the_markets_units(tmp_path, header, cells, wanted):
    frame, file = read_text("positions", tmp_path, f"Trade Date,Hub,Product,{header}\n2026-10-01,{cells}\n")
    assert frame.select("quantity", "unit", "price").row(0) == pytest.approx(wanted)
    assert frame["trade_date"].item() == date(2026, 10, 1)
    assert any("Left out 1 trade price" in w for w in file.warnings) == (
        not wanted[2] and "Market" not in header
    )


def test_rows_that_cannot_be_read_and_rows_that_cannot_be_priced_are_named_together(tmp_path):
    lake, text = (
        Lake(tmp_path / "lake"),
        "hub,product,type,mw\nTTF,Jun-20,Future,1\nTTF,Jul-20,Call,1\nTHE,Jun-20,Future,1\n",
    )
    add_files(lake, "ttf", [write_prices(tmp_path / "prices.csv", settlements())])
    (file := tmp_path / "trades.csv").write_text(text)
    with pytest.raises(RowsError) as refused:
        add_files(lake, "positions", [file])
    assert "is an option" in refused.value.causes[3]
    assert "the lake has no usable prices of THE" in refused.value.causes[4]
