"""A lake written by a release opens whole, and goes on."""

import json
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ttf_pipeline.evaluation import load_fit, month_ahead_dataset
from ttf_pipeline.lake import Lake
from ttf_pipeline.models import make_model
from ttf_pipeline_tests.helpers import shown, ttf

LAST_DAY, NEW_DAY = date(2023, 4, 3), date(2023, 4, 4)
GAS = {"series": "ttf_month_ahead"}


def stored_tables(folder):
    """Read without the product: a table is one Parquet file, or a folder with one for each regime."""
    paths = [*folder.glob("core/*"), *folder.glob("out/*")]
    files = {path.stem: sorted(path.glob("*.parquet")) if path.is_dir() else [path] for path in paths}
    del files["ledger_entries"]
    return {name: pl.concat(map(pl.read_parquet, parts)) for name, parts in files.items() if parts}


def assert_same_rows(frame, stored, tolerance=0):
    # Quantiles are stored in single precision, and read in double.
    stored = stored.cast({pl.Float32: pl.Float64})
    assert_frame_equal(
        frame.select(stored.columns), stored, check_row_order=False, rel_tol=tolerance, abs_tol=0
    )


def test_every_table_opens_with_all_its_rows(old_lake):
    stored, lake = stored_tables(old_lake), Lake(old_lake)
    filled = {name for name, frame in stored.items() if frame.height}
    assert filled >= {"nbp_month_ahead", "storage", "forecasts", "ledger", "track_record", "power_ledger"}
    assert (lake.address, lake.simulated, lake.settings().models) == (str(old_lake), False, ("arch_gjr",))
    for name, frame in stored.items():
        assert_same_rows(lake.read(name), frame)


def test_the_commands_read_it(old_lake):
    for name, frame in stored_tables(old_lake).items():
        assert ttf("show", name, lake=old_lake).stdout
        assert shown(name, old_lake).height == frame.height, name
    assert str(LAST_DAY) in ttf("status", lake=old_lake).stdout
    assert "second_day.csv" in ttf("files", lake=old_lake).stdout
    report = Path(ttf("report", lake=old_lake).stdout.strip())
    mean = Lake(old_lake).read("next_forecast").filter(model="arch_gjr", horizon=1)["mean"].item()
    assert f"{mean:.2f}" in report.read_text()


def test_a_stored_fit_gives_its_stored_forecast(old_lake, release):
    lake = Lake(old_lake)
    file = lake.read("trained_models").filter(model="arch_gjr").sort("fitted_on")["file"][-1]
    dataset = month_ahead_dataset(lake.read_many(["ttf_bars", "nbp_bars", "fx", "storage"]), lake.settings())
    last = lake.read("ttf_month_ahead").height - 1
    history, steps = dataset.history(last), dataset.steps(last, 1)
    if release.name == "0.1.0":
        # That release started from the last VWAP, where today's models start from the last close.
        rows = replace(
            history.target, columns=history.target.columns | {"anchor": history.target["previous"]}
        )
        history, steps = replace(history, target=rows), replace(steps, anchors=steps.last_values)
    again = make_model("arch_gjr").predict(load_fit(lake, file), history, steps)
    issued = lake.read("next_forecast").filter(model="arch_gjr", horizon=1).row(0, named=True)
    assert (again.mean[0], again.quantiles[0, 4]) == pytest.approx((issued["mean"], issued["q05"]), rel=1e-6)


def test_it_takes_a_new_day_and_keeps_its_ledger(old_lake, release):
    before, lake = stored_tables(old_lake), Lake(old_lake)
    entries = {file: file.read_bytes() for file in old_lake.glob("out/ledger_entries/*")}
    assert len(entries) == 3  # Two days of gas, and one of power.

    ttf("add", "ttf", release / "new_day.csv", lake=old_lake)
    ttf("run", lake=old_lake)

    assert json.loads((old_lake / "lake.json").read_text()) == {"format_version": 2, "simulated": False}
    assert lake.read("forecasts").is_unique().all()
    assert {file: file.read_bytes() for file in entries} == entries
    issued_before = pl.col("issued_at") <= before["ledger"]["issued_at"].max()
    assert_same_rows(lake.read("ledger").filter(issued_before), before["ledger"])
    assert_same_rows(lake.read("power_ledger"), before["power_ledger"])
    new = lake.read("ledger").filter(~issued_before, **GAS)
    assert set(new.select("model", "origin_date").rows()) == {("arch_gjr", NEW_DAY), ("naive", NEW_DAY)}
    assert lake.read("next_forecast").select("series", "origin_date").row(0) == (GAS["series"], NEW_DAY)
    record = lake.read("track_record").filter(**GAS)
    assert_same_rows(
        record.filter(pl.col("target_date") <= LAST_DAY), before["track_record"].filter(**GAS), 1e-12
    )
    assert record.filter(target_date=NEW_DAY, model="naive")["horizon"].sort().to_list() == [1, 2]
