"""The definitions, as the UI gets them."""

import base64
import re

import dagster as dg
import polars as pl
import pytest

from ttf_pipeline.assets.automation import partition_range_tags
from ttf_pipeline.assets.metadata import table_metadata
from ttf_pipeline.assets.results import Result
from ttf_pipeline.definitions import build_definitions
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline_tests.helpers import ttf, write_prices
from ttf_pipeline_tests.markets import random_bars, table, trading_days


def test_every_asset_explains_itself_and_every_table_has_a_blocking_check(tmp_path):
    definitions = build_definitions(Lake(tmp_path))
    dg.Definitions.validate_loadable(definitions)
    graph = definitions.resolve_asset_graph()
    for spec in definitions.resolve_all_asset_specs():
        assert spec.description
        assert spec.group_name != "default"
        assert "dagster/code_references" in spec.metadata
    for name in all_tables():
        if not name.startswith("study_"):
            assert graph.get_check_spec(dg.AssetCheckKey(dg.AssetKey(name), "schema")).blocking
            assert "dagster/column_schema" in graph.get(dg.AssetKey(name)).metadata


def test_an_empty_lake_gets_empty_tables_that_say_how_to_begin(tmp_path):
    lake = Lake(tmp_path)
    job = build_definitions(lake).resolve_job_def("forecast")
    result = job.execute_in_process(tags=partition_range_tags(lake.settings().partition_keys))
    assert result.success
    assert (
        "ttf add ttf FILE"
        in result.asset_materializations_for_node("next_forecast")[0].metadata["skipped"].value
    )
    assert {c.check_name for c in result.get_asset_check_evaluations() if not c.passed} == {"freshness"}
    assert lake.read("next_forecast").is_empty()
    assert "ttf demo" in lake.skip_reasons("next_forecast")[0]
    assert "<code>ttf demo</code>" in (tmp_path / "out/report.html").read_text()


def test_a_missing_upstream_partition_is_named_with_how_to_build_it(small_lake):
    ttf("run", "--select", "ttf_month_ahead", lake=small_lake)
    job = build_definitions(Lake(small_lake)).resolve_job_def("forecast")
    with pytest.raises(dg.Failure, match="ttf run --select predictions --regimes other,early,late"):
        job.execute_in_process(partition_key="late", asset_selection=[dg.AssetKey("forecasts")])


def test_every_schedule_and_sensor_is_described_and_no_asset_is_judged_by_its_last_run(tmp_path):
    definitions = build_definitions(Lake(tmp_path))
    assert all(each.description for each in (*definitions.schedules, *definitions.sensors))
    assert not any(spec.freshness_policy for spec in definitions.resolve_all_asset_specs())


def test_an_input_that_lacks_its_newest_files_is_named(small_lake, tmp_path):
    ttf("run", "--select", "ttf_month_ahead", lake=small_lake)
    ttf("add", "ttf", write_prices(tmp_path / "new.csv", random_bars(301).tail(2)), lake=small_lake)
    job = build_definitions(Lake(small_lake)).resolve_job_def("forecast")
    checks = job.execute_in_process(asset_selection=[dg.AssetKey("ttf_rolls")]).get_asset_check_evaluations()
    assert [c.description for c in checks if not c.passed] == [
        "ttf_bars lacks its newest files. Materialise it too, or run `ttf run`."
    ]


def test_a_chain_without_input_is_left_out_and_its_table_says_why(small_lake):
    assert "ttf add positions FILE" in ttf("run", "--select", "risk", lake=small_lake).stdout
    assert [Lake(small_lake).is_built(name) for name in ("curve_history", "fx", "risk")] == [
        True,
        False,
        False,
    ]
    assert "ttf add fx FILE" in ttf("show", "fx", "--csv", lake=small_lake).stderr


def test_a_chart_keeps_its_extremes_and_its_last_day(tmp_path):
    prices = pl.Series([50.0] * 2000).scatter([777, 1201], [339.2, 3.51])
    rows = table("brent", date=trading_days(2000), close_usd_bbl=prices)
    chart = table_metadata(all_tables()["brent"], Result(rows), Lake(tmp_path))["chart"].md_str
    picture = base64.b64decode(chart.partition("base64,")[2][:-1]).decode()
    assert {"339.2", "3.51", str(rows["date"][-1])} <= set(re.findall(">([^<]+)</text>", picture))
