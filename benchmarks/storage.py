"""What six regions of storage add to a run: two lakes with the same TTF prices, of which one has them too.

It takes AGSI's history from 2011, or without it as many simulated years. Gas runs `naive` alone, so that the
gas models that read storage do not count.
"""

from datetime import date
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.harness import Figure
from benchmarks.pipeline import ttf
from scripts.storage_findings import FILES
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


def run() -> list[Figure]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        prices = write_prices(folder / "prices.csv", random_bars(300, start=date(2025, 2, 3)))
        lakes = folder / "with", folder / "without"
        for lake in lakes:
            ttf("add", "ttf", prices, "--lake", lake)
        add_storage(lakes[0], folder)
        # The two take turns, so that a slow spell of the machine hits both.
        runs = [
            [ttf("run", "--until", day, "--models", "naive", "--lake", lake)[0] for lake in lakes]
            for day in DAYS
        ]
        assert Lake(lakes[0]).read("storage_outlook").height == 6 * 365
        sizes = [
            sum(file.stat().st_size for file in lake.rglob("*") if file.is_file()) / 1e6 for lake in lakes
        ]
    new_day = [median(pair[side] for pair in runs[1:]) for side in (0, 1)]
    works = [
        ("a run from nothing", runs[0], {"limit": 15.0}),
        ("a new day, the median of four", new_day, {"limit": 1.5}),
        ("the lake, with their files", sizes, {"limit": 15.0, "unit": "MB"}),
    ]
    return [
        Figure(f"what six regions of storage add to {work}", own - other, "all the rest", other, **aim)
        for work, (own, other), aim in works
    ]
