"""The steps of a run on one power market, on generated prices."""

from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from benchmarks.harness import Figure
from benchmarks.pipeline import last_run_seconds, ttf
from ttf_pipeline.lake import Lake
from ttf_pipeline.market.delivery import QUARTERS_FROM
from ttf_pipeline_tests.power_markets import power_tables, quarter_prices

FIRST_DAY, DAYS, FIRST_GATE = date(2021, 9, 1), 1645, "2026-02-26"
GATES = {
    "an ordinary day": "2026-02-27",
    "a month's first day, when the networks are trained": "2026-02-28",
    "a Monday, when the weekly models are": "2026-03-01",
}


def power_steps(lake: Lake, gate: str) -> float:
    ttf("run", "--until", gate, "--lake", lake.address)
    return last_run_seconds(lake)


def run() -> list[Figure]:
    hours, in_quarters = power_tables(DAYS, FIRST_DAY)["power_hourly"], pl.col("date") >= QUARTERS_FROM
    rows = pl.concat([hours.filter(~in_quarters), quarter_prices(hours.filter(in_quarters))])
    with TemporaryDirectory() as folder:
        lake, file = Lake(Path(folder) / "lake"), Path(folder) / "prices.csv"
        rows.select("time", "price_eur_mwh").write_csv(file)
        ttf("add", "power", str(file), "--lake", lake.address)
        first = power_steps(lake, FIRST_GATE)
        added = {day: power_steps(lake, gate) for day, gate in GATES.items()}
        assert lake.read("power_next_quarter_hours").height == 4 * 96
    return [
        Figure(f"a power market's steps on {day}", seconds, "its first run", first, limit=5.0)
        for day, seconds in added.items()
    ]
