"""Tracks the runs in progress on a lake, and detects those that were killed.

A run writes a marker file and holds a lock of its own. A marker whose lock is free is a killed run's.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from ttf_pipeline.lake.lake import Lake

_FOLDER = ".locks/running"


@contextmanager
def mark_running(lake: Lake, run_id: str, job: str) -> Iterator[None]:
    marker = f"{_FOLDER}/{run_id}"
    with lake.store.lock(run_id):
        lake.store.write(
            marker, f"The run of {job} that began at {datetime.now(UTC):%Y-%m-%d %H:%M} UTC".encode()
        )
        try:
            yield
        finally:
            lake.store.delete(marker)
    lake.store.delete(f".locks/{run_id}")


def marked_runs(lake: Lake) -> list[str]:
    return [key.removeprefix(f"{_FOLDER}/") for key in lake.store.keys(_FOLDER)]


def killed_runs(lake: Lake) -> dict[str, str]:
    """A message for the user about each killed run, by run id."""
    # The marker is read after the lock, so a run that has just ended is not among them.
    unlocked = [run_id for run_id in marked_runs(lake) if not lake.store.is_locked(run_id)]
    markers = {run_id: lake.store.read(f"{_FOLDER}/{run_id}") for run_id in unlocked}
    remedy = "was killed. What it finished is kept: start it again, and it goes on from there."
    return {
        run_id: f"{marker.decode(errors='replace') or 'A run'} {remedy}"
        for run_id, marker in markers.items()
        if marker is not None
    }


def clear_run_marker(lake: Lake, run_id: str) -> None:
    for key in (f"{_FOLDER}/{run_id}", f".locks/{run_id}"):
        lake.store.delete(key)
