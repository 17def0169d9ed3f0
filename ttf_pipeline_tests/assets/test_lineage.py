"""The graph in the UI is the flow of the data: each asset reads what it declares, and nothing else."""

import re
import shutil
from dataclasses import replace
from datetime import date
from pathlib import Path

import dagster as dg
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ttf_pipeline.assets.automation import partition_range_tags, run_config
from ttf_pipeline.assets.graph import ASSETS, SPECS
from ttf_pipeline.assets.staleness import is_partitioned, parents
from ttf_pipeline.definitions import build_definitions, job_for
from ttf_pipeline.errors import UserError
from ttf_pipeline.evaluation import backtest, month_ahead_dataset
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline.models import make_model
from ttf_pipeline.sources.ingest import add_files
from ttf_pipeline.sources.simulated import write_simulated_market
from ttf_pipeline.targets import registry
from ttf_pipeline.targets.month_ahead import NBP, TTF
from ttf_pipeline_tests.helpers import CHECKOUT, ttf
from ttf_pipeline_tests.power_markets import power_tables, quarter_prices

SETTINGS = """
models = ["vmd_ica_gru", "vmd_ica_gru_storage_slow", "vmd_ica_gru_nbp_all"]
hybrid = {epochs = 2, networks = 1}
regimes = [{name = "calm", start = 2019-03-01}]
power = {models = ["naive"]}
"""
SPINE = {
    "ttf_bars": {"raw_ttf"},
    "ttf_rolls": {"ttf_bars"},
    "ttf_month_ahead": {"ttf_bars", "ttf_rolls"},
    "nbp_month_ahead": {"nbp_bars", "nbp_rolls", "fx"},
    "decompositions": {"ttf_month_ahead", "nbp_month_ahead", "storage"},
    "causal_decompositions": {"ttf_month_ahead", "nbp_month_ahead", "storage"},
    "trained_models": {"decompositions", "causal_decompositions", "ttf_month_ahead", "nbp_month_ahead"},
    "predictions": {"trained_models"},
    "forecasts": {"predictions", "audits"},
    "next_forecast": {"predictions", "audits"},
    "curve_forecast": {"curve_history", "next_forecast"},
    "risk": {"curve_history", "positions", "risk_audit"},
    "benchmarks": {"forecasts"},
    "ledger": {"next_forecast"},
    "track_record": {"ledger"},
    "report": {"benchmarks", "next_forecast", "track_record"},
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lineage")
    lake = Lake(folder / "lake")
    lake.store.write("settings.toml", SETTINGS.encode())
    for source, file in write_simulated_market(folder, last_day=date(2019, 10, 15), desk=True).items():
        add_files(lake, source, [file], simulated=True)
    quarters = quarter_prices(power_tables(70, date(2019, 8, 7))["power_hourly"])
    quarters.select("time", "price_eur_mwh").write_csv(folder / "power.csv")
    add_files(lake, "power", [folder / "power.csv"], simulated=True)
    ttf("run", "--until", "2019-10-14", lake=lake.address)
    ttf("run", lake=lake.address)
    return lake


@pytest.fixture
def lake(built, tmp_path):
    return Lake(shutil.copytree(built.address, tmp_path / "lake"))


def materialise(lake, *names):
    job = build_definitions(lake).resolve_job_def("forecast")
    tags = partition_range_tags(lake.settings().partition_keys) if any(map(is_partitioned, names)) else None
    return job.execute_in_process(run_config(), asset_selection=list(map(dg.AssetKey, names)), tags=tags)


def test_the_report_does_not_pass_off_the_first_hour_of_power_as_its_days_score(built):
    assert "power" in built.read("benchmarks")["series"]
    titles = re.findall(r"<summary>([^<]+): All days", built.store.read("out/report.html").decode())
    assert "NBP month-ahead" in titles
    assert len(titles) == len({*titles} - {"Power"})


def test_the_graph_holds_the_spine():
    assert [name for name, upstream in SPINE.items() if not upstream <= {*parents(SPECS[name])}] == []


def files_of(lake, name):
    """Where the lake keeps an asset, without its stamp."""
    if name == "intake" or name.startswith("raw_"):
        return lake.store.keys("raw")
    if name == "report":
        return ["out/report.html"]
    folder = all_tables()[name].file().removesuffix(".parquet")
    return [*lake.store.keys(folder), *filter(lake.store.exists, [f"{folder}.parquet"])]


@pytest.fixture(scope="module")
def everything(built, tmp_path_factory):
    """The lake after "Materialize all", which also builds the chains that have no input."""
    lake = Lake(shutil.copytree(built.address, tmp_path_factory.mktemp("everything") / "lake"))
    assert materialise(lake, *SPECS).success
    return lake


@pytest.mark.parametrize("asset", ASSETS, ids=lambda asset: asset.op.name)
def test_an_asset_builds_from_its_upstream_assets_alone(everything, asset, tmp_path):
    """In a lake that has nothing else: no other table, no stored fit and no cache."""
    lake, names = Lake(tmp_path), [key.path[-1] for key in asset.keys]
    upstream = {parent for name in names for parent in parents(SPECS[name])} - {*names}
    # A lake is its marker, its settings, the status rows, and the things that cannot be built again.
    own = ["lake.json", "settings.toml", "raw/manifest.json", *everything.store.keys("out/ledger_entries")]
    own += everything.store.keys("out/book_entries")
    stamps = [
        key for key in everything.store.keys("out/stamps") if Path(key).parts[2].split(".")[0] in upstream
    ]
    for key in (*own, *stamps, *(key for name in upstream for key in files_of(everything, name))):
        (tmp_path / key).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(everything.store.locate(key), tmp_path / key)
    assert materialise(lake, *names).success
    for name in names:
        if name in all_tables():
            assert_frame_equal(lake.read(name), everything.read(name), check_exact=True)
        assert lake.store.read("out/report.html") in (None, everything.store.read("out/report.html"))


def test_with_each_step_in_a_process_of_its_own_the_tables_are_the_same(built, lake):
    """The steps that once passed their results through the process's memory."""
    names = [
        "forecasts",
        "next_forecast",
        "curve_forecast",
        "curve_spreads",
        "risk",
    ]
    for key in (key for name in names for key in files_of(lake, name)):
        lake.store.delete(key)
    shutil.rmtree(Path(lake.address) / "out/models")
    job = dg.build_reconstructable_job(
        __name__, "job_in_processes", (lake.address, names), None, str(CHECKOUT)
    )
    with dg.instance_for_test() as instance:
        assert dg.execute_job(
            job, instance, tags=partition_range_tags(lake.settings().partition_keys)
        ).success
    for name in names:
        assert built.read(name).height
        assert_frame_equal(lake.read(name), built.read(name), check_exact=True)


def job_in_processes(address, names):
    job = job_for(address, "forecast", None, names)
    # The libraries are imported once for all steps, and our own code anew for each.
    fork = {"forkserver": {"preload_modules": ["dagster", "numba", "scipy.stats", "sqlalchemy", "pytest"]}}
    executor = dg.multiprocess_executor.configured({"max_concurrent": 2, "start_method": fork})
    return job.with_executor_def(executor)


@pytest.mark.parametrize("name", ["forecasts", "next_forecast"])
def test_changed_predictions_change_the_forecasts(built, lake, name):
    for regime in lake.settings().partition_keys:
        lake.write("predictions", lake.read("predictions", [regime]).with_columns(pl.col("mean") + 1), regime)
    assert materialise(lake, name).success
    np.testing.assert_allclose(lake.read(name)["mean"].sort(), built.read(name)["mean"].sort() + 1)


def test_no_forecast_is_issued_without_the_audits_pass(lake):
    lake.write("audits", lake.read("audits").clear())
    with pytest.raises(dg.Failure, match="have not passed the look-ahead audit"):
        materialise(lake, "next_forecast")


def test_a_new_day_rewrites_no_closed_month(lake):
    def chunks():
        names = ("causal_decompositions", "decompositions", "predictions", "forecasts")
        keys = (key for name in names for key in lake.store.keys(f"out/{name}/calm"))
        return {(key, Path(lake.store.locate(key)).stat().st_mtime_ns) for key in keys}

    before = chunks()
    ttf("run", "--until", "2019-10-14", "--select", "forecasts", lake=lake.address)
    assert len(before) > 20
    assert {Path(key).name[:7] for key, _ in chunks() ^ before} == {"2019-10"}


def test_a_chunk_that_was_cut_is_named_and_made_again(built, lake):
    lake.store.write(cut := lake.store.keys("out/predictions/calm")[1], b"cut")
    with pytest.raises(UserError, match=cut):
        lake.read("predictions")
    ttf("run", "--select", "predictions", lake=lake.address)
    assert_frame_equal(lake.read("predictions"), built.read("predictions"), check_exact=True)


def test_a_changed_roll_changes_the_series(lake):
    before, rolls = lake.read("ttf_month_ahead"), lake.read("ttf_rolls")
    lake.write("ttf_rolls", rolls.with_columns(pl.col("gap_eur_mwh") + 1))
    assert materialise(lake, "ttf_month_ahead").success
    moved = lake.read("ttf_month_ahead")["adjusted_close_eur_mwh"] - before["adjusted_close_eur_mwh"]
    assert (moved[0], moved[-1]) == (pytest.approx(rolls.height), 0)


@pytest.mark.parametrize(
    ("table", "change", "protocol"),
    [
        ("causal_decompositions", pl.col("weight").reverse(), "walk_forward"),
        ("decompositions", pl.col("mode_eur_mwh") * 2, "look_ahead"),
    ],
)
def test_a_changed_decomposition_changes_the_forecasts_of_its_protocol(lake, table, change, protocol):
    before = lake.read("forecasts")
    lake.write(table, lake.read(table, ["calm"]).with_columns(change), "calm")
    assert materialise(lake, "trained_models", "predictions", "forecasts").success
    moved = before.filter(lake.read("forecasts")["mean"] != before["mean"])
    assert set(moved["protocol"]) == {protocol}
    assert "naive" not in moved["model"]


def test_models_fed_by_the_table_forecast_as_those_that_decompose_for_themselves(built):
    settings, name = built.settings(), "vmd_ica_gru_storage_slow"
    dataset = month_ahead_dataset(built.read_many(["ttf_bars", "storage"]), settings)
    alone = backtest({name: make_model(name, settings)}, dataset).forecasts.drop_nulls("actual")
    fed = (
        built.read("forecasts")
        .filter(series=TTF.name, model=name, protocol="walk_forward")
        .sort("origin_date")
    )
    assert fed.height > 50
    np.testing.assert_allclose(fed["mean"], alone["mean"], rtol=1e-4)


def test_a_run_with_nothing_new_rebuilds_nothing_and_clears_what_nothing_refers_to(lake):
    def files():
        return {key: Path(lake.store.locate(key)).stat().st_mtime_ns for key in lake.store.keys("out")}

    before, half_written = files(), Path(lake.address) / "out/.killed.partial"
    half_written.write_bytes(b"half")
    lake.store.write("out/models/ttf_month_ahead/walk_forward/dropped/2019-01-01.safetensors", b"old")
    ttf("run", lake=lake.address)
    assert files() == before
    assert not half_written.exists()


def test_a_backfill_regime_by_regime_equals_a_run(built, lake):
    steps = [["decompositions"], ["causal_decompositions"], ["trained_models", "predictions"], ["forecasts"]]
    for folder in (*(name for names in steps for name in names), "models", "stamps"):
        shutil.rmtree(Path(lake.address) / "out" / folder)
    job = build_definitions(lake).resolve_job_def("forecast")
    for names in steps:
        for regime in reversed(lake.settings().partition_keys):
            assert job.execute_in_process(
                partition_key=regime, asset_selection=[*map(dg.AssetKey, names)]
            ).success
        for name in names:
            assert_frame_equal(lake.read(name), built.read(name), check_exact=True)


def test_a_failing_target_holds_back_no_other(lake, monkeypatch):
    def broken(*_):
        raise UserError("NBP is broken.")

    monkeypatch.setattr(registry, "TARGETS", [TTF, replace(NBP, build=broken)])
    shutil.rmtree(Path(lake.address) / "out/ledger_entries")
    shutil.rmtree(Path(lake.address) / "out/stamps")
    finished = ttf("run", "--until", "2019-10-10", lake=lake.address, status=2)
    assert "NBP is broken." in finished.stderr
    assert "Next forecast: TTF" in finished.stdout
    assert "Next forecast: NBP" not in finished.stdout
    assert lake.read("ledger").filter(series="ttf_month_ahead")["origin_date"].max() == date(2019, 10, 10)
