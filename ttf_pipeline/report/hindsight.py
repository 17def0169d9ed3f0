"""Results that see the future. They stand apart, and each is labelled."""

from typing import Any

import polars as pl

from ttf_pipeline.evaluation.hindsight import FEWEST_DAYS
from ttf_pipeline.lake.tables.results import LOOK_AHEAD, WALK_FORWARD
from ttf_pipeline.report.figures import BLUE, GREY, INK, ORANGE, PALETTE, PRICE, axis, bars, figure, line
from ttf_pipeline.report.names import dated_regime, regime_title
from ttf_pipeline.report.parts import Chart, Grid, Reading, Section, grid
from ttf_pipeline.report.research import study_grids
from ttf_pipeline.report.skill import score_grid
from ttf_pipeline.settings import POOLED
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD

_PANEL_HEIGHT = 56


def look_ahead(reading: Reading) -> Section:
    titles = {regime.name: regime_title(regime) for regime in reading.settings.regimes}
    titled = pl.col("regime").replace(titles | {POOLED: "All days"})
    dated = pl.col("regime").replace({name: dated_regime(name, reading.settings) for name in titles})
    premium = reading["look_ahead_premium"].filter(series=MONTH_AHEAD)
    parts: list[Chart | Grid] = [*_premium(premium.with_columns(titled, dated=dated))]
    parts += _against_outcomes(reading["forecasts"].filter(series=MONTH_AHEAD, horizon=1).with_columns(dated))
    scores = reading["benchmarks"].filter(pl.col("regime") != POOLED, protocol=LOOK_AHEAD, horizon=1)
    for (regime,), group in scores.filter(series=MONTH_AHEAD).group_by(dated, maintain_order=True):
        parts.append(score_grid(f"Look-ahead scores: {regime} ({group['n'].max()!s} test days)", group, True))
    parts += study_grids(reading, look_ahead=True)
    missing = "" if parts else "The scores need a regime of 120 days or more, and the model vmd_ica_gru."
    modes = reading["decompositions"].filter(series=MONTH_AHEAD)
    apart = [regime.name for regime in reading.settings.regimes if not regime.spans_others]
    parts += [
        _panels(own.with_columns(dated), *shown)
        for name in apart
        if (own := modes.filter(regime=name))["date"].n_unique() >= FEWEST_DAYS
        for shown in (
            ("mode_eur_mwh", "VMD", "mode", PRICE),
            ("source", "ICA", "source", "Standard deviations"),
        )
    ]
    if (errors := reading["reconstruction_error"]).height:
        parts.append(_reconstruction(errors.with_columns(titled)))
    intro = (
        "The published method decomposes a whole regime, test days included, so each day's modes already "
        "hold the next day's price. The premium is the accuracy that this buys, and that is gone live."
    )
    return Section("look-ahead", "Look-ahead", intro, parts, missing, hindsight=True)


def _premium(premium: pl.DataFrame) -> list[Chart | Grid]:
    if premium.is_empty():
        return []
    # The chart has room for one model, the published one if it ran. The table has all.
    model = min(premium["model"], key=lambda name: (name != "vmd_ica_gru", name == "gru", name))
    every, premium = premium, premium.filter(model=model)
    labels = premium["regime"]
    hatched = {"marker": {"color": ORANGE, "pattern": {"shape": "/", "solidity": 0.25}}}
    traces = [
        bars(labels, premium["look_ahead_mape"], "With look-ahead") | hatched,
        bars(labels, premium["live_mape"], "Live", BLUE),
        bars(labels, premium["naive_mape"], "No change", GREY),
    ]
    shown = every.select(
        pl.col("dated").alias("Regime"),
        pl.col("model").alias("Model"),
        pl.col("n").alias("Days"),
        pl.col("look_ahead_mape").alias("Look-ahead MAPE (%)"),
        pl.col("live_mape").alias("Live MAPE (%)"),
        pl.col("naive_mape").alias("No change (%)"),
        pl.col("premium").alias("Premium (points)"),
    )
    drawn = figure(traces, "MAPE on traded prices (%)", height=290, xaxis={"type": "category"})
    return [
        Chart(f"The look-ahead premium of {model}", drawn),
        grid("The same days and traded prices", shown),
    ]


def _against_outcomes(forecasts: pl.DataFrame) -> list[Chart]:
    """For each regime, one decomposition model's test days."""
    seen = forecasts.filter(pl.col("model").str.contains("_ica_"), protocol=LOOK_AHEAD)
    if seen.is_empty():
        return []
    model = min(seen["model"].unique(), key=lambda name: (name != "vmd_ica_gru", name))
    live = forecasts.filter(model=model, protocol=WALK_FORWARD).select("target_date", "actual", live="mean")
    # Panama shifts a forecast and its outcome alike, so the error carries over to the traded price.
    errors = seen.filter(model=model).select("regime", "target_date", error=pl.col("mean") - pl.col("actual"))
    charts = []
    for own in errors.join(live, on="target_date").sort("target_date", "regime").partition_by("regime"):
        days, actual = own["target_date"], own["actual"]
        traces = [
            line(days, actual, "Outcome", INK, 2),
            line(days, actual + own["error"], "With look-ahead", ORANGE, 1.3, "dash"),
            line(days, own["live"], "Live", BLUE, 1.3),
        ]
        title = f"Look-ahead and live, {model}: {own['regime'][0]}"
        charts.append(
            Chart(title, figure(traces, PRICE, height=290), "Next-day forecasts, as traded.", half=True)
        )
    return charts


def _panels(modes: pl.DataFrame, column: str, method: str, part: str, unit: str) -> Chart:
    """One panel for each mode or source, slowest on top."""
    panels = modes.sort("component", "date").partition_by("component")
    traces = []
    axes: dict[str, Any] = {}
    for number, own in enumerate(panels):
        name, top = "" if number == 0 else str(number + 1), 1 - number / len(panels)
        traces.append(
            line(own["date"], own[column], f"{part.title()} {number + 1}", BLUE, 1, yaxis=f"y{name}")
        )
        domain = [max(top - 0.85 / len(panels), 0), top]
        axes[f"yaxis{name}"] = axis(unit if number == len(panels) // 2 else "", domain=domain, nticks=3)
    height = 40 + _PANEL_HEIGHT * max(len(panels), 6)
    drawn = figure(traces, "", height=height, showlegend=False, xaxis={"anchor": f"y{len(panels)}"}, **axes)
    return Chart(f"Look-ahead {method} {part}s: {modes['regime'][0]}", drawn, half=True)


def _reconstruction(errors: pl.DataFrame) -> Chart:
    traces = [
        line(own["components"], own["traded_mape"], own["regime"][0], PALETTE[number % len(PALETTE)])
        for number, own in enumerate(errors.sort("components", maintain_order=True).partition_by("regime"))
    ]
    drawn = figure(traces, "MAPE on traded prices (%)", "Modes", height=376, showlegend=True)
    return Chart("Look-ahead: how closely the modes add up to the price", drawn, half=True)
