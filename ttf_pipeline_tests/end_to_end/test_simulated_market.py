"""Every standard model on a simulated market: from trades to the report in a browser."""

import shutil
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ttf_pipeline.cli.show import write_report
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline.sources.ingest import add_files
from ttf_pipeline.sources.simulated import write_simulated_market
from ttf_pipeline.targets.month_ahead import TTF
from ttf_pipeline_tests.helpers import ttf

SETTINGS = '[[regimes]]\nname = "calm"\nstart = 2019-08-01\n'
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def lakes(tmp_path_factory):
    """One lake that was run a day earlier and then again, and one that was run once."""
    folder = tmp_path_factory.mktemp("simulated")
    daily, once = Lake(folder / "daily"), Lake(folder / "once")
    daily.store.write("settings.toml", SETTINGS.encode())
    for source, file in write_simulated_market(folder, last_day=date(2020, 3, 17)).items():
        add_files(daily, source, [file], simulated=True)
    shutil.copytree(daily.address, once.address)
    ttf("run", "--until", "2020-03-16", lake=daily.address)
    ttf("run", lake=daily.address)
    return daily, once, ttf("run", lake=once.address)


def test_the_simulated_market_is_seeded(tmp_path):
    def contents(seed):
        files = write_simulated_market(tmp_path, last_day=date(2019, 1, 20), seed=seed)
        return [file.read_bytes() for file in files.values()]

    assert contents(1) == contents(1) != contents(2)


def test_a_run_ends_with_the_labelled_forecast(lakes):
    _, lake, finished = lakes
    assert "SIMULATED. Next forecast: TTF 2020-04 on 2020-03-18" in finished.stdout.split("\n\n")[-1]
    assert tuple(lake.read("next_forecast")["model"].unique(maintain_order=True)) == TTF.models
    assert lake.read("benchmarks")["simulated"].all()
    assert set(lake.read("ttf_rolls")["gap_basis"]) <= {"window_vwap", "day_vwap"}


def test_a_new_day_gives_the_same_tables_as_a_run_from_nothing(lakes):
    daily, once, _ = lakes
    for name in all_tables().keys() - {"ledger", "track_record"}:
        assert_frame_equal(daily.read(name), once.read(name), check_exact=True)


def test_no_model_is_far_better_than_the_last_close_on_a_random_walk(lakes):
    scores = (
        lakes[1].read("benchmarks").filter(series=TTF.name, protocol="walk_forward", regime="all", horizon=1)
    )
    on_every_day = scores.filter(~pl.col("model").str.contains("storage|nbp"))
    assert on_every_day["n"].n_unique() == 1
    assert scores["mae_ratio"].min() > 0.9 * scores.filter(model="last_close")["mae_ratio"].item()


def test_every_table_prints_plainly_within_80_columns(lakes):
    lake = lakes[0]
    for name in filter(lake.is_built, all_tables()):
        finished = ttf("show", name, lake=lake.address)
        assert "SIMULATED" in finished.stderr
        assert "\x1b" not in finished.stdout
        assert max(map(len, finished.stdout.splitlines())) <= 80, name


def open_report(browser, lake, width=1366, height=768):
    page = browser.new_context(offline=True, viewport={"width": width, "height": height}).new_page()
    trouble = []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("request", lambda request: request.url.startswith("http") and trouble.append(request.url))
    page.goto(f"file://{lake.address}/out/report.html", timeout=120_000)
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    assert trouble == []
    return page


@pytest.mark.parametrize(("width", "height"), [(1366, 768), (390, 844)])
def test_the_report_works_offline_and_shows_the_forecast_of_the_table(browser, lakes, width, height):
    lake = lakes[0]
    page = open_report(browser, lake, width, height)
    row = lake.read("next_forecast").row(0, named=True)
    assert [page.inner_text(f"#{n}") for n in ("mean", "q05", "q95")] == [
        f"{row[n]:.2f}" for n in ("mean", "q05", "q95")
    ]
    assert page.get_attribute("#target-date", "datetime") == "2020-03-18"
    assert page.locator("#forecast-tile").bounding_box()["y"] < height
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator(".chart.js-plotly-plot").count() == page.locator(".chart").count() > 15
    assert "Power" in page.inner_text("#left-out")
    page.locator("footer").scroll_into_view_if_needed()
    assert page.locator(".simulated").bounding_box()["y"] == 0


def test_text_in_the_report_stays_text(browser, lakes, tmp_path):
    lake = Lake(shutil.copytree(lakes[0].address, tmp_path / "lake"))
    for name in ("next_forecast", "benchmarks"):
        lake.write(
            name, lake.read(name).with_columns(pl.col("model").replace("ensemble", f"</script>{MARKUP}"))
        )
    write_report(lake)
    page = open_report(browser, lake)
    assert page.locator("img").count() == 0
    assert MARKUP in page.inner_text("dl")
    assert MARKUP in page.locator("#calibration .legend").last.text_content()


def test_export_writes_every_table_that_has_rows(lakes, tmp_path):
    ttf("export", "--format", "parquet", "--to", tmp_path, lake=lakes[0].address)
    assert_frame_equal(pl.read_parquet(tmp_path / "benchmarks.parquet"), lakes[0].read("benchmarks"))
    assert not (tmp_path / "coal.parquet").exists()
