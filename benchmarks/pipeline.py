"""The whole pipeline through its command, beside the last release: from nothing, and for one new day.

It takes the real settlements with NBP and storage, or without them six simulated years, and a book.
"""

import compileall
import io
import shutil
import subprocess
import sys
import tarfile
import time
from datetime import date
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from polars.testing import assert_frame_equal

from benchmarks.harness import Figure, best_time
from scripts.readme_table import CHECKOUT, DATA, REAL_FILES
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.simulated import write_simulated_market

FIRST_DAY, DAY_BEFORE, LAST_DAY = date(2019, 1, 2), date(2025, 1, 14), date(2025, 1, 15)
RELEASE, RELEASE_NAME = "3608eba6d4ae7d37a3ce9b5e5988d43b4b468cf8", "release 0.2.0"
BOOK = "book,product,mw\nhedge,Q+2,10\nhedge,S+1,-5\ntrading,M+2,20\ntrading,M+6,-20\n"


def ttf(*arguments: object, code: Path = CHECKOUT) -> tuple[float, float]:
    """Seconds and peak megabytes."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "ttf_pipeline", *map(str, arguments)]
    # A process starts with its parent's peak, so a small one in between does the measuring.
    measure = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    done = subprocess.run(
        [sys.executable, "-c", measure, *command], cwd=code, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return time.perf_counter() - started, int(done.stdout) * (1 if sys.platform == "darwin" else 1024) / 1e6


def last_run_seconds(lake: Lake, group: str | None = None) -> float:
    """The time of the last run's steps, or of one group or step, as Dagster recorded it."""
    from ttf_pipeline.assets.graph import SPECS
    from ttf_pipeline.assets.instance import command_line_instance

    with command_line_instance(lake) as instance:
        steps = instance.get_run_step_stats(instance.get_runs(limit=1)[0].run_id)
    own = (step for step in steps if group in (None, step.step_key, SPECS[step.step_key].group_name))
    return sum(step.end_time - step.start_time for step in own)


def released_code() -> Path:
    """It stays in `build/`, so that its kernels are compiled once."""
    folder = CHECKOUT / "build" / RELEASE
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(folder)
    return folder


def market(folder: Path) -> tuple[dict[str, Path], list[date]]:
    """The files by source, and four trading days in the middle of their last month."""
    (book := folder / "book.csv").write_text(BOOK)
    real = REAL_FILES | {"ttf": DATA / "prices/ttf_contracts_settlements.csv"}
    if all(file.exists() for file in real.values()):
        return real | {"positions": book}, [date(2025, 12, day) for day in (15, 16, 17, 18)]
    files = write_simulated_market(folder, FIRST_DAY, LAST_DAY, desk=True)
    return files | {"positions": book}, [date(2025, 1, day) for day in (10, 13, 14, 15)]


def filled(code: Path, files: dict[str, Path], lake: Path) -> Path:
    # As after an install, whether or not this environment writes bytecode.
    compileall.compile_dir(code / "ttf_pipeline", quiet=1)
    for source, file in files.items():
        ttf("add", source, file, "--lake", lake, code=code)
    # A short run compiles the kernels, so that no timed one does.
    compiling = shutil.copytree(lake, lake.with_suffix(".compiling"))
    ttf("run", "--until", "2020-08-31", "--lake", compiling, code=code)
    return lake


def run() -> list[Figure]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        files, days = market(folder)
        lakes = {code: filled(code, files, folder / code.name) for code in (CHECKOUT, released_code())}
        # The two take turns, so that a slow spell of the machine hits both.
        runs = [
            [ttf("run", "--until", day, "--lake", lake, code=code) for code, lake in lakes.items()]
            for day in (*days, days[-1])
        ]
        ours, theirs = (Lake(lake).read("next_forecast") for lake in lakes.values())
        # The release forecasts no storage.
        shared = ours.filter(ours["series"].is_in(theirs["series"].implode()))
        assert_frame_equal(shared, theirs, check_exact=True)
        assert ours["origin_date"].max() == days[-1]
        sizes = [sum(file.stat().st_size for file in lake.rglob("*")) / 1e6 for lake in lakes.values()]
    (whole, memory), (again, _) = zip(*runs[0], strict=True), zip(*runs[-1], strict=True)
    day = [median(pair[side][0] for pair in runs[1:-1]) for side in (0, 1)]
    works = [
        ("`ttf run` from nothing", whole, {"speedup_target": 1.0}),
        ("its peak memory", memory, {"limit": 1000.0, "unit": "MB"}),
        ("one new day on that lake, the median of three", day, {"speedup_target": 1 / 0.65}),
        ("a run with nothing new", again, {}),
        ("the lake", sizes, {"limit": 130.0, "unit": "MB"}),
    ]
    help_command = [sys.executable, "-m", "ttf_pipeline", "--help"]
    helped, _ = best_time(lambda: subprocess.run(help_command, capture_output=True, check=True))
    return [
        *(Figure(work, own, RELEASE_NAME, other, **aim) for work, (own, other), aim in works),
        Figure("`ttf --help`", helped, limit=0.5),
    ]
