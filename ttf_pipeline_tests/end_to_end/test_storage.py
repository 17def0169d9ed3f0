"""Storage alone, in a lake without any price."""

import shutil
from datetime import date

import polars as pl
from polars.testing import assert_frame_equal

from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS
from ttf_pipeline_tests.helpers import ttf, webhook
from ttf_pipeline_tests.storage_levels import fill_levels, write_levels

TABLES = ("storage_outlook", "storage_milestones", "storage_backtest", "storage_scores")


def test_it_is_audited_issued_and_scored_and_a_new_day_equals_a_run_from_nothing(tmp_path):
    folder, lake = tmp_path / "lake", Lake(tmp_path / "lake")
    regions = [fill_levels("EU", date(2020, 1, 1)), fill_levels("BE", date(2023, 1, 1))]
    file = write_levels(tmp_path / "storage.csv", *regions, fill_levels("SE", date(2023, 6, 28)))
    ttf("add", "storage", file, lake=folder)
    with webhook() as (url, received):
        (folder / "settings.toml").write_text(f'[daily]\nwebhook_url = "{url}"')
        fresh = shutil.copytree(folder, tmp_path / "fresh")
        ttf("run", "--until", "2023-06-21", "--select", "ledger", lake=folder)
        printed = " ".join(ttf("run", lake=folder).stdout.split())
        ttf("run", "--select", ",".join(TABLES), lake=fresh)

    assert [message["event"] for message in received] == ["storage_forecast"]
    assert "EU storage is forecast to be" in printed
    assert "SE storage has too few days" in printed
    for name in TABLES:
        assert_frame_equal(lake.read(name), Lake(fresh).read(name), check_exact=True)
        assert "BE" in ttf("show", name, lake=folder).stdout
    outlook = lake.read("storage_outlook")
    assert outlook.group_by("region", "note", maintain_order=True).len().rows() == [
        ("EU", None, 365),
        ("BE", "borrows its seasonal pattern from EU", 365),
    ]
    assert lake.read("audits").filter(model="outlook")["compared"].min() > 0
    issued = lake.read("ledger").filter(model="outlook", origin_date=date(2023, 6, 30))
    same_steps = outlook.join(issued, on=["series", "horizon"], how="semi", maintain_order="left")
    assert issued.height == 12
    assert_frame_equal(issued[QUANTILE_COLUMNS], same_steps[QUANTILE_COLUMNS])
    record = lake.read("track_record").filter(series="storage_eu", model="outlook")
    happened = lake.read("storage").filter(region="EU", date=date(2023, 6, 27))["full_pct"].item()
    assert record.select("horizon", "actual").rows() == [(7, happened)]
    backtest = lake.read("storage_backtest").filter(region="EU", horizon=7)
    assert set(backtest["model"]) == {"outlook", "five_year_pace", "straight_line"}
    assert set(backtest["origin_date"].dt.weekday()) == {1}
    ours = backtest.filter(model="outlook")
    scores = lake.read("storage_scores").filter(region="EU", horizon=7, model="outlook")
    assert_frame_equal(scores["mae",], ours.select(mae=(pl.col("mean") - pl.col("actual")).abs().mean()))
    assert "it borrows its seasonal pattern from EU" in (folder / "out/report.html").read_text()


def test_three_days_say_what_an_outlook_needs(tmp_path):
    file = write_levels(tmp_path / "storage.csv", fill_levels("DE", date(2023, 6, 28)))
    ttf("add", "storage", file, lake=tmp_path / "lake")
    assert "needs 3 unbroken years" in ttf("run", lake=tmp_path / "lake", status=2).stderr
