"""Print the tables of docs/findings/storage.md, from AGSI's history: python -m scripts.storage_findings"""

import subprocess
import sys
from tempfile import TemporaryDirectory

import polars as pl

from scripts.readme_table import DATA
from ttf_pipeline.forecasting.storage import backtest_scores
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables.storage import OUTLOOK

COUNTRIES = ("DE", "NL", "FR", "IT", "AT")
FILES = (
    *((region, DATA / f"drivers/agsi_{region.lower()}_full_2011_2026.tsv") for region in COUNTRIES),
    ("EU", DATA / "drivers/agsi_website_export_eu_2015_2022.csv"),
    ("EU", DATA / "drivers/agsi_eu_de_2020_2026.csv"),
)
FIRST_YEAR, CRISIS_YEARS = 2018, (2021, 2022)


def pooled_scores(backtest: pl.DataFrame) -> pl.DataFrame:
    return backtest_scores(backtest.lazy().with_columns(region=pl.lit("")))


def show(title: str, scores: pl.DataFrame, rows: str, values: tuple[str, ...]) -> None:
    for value in values:
        print(f"{title}: {value}\n{scores.pivot('horizon', index=rows, values=value)}\n")


def main() -> None:
    with TemporaryDirectory() as lake:
        additions = [("add", "storage", file, "--region", name) for name, file in FILES if name in COUNTRIES]
        for words in (*additions, ("run", "--select", "storage_backtest")):
            command = [sys.executable, "-m", "ttf_pipeline", *words, "--lake", lake]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        backtest = Lake(lake).read("storage_backtest").filter(pl.col("origin_date").dt.year() >= FIRST_YEAR)
    crisis, ours = pl.col("origin_date").dt.year().is_in(CRISIS_YEARS), pl.col("model") == OUTLOOK
    groups = {str(year): pl.col("origin_date").dt.year() == year for year in CRISIS_YEARS}
    groups |= {"other years": ~crisis} | {name: pl.col("region") == name for name in COUNTRIES}
    parts = pl.concat(
        pooled_scores(backtest.filter(rows)).filter(ours).with_columns(part=pl.lit(name))
        for name, rows in groups.items()
    )
    plain = {"tbl_hide_column_data_types": True, "tbl_hide_dataframe_shape": True}
    with pl.Config(tbl_formatting="ASCII_MARKDOWN", float_precision=3, **plain):
        show("All", pooled_scores(backtest), "model", ("n", "mae", "mae_ratio", "crps_ratio", "coverage_90"))
        show("The outlook", parts, "part", ("mae_ratio", "crps_ratio", "coverage_90"))


if __name__ == "__main__":
    main()
