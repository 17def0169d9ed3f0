"""The storage outlook, for storage.md."""

from pathlib import Path

import polars as pl

from scripts.findings.pages import fixed, percent, quote, write_table
from scripts.findings.workspace import Workspace
from scripts.readme_table import DATA
from ttf_pipeline.forecasting.storage import backtest_scores

COUNTRIES = ("DE", "NL", "FR", "IT", "AT")
FILES = (
    *((region, DATA / f"drivers/agsi_{region.lower()}_full_2011_2026.tsv") for region in COUNTRIES),
    ("EU", DATA / "drivers/agsi_website_export_eu_2015_2022.csv"),
    ("EU", DATA / "drivers/agsi_eu_de_2020_2026.csv"),
)
"""The benchmark of storage takes the EU's too."""
FIRST_YEAR, CRISIS_YEARS = 2018, (2021, 2022)


def outlook(folder: Path) -> None:
    files = [
        ("storage", str(file.relative_to(DATA)), "--region", region)
        for region, file in FILES
        if region in COUNTRIES
    ]
    lake, year = (
        Workspace.build(folder / "agsi", files, ["storage_backtest"]).lake,
        pl.col("origin_date").dt.year(),
    )
    backtest = lake.read("storage_backtest").filter(year >= FIRST_YEAR)
    scores = _pooled_scores(backtest)
    ours, pace, line = (
        scores.filter(model=model) for model in ("outlook", "five_year_pace", "straight_line")
    )
    figures = [
        ("MAE of `outlook`, in points of fill", ours["mae"], 2),
        ("of `five_year_pace`", pace["mae"], 2),
        ("of `straight_line`", line["mae"], 2),
        ("the outlook's MAE over the pace's", ours["mae_ratio"], 3),
        ("its CRPS over the pace's", ours["crps_ratio"], 3),
        ("in the outlook's 90 % interval (%)", 100 * ours["coverage_90"], 0),
        ("in the pace's (%)", 100 * pace["coverage_90"], 0),
    ]
    write_table(
        "storage.scores",
        ([label, *(fixed(v, decimals) for v in values)] for label, values, decimals in figures),
    )
    quote("forecasts at each horizon", *ours["n"])

    groups = {str(crisis): year == crisis for crisis in CRISIS_YEARS} | {
        "other years": ~year.is_in(CRISIS_YEARS)
    }
    rows = []
    for label, chosen in (groups | {region: pl.col("region") == region for region in COUNTRIES}).items():
        own = (
            _pooled_scores(backtest.filter(chosen)).filter(model="outlook").select("mae_ratio", "coverage_90")
        )
        rows.append(
            [label, *(f"{fixed(ratio, 2)}, {percent(coverage, 0)}" for ratio, coverage in own.rows())]
        )
    write_table("storage.groups", rows)


def _pooled_scores(backtest: pl.DataFrame) -> pl.DataFrame:
    return backtest_scores(backtest.lazy().with_columns(region=pl.lit(""))).sort("horizon")
