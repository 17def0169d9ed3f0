"""Which runs are under way on a lake, and which were killed.

A run leaves a note and holds a lock of its own. A note whose lock is free is that of a killed run.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from ttf_pipeline.lake.lake import Lake

_FOLDER = ".locks/running"


@contextmanager
def under_way(lake: Lake, run_id: str, job: str) -> Iterator[None]:
    note = f"{_FOLDER}/{run_id}"
    with lake.store.lock(run_id):
        lake.store.write(
            note, f"The run of {job} that began at {datetime.now(UTC):%Y-%m-%d %H:%M} UTC".encode()
        )
        try:
            yield
        finally:
            lake.store.delete(note)
    lake.store.delete(f".locks/{run_id}")


def noted_runs(lake: Lake) -> list[str]:
    return [key.removeprefix(f"{_FOLDER}/") for key in lake.store.keys(_FOLDER)]


def killed_runs(lake: Lake) -> dict[str, str]:
    """By run, a sentence for the user."""
    # The note is read after the lock, so a run that has just ended is not among them.
    free = [run_id for run_id in noted_runs(lake) if not lake.store.is_locked(run_id)]
    notes = {run_id: lake.store.read(f"{_FOLDER}/{run_id}") for run_id in free}
    remedy = "was killed. What it finished is kept: start it again, and it goes on from there."
    return {
        run_id: f"{note.decode(errors='replace') or 'A run'} {remedy}"
        for run_id, note in notes.items()
        if note is not None
    }


def forget(lake: Lake, run_id: str) -> None:
    for key in (f"{_FOLDER}/{run_id}", f".locks/{run_id}"):
        lake.store.delete(key)
