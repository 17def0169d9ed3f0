"""Progress on standard error: bars with the time left in a terminal, plain lines anywhere else."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ttf_pipeline._progress import reporting_to
from ttf_pipeline.cli.common import printable, tell

_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def showing_progress() -> Iterator[None]:
    if not sys.stderr.isatty():
        with reporting_to(ProgressLines(_SECONDS_BETWEEN_LINES)):
            yield
        return
    from rich import console, progress

    label = progress.TextColumn("{task.description}", markup=False)
    counts = (progress.BarColumn(20), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    columns = (progress.SpinnerColumn(), label, *counts)
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bars:

        def draw(name: str, done: int, total: int) -> None:
            if done == 0:
                for task in bars.task_ids:
                    bars.remove_task(task)
                bars.add_task(printable(name)[:40], total=total or None)
            else:
                bars.update(bars.task_ids[-1], completed=done)

        with reporting_to(draw):
            yield


class ProgressLines:
    def __init__(self, first_after_seconds: float = 0.0) -> None:
        self.started = time.monotonic()
        self.printed = self.started + first_after_seconds - _SECONDS_BETWEEN_LINES

    def __call__(self, name: str, done: int, total: int) -> None:
        now = time.monotonic()
        if done == 0:
            self.started = now
        if now - self.printed < _SECONDS_BETWEEN_LINES or (done == 0 and total):
            return
        self.printed = now
        if not total:
            tell(f"building {name}")
            return
        left = round((now - self.started) * (total - done) / done)
        tell(f"{name}: {done}/{total}" + (f", about {left} s left" if left else ""))
