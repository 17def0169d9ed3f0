"""The hourly gas prices, for intraday.md."""

from datetime import date
from pathlib import Path

import polars as pl

from scripts.findings.pages import fixed, one_row, percent, quote, write_table
from scripts.findings.workspace import Workspace, pooled
from ttf_pipeline.evaluation import score

BARS = ("ttf", "prices/ttf_30_minute_bars.csv", "--timezone", "UTC", "--stamps", "end")
SETTINGS = """intraday = true

[[regimes]]
name = "every_day"
start = 2024-08-01
end = 2025-01-20
"""
MODELS = ("ensemble", "naive", "vmd_ica_gru")
FIRST_DAY = date(2024, 10, 1)
NOISY_CONTRACT = "2025-01"


def next_hour(folder: Path) -> None:
    tables = ["forecasts", "look_ahead_premium"]
    lake = Workspace.build(folder / "bars", [BARS], tables, ",".join(MODELS), SETTINGS).lake
    forecasts = pooled(lake.read("forecasts")).filter(
        pl.col("target_date") >= FIRST_DAY, series="ttf_intraday", protocol="walk_forward"
    )
    hours = forecasts.filter(horizon=1)
    scores, nights = score(forecasts), score(hours.filter(pl.col("origin_date") != pl.col("target_date")))
    rows = []
    for model in MODELS:
        own, after_a_night = one_row(scores, model=model, horizon=1), one_row(nights, model=model)
        ratios = ("1" if model == "naive" else fixed(own[name], 3) for name in ("mae_ratio", "crps_ratio"))
        rows.append(
            [f"`{model}`", *ratios, percent(own["coverage_90"]), percent(after_a_night["coverage_90"], 0)]
        )
    write_table("intraday.scores", rows)

    naive, ensemble = (
        one_row(scores, model="naive", horizon=1),
        scores.filter(model="ensemble").sort("horizon"),
    )
    quote("hours, and those after a night", naive["n"], nights["n"][0])
    quote("naive's MAE and CRPS", naive["mae"], naive["crps"])
    quote("p of the ensemble's CRPS", ensemble["dm_crps_p_value"][0])
    quote("its CRPS ratio from one hour on", *ensemble["crps_ratio"])
    quieter = one_row(score(hours.filter(pl.col("contract") != NOISY_CONTRACT)), model="ensemble")
    quote(f"the same at one hour, without {NOISY_CONTRACT}", quieter["crps_ratio"])
    hybrid = one_row(lake.read("look_ahead_premium"), series="ttf_intraday", model="vmd_ica_gru")
    ratios = (hybrid[name] / hybrid["naive_mae"] for name in ("look_ahead_mae", "live_mae"))
    quote("the hybrid's test hours, and its MAE ratio with look-ahead and live", hybrid["n"], *ratios)
