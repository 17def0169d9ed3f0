"""Progress on standard error: bars with the time left in a terminal, plain lines anywhere else."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ttf_pipeline._progress import reporting_to
from ttf_pipeline.cli.common import escape_unprintable, print_err

_SECONDS_BETWEEN_LINES = 5.0
_BAR_WIDTH, _MAX_LABEL_WIDTH = 20, 40


@contextmanager
def showing_progress() -> Iterator[None]:
    if not sys.stderr.isatty():
        with reporting_to(ProgressLines(_SECONDS_BETWEEN_LINES)):
            yield
        return
    from rich import console, progress

    label = progress.TextColumn("{task.description}", markup=False)
    counts = (progress.BarColumn(_BAR_WIDTH), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    columns = (progress.SpinnerColumn(), label, *counts)
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bars:

        def draw(name: str, done: int, total: int) -> None:
            if done == 0:
                for task in bars.task_ids:
                    bars.remove_task(task)
                bars.add_task(escape_unprintable(name)[:_MAX_LABEL_WIDTH], total=total or None)
            else:
                bars.update(bars.task_ids[-1], completed=done)

        with reporting_to(draw):
            yield


class ProgressLines:
    """A progress callback that prints a plain line every few seconds. A total of 0 announces an asset."""

    def __init__(self, first_after_seconds: float = 0.0) -> None:
        self.started_at = time.monotonic()
        self.printed_at = self.started_at + first_after_seconds - _SECONDS_BETWEEN_LINES

    def __call__(self, name: str, done: int, total: int) -> None:
        now = time.monotonic()
        if done == 0:
            self.started_at = now
        if now - self.printed_at < _SECONDS_BETWEEN_LINES or (done == 0 and total):
            return
        self.printed_at = now
        if not total:
            print_err(f"building {name}")
            return
        seconds_left = round((now - self.started_at) * (total - done) / done)
        print_err(f"{name}: {done}/{total}" + (f", about {seconds_left} s left" if seconds_left else ""))
