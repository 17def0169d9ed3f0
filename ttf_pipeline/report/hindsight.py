"""The report's look-ahead section, which keeps the results that see the future apart and labels each."""

from typing import Any

import polars as pl

from ttf_pipeline.evaluation.hindsight import MIN_REGIME_DAYS
from ttf_pipeline.lake.tables.results import LOOK_AHEAD, WALK_FORWARD
from ttf_pipeline.report.figures import BLUE, EUR_MWH, GREY, INK, ORANGE, PALETTE, axis, bars, figure, line
from ttf_pipeline.report.names import regime_title, regime_with_dates
from ttf_pipeline.report.parts import Chart, Part, ReportData, Section, html_table
from ttf_pipeline.report.research import study_tables
from ttf_pipeline.report.skill import score_table
from ttf_pipeline.settings import POOLED
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD

_PUBLISHED_MODEL = "vmd_ica_gru"
_PANEL_HEIGHT, _AXIS_HEIGHT, _MIN_PANELS = 56, 40, 6
_PANEL_FILL = 0.85
"""The share of its slot that a panel fills. The rest is the gap to the next."""


def look_ahead(data: ReportData) -> Section:
    titles = {regime.name: regime_title(regime) for regime in data.settings.regimes}
    titled = pl.col("regime").replace(titles | {POOLED: "All days"})
    dated = pl.col("regime").replace({name: regime_with_dates(name, data.settings) for name in titles})
    premium = data["look_ahead_premium"].filter(series=MONTH_AHEAD)
    parts: list[Part] = [*_premium_parts(premium.with_columns(titled, dated=dated))]
    parts += _protocol_charts(data["forecasts"].filter(series=MONTH_AHEAD, horizon=1), dated)
    scores = data["benchmarks"].filter(pl.col("regime") != POOLED, protocol=LOOK_AHEAD, horizon=1)
    for (regime,), group in scores.filter(series=MONTH_AHEAD).group_by(dated, maintain_order=True):
        parts.append(
            score_table(f"Look-ahead scores: {regime} ({group['n'].max()!s} test days)", group, folded=True)
        )
    parts += study_tables(data, look_ahead=True)
    missing = "" if parts else "The scores need a regime of 120 days or more, and the model vmd_ica_gru."
    modes = data["decompositions"].filter(series=MONTH_AHEAD)
    for name in (regime.name for regime in data.settings.regimes if not regime.spans_others):
        rows, title = modes.filter(regime=name), regime_with_dates(name, data.settings)
        if rows["date"].n_unique() >= MIN_REGIME_DAYS:
            parts.append(
                _component_chart(rows, "mode_eur_mwh", f"Look-ahead VMD modes: {title}", "Mode", EUR_MWH)
            )
            parts.append(
                _component_chart(
                    rows, "source", f"Look-ahead ICA sources: {title}", "Source", "Standard deviations"
                )
            )
    if (errors := data["reconstruction_error"]).height:
        parts.append(_reconstruction_chart(errors.with_columns(titled)))
    intro = (
        "The published method decomposes a whole regime, test days included, so each day's modes already "
        "hold the next day's price. The premium is the accuracy that this buys, and that is gone live."
    )
    return Section("look-ahead", "Look-ahead", intro, parts, missing, hindsight=True)


def _premium_parts(premium: pl.DataFrame) -> list[Part]:
    if premium.is_empty():
        return []
    # The chart has room for one model, the published one if it ran. The table has all.
    model = min(premium["model"], key=lambda name: (name != _PUBLISHED_MODEL, name == "gru", name))
    charted = premium.filter(model=model)
    labels = charted["regime"]
    hatched = {"marker": {"color": ORANGE, "pattern": {"shape": "/", "solidity": 0.25}}}
    traces = [
        bars(labels, charted["look_ahead_mape"], "With look-ahead") | hatched,
        bars(labels, charted["live_mape"], "Live", BLUE),
        bars(labels, charted["naive_mape"], "No change", GREY),
    ]
    shown = premium.select(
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
        html_table("The same days and traded prices", shown),
    ]


def _protocol_charts(forecasts: pl.DataFrame, title_of_regime: pl.Expr) -> list[Chart]:
    """For each regime, a chart of one decomposition model's test days under both protocols."""
    with_look_ahead = forecasts.filter(pl.col("model").str.contains("_ica_"), protocol=LOOK_AHEAD)
    if with_look_ahead.is_empty():
        return []
    model = min(with_look_ahead["model"].unique(), key=lambda name: (name != _PUBLISHED_MODEL, name))
    live = forecasts.filter(model=model, protocol=WALK_FORWARD).select("target_date", "actual", live="mean")
    # Panama shifts a forecast and its outcome alike, so the error carries over to the traded price.
    error = pl.col("mean") - pl.col("actual")
    errors = with_look_ahead.filter(model=model).select(title_of_regime, "target_date", error=error)
    charts = []
    for rows in errors.join(live, on="target_date").sort("target_date", "regime").partition_by("regime"):
        days, actual = rows["target_date"], rows["actual"]
        traces = [
            line(days, actual, "Outcome", INK, 2),
            line(days, actual + rows["error"], "With look-ahead", ORANGE, 1.3, "dash"),
            line(days, rows["live"], "Live", BLUE, 1.3),
        ]
        title = f"Look-ahead and live, {model}: {rows['regime'][0]}"
        drawn = figure(traces, EUR_MWH, height=290)
        charts.append(Chart(title, drawn, "Next-day forecasts, as traded.", half=True))
    return charts


def _component_chart(modes: pl.DataFrame, column: str, title: str, label: str, unit: str) -> Chart:
    """A chart of stacked panels, one for each component, with the slowest on top."""
    panels = modes.select("component", "date", column).sort("component", "date").partition_by("component")
    traces = []
    axes: dict[str, Any] = {}
    for index, rows in enumerate(panels):
        # Plotly names its axes y, y2, y3 and so on.
        suffix, top = str(index + 1) if index else "", 1 - index / len(panels)
        traces.append(line(rows["date"], rows[column], f"{label} {index + 1}", BLUE, 1, yaxis=f"y{suffix}"))
        domain = [max(top - _PANEL_FILL / len(panels), 0), top]
        axes[f"yaxis{suffix}"] = axis(unit if index == len(panels) // 2 else "", domain=domain, nticks=3)
    height = _AXIS_HEIGHT + _PANEL_HEIGHT * max(len(panels), _MIN_PANELS)
    drawn = figure(traces, "", height=height, showlegend=False, xaxis={"anchor": f"y{len(panels)}"}, **axes)
    return Chart(title, drawn, half=True)


def _reconstruction_chart(errors: pl.DataFrame) -> Chart:
    traces = [
        line(rows["components"], rows["traded_mape"], rows["regime"][0], PALETTE[number % len(PALETTE)])
        for number, rows in enumerate(errors.sort("components", maintain_order=True).partition_by("regime"))
    ]
    drawn = figure(traces, "MAPE on traded prices (%)", "Modes", height=376, showlegend=True)
    return Chart("Look-ahead: how closely the modes add up to the price", drawn, half=True)
