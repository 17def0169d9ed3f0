"""The hybrids live on ICE's curve, for thesis.md: untrained networks, quantiles and later days."""

from pathlib import Path

import polars as pl

from scripts.findings.pages import fixed, one_row, percent, quote, quote_days, write_table
from scripts.findings.workspace import CURVE, Workspace, pooled
from ttf_pipeline.evaluation import coverage_by_year, month_ahead_dataset, score, with_hindsight
from ttf_pipeline.evaluation.hindsight import first_test_day
from ttf_pipeline.settings import Settings

HYBRID, QUANTILE, REGRESSION = "vmd_ica_gru", "vmd_ica_gru_quantile", "vmd_ica_gru_quantile_regression"
HORIZONS = (1, 5, 10)
SHOWN_HORIZONS = {
    QUANTILE: HORIZONS,
    REGRESSION: (1,),
    HYBRID: HORIZONS,
    "gru": (1,),
    "vmd_ica_gru_as_written": (1,),
    "gru_as_written": (1,),
}
FIRST_YEAR = 2020

_YEAR = pl.col("target_date").dt.year()


def untrained(folder: Path) -> None:
    workspace, models = (
        Workspace.build(folder / "curve", [CURVE], ["ttf_bars"]),
        (HYBRID, f"{HYBRID}_trained", "gru"),
    )
    dataset = month_ahead_dataset(workspace.lake.read_many(["ttf_bars"]))
    forecasts = pooled(workspace.forecasts("live", ("naive", *models), dataset)).filter(horizon=1)
    scores, rows = score(forecasts), []
    for model in models:
        own = one_row(scores, model=model)
        ratios = (fixed(own[name], 3) for name in ("mae_ratio", "crps_ratio"))
        rows.append([f"`{model}`", percent(own["no_change_share"], 0), *ratios, fixed(own["dm_p_value"], 2)])
    write_table("untrained.scores", rows)
    quote("days", scores["n"][0])
    yearly = score(forecasts.with_columns(regime=_YEAR.cast(pl.String))).filter(model=HYBRID)
    shares = yearly.select("regime", "no_change_share").rows()
    quote(f"days untrained of {HYBRID}", *(f"{year} {percent(share, 0)}" for year, share in shares))


def quantiles(folder: Path) -> None:
    workspace = Workspace.build(folder / "curve", [CURVE], ["ttf_bars"])
    dataset = month_ahead_dataset(workspace.lake.read_many(["ttf_bars"]))
    runs = [
        workspace.forecasts("live", [model], dataset, Settings(hybrid={"horizons": max(horizons)}))
        for model, horizons in {"naive": HORIZONS, **SHOWN_HORIZONS}.items()
    ]
    forecasts = pooled(pl.concat(runs)).filter(_YEAR >= FIRST_YEAR)
    scores = score(forecasts)
    naive = (fixed(100 * one_row(scores, model="naive", horizon=h)["coverage_90"], 1) for h in HORIZONS)
    rows = [["`naive`", ", ".join(map(str, HORIZONS)), "1", "1", f"{', '.join(naive)} %"]]
    for model, horizons in SHOWN_HORIZONS.items():
        for horizon in horizons:
            own = one_row(scores, model=model, horizon=horizon)
            ratios = (fixed(own[name], 3) for name in ("mae_ratio", "crps_ratio"))
            rows.append(
                [f"`{model}`" if horizon == 1 else "", str(horizon), *ratios, percent(own["coverage_90"])]
            )
    write_table("quantiles.scores", rows)

    quote_days("days", forecasts.filter(model=QUANTILE, horizon=1)["target_date"])
    for model in (QUANTILE, REGRESSION):
        quote(f"p of {model}'s next-day CRPS", one_row(scores, model=model, horizon=1)["dm_crps_p_value"])
    quote(
        f"{QUANTILE}'s CRPS ratio from one day on",
        *scores.filter(model=QUANTILE).sort("horizon")["crps_ratio"],
    )
    yearly = (
        coverage_by_year(forecasts.filter(model=QUANTILE, horizon=1)).select("year", "coverage_90").rows()
    )
    quote("its next-day coverage", *(f"{year} {percent(share, 0)}" for year, share in yearly))
    settings = Settings(hybrid={"horizons": max(HORIZONS)})
    for regime in (regime for regime in settings.regimes if regime.name in ("low_1", "high")):
        hindsight, models = with_hindsight(dataset, regime, max(HORIZONS)), (HYBRID, QUANTILE)
        span = {"start": first_test_day(hindsight), "refit": "never"}
        scores = score(workspace.forecasts(regime.name, ("naive", *models), hindsight, settings, **span))
        for model in models:
            ratios = (one_row(scores, model=model, horizon=horizon)["mae_ratio"] for horizon in HORIZONS)
            quote(f"look-ahead MAE ratio of {model} in {regime.name} at {HORIZONS} days", *ratios)
