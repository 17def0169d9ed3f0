"""The report's sections on the markets: TTF's prices, rolls and regimes, day-ahead gas, and NBP."""

from datetime import date
from functools import partial
from itertools import cycle
from typing import Any

import polars as pl

from ttf_pipeline.report import wording
from ttf_pipeline.report.figures import (
    BLUE,
    EUR_MWH,
    INK,
    ORANGE,
    date_span,
    dots,
    fan,
    figure,
    json_values,
    line,
)
from ttf_pipeline.report.names import regime_title, regime_with_dates, series_name
from ttf_pipeline.report.parts import Chart, ReportData, Section
from ttf_pipeline.settings import Regime

_RECENT_DAYS = 30
_OTHER_SERIES = ("ttf_day_ahead", "nbp_month_ahead")


def other_forecasts(data: ReportData) -> Section:
    """The section with the forecasts of day-ahead gas and NBP."""
    title, next_forecast = "Day-ahead and NBP", data["next_forecast"]
    forecasts = wording.recommended_steps(next_forecast.filter(pl.col("series").is_in(_OTHER_SERIES)))
    parts = []
    for steps in forecasts:
        series, origin = steps["series"][0], steps["origin_date"][0]
        history = data[series].filter(pl.col("date") <= origin).tail(_RECENT_DAYS)
        day = steps["target_date"]
        traces = [
            *fan(day, steps),
            line(history["date"], history["close_eur_mwh"], "Close", INK, 2),
            line(day, steps["mean"], "Forecast", BLUE, 2, "dot"),
        ]
        drawn = figure(traces, EUR_MWH, height=300, xaxis={"rangebreaks": [{"bounds": ["sat", "mon"]}]})
        caption = wording.forecast_sentence(steps, data.now)
        parts.append(Chart(series_name(series), drawn, caption, half=len(forecasts) > 1, last_day=day[0]))
    missing = "" if parts else "Add prices with `ttf add ttf_day_ahead FILE` or `ttf add nbp FILE`."
    return Section("other-forecasts", title, parts=parts, missing=missing)


def prices(data: ReportData) -> Section:
    section = partial(Section, "prices", "Prices")
    series = data["ttf_month_ahead"]
    if series.is_empty():
        return section(missing="Add TTF prices with `ttf add ttf FILE` or `ttf fetch`.")
    rolls = data["ttf_rolls"].join(series, left_on="roll_date", right_on="date")
    labels = [
        f"to {contract}, gap " + ("unknown" if gap is None else f"{gap:+.3f} ({basis})")
        for contract, gap, basis in rolls.select("new_contract", "gap_eur_mwh", "gap_basis").rows()
    ]
    unknown, broken = rolls["gap_eur_mwh"].null_count(), _with_line_breaks(series)
    traces = [line(broken["date"], broken["close_eur_mwh"], "Traded close", BLUE)]
    if unknown < rolls.height:
        traces.append(line(broken["date"], broken["adjusted_close_eur_mwh"], "Panama-adjusted", ORANGE, 1.2))
    hover: dict[str, Any] = {"text": labels, "hovertemplate": "%{text}"}
    traces.append(dots(rolls["roll_date"], rolls["close_eur_mwh"], "Roll", INK, size=4, **hover))
    # The two charts of this section share their dates and their left margin.
    aligned: dict[str, Any] = {
        "xaxis": {"range": json_values(series["date"].gather([0, -1]))},
        "margin": {"l": 56},
    }
    regimes = [regime for regime in data.settings.regimes if not regime.spans_others]
    first, last = series["date"][0], series["date"][-1]
    regimes = sorted((r for r in regimes if r.start <= last and r.last_day >= first), key=lambda r: r.start)
    listed = "; ".join(regime_with_dates(regime.name, data.settings) for regime in regimes)
    caption = listed and f"Shading marks the regimes, whose bounds were drawn with hindsight. {listed}."
    if unknown:
        caption += f" {unknown} of {rolls.height} gaps are unknown, and adjust nothing."
    drawn = figure(traces, EUR_MWH, height=400, shapes=_regime_shading(regimes, first, last), **aligned)
    parts = [Chart("TTF month-ahead", drawn, caption)]
    if (days := data["regime_probability"]).height:
        trace = line(days["date"], 100 * days["volatile_probability"], "Volatile", BLUE, 1, fill="tozeroy")
        drawn = figure([trace], "Chance (%)", height=170, yaxis={"range": [0, 100]}, **aligned)
        parts.append(Chart("The chance of a volatile regime, from the past alone", drawn))
    return section(parts=parts)


def _with_line_breaks(series: pl.DataFrame) -> pl.DataFrame:
    """Insert a row of nulls in each hole, so that no line is drawn across it."""
    holes = series.filter("after_hole").select(pl.col("date").dt.offset_by("-1d"))
    return pl.concat([series, holes], how="diagonal").sort("date")


def _regime_shading(regimes: list[Regime], first: date, last: date) -> list[dict[str, Any]]:
    label = {"textposition": "top left", "textangle": 90, "padding": 10}
    style = {"type": "rect", "layer": "below", "line": {"width": 0}}
    shades = cycle(("rgba(123,135,148,0.06)", "rgba(123,135,148,0.16)"))
    return [
        date_span(
            max(r.start, first), min(r.last_day, last), regime_title(r), label, fillcolor=shade, **style
        )
        for r, shade in zip(regimes, shades, strict=False)
    ]


def nbp(data: ReportData) -> Section:
    section = partial(Section, "nbp", "TTF against NBP")
    keys = ["date", "contract"]
    both = data["ttf_month_ahead"].join(data["nbp_month_ahead"], on=keys, suffix="_nbp").sort("date")
    if both.is_empty():
        return section(missing="Add UK prices with `ttf add nbp FILE`, and ECB rates with `ttf fetch fx`.")
    day, ttf, uk = both["date"], both["close_eur_mwh"], both["close_eur_mwh_nbp"]
    levels = figure(
        [line(day, ttf, "TTF", BLUE, 1.3), line(day, uk, "NBP", ORANGE, 1.3)], EUR_MWH, height=300
    )
    spread = figure(
        [line(day, uk - ttf, "NBP minus TTF", INK, 1)], EUR_MWH, height=300, yaxis={"zeroline": True}
    )
    parts = [Chart("Month-ahead closes", levels, half=True), Chart("NBP minus TTF", spread, half=True)]
    return section("The same delivery month, with NBP converted at the last ECB rate known that day.", parts)
