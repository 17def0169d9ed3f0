"""Runs on one power zone and on several, on generated prices."""

import subprocess
import sys
import time
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from benchmarks.harness import Figure
from benchmarks.pipeline import last_run_seconds, ttf
from scripts.readme_table import CHECKOUT
from ttf_pipeline.lake import Lake
from ttf_pipeline.market.delivery import QUARTERS_FROM
from ttf_pipeline_tests.power_markets import power_tables, quarter_prices

FIRST_DAY, DAYS, FIRST_GATE = date(2021, 9, 1), 1645, "2026-02-26"
GATES = {
    "an ordinary day": "2026-02-27",
    "a month's first day, when the networks are trained": "2026-02-28",
    "a Monday, when the weekly models are": "2026-03-01",
}
ONE_ZONE_GATES, TWO_ZONE_GATES = ("2026-03-02", "2026-03-03"), ("2026-03-04", "2026-03-05", "2026-03-06")
"""Ordinary days. The first run with two zones builds the second, and is not counted."""
ZONES = ("DE", "NL", "FR", "BE", "AT", "PL", "CZ", "CH", "HU", "DK2")
SHORT_DAYS = 75
"""Enough for every model, and few enough for ten zones from nothing to take a few minutes."""


def add_zone(lake: Lake, zone: str, days: int = DAYS) -> None:
    hours = power_tables(days, FIRST_DAY, seed=ZONES.index(zone))["power_hourly"]
    in_quarters = pl.col("date") >= QUARTERS_FROM
    rows = pl.concat([hours.filter(~in_quarters), quarter_prices(hours.filter(in_quarters))])
    file = Path(lake.address).with_name(f"{zone}.csv")
    rows.select("time", "price_eur_mwh").write_csv(file)
    ttf("add", "power", file, "--region", zone, "--lake", lake.address)


def power_steps(lake: Lake, gate: str) -> float:
    ttf("run", "--until", gate, "--lake", lake.address)
    return last_run_seconds(lake)


def new_days(lake: Lake) -> list[Figure]:
    add_zone(lake, ZONES[0])
    first = power_steps(lake, FIRST_GATE)
    added = {day: power_steps(lake, gate) for day, gate in GATES.items()}
    assert lake.read("power_next_quarter_hours").height == 4 * 96
    one = min(power_steps(lake, gate) for gate in ONE_ZONE_GATES)
    add_zone(lake, ZONES[1])
    two = min([power_steps(lake, gate) for gate in TWO_ZONE_GATES][1:])
    assert lake.read("power_next_quarter_hours").height == 2 * 4 * 96
    return [
        *(
            Figure(f"a power market's steps on {day}", seconds, "its first run", first, limit=5.0)
            for day, seconds in added.items()
        ),
        Figure("what a second zone adds to an ordinary day", two - one, "one zone's day", one, limit=3.0),
    ]


def from_nothing(lake: Lake, zones: int) -> float:
    for zone in ZONES[:zones]:
        add_zone(lake, zone, SHORT_DAYS)
    started, command = (
        time.perf_counter(),
        [sys.executable, "-m", "ttf_pipeline", "run", "--lake", lake.address],
    )
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, check=True)
    seconds = time.perf_counter() - started
    assert lake.read("power_next_forecast").filter(model="ensemble").height == zones * 24
    assert zones == 1 or "power zones: " in done.stderr, done.stderr
    return seconds


def run() -> list[Figure]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        figures = new_days(Lake(folder / "years"))
        one, ten = (from_nothing(Lake(folder / f"zones_{zones}"), zones) for zones in (1, len(ZONES)))
    return [*figures, Figure("`ttf run` from nothing on ten zones", ten, "one zone", one, limit=11 * one)]
