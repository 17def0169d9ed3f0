"""Dagster's own state: in the lake by default, so that the command line and the UI share one history."""

import json
import os
from pathlib import Path
from typing import Any

import dagster as dg

from ttf_pipeline.assets.cluster import postgres_url
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.store import LocalStore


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
        return dg.DagsterInstance.local_temp(str(home), overrides=overrides)
