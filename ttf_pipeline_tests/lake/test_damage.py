"""A lake with a cut or missing file, and a full disk."""

import errno
import os
import shutil
import sqlite3
import sys
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sqlalchemy import Engine, event

from ttf_pipeline.assets.instance import command_line_instance
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.store import LocalStore
from ttf_pipeline_tests.helpers import ttf, webhook, write_prices
from ttf_pipeline_tests.markets import random_bars

BARS = random_bars(60)
LAST_DAY = BARS["date"].max()
SETTINGS = 'models = ["naive"]\nregimes = []\n'
MANIFEST, SPARE = "raw/manifest.json", "raw/manifest.spare.json"


def cut(file, share=0.5):
    content = file.read_bytes()
    file.write_bytes(remains := content[: int(len(content) * share)])
    return remains


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, is_last = tmp_path_factory.mktemp("files"), BARS["date"] == LAST_DAY
    return [
        write_prices(folder / f"{name}.csv", BARS.filter(is_last == (name == "new")))
        for name in ("old", "new")
    ]


@pytest.fixture
def lake(tmp_path, files):
    ttf("add", "ttf", files[0], lake=tmp_path / "lake")
    (tmp_path / "lake/settings.toml").write_text(SETTINGS)
    return tmp_path / "lake"


@pytest.mark.parametrize("share", [None, 0, 0.5], ids=["missing", "empty", "cut"])
def test_a_damaged_manifest_is_restored_from_its_spare_copy(lake, files, share, caplog):
    remains = (lake / MANIFEST).unlink() if share is None else cut(lake / MANIFEST, share)
    ttf("add", "ttf", files[1], lake=lake)
    assert "restored from its spare copy" in caplog.text
    assert [file.read_bytes() for file in lake.glob("raw/*.damaged-*")] == ([remains] if remains else [])
    (lake / SPARE).unlink()
    assert [file.name for file in raw_files(Lake(lake))] == ["old.csv", "new.csv"]


@pytest.mark.parametrize("spare", [None, b"", b"[]"], ids=["no spare", "a cut spare", "an older spare"])
@pytest.mark.parametrize("manifest", [None, b""], ids=["missing", "empty"])
def test_without_a_good_spare_copy_the_lake_is_refused_and_left_alone(lake, files, manifest, spare):
    for key, content in ((MANIFEST, manifest), (SPARE, spare)):
        (lake / key).unlink() if content is None else (lake / key).write_bytes(content)
    before = contents(lake)
    for command in (["add", "ttf", files[1]], ["run"], ["status"]):
        assert "manifest.json: is damaged or missing" in ttf(*command, lake=lake, status=2).stderr
    assert contents(lake) == before


@pytest.mark.parametrize("content", [None, b"", b'{"format_ver'])
def test_a_lake_that_lost_its_marker_is_not_taken_for_a_new_real_one(lake, files, content):
    (lake / "lake.json").unlink() if content is None else (lake / "lake.json").write_bytes(content)
    before = contents(lake)
    assert "lake.json: is " in ttf("add", "ttf", files[1], lake=lake, status=2).stderr
    assert contents(lake) == before


def test_empty_settings_are_named(lake):
    cut(lake / "settings.toml", 0)
    assert "settings.toml is empty" in ttf("files", lake=lake).stderr


@pytest.mark.parametrize("name", ["old.csv", "renamed.csv"])
@pytest.mark.parametrize("is_missing", [False, True])
def test_a_cut_original_is_named_and_adding_it_again_restores_it(lake, files, tmp_path, name, is_missing):
    original = lake / raw_files(Lake(lake))[0].key
    original.unlink() if is_missing else cut(original)
    assert str(original) in ttf("status", lake=lake).stdout
    again = shutil.copy(files[0], tmp_path / name)
    assert f"Restored {original}" in ttf("add", "ttf", again, lake=lake).stdout
    assert (original.read_bytes(), len(raw_files(Lake(lake)))) == (files[0].read_bytes(), 1)
    assert str(original) not in ttf("status", lake=lake).stdout


def test_with_all_that_can_be_rebuilt_cut_and_a_ledger_entry_too_the_next_forecast_comes(lake, files, caplog):
    ttf("run", "--select", "ledger", lake=lake)
    before = Lake(lake).read("predictions")
    (entry,) = lake.glob("out/ledger_entries/*")
    for folder in ("core", "out", "raw/ttf/parsed", ".dagster"):
        for file in contents(lake / folder):
            cut(file)
    said = ttf("status", lake=lake).stdout
    assert all(str(file) in said for file in (entry, lake / "out/next_forecast.parquet"))

    ttf("add", "ttf", files[1], lake=lake)
    assert str(entry) in ttf("run", "--select", "ledger", lake=lake).stderr
    assert set(Lake(lake).read("ledger")["origin_date"]) == {LAST_DAY}
    assert_frame_equal(
        Lake(lake).read("predictions").filter(pl.col("origin_time") <= before["origin_time"].max()), before
    )
    aside = {file.name.split(".damaged")[0] for file in lake.glob(".dagster/**/*.damaged-*")}
    assert aside == {"runs.db", "index.db", "schedules.db"}
    assert "runs.db.damaged-" in caplog.text


