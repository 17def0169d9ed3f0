"""What six regions of storage add to a run: two lakes with the same TTF prices, of which one has them too.

It takes AGSI's history from 2011, or without it as many simulated years. Gas runs `naive` alone, so that the
gas models that read storage do not count.
"""

import os
from datetime import date
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.harness import Figure
from benchmarks.pipeline import ttf
from scripts.findings.storage import FILES
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.simulated import write_simulated_market
from ttf_pipeline_tests.helpers import write_prices
from ttf_pipeline_tests.markets import random_bars

FIRST_DAY, DAYS = date(2011, 1, 2), [date(2026, 3, day) for day in range(9, 14)]


def add_storage(lake: Path, folder: Path) -> None:
    if all(file.exists() for _, file in FILES):
        for region, file in FILES:
            ttf("add", "storage", file, "--region", region, "--lake", lake)
    else:
        ttf("add", "storage", write_simulated_market(folder, FIRST_DAY, DAYS[-1])["storage"], "--lake", lake)


def timed_run(lake: Path, day: date) -> tuple[float, float]:
    """Wall and CPU seconds."""
    before = os.times()
    wall, _ = ttf("run", "--until", day, "--models", "naive", "--lake", lake)
    after = os.times()
    return wall, after.children_user + after.children_system - before.children_user - before.children_system


def run() -> list[Figure]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        prices = write_prices(folder / "prices.csv", random_bars(300, start=date(2025, 2, 3)))
        lakes = folder / "with", folder / "without"
        for lake in lakes:
            ttf("add", "ttf", prices, "--lake", lake)
        add_storage(lakes[0], folder)
        runs, sizes = [], []
        for day in DAYS:
            # The two take turns, so that a slow spell of the machine hits both.
            runs.append([timed_run(lake, day) for lake in lakes])
            sizes.append(
                [sum(f.stat().st_size for f in lake.rglob("*") if f.is_file()) / 1e6 for lake in lakes]
            )
        assert Lake(lakes[0]).read("storage_outlook").height == 6 * 365
    works = []
    for place, clock in enumerate(("wall time", "CPU time")):
        first, *later = ([times[place] for times in pair] for pair in runs)
        new_day = [median(side) for side in zip(*later, strict=True)]
        works.append((f"a run from nothing, in {clock}", first, {"limit": 15.0}))
        works.append((f"a new day, the median of four, in {clock}", new_day, {"limit": 1.5}))
    works.append(("a new lake, with their files", sizes[0], {"limit": 15.0, "unit": "MB"}))
    daily = [(after - before) / (len(DAYS) - 1) for before, after in zip(sizes[0], sizes[-1], strict=True)]
    works.append(("the lake each day", daily, {"unit": "MB"}))
    return [
        Figure(f"what six regions of storage add to {work}", own - other, "all the rest", other, **aim)
        for work, (own, other), aim in works
    ]
