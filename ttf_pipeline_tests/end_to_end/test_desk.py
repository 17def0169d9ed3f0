"""A desk's day: its curve, its book and the risk, through the commands."""

import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from ttf_pipeline.assets import book
from ttf_pipeline.assets import curve as assets
from ttf_pipeline.curve import scenarios
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS
from ttf_pipeline_tests.curves import settlements
from ttf_pipeline_tests.helpers import CHECKOUT, shown, ttf, write_prices

NAME = "=<b>x</b>"
LOSSES = ["var_95_eur", "var_99_eur", "es_975_eur"]
SETTINGS = b"""models = ["naive"]
regimes = []
stress.shift = ["Win20=3"]
limits.b = {net_mwh = 6000, stress_loss_eur = 1e6}
limits.nobody.net_mwh = 1
"""
LAST_DAY = date(2020, 4, 1)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """Prices to 20 March, and a book of which April is about to expire."""
    folder = tmp_path_factory.mktemp("desk")
    lake, early = Lake(folder / "lake"), settlements().filter(pl.col("date") <= date(2020, 3, 20))
    lake.store.write("settings.toml", SETTINGS)
    (folder / "book.csv").write_text(f"book,product,mw\n{NAME},Q3 20,10\nb,Apr-20,5\nb,Win20,-2\n")
    ttf("add", "ttf", write_prices(folder / "early.csv", early), lake=lake.address)
    ttf("add", "positions", folder / "book.csv", lake=lake.address)
    ttf("run", lake=lake.address)
    return folder


@pytest.fixture
def next_week(desk, tmp_path):
    lake = Lake(shutil.copytree(desk / "lake", tmp_path / "lake"))
    ttf("add", "ttf", write_prices(tmp_path / "all.csv", settlements()), lake=lake.address)
    return lake


def test_the_curve_the_array_and_the_month_ahead_forecast_agree(desk):
    lake = Lake(desk / "lake")
    rows = lake.read("curve_forecast")
    both = lake.read("next_forecast").join(
        rows, left_on=["contract", "horizon"], right_on=["product", "horizon"]
    )
    assert both.height == 10
    for name in QUANTILE_COLUMNS:
        np.testing.assert_allclose(both[name], both[f"{name}_right"])
    median = np.median(scenarios(lake).of("Win20"), axis=0)
    np.testing.assert_allclose(median, rows.filter(product="2020-WIN")["q50"])


def test_ttf_risk_gives_the_issued_figures_without_dagster_and_stores_nothing(desk):
    def files():
        return {path: path.stat().st_mtime_ns for path in (desk / "lake").rglob("*")}

    before, command = files(), [sys.executable, "-X", "importtime", "-m", "ttf_pipeline", "risk", "--csv"]
    done = subprocess.run(
        [*command, desk / "book.csv", "--lake", desk / "lake"], capture_output=True, cwd=CHECKOUT
    )
    assert b"dagster" not in done.stderr
    assert files() == before
    printed, stored = pl.read_csv(done.stdout), shown("risk", desk / "lake")
    np.testing.assert_allclose(printed.select(LOSSES), stored.select(LOSSES))
    assert printed["book"].to_list()[::2] == stored["book"].to_list()[::2] == [f"'{NAME}", "b", "total"]
    issued = Lake(desk / "lake").read("ledger").filter(model="scenarios")
    assert issued["series"][0] == f"book:{NAME}"
    np.testing.assert_allclose(issued.select(-pl.col("q05", "q01"), "es_975_eur"), stored.select(LOSSES))
    assert "2020-WIN" in ttf("risk", desk / "book.csv", lake=desk / "lake").stdout


def printed(desk, *arguments):
    return pl.read_csv(ttf(*arguments, "--csv", lake=desk / "lake").stdout.encode())


def test_the_stress_table_has_the_users_own_scenario_and_the_command_repeats_it(desk):
    stored = shown("stress", desk / "lake")
    assert stored.filter(book="b", scenario="shift Win20=3")["profit_eur"].item() == -2 * 3 * 4368
    np.testing.assert_allclose(printed(desk, "stress")["profit_eur"], stored["profit_eur"])
    asked = printed(desk, "stress", desk / "book.csv", "--replay", "2020-02-03", "--shift", "-20%")
    assert asked.filter(book="total")["scenario"].to_list() == ["replay 2020-02-03", "shift -20%"]


def test_a_hedge_is_a_list_of_trades_whose_what_if_leaves_the_same_risk(desk, tmp_path):
    hedge = printed(desk, "risk", "--hedge", "Q3 20,Win20")
    hedge.write_csv(tmp_path / "trades.csv")
    cases = printed(desk, "risk", "--what-if", tmp_path / "trades.csv").filter(book="total", horizon=1)
    assert cases["case"].to_list() == ["before", "after"]
    np.testing.assert_allclose(
        cases["es_975_eur"], hedge.select("es_975_eur_before", "es_975_eur_after").row(0)
    )
    assert cases["es_975_eur"][1] < 0.2 * cases["es_975_eur"][0]
    assert "2020-Q3" in ttf("risk", "--hedge", "Q3 20", lake=desk / "lake").stdout