def test_a_study_does_again_the_task_whose_result_is_cut(lake, monkeypatch):
    for task in ("cut", "whole"):
        Lake(lake).write_frame(f"out/studies/thesis/{task}.parquet", BARS)
    cut(lake / "out/studies/thesis/cut.parquet")
    monkeypatch.setattr("ttf_pipeline.cli.run.bring_up_to_date", lambda *_: [])
    monkeypatch.setattr("ttf_pipeline.cli.run.launch", lambda *_: sys.exit(0))
    ttf("study", "thesis", lake=lake)
    assert Lake(lake).store.keys("out/studies") == ["out/studies/thesis/whole.parquet"]


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    command_line_instance(Lake(folder)).dispose()
    return folder


@pytest.mark.parametrize(
    "damage",
    [lambda c: c, lambda c: c[:50], lambda c: c[:-100], lambda c: c[:8192] + bytes(len(c) - 8192)],
    ids=["none", "in the header", "in the last page", "zeros"],
)
def test_a_database_of_dagsters_is_put_aside_only_if_it_is_damaged(history, tmp_path, damage):
    database = shutil.copytree(history, tmp_path / "lake") / ".dagster/history/runs.db"
    whole = database.read_bytes()
    database.write_bytes(remains := damage(whole))
    with command_line_instance(Lake(tmp_path / "lake")) as instance:
        assert instance.get_runs() == []
    assert [file.read_bytes() for file in database.parent.glob("*.damaged-*[0-9]")] == [remains] * (
        remains != whole
    )


def refuse_writes(monkeypatch, start):
    write = LocalStore._replace

    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(
        LocalStore,
        "_replace",
        lambda self, key, fill: write(self, key, no_space if key.startswith(start) else fill),
    )


@pytest.mark.parametrize("full_at", ["raw/ttf/", "raw/ttf/parsed/", SPARE, MANIFEST])
def test_a_full_disk_in_an_add_is_one_line_and_the_file_does_not_count(lake, files, monkeypatch, full_at):
    stored = Lake(lake).store.keys("raw/ttf")
    refuse_writes(monkeypatch, full_at)
    (line,) = ttf("add", "ttf", files[1], lake=lake, status=2).stderr.splitlines()
    assert "No space left" in line
    assert ([file.name for file in raw_files(Lake(lake))], Lake(lake).store.keys("raw/ttf")) == (
        ["old.csv"],
        stored,
    )
    assert b"new.csv" not in (Lake(lake).store.read(SPARE) or b"")


@pytest.mark.parametrize("full_at", ["core/", "out/stamps/", "INSERT INTO runs", "INSERT INTO asset_keys"])
def test_a_full_disk_in_a_run_is_one_line_and_reaches_the_webhook(lake, history, monkeypatch, full_at):
    def full_database(_connection, _cursor, statement, *_):
        if statement.startswith(full_at):
            raise sqlite3.OperationalError("database or disk is full")

    shutil.copytree(history / ".dagster", lake / ".dagster")
    refuse_writes(monkeypatch, full_at)
    event.listen(Engine, "before_cursor_execute", full_database)
    try:
        with webhook() as (url, received):
            (lake / "settings.toml").write_text(f'{SETTINGS}[daily]\nwebhook_url = "{url}"')
            said = ttf("run", "--select", "ttf_bars", lake=lake, status=2).stderr
    finally:
        event.remove(Engine, "before_cursor_execute", full_database)
    assert said.splitlines() == [f"Error: {message['text']}" for message in received]
    assert said.startswith("Error: The disk is full")


@pytest.mark.parametrize("key", [MANIFEST, "raw/ttf/a.csv", "out/ledger_entries/a.parquet", "lake.json"])
def test_what_cannot_be_rebuilt_is_flushed_before_its_rename_and_its_folder_after(tmp_path, monkeypatch, key):
    flushed, target = [], tmp_path / key
    monkeypatch.setattr(os, "fsync", lambda file: flushed.append((os.fstat(file), target.exists())))
    LocalStore(tmp_path).write(key, b"whole")
    expected = [(target, False), *((tmp_path / folder, True) for folder in Path(key).parents)]
    assert [(status.st_ino, renamed) for status, renamed in flushed] == [
        (p.stat().st_ino, r) for p, r in expected
    ]
    assert flushed[0][0].st_size == len(b"whole")
