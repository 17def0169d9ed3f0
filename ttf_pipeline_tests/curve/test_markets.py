from datetime import date

import numpy as np
import polars as pl
import pytest

from ttf_pipeline.curve.backtest import backtest
from ttf_pipeline.errors import InputError
from ttf_pipeline.lake import Lake
from ttf_pipeline.market.calendar import last_trading_day
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.market.products import Product
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.ingest import add_files
from ttf_pipeline_tests.curves import beside_ttf, close, desk_of, model_of, settlements
from ttf_pipeline_tests.markets import table

DAYS = settlements()["date"].unique().sort()
CLOSE = pl.col("close_eur_mwh")


def value_at_risk(desk, book="total"):
    return desk.risk.filter(book=book, horizon=1)["var_95_eur"].item()


def rates(currency, rate, days=DAYS):
    return table("fx", date=days, currency=[currency] * len(days), rate_per_eur=[rate] * len(days))


@pytest.mark.parametrize(
    ("hub", "expiry", "lot_mwh"),
    [
        ("ttf", date(2026, 2, 26), 743),
        ("nbp", date(2026, 2, 26), 31 * 29.3071),
        ("the", date(2026, 2, 26), 743),
        ("henry_hub", date(2026, 2, 25), 2930.71),
        ("de_power", date(2026, 2, 27), 743),
    ],
)
def test_march_2026_in_each_market(hub, expiry, lot_mwh):
    assert last_trading_day(Contract(2026, 3), hub) == expiry
    assert Product(Contract(2026, 3)).lot_mwh(hub) == pytest.approx(lot_mwh)


@pytest.mark.parametrize(("hub", "times", "noise"), [("the", 1, 0.002), ("de_power", 2.5, 0.01)])
def test_a_basis_or_a_spark_spread_has_the_risk_of_what_sets_its_legs_apart(hub, times, noise):
    ttf, bars = settlements(600), beside_ttf(times, noise, 600)
    price, gas = (close(ttf["date"].max(), "2021-08", each) for each in (bars, ttf))
    rows = [("a", "Aug-21", 1, hub), ("a", "Aug-21", -price / gas), ("gas", "M+3", 1)]
    desk = desk_of(model_of(ttf, **{f"{hub}_bars": bars}), *rows)
    assert value_at_risk(desk, "a") == pytest.approx(1.645 * noise * price, rel=0.3)
    assert value_at_risk(desk, "gas") == pytest.approx(value_at_risk(desk_of(model_of(ttf), rows[2])))


def added(folder, source, text, table_name):
    (file := folder / "prices.csv").write_text(text)
    add_files(Lake(folder / "lake"), source, [file])
    return clean_table(Lake(folder / "lake"), table_name)


def test_a_front_month_series_changes_contract_by_its_own_markets_expiry(tmp_path):
    bars = added(tmp_path, "henry_hub", "date,close\n1999-02-24,1.67\n1999-02-25,1.66\n", "henry_hub_bars")
    assert bars.select("contract", "close_usd_mmbtu").rows() == [("1999-03", 1.67), ("1999-04", 1.66)]


def test_power_is_told_by_its_first_and_last_hour(tmp_path):
    rows = (f"2024-03-04;{y}-01-01T00:00+0100;{y + 1}-01-01T00:00+0100;{y - 1950},5\n" for y in (2025, 2026))
    years = added(tmp_path, "de_power", "Date;Begin;End;Settlement\n" + "".join(rows), "de_power_products")
    assert years.select("product", "close_eur_mwh").rows() == [("2025", 75.5), ("2026", 76.5)]


def test_henry_hub_is_priced_in_euros_and_needs_no_other_market():
    bars = settlements().select("date", "contract", "known_at", close_usd_mmbtu=CLOSE / 10)
    model = model_of(settlements().clear(), henry_hub_bars=bars, fx=rates("USD", 1.25))
    dollars = close(DAYS[-1], "2020-07") / 10
    desk = desk_of(model, ("a", "M+3", 1, "henry_hub"), unit="lots")
    (held,) = desk.books["a"]
    assert held.mwh * model.curves.lead.price(held.product).value == pytest.approx(10_000 * dollars / 1.25)
    assert value_at_risk(desk) == pytest.approx(1.645 * 0.02 * 10_000 * dollars / 1.25, rel=0.3)


def test_a_rate_that_ends_early_is_blamed_and_not_the_prices():
    nbp = settlements().select("date", "contract", "known_at", close_p_therm=CLOSE * 2.5)
    model = model_of(nbp_bars=nbp, fx=rates("GBP", 0.85, DAYS.filter(date(2020, 1, 15) >= DAYS)))
    with pytest.raises(
        InputError, match="NBP is quoted to 2020-04-01, but the pound's rate ends on 2020-01-15"
    ):
        desk_of(model, ("a", "M+2", 1, "nbp"))


def test_a_year_is_priced_from_its_quarters_and_hedged_by_them():
    level = settlements().group_by("date").agg(CLOSE.mean()).sort("date")["close_eur_mwh"]
    quotes = pl.concat(
        table("ttf_products", date=DAYS, product=[f"2022-Q{n}"] * len(DAYS), close_eur_mwh=level + n)
        for n in range(1, 5)
    )
    model = model_of(settlements().clear(), ttf_products=quotes)
    hours = [2159, 2184, 2208, 2209]
    price = model.curves.lead.price(Product.from_text("2022"))
    assert price[:2] == (pytest.approx(level[-1] + np.average([1, 2, 3, 4], weights=hours)), "quarters")
    rows = [("year", "Cal22", 10), *(("quarters", f"Q{n} 22", -10) for n in range(1, 5))]
    desk = desk_of(model, *rows, unit="mw")
    assert desk.books["year"][0].mwh == 87_600
    assert value_at_risk(desk, "year") > value_at_risk(desk) == 0
    assert backtest(desk.books, model).filter(book="year").height
