"""Two real Celery workers that share Redis, PostgreSQL and an S3 lake, but no folder."""

import os
import subprocess
import sys
import threading
import time
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from scripts.local_cluster import local_cluster, missing_programs
from ttf_pipeline.assets.instance import command_line_instance
from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake, s3
from ttf_pipeline.lake.running import killed_runs, marked_runs
from ttf_pipeline_tests.helpers import ttf, wait_until, write_prices
from ttf_pipeline_tests.markets import random_bars

pytestmark = pytest.mark.skipif(
    bool(missing_programs()), reason="redis-server or PostgreSQL is not installed"
)

SETTINGS = b'models = ["naive"]\nregimes = []\n'
BARS = random_bars(120)


@pytest.fixture(scope="module")
def cluster():
    with local_cluster() as started:
        # The launchers take the address as a provider hands it out.
        url = started.environment["TTF_POSTGRES_URL"]
        started.environment["TTF_POSTGRES_URL"] = url.replace("+psycopg2", "")
        yield started


@pytest.fixture
def bucket(cluster, monkeypatch):
    for name, value in cluster.environment.items():
        if name.startswith("AWS_"):
            monkeypatch.setenv(name, value)
    return "s3://ttf-lake"


def filled(address, folder, bars=BARS):
    ttf("add", "ttf", write_prices(folder / "prices.csv", bars), lake=address)
    Lake(address).store.write("settings.toml", SETTINGS)
    return Lake(address)


def launch(cluster, lake, folder, *arguments):
    command = [sys.executable, "-m", "ttf_pipeline", *arguments, "--lake", lake.address]
    environment = os.environ | cluster.environment
    return subprocess.Popen(
        command, cwd=folder, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )


def last_run_events(instance):
    entries = (entry for run in instance.get_runs(limit=1) for entry in instance.all_logs(run.run_id))
    return [entry.dagster_event for entry in entries if entry.dagster_event]


def test_a_killed_worker_costs_nothing_and_the_tables_equal_a_local_run(
    cluster, bucket, tmp_path, monkeypatch
):
    local, shared = filled(tmp_path / "local", tmp_path), filled(f"{bucket}/killed", tmp_path)
    ttf("run", "--select", "benchmarks,ledger", lake=local.address)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TTF_POSTGRES_URL", cluster.environment["TTF_POSTGRES_URL"])

    with command_line_instance(shared) as instance:
        # The step that issues the forecast waits for this lock, so its worker dies in the middle of it.
        with shared.store.lock("ledger"):
            run = launch(cluster, shared, tmp_path, "run", "--select", "benchmarks,ledger")

            def only_the_ledger_is_left():
                assert run.poll() is None, run.stdout.read()
                time.sleep(1)
                seen = {(event.step_key, event.event_type_value) for event in last_run_events(instance)}
                return {("ledger", "STEP_START"), ("benchmarks", "STEP_SUCCESS")} <= seen

            wait_until(only_the_ledger_is_left, 400, "the ledger's step")
            assert shared.store.is_locked("run")
            assert (len(marked_runs(shared)), killed_runs(shared)) == (1, {})
            workers = {
                event.step_key: event.engine_event_data.metadata["Celery worker"].value.split("@")[0]
                for event in last_run_events(instance)
                if event.is_engine_event and "Celery worker" in event.engine_event_data.metadata
            }
            cluster.kill(workers["ledger"])
        # A worker that starts takes back the steps that have gone unacknowledged for this long.
        Lake(cluster.environment["TTF_LAKE"]).store.write(
            "settings.toml", b"[cluster]\nretry_after_seconds = 5"
        )
        time.sleep(5)
        cluster.start_worker("worker3")
        output, _ = run.communicate(timeout=300)
        of_the_ledger = [e.event_type_value for e in last_run_events(instance) if e.step_key == "ledger"]

    assert run.returncode == 0, output
    assert set(workers.values()) == {"worker1", "worker2"}
    assert (of_the_ledger.count("STEP_START"), of_the_ledger.count("ASSET_MATERIALIZATION")) == (2, 1)
    for name in ("ttf_month_ahead", "trained_models", "forecasts", "benchmarks", "next_forecast"):
        assert_frame_equal(shared.read(name), local.read(name), check_exact=True)
    assert_frame_equal(*(lake.read("ledger").drop("issued_at", "inputs_at") for lake in (shared, local)))


