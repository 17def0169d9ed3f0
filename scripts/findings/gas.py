"""The daily gas prices: month-ahead for gas.md, and day-ahead for curve.md."""

from pathlib import Path

import polars as pl

from scripts.findings.pages import fixed, one_row, percent, quote, quote_days, write_table
from scripts.findings.workspace import FRONT_MONTH, THE_DAY_AHEAD, Workspace, pooled
from ttf_pipeline.evaluation import coverage_by_year, month_ahead_dataset, score

MODELS = ("ensemble", "arch_gjr_calibrated", "arch_gjr", "tgarch_sst_log", "tgarch_sst", "naive")
HORIZONS = (1, 5, 10)
FIRST_YEAR, FIRST_DAY_AHEAD_YEAR, CRISIS_YEAR = 2020, 2019, 2022
TTF_DAY_AHEAD, TTF_DAY_AHEAD_SHIFTS = "prices/ttf_day_ahead_daily_eex.csv", (-2, -1)
"""The file's dates run about two days late."""
QUARTER_DAYS = 63

_YEAR = pl.col("target_date").dt.year()


def month_ahead(folder: Path) -> None:
    workspace = Workspace.build(folder / "front_month", [FRONT_MONTH], ["ttf_bars"])
    dataset = month_ahead_dataset(workspace.lake.read_many(["ttf_bars"]))
    forecasts = pooled(workspace.forecasts("live", MODELS, dataset)).filter(_YEAR >= FIRST_YEAR)
    scores, yearly = score(forecasts), coverage_by_year(forecasts)

    def yearly_range(model: str, horizon: int) -> str:
        coverage = yearly.filter(model=model, horizon=horizon)["coverage_90"]
        return f"{fixed(100 * coverage.min(), 1)} to {percent(coverage.max())}"

    rows = []
    for model in MODELS:
        own = [one_row(scores, model=model, horizon=horizon) for horizon in HORIZONS]
        crps = [fixed(row["crps"], 3) for row in own]
        rows.append([f"`{model}`", *crps, percent(own[0]["coverage_90"]), yearly_range(model, 1)])
    write_table("gas.scores", rows)
    ensemble = scores.filter(model="ensemble").sort("horizon")
    write_table(
        "gas.horizons",
        [
            ["coverage, %", *(fixed(100 * share, 1) for share in ensemble["coverage_90"])],
            ["MAE over naive's", *(fixed(ratio, 3) for ratio in ensemble["mae_ratio"])],
        ],
    )

    next_day = forecasts.filter(horizon=1)
    quote_days("days", next_day["target_date"])
    quote("the ensemble's next-day CRPS over naive's", ensemble["crps_ratio"][0])
    peer = one_row(score(next_day, reference="arch_gjr_calibrated"), model="ensemble")
    quote("over arch_gjr_calibrated's, and p", peer["crps_ratio"], peer["dm_crps_p_value"])
    crisis = one_row(score(next_day.filter(_YEAR == CRISIS_YEAR)), model="ensemble")
    share = crisis["n"] * crisis["crps"] / (peer["n"] * peer["crps"])
    quote(f"its share from {CRISIS_YEAR}", percent(share))
    previous = pl.col("contract").shift().over("model", order_by="target_date")
    rolls = one_row(score(next_day.filter(pl.col("contract") != previous), "arch_gjr"), model="ensemble")
    quote("roll days, and its CRPS over arch_gjr's on them", rolls["n"], rolls["crps_ratio"])
    quote("its yearly coverage at ten days", yearly_range("ensemble", 10))
    covered = pl.col("actual").is_between(pl.col("q05"), pl.col("q95")).cast(pl.Float64)
    ten_days = forecasts.filter(model="ensemble", horizon=10).sort("target_date")
    lowest = ten_days.select(covered.rolling_mean(QUARTER_DAYS).min()).item()
    quote(f"its lowest over {QUARTER_DAYS} days", percent(lowest))


def day_ahead(folder: Path) -> None:
    workspace = Workspace.build(folder / "the", [FRONT_MONTH, THE_DAY_AHEAD], ["forecasts"], "ensemble")
    forecasts = pooled(workspace.lake.read("forecasts").filter(series="ttf_day_ahead"))
    scored = forecasts.filter(_YEAR >= FIRST_DAY_AHEAD_YEAR)
    scores, rows = score(scored), []
    for horizon in HORIZONS:
        own = one_row(scores, model="ensemble", horizon=horizon)
        ratios = (fixed(own[name], 3) for name in ("mae_ratio", "crps_ratio"))
        rows.append([str(horizon), *ratios, percent(own["coverage_90"])])
    write_table("day_ahead_gas.scores", rows)
    quote("next-day forecasts", one_row(scores, model="ensemble", horizon=1)["n"])
    quote_days("their target days", scored.filter(model="ensemble", horizon=1)["target_date"])
    earlier = score(forecasts.filter(_YEAR == FIRST_DAY_AHEAD_YEAR - 1, horizon=1))
    quote(
        f"the next day's MAE ratio in {FIRST_DAY_AHEAD_YEAR - 1}",
        one_row(earlier, model="ensemble")["mae_ratio"],
    )
    for shift in TTF_DAY_AHEAD_SHIFTS:
        files = [FRONT_MONTH, ("ttf_day_ahead", TTF_DAY_AHEAD, "--shift-days", str(shift))]
        lake = Workspace.build(folder / f"ttf{shift}", files, ["forecasts"], "ensemble").lake
        next_day = lake.read("forecasts").filter(series="ttf_day_ahead", horizon=1)
        own = one_row(score(pooled(next_day)), model="ensemble")
        quote(f"the next day's MAE ratio on TTF's own prices, shifted by {shift} days", own["mae_ratio"])
