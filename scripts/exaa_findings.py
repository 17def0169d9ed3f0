"""Prints the tables of docs/findings/power.md on `after_exaa`, from files of both auctions' prices.

python -m scripts.exaa_findings [MAIN_FILE EXAA_FILE] [--first DAY] [--last DAY]
"""

import argparse
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from scripts.readme_table import DATA
from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.evaluation.scores import losses
from ttf_pipeline.evaluation.significance import diebold_mariano
from ttf_pipeline.forecasting.power_products import product_scores
from ttf_pipeline.lake import Lake
from ttf_pipeline.models import make_model
from ttf_pipeline.models.power.after_exaa import AFTER_EXAA, EXAA_MODELS
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.ingest import add_files
from ttf_pipeline.sources.options import AddOptions
from ttf_pipeline.targets.power import power_dataset

FILES = [DATA / "drivers/de_day_ahead_2020_2026.csv", DATA / "drivers/de_exaa_2020_2025.csv"]
FIRST_DAY = date(2024, 4, 3)
"""Every setting was chosen on earlier days."""
WARM_UP = timedelta(days=90)
"""The base and peak intervals learn from earlier forecasts, of which `ttf run` keeps about as many."""
TABLES = ("power_hourly", "power_quarter_hourly", "exaa", "exaa_quarter_hourly")


def row(label: str, scores: pl.DataFrame) -> str:
    ours, peer = (scores.filter(model=model).row(0, named=True) for model in EXAA_MODELS)
    figures = [peer["mae"], ours["mae"], peer["crps"], ours["crps"]]
    cells = [label, *(f"{figure:.2f}" for figure in figures), f"{ours['mae'] / peer['mae']:.3f}"]
    return f"| {' | '.join(cells)} | {100 * ours['coverage_90']:.1f} % |"


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("files", nargs="*", type=Path, default=FILES)
    parser.add_argument("--first", type=date.fromisoformat, default=FIRST_DAY)
    parser.add_argument("--last", type=date.fromisoformat)
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        lake = Lake(Path(folder))
        for source, file in zip(("power", "exaa"), options.files, strict=True):
            add_files(lake, source, [file], AddOptions(region="DE"))
        tables = {name: clean_table(lake, name) for name in TABLES}
    models, dataset = {name: make_model(name) for name in EXAA_MODELS}, power_dataset(tables, "power_de")
    hours = backtest(models, dataset, start=options.first - WARM_UP, end=options.last).forecasts
    products = product_scores(hours, tables[TABLES[1]], options.first, tables[TABLES[3]])
    scored = losses(hours.filter(pl.col("target_date") >= options.first))
    scores = {"mae": pl.col("error").abs().mean(), "crps": pl.mean("crps"), "coverage_90": pl.mean("covered")}

    print(f"From {products['first_date'].min()!s} to {products['last_date'].max()!s}.\n")
    print("| | MAE of `exaa` | ours | CRPS of `exaa` | ours | MAE ratio | our 90 % interval covers |")
    print("| --- " * 7 + "|")
    for (product,), own in products.group_by("product", maintain_order=True):
        print(row(f"`{product}`", own))
    by_weekday = scored.sort(pl.col("target_date").dt.weekday(), maintain_order=True)
    for (weekday,), own in by_weekday.group_by(pl.col("target_date").dt.strftime("%A"), maintain_order=True):
        print(row(f"{weekday}s' hours", own.group_by("model").agg(**scores)))
    miss = pl.col("error").abs()
    gain = miss.filter(model=AFTER_EXAA).mean() - miss.filter(pl.col("model") != AFTER_EXAA).mean()
    daily = scored.group_by("target_date").agg(gain=gain).sort("target_date")["gain"].to_numpy()
    print(
        f"\nThe Diebold-Mariano test on daily mean absolute errors gives p = {diebold_mariano(daily, 1):.1g}."
    )


if __name__ == "__main__":
    main()