def test_a_failed_check_blocks_what_follows(cluster, bucket, tmp_path):
    slipped = pl.when(pl.col("date") == date(2019, 3, 12)).then(10).otherwise(1)
    lake = filled(f"{bucket}/blocked", tmp_path, BARS.with_columns(pl.col("close_eur_mwh") * slipped))
    settings = (lake.store.read("settings.toml") or b"") + b'\n[accept]\nttf = ["2019-03-12"]\n'
    lake.store.write("settings.toml", settings)
    run = launch(cluster, lake, tmp_path, "run", "--select", "regime_probability")
    output, _ = run.communicate(timeout=300)
    assert run.returncode == 2, output
    assert "no price moves by a factor of 4" in output
    assert [lake.is_built(name) for name in ("ttf_rolls", "ttf_month_ahead", "regime_probability")] == [
        True,
        False,
        False,
    ]


def test_an_s3_lock_admits_one_holder_at_a_time(bucket):
    def count_up():
        store = Lake(f"{bucket}/locks").store
        for _ in range(3):
            with store.lock("counter"):
                store.write("count", (store.read("count") or b"") + b"x")

    threads = [threading.Thread(target=count_up) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert Lake(f"{bucket}/locks").store.read("count") == b"x" * 9


def test_the_s3_lock_of_a_dead_holder_is_taken_over(bucket, monkeypatch):
    monkeypatch.setattr(s3, "LEASE_SECONDS", 0.3)
    store = Lake(f"{bucket}/orphan").store
    store.write(".locks/raw", b"left behind")
    with store.lock("raw"):
        assert store.read(".locks/raw") != b"left behind"
    assert not store.exists(".locks/raw")


def test_a_write_that_is_sent_again_after_a_lost_reply_keeps_the_s3_lock(bucket, monkeypatch):
    monkeypatch.setattr(s3, "LEASE_SECONDS", 1.0)
    monkeypatch.setattr(s3, "LOCK_WAIT_SECONDS", 0.9)
    holder, other = (Lake(f"{bucket}/retried").store for _ in range(2))
    statuses = []

    def send_twice(response, attempts, **_):
        statuses.append(response[0].status_code)
        return 0 if attempts == 1 else None

    holder._client.meta.events.register_first("needs-retry.s3.PutObject", send_twice)
    with holder.lock("run"):
        monkeypatch.setattr(s3, "LOCK_WAIT_SECONDS", 2.5)
        with pytest.raises(UserError, match="still working"), other.lock("run"):
            pass
    assert statuses[:4] == [200, 412] * 2
    assert not other.exists(".locks/run")


def test_a_holder_that_lost_its_s3_lock_writes_nothing_more_and_fails(bucket, monkeypatch):
    holder, other = (Lake(f"{bucket}/lost").store for _ in range(2))
    (held := holder.lock("run")).__enter__()
    other.write(".locks/run", b"taken over")
    # The holder slept through its lease, so no renewal has told it yet.
    monkeypatch.setattr(s3, "LEASE_SECONDS", 0)
    for act in (lambda: holder.write("table", b"late"), lambda: held.__exit__(None, None, None)):
        with pytest.raises(UserError, match="lost its lock"):
            act()
    assert (other.read("table"), other.read(".locks/run")) == (None, b"taken over")


def test_a_missing_bucket_is_named(bucket):
    with pytest.raises(UserError, match="no-such-bucket"):
        Lake("s3://no-such-bucket/lake")
