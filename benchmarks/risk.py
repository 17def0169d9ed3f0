"""`ttf risk` and `ttf stress` on a large file, and what the curve and a desk's books add to a run."""

import shutil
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
DESK_POSITIONS, DESK_BOOKS = 10_000, 200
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


def new_day(lake: Lake) -> tuple[float, float]:
    """Its seconds and peak megabytes, after a run up to the day before."""
    for until in (DAY_BEFORE, LAST_DAY):
        measured = ttf("run", "--until", until, "--models", "naive", "--lake", lake.address)
    assert lake.read("risk")["origin_date"].max() == LAST_DAY
    return measured


def run() -> list[Figure]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        lake, files = Lake(folder / "lake"), write_simulated_market(folder, FIRST_DAY, LAST_DAY, desk=True)
        for source, file in (files | {"positions": write_positions(folder / "book.csv", 20, 1)}).items():
            add_files(lake, source, [file], simulated=True)
        large, desk = write_positions(folder / "large.csv", POSITIONS, BOOKS), folder / "desk"
        risk, _ = best_time(lambda: ttf("risk", large, "--lake", lake.address))
        stress, _ = best_time(lambda: ttf("stress", large, "--lake", lake.address))
        many = write_positions(folder / "many.csv", DESK_POSITIONS, DESK_BOOKS)
        add_files(Lake(shutil.copytree(lake.address, desk)), "positions", [many], simulated=True)
        (one_book, _), (all_books, memory) = new_day(lake), new_day(Lake(desk))
        group, outlook = last_run_seconds(lake, "curve"), last_run_seconds(lake, "curve_outlook")
    on_the_desk = f"{DESK_POSITIONS:,} positions in {DESK_BOOKS} books"
    return [
        Figure(f"`ttf risk` on {POSITIONS:,} positions in {BOOKS} books", risk, limit=3.0),
        Figure("`ttf stress` on the same", stress, limit=3.0),
        Figure("the outlook on a new day", outlook, limit=1.0),
        Figure("the rest of the curve and one book on that day", group - outlook, limit=1.5),
        Figure(f"a new day with {on_the_desk}", all_books, "one book", one_book, limit=one_book + 10),
        Figure("its peak memory", memory, limit=1200.0, unit="MB"),
    ]
