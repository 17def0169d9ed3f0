"""`ttf risk` on a large file, and what the curve with one book adds to a run."""

from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks.harness import Figure, best_time
from benchmarks.pipeline import DAY_BEFORE, FIRST_DAY, LAST_DAY, last_run_seconds, ttf
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.ingest import add_files
from ttf_pipeline.sources.simulated import write_simulated_market

POSITIONS, BOOKS = 1000, 20
PRODUCTS = [*(f"M+{n}" for n in range(1, 25)), *(f"Q+{n}" for n in range(1, 7)), "S+1", "S+2", "Y+1"]


def write_positions(file: Path, count: int, books: int) -> Path:
    random = np.random.default_rng(0)
    names = [f"book {number % books}" for number in range(count)]
    columns = {
        "book": names,
        "product": random.choice(PRODUCTS, count),
        "mw": random.integers(-50, 50, count),
    }
    pl.DataFrame(columns).write_csv(file)
    return file


def curve_steps(lake: Lake, until: date) -> float:
    ttf("run", "--until", str(until), "--models", "naive", "--lake", lake.address)
    assert lake.read("risk")["origin_date"].max() == until
    return last_run_seconds(lake, "curve")


def run() -> list[Figure]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        lake, files = Lake(folder / "lake"), write_simulated_market(folder, FIRST_DAY, LAST_DAY, desk=True)
        for source, file in (files | {"positions": write_positions(folder / "book.csv", 20, 1)}).items():
            add_files(lake, source, [file], simulated=True)
        large = write_positions(folder / "large.csv", POSITIONS, BOOKS)
        command, _ = best_time(lambda: ttf("risk", str(large), "--lake", lake.address))
        whole, day = curve_steps(lake, DAY_BEFORE), curve_steps(lake, LAST_DAY)
    return [
        Figure(f"`ttf risk` on {POSITIONS:,} positions in {BOOKS} books", command, limit=3.0),
        Figure("the curve and one book in a run from nothing", whole, limit=10.0),
        Figure("the curve and one book on a new day", day, limit=1.5),
    ]
