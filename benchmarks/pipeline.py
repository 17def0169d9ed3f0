"""The whole pipeline through its command, on six simulated years: from nothing, and for one new day."""

import subprocess
import sys
import time
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Figure, best_time
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.ingest import add_files
from ttf_pipeline.sources.simulated import write_simulated_market

FIRST_DAY, DAY_BEFORE, LAST_DAY = date(2019, 1, 2), date(2025, 1, 14), date(2025, 1, 15)


def ttf(*arguments: str) -> tuple[float, float]:
    """Seconds and peak megabytes."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "ttf_pipeline", *arguments]
    # A process starts with its parent's peak, so a small one in between does the measuring.
    measure = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    done = subprocess.run(
        [sys.executable, "-c", measure, *command], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return time.perf_counter() - started, int(done.stdout) * (1 if sys.platform == "darwin" else 1024) / 1e6


def run() -> list[Figure]:
    with TemporaryDirectory() as folder:
        lake = Lake(Path(folder) / "lake")
        for source, file in write_simulated_market(Path(folder), FIRST_DAY, LAST_DAY).items():
            add_files(lake, source, [file], simulated=True)
        whole, memory = ttf("run", "--until", str(DAY_BEFORE), "--lake", lake.address)
        day, _ = ttf("run", "--lake", lake.address)
        assert lake.read("next_forecast")["origin_date"].max() == LAST_DAY
    help_command = [sys.executable, "-m", "ttf_pipeline", "--help"]
    helped, _ = best_time(lambda: subprocess.run(help_command, capture_output=True, check=True))
    return [
        Figure("`ttf run` from nothing, on six years", whole, limit=180.0),
        Figure("`ttf run` from nothing, peak memory", memory, limit=2000.0, unit="MB"),
        Figure("one new day on that lake", day, "the run from nothing", whole, limit=20.0),
        Figure("`ttf --help`", helped, limit=0.5),
    ]
