"""The Dagster instance. By default it lives in the lake, so the command line and the UI share a history."""

import json
import logging
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import dagster as dg

from ttf_pipeline.assets.cluster import postgres_url
from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.running import clear_run_marker, killed_runs, mark_running, marked_runs
from ttf_pipeline.lake.store import LocalStore

_UNFINISHED = [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]
_START_TIMEOUT_SECONDS = 600
_SHARED_DATABASES = ("history/runs.db", "history/runs/index.db", "schedules/schedules.db")
_FULL_CHECK_MAX_BYTES = 64 << 20
"""Checking a larger database in full would slow every run. Its header and size still show a truncation."""


def dagster_home(lake: Lake) -> Path:
    """Return DAGSTER_HOME if the user set it. Otherwise configure a folder of our own, without telemetry."""
    if users_home := os.environ.get("DAGSTER_HOME"):
        return Path(users_home)
    home = (lake.store.root if isinstance(lake.store, LocalStore) else Path.cwd()) / ".dagster"
    config: dict[str, Any] = {"telemetry": {"enabled": False}, "nux": {"enabled": False}}
    if url := postgres_url(lake.settings()):
        # By name, so that the password is written to no file and to no message between workers.
        os.environ["TTF_POSTGRES_URL"] = url
        config["storage"] = {"postgres": {"postgres_url": {"env": "TTF_POSTGRES_URL"}}}
    # JSON is YAML too.
    content, store = json.dumps(config, indent=2).encode(), LocalStore(home)
    if store.read("dagster.yaml") != content:
        store.write("dagster.yaml", content)
    return home


@contextmanager
def run_lock(lake: Lake, instance: dg.DagsterInstance, run: dg.DagsterRun) -> Iterator[None]:
    """Record a run as under way and, unless it is a study, lock the lake: two runs would mix their tables."""
    for run_id in close_killed_runs(lake, instance):
        clear_run_marker(lake, run_id)
    lock = nullcontext() if run.job_name.startswith("study_") else lake.store.lock("run")
    with mark_running(lake, run.run_id, run.job_name), lock:
        yield


def close_killed_runs(lake: Lake, instance: dg.DagsterInstance) -> list[str]:
    """Mark runs whose process died as failed, and return the ids of those that the lake recorded.

    Dagster takes a killed run for a running one, and after ten of them its queue launches no more.
    """
    killed, recorded = killed_runs(lake), marked_runs(lake)
    # A run that died before the lake recorded it is known by its age, if the instance is this lake's alone.
    is_private = not instance.is_ephemeral and Path(instance.root_directory).parent == Path(lake.address)
    for record in instance.get_run_records(dg.RunsFilter(statuses=_UNFINISHED)):
        run, idle_seconds = record.dagster_run, time.time() - record.update_timestamp.timestamp()
        never_started = is_private and idle_seconds > _START_TIMEOUT_SECONDS and run.run_id not in recorded
        if run.run_id in killed or never_started:
            if not instance.is_ephemeral:
                _quarantine_damaged([Path(instance.root_directory, f"history/runs/{run.run_id}.db")])
            instance.report_run_failed(run, killed.get(run.run_id, "It was killed."))
    return list(killed)


def command_line_instance(lake: Lake) -> dg.DagsterInstance:
    """Open the instance for a run of `ttf`, with the faster event log where the storage is ours."""
    home = dagster_home(lake)
    # Capturing each step's output would swallow the progress bars, and start two processes a step.
    no_op = {"module": "dagster._core.storage.noop_compute_log_manager", "class": "NoOpComputeLogManager"}
    overrides: dict[str, Any] = {"compute_logs": no_op}
    if "DAGSTER_HOME" not in os.environ and postgres_url(lake.settings()) is None:
        config = {"base_dir": str(home / "history" / "runs")}
        pooled = {"module": "ttf_pipeline.assets.event_log", "class": "PooledEventLog", "config": config}
        overrides["event_log_storage"] = pooled
    # Two commands that start at once would both create its tables.
    with lake.store.lock("dagster"):
        _quarantine_damaged(home / name for name in _SHARED_DATABASES)
        try:
            return dg.DagsterInstance.local_temp(str(home), overrides=overrides)
        except Exception as error:
            if postgres_url(lake.settings()) is None:
                raise
            cause = str(error.__cause__ or error).splitlines()[0]
            raise UserError(f"Dagster's PostgreSQL database cannot be opened: {cause}") from None


def repair_history(lake: Lake) -> None:
    """Quarantine every damaged database before the UI starts, as it also reads each earlier run's own."""
    home = dagster_home(lake)
    with lake.store.lock("dagster"):
        _quarantine_damaged({*(home / name for name in _SHARED_DATABASES), *home.glob("history/runs/*.db")})


def _quarantine_damaged(databases: Iterable[Path]) -> None:
    """Rename each damaged database, so that Dagster starts a new one. No result depends on its history."""
    for database in filter(_is_damaged, databases):
        new_name = f"{database}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S}"
        for suffix in ("-wal", "-shm", "-journal", ""):
            with suppress(FileNotFoundError):
                Path(f"{database}{suffix}").rename(new_name + suffix)
        logging.getLogger(__name__).warning(
            "Warning: some of Dagster's history is damaged, and is put aside as %s. No table is lost.",
            new_name,
        )


def _is_damaged(database: Path) -> bool:
    if not database.is_file():
        return False
    size = database.stat().st_size
    try:
        with closing(sqlite3.connect(database)) as connection:
            connection.execute("SELECT count(*) FROM sqlite_master")
            if size % connection.execute("PRAGMA page_size").fetchone()[0]:
                return True
            is_small = size <= _FULL_CHECK_MAX_BYTES
            return is_small and connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",)
    except sqlite3.DatabaseError as error:
        # A database that is busy, or lies on a full disk, is not damaged.
        return error.sqlite_errorname.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))
