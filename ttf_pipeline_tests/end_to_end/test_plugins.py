"""A user's own models, series and targets, through the command line."""

import shutil
from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import polars as pl
import pytest

from ttf_pipeline import plugins
from ttf_pipeline.errors import UserError
from ttf_pipeline.forecasting.auditing import audit_series
from ttf_pipeline.forecasting.task import series_tasks
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables.results import AUDITS
from ttf_pipeline.models import make_model, model_names
from ttf_pipeline.settings import Settings
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.targets import month_ahead, registry
from ttf_pipeline.targets.drivers import DRIVER_TABLES
from ttf_pipeline_tests.helpers import ttf, write_prices
from ttf_pipeline_tests.markets import random_bars, rolled_series

BARS = random_bars(220)
MODELS = """
from dataclasses import dataclass
from sklearn.linear_model import Ridge
from ttf_pipeline.models import Forecaster, Prediction, Regressor, calibrated
from ttf_pipeline_tests.markets import Peeking

@dataclass(frozen=True)
class Up(Forecaster):
    driver: str = "brent"
    fails_at: int = 0

    def predict(self, fit, history, steps):
        history.driver(self.driver)
        if len(history) == self.fails_at:
            raise ZeroDivisionError("a bad day")
        return Prediction(steps.anchors + STEP["size"])

STEP = {"size": 1}
MODELS = {
    "up": lambda settings: Up(),
    "one_lag": calibrated(Regressor(Ridge(), lags=1)),
    "two_lags": calibrated(Regressor(Ridge(), lags=2)),
}
"""
FAULTY = """
from ttf_plugin_good import Peeking, Up
MODELS = {"peeking": Peeking(), "typo": Up("brnet"), "crash": Up(fails_at=30), "naive": Up(), "text": "up"}
"""


def plug(monkeypatch, folder, **sources):
    for name, source in sources.items():
        (folder / f"{name}.py").write_text(source)
    monkeypatch.setenv("TTF_PLUGINS", ":".join(str(folder / f"{name}.py") for name in sources))
    monkeypatch.setattr(plugins, "_LOADED", {})


def add_series(lake, file, rows, name, delay):
    rows.write_csv(file)
    return ttf("add", "series", file, "--name", name, "--delay-days", delay, lake=lake)


@pytest.fixture
def lake(tmp_path, monkeypatch):
    """TTF's only default model is `naive`."""
    cheap = replace(month_ahead.TTF, models=("naive",))
    monkeypatch.setattr(registry, "_BUILT_IN", (cheap, *registry._BUILT_IN[1:]))
    ttf("add", "ttf", write_prices(tmp_path / "prices.csv", BARS), lake=tmp_path / "lake")
    return Lake(tmp_path / "lake")


def test_faulty_plugins_are_named_and_an_edit_refits_only_its_own(lake, tmp_path, monkeypatch):
    plug(monkeypatch, tmp_path, good=MODELS, faulty=FAULTY, broken="import no_such_library")
    said = ttf("run", "--select", "benchmarks,ledger", lake=lake.address, status=2).stderr
    for cause in (
        "broken.py is left out: ModuleNotFoundError",
        "peeking is left out of ttf_month_ahead: Look-ahead",
        "Unknown driver 'brnet'. Did you mean 'brent'?",
        "crash is left out of ttf_month_ahead: ZeroDivisionError: a bad day",
        "another model has its name",
        "give an instance of a Forecaster",
    ):
        assert cause in said
    assert set(lake.read("ledger")["model"]) == {"naive", "up", "one_lag", "two_lags"}
    assert lake.read("audits").filter(model="peeking")["leaks"].item() > 0
    scores = {row["model"]: row for row in lake.read("benchmarks").filter(regime="all", horizon=1).to_dicts()}
    assert scores["naive"]["n"] > scores["one_lag"]["n"]
    assert scores["one_lag"]["mae"] != scores["two_lags"]["mae"]
    assert (scores["naive"]["no_change_share"], scores["up"]["no_change_share"]) == (1, 0)
    assert (scores["naive"]["note"], scores["up"]["note"]) == (None, "without brent")
    assert "up ran without brent." in ttf("show", "benchmarks", lake=lake.address).stdout
    assert (
        "no horizon 5: one_lag" in ttf("show", "benchmarks", "--where", "horizon=5", lake=lake.address).stderr
    )

    def written():
        return {file: file.stat().st_mtime_ns for file in (tmp_path / "lake").rglob("2*.safetensors")}

    before, audited = written(), lake.read("audits").filter(model="naive")
    plug(monkeypatch, tmp_path, good=MODELS.replace('"size": 1', '"size": 2'))
    ttf("run", "--select", "forecasts", lake=lake.address)
    assert {file.parent.name for file, time in written().items() if before[file] != time} == {"up"}
    assert lake.read("audits").filter(model="naive").equals(audited)
    up = lake.read("forecasts").filter(model="up")
    np.testing.assert_allclose(up["mean"] - up["origin_price"], 2)
    with pytest.warns(UserWarning, match="benchmarks is older than its inputs"):
        lake.read("benchmarks")

    ttf("add", "ttf", write_prices(tmp_path / "more.csv", random_bars(221)), lake=lake.address)
    assert "the ttf files changed" in ttf("show", "forecasts", lake=lake.address).stderr


