"""Adding and running a day in a lake of two years' daily files, beside a young lake of the same prices."""

import shutil
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import polars as pl

from benchmarks.harness import Figure
from benchmarks.pipeline import BOOK, market, ttf
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables.results import LEDGER
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.ingest import add_files

DAILY_FILES, ENTRIES_A_DAY = 500, 4


def day_files(rows: pl.DataFrame, folder: Path) -> tuple[Path, Path]:
    """One day's prices, and a book that differs from every other day's."""
    day: date = rows["date"][0]
    rows.write_csv(prices := folder / f"ttf {day}.csv")
    (book := folder / f"book {day}.csv").write_text(f"{BOOK}trading,M+3,{day.toordinal() % 1000}\n")
    return prices, book


def add_entries(lake: Lake, days: list[date]) -> None:
    """Each day's forecasts, issued several times."""
    past = lake.read("forecasts").filter(pl.col("origin_date").is_in(days), protocol="walk_forward")
    for (day,), rows in past.partition_by("origin_date", as_dict=True).items():
        for number in range(ENTRIES_A_DAY):
            at = datetime.combine(day, time(20), UTC) + timedelta(minutes=number)
            entry = LEDGER.conform(rows.with_columns(pl.col("mean") + number / 100, issued_at=at))
            lake.write_frame(f"out/ledger_entries/{at:%Y%m%dT%H%M%S.%f}.parquet", entry)


def lakes(folder: Path) -> tuple[list[Lake], list[tuple[Path, Path]]]:
    """The young and the old lake, both up to date, and the files of three more days."""
    (files, new_days), young, everything = market(folder), Lake(folder / "young"), Lake(folder / "everything")
    add_files(everything, "ttf", [files.pop("ttf")])
    bars = clean_table(everything, "ttf_bars", new_days[-1]).select("date", "contract", close="close_eur_mwh")
    days = bars.partition_by("date")
    earlier, daily, new = days[: -DAILY_FILES - 3], days[-DAILY_FILES - 3 : -3], days[-3:]
    pl.concat([*earlier, *daily]).write_csv(whole := folder / "whole.csv")
    for source, file in ({"ttf": whole} | files).items():
        add_files(young, source, [file])
    ttf("run", "--lake", young.address)
    old = Lake(shutil.copytree(young.address, folder / "old"))
    add_entries(old, [rows["date"][0] for rows in daily])
    pl.concat(earlier).write_csv(start := folder / "start.csv")
    for source, file in {"ttf": whole, "nbp": files["nbp"]}.items():
        ttf("remove", source, file.name, "--lake", old.address)
    prices, books = zip(*(day_files(rows, folder) for rows in daily), strict=True)
    # Without prices in the lake, no book is checked against them, which would take minutes.
    for book in books:
        add_files(old, "positions", [book])
    add_files(old, "ttf", [start, *prices])
    add_files(old, "nbp", [files["nbp"]])
    ttf("run", "--lake", old.address)
    return [young, old], [day_files(rows, folder) for rows in new]


def a_day(lake: Lake, prices: Path, book: Path) -> float:
    commands = (["add", "ttf", prices], ["add", "positions", book], ["run"])
    return sum(ttf(*words, "--lake", lake.address)[0] for words in commands)


def run() -> list[Figure]:
    with TemporaryDirectory() as folder:
        both, days = lakes(Path(folder))
        young, old = map(
            median, zip(*([a_day(lake, *files) for lake in both] for files in days), strict=True)
        )
        assert both[0].read("next_forecast").equals(both[1].read("next_forecast"))
    work = f"a day after {DAILY_FILES} files and books, and {DAILY_FILES * ENTRIES_A_DAY:,} ledger entries"
    return [Figure(work, old, "a young lake", young, speedup_target=1 / 1.2)]
