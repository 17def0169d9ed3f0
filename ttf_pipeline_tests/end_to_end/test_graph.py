"""The definitions, as the UI gets them."""

import dagster as dg
import pytest

from ttf_pipeline.assets.automation import every_partition
from ttf_pipeline.definitions import build_definitions
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline_tests.helpers import ttf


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
    result = job.execute_in_process(tags=every_partition(lake.settings().partition_keys))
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