def test_the_long_paths_are_those_of_the_outlook(desk):
    lake = Lake(desk / "lake")
    winter = lake.read("curve_outlook").filter(product="2020-WIN")
    paths = scenarios(lake, months=18).of("Win20")[:, : winter.height]
    np.testing.assert_allclose(np.quantile(paths, 0.95, axis=0), winter["q95"])
    last = winter.row(-1, named=True)
    assert f"{last['q05']:.3f} {last['q95']:.3f}" in " ".join(
        ttf("show", "curve_outlook", lake=lake.address).stdout.split()
    )
    guide = (CHECKOUT / "docs/guides/your-own-model.md").read_text()
    names = {"scenarios": scenarios, "np": np}
    exec(guide[guide.index("def budget") :].split("```")[0], names)
    low, middle, high = names["budget"](lake)
    today = lake.read("curve_forecast").filter(horizon=1)["last_price"][1:13].mean()
    assert low < 0.8 * today < middle < today < 0.8 * high
    assert "TTF winter 2020" in (desk / "lake/out/report.html").read_text()


def test_the_report_keeps_a_books_name_as_text_and_lists_what_it_leaves_out(desk):
    page = (desk / "lake/out/report.html").read_text()
    assert "=&lt;b&gt;x&lt;/b&gt;: daily profit against its value at risk" in page
    assert NAME not in page
    assert 'id="curve"' in page
    assert 'id="storage"' not in page
    assert ">Storage</span>" in page.split('id="left-out"')[1].splitlines()[0]


def test_a_week_later_a_position_has_expired_a_limit_is_breached_and_the_risk_is_scored(
    desk, next_week, monkeypatch
):
    sent = []
    monkeypatch.setattr(book, "notify", lambda _, event, text, **__: sent.append((event, text)))
    assert "TTF 2020-04 expired" in ttf("run", lake=next_week.address).stderr
    # April's purchase no longer offsets the winter's sale.
    breach = "the net volume of b is 8,736 MWh, 146 % of its limit of 6,000"
    assert [(event, breach in text) for event, text in sent] == [("limit_breach", True)]
    status = " ".join(ttf("status", lake=next_week.address).stdout.split())
    assert breach in status
    assert "Unknown book 'nobody'" in status
    made = next_week.read("pnl").filter(book="b", date=date(2020, 3, 23))["pnl_eur"].item()
    scored = next_week.read("track_record").filter(series="book:b").row(0, named=True)
    assert (scored["origin_date"], scored["actual"]) == (date(2020, 3, 20), pytest.approx(made, abs=0.011))
    assert next_week.read("risk_changes")["previous_date"][0] == date(2020, 3, 20)
    assert set(next_week.read("risk_shares")["product"]) == {"2020-Q3", "2020-WIN"}
    assert next_week.read("ledger").filter(series="book:b", horizon=1).height == 2
    assert (
        "row 3: TTF 2020-04 expired"
        in ttf("risk", desk / "book.csv", lake=next_week.address, status=2).stderr
    )


def test_a_lake_with_another_market_alone_gets_its_curve(tmp_path):
    ttf("add", "the", write_prices(tmp_path / "prices.csv", settlements(40)), lake=tmp_path / "lake")
    assert "The curve is forecast from 2019-02-26" in ttf("run", lake=tmp_path / "lake").stdout
    assert set(Lake(tmp_path / "lake").read("curve_outlook")["hub"]) == {"the"}


def test_a_broken_curve_holds_back_neither_the_forecast_nor_its_entry(next_week, monkeypatch):
    monkeypatch.setattr(assets, "_audited_model", lambda *_: 1 / 0)
    for file in Path(next_week.address).glob("out/risk.parquet"):
        file.unlink()
    finished = ttf("run", lake=next_week.address, status=1)
    assert "TTF 2020-05 on 2020-04-02" in finished.stdout.replace("\n", " ")
    assert "curve_forecast: ZeroDivisionError" in finished.stderr
    latest = next_week.read("ledger").filter(origin_date=LAST_DAY)
    assert set(latest["series"]) == {"ttf_month_ahead"}


def test_no_risk_is_issued_on_the_strength_of_an_earlier_audit(next_week, monkeypatch):
    monkeypatch.setattr(assets, "audit_model", lambda *_: 1 / 0)
    assert (
        "audit of risk could not run"
        in ttf("run", "--select", "risk", lake=next_week.address, status=1).stderr
    )
    assert next_week.read("risk")["origin_date"].max() == date(2020, 3, 20)