def test_a_choice_of_models_keeps_the_days_and_says_what_it_removed(lake, monkeypatch, recwarn):
    usual = replace(month_ahead.TTF, models=("gru", "naive"))
    monkeypatch.setattr(registry, "_BUILT_IN", (usual, *registry._BUILT_IN[1:]))
    (lake.store.root / "settings.toml").write_text("[hybrid]\nepochs = 1\nnetworks = 1\n")
    ttf("run", "--select", "benchmarks", lake=lake.address)
    before = lake.read("benchmarks").filter(model="naive", protocol="walk_forward")
    assert before.filter(regime="all", horizon=1)["n"].item() == 220 - make_model("gru").min_history
    said = ttf("run", "--models", "naive", "--select", "benchmarks", lake=lake.address).stderr
    assert "leaves out gru," in said
    assert lake.read("benchmarks").equals(before)
    assert not [warning for warning in recwarn if "older" in str(warning.message)]


def test_a_planted_series_helps_only_if_it_is_known_in_time(lake, tmp_path):
    rolled = rolled_series(BARS)
    move = (pl.col("close_eur_mwh") / pl.col("previous_close_eur_mwh")).log().shift(-1)
    planted = rolled.select("date", move=move).drop_nulls()
    add_series(lake.address, tmp_path / "early.csv", planted, "early", 0.5)
    add_series(lake.address, tmp_path / "late.csv", planted, "late", 1)
    first = ttf("helps", "early", lake=lake.address).stdout.splitlines()
    assert first[2].endswith("helps")
    assert float(first[2].split()[2]) < 0.1
    ttf("helps", "late", lake=lake.address)
    again = ttf("helps", "late", lake=lake.address).stdout
    assert not again.splitlines()[2].endswith("helps")
    assert "2 trials" in " ".join(again.split())
    assert "Did you mean 'early'" in ttf("helps", "erly", lake=lake.address, status=2).stderr
    assert "no brent data" in ttf("helps", "brent", lake=lake.address, status=2).stderr
    assert "cannot read late" in ttf("helps", "late", "--model", "naive", lake=lake.address, status=2).stderr


def test_a_target_that_reads_ahead_through_its_dataset_fails_the_audit(lake, tmp_path, monkeypatch):
    source = """
from dataclasses import replace
from ttf_pipeline.evaluation import dataset_from_prices
from ttf_pipeline.targets import series_target

def smoothed(target, series, tables, settings):
    rows = tables["series"].filter(name=series)
    return dataset_from_prices(rows["date"], rows["value"].rolling_mean(3, center=True, min_samples=1))

TARGETS = [series_target("fair", unit="GWh"), replace(series_target("ahead", unit="GWh"), build=smoothed)]
"""
    plug(monkeypatch, tmp_path, own=source)
    rows = rolled_series(BARS).select("date", flow="close_eur_mwh")
    for name in ("fair", "ahead"):
        add_series(lake.address, tmp_path / f"{name}.csv", rows, name, 0.75)
    tasks = series_tasks({name: clean_table(lake, name) for name in DRIVER_TABLES}, Settings())
    leaks = {task.series: audit_series(task, AUDITS.empty())["leaks"].sum() for task in tasks}
    assert leaks["fair"] == 0 < leaks["ahead"]


def test_a_lake_runs_no_code_and_its_failed_models_hold_back_no_other(lake, tmp_path, monkeypatch):
    root = lake.store.root
    (root / "settings.toml").write_text('models = ["up"]\n')
    (root / "up.py").write_text(MODELS)
    monkeypatch.chdir(root)
    assert "Unknown model 'up'" in ttf("run", lake=root, status=2).stderr
    assert "up" not in model_names()
    plug(monkeypatch, tmp_path, broken="raise SystemExit")
    assert "broken.py is left out" in ttf("run", "--select", "ledger", lake=root, status=2).stderr
    assert set(lake.read("ledger")["model"]) == {"naive"}
    with pytest.raises(UserError, match=r"broken\.py is left out"):
        make_model("up")


def test_a_series_is_known_by_the_clock_in_amsterdam(tmp_path):
    lake, file = Lake(tmp_path / "lake"), tmp_path / "flows.csv"
    days = [date(2024, 3, day) for day in (29, 30, 31)]
    add_series(lake.address, file, pl.DataFrame({"gas day": days, "GWh": [0.0, -5.0, 7.5]}), "net", 1.125)
    rows = clean_table(lake, "series")
    assert rows["value"].to_list() == [0, -5, 7.5]
    moments = [(3, 30, 2), (3, 31, 1), (4, 1, 1)]
    assert rows["known_at"].to_list() == [datetime(2024, *moment, tzinfo=UTC) for moment in moments]
    assert clean_table(lake, "series", date(2024, 3, 30)).height == 1
    shutil.copy(file, other := tmp_path / "other.csv")
    for flags, cause in (
        (["--name", "net"], "--delay-days"),
        (["--name", "brent", "--delay-days", 1], "built-in"),
        (["--name", "../x", "--delay-days", 1], "small letters"),
        (["--name", "net", "--delay-days", "nan"], "at most"),
    ):
        assert cause in ttf("add", "series", other, *flags, lake=lake.address, status=2).stderr
