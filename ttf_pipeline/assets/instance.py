"""Dagster's own state: in the lake by default, so that the command line and the UI share one history."""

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
from ttf_pipeline.lake.running import forget, killed_runs, noted_runs, under_way
from ttf_pipeline.lake.store import LocalStore

_UNFINISHED = [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]
_SECONDS_TO_START = 600
_SHARED_DATABASES = ("history/runs.db", "history/runs/index.db", "schedules/schedules.db")
_CHECKED_WHOLE_BYTES = 64 << 20
"""Reading a larger database would slow every run. A cut shows in its header and its size alone."""


def dagster_home(lake: Lake) -> Path:
    """DAGSTER_HOME if the user set one; else a folder that we configure, with telemetry off."""
    if chosen := os.environ.get("DAGSTER_HOME"):
        return Path(chosen)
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
def holding(lake: Lake, instance: dg.DagsterInstance, run: dg.DagsterRun) -> Iterator[None]:
    """For the whole of a run. Two at once would leave tables of both, so all but the studies take turns."""
    for run_id in close_killed_runs(lake, instance):
        forget(lake, run_id)
    turn = nullcontext() if run.job_name.startswith("study_") else lake.store.lock("run")
    with under_way(lake, run.run_id, run.job_name), turn:
        yield


def close_killed_runs(lake: Lake, instance: dg.DagsterInstance) -> list[str]:
    """Dagster takes a killed run for a running one, and after ten of them its queue launches no more."""
    killed, noted = killed_runs(lake), noted_runs(lake)
    # One that died before it left its note is known by its age, where the history is this lake's alone.
    own_history = not instance.is_ephemeral and Path(instance.root_directory).parent == Path(lake.address)
    for record in instance.get_run_records(dg.RunsFilter(statuses=_UNFINISHED)):
        run, overdue = (
            record.dagster_run,
            time.time() - record.update_timestamp.timestamp() > _SECONDS_TO_START,
        )
        if run.run_id in killed or (own_history and overdue and run.run_id not in noted):
            if not instance.is_ephemeral:
                _put_aside_if_damaged([Path(instance.root_directory, f"history/runs/{run.run_id}.db")])
            instance.report_run_failed(run, killed.get(run.run_id, "It was killed."))
    return list(killed)


def command_line_instance(lake: Lake) -> dg.DagsterInstance:
    home = dagster_home(lake)
    # Capturing each step's output would swallow the progress bars, and start two processes a step.
    silent = {"module": "dagster._core.storage.noop_compute_log_manager", "class": "NoOpComputeLogManager"}
    overrides: dict[str, Any] = {"compute_logs": silent}
    if "DAGSTER_HOME" not in os.environ and postgres_url(lake.settings()) is None:
        folder = {"base_dir": str(home / "history" / "runs")}
        pooled = {"module": "ttf_pipeline.assets.event_log", "class": "PooledEventLog", "config": folder}
        overrides["event_log_storage"] = pooled
    # Two commands that start at once would both create its tables.
    with lake.store.lock("dagster"):
        _put_aside_if_damaged(home / name for name in _SHARED_DATABASES)
        try:
            return dg.DagsterInstance.local_temp(str(home), overrides=overrides)
        except Exception as error:
            if postgres_url(lake.settings()) is None:
                raise
            cause = str(error.__cause__ or error).splitlines()[0]
            raise UserError(f"Dagster's PostgreSQL database cannot be opened: {cause}") from None


def mend_history(lake: Lake) -> None:
    """For the UI, which also reads each earlier run's own database."""
    home = dagster_home(lake)
    with lake.store.lock("dagster"):
        _put_aside_if_damaged({*(home / name for name in _SHARED_DATABASES), *home.glob("history/runs/*.db")})


def _put_aside_if_damaged(databases: Iterable[Path]) -> None:
    """Dagster then starts a new one. No result depends on its history."""
    for database in filter(_is_damaged, databases):
        aside = f"{database}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S}"
        for ending in ("-wal", "-shm", "-journal", ""):
            with suppress(FileNotFoundError):
                Path(f"{database}{ending}").rename(aside + ending)
        logging.getLogger(__name__).warning(
            "Warning: some of Dagster's history is damaged, and is put aside as %s. No table is lost.",
            aside,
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
            is_small = size <= _CHECKED_WHOLE_BYTES
            return is_small and connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",)
    except sqlite3.DatabaseError as error:
        # A database that is busy, or lies on a full disk, is not damaged.
        return error.sqlite_errorname.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))
