"""The markets themselves: prices, rolls and regimes; day-ahead gas; NBP."""

from datetime import date
from functools import partial
from itertools import cycle
from typing import Any

import polars as pl

from ttf_pipeline.report import wording
from ttf_pipeline.report.figures import BLUE, INK, ORANGE, PRICE, dots, fan, figure, line, span, values
from ttf_pipeline.report.names import dated_regime, regime_title, series_name
from ttf_pipeline.report.parts import Chart, Reading, Section
from ttf_pipeline.settings import Regime

_RECENT_DAYS = 30
_OTHER_SERIES = ("ttf_day_ahead", "nbp_month_ahead")


def other_forecasts(reading: Reading) -> Section:
    """Of the gas prices beside TTF's month-ahead."""
    title, coming = "Day-ahead and NBP", reading["next_forecast"]
    forecasts = wording.recommended(coming.filter(pl.col("series").is_in(_OTHER_SERIES)))
    parts = []
    for steps in forecasts:
        series, origin = steps["series"][0], steps["origin_date"][0]
        known = reading[series].filter(pl.col("date") <= origin).tail(_RECENT_DAYS)
        day = steps["target_date"]
        traces = [
            *fan(day, steps),
            line(known["date"], known["close_eur_mwh"], "Close", INK, 2),
            line(day, steps["mean"], "Forecast", BLUE, 2, "dot"),
        ]
        drawn = figure(traces, PRICE, height=300, xaxis={"rangebreaks": [{"bounds": ["sat", "mon"]}]})
        caption = wording.forecast_sentence(steps, reading.now)
        parts.append(Chart(series_name(series), drawn, caption, len(forecasts) > 1, day[0]))
    missing = "" if parts else "Add prices with `ttf add ttf_day_ahead FILE` or `ttf add nbp FILE`."
    return Section("other-forecasts", title, parts=parts, missing=missing)


def prices(reading: Reading) -> Section:
    section = partial(Section, "prices", "Prices")
    series = reading["ttf_month_ahead"]
    if series.is_empty():
        return section(missing="Add TTF prices with `ttf add ttf FILE` or `ttf fetch`.")
    rolls = reading["ttf_rolls"].join(series, left_on="roll_date", right_on="date")
    labels = [
        f"to {contract}, gap " + ("unknown" if gap is None else f"{gap:+.3f} ({basis})")
        for contract, gap, basis in rolls.select("new_contract", "gap_eur_mwh", "gap_basis").rows()
    ]
    unknown, drawn = rolls["gap_eur_mwh"].null_count(), _broken_at_holes(series)
    traces = [
        line(drawn["date"], drawn["close_eur_mwh"], "Traded close", BLUE),
        dots(
            rolls["roll_date"],
            rolls["close_eur_mwh"],
            "Roll",
            INK,
            size=4,
            text=labels,
            hovertemplate="%{text}",
        ),
    ]
    if unknown < rolls.height:
        traces.insert(1, line(drawn["date"], drawn["adjusted_close_eur_mwh"], "Panama-adjusted", ORANGE, 1.2))
    aligned: dict[str, Any] = {
        "xaxis": {"range": values(series["date"].gather([0, -1]))},
        "margin": {"l": 56},
    }
    named = [regime for regime in reading.settings.regimes if not regime.spans_others]
    first, last = series["date"][0], series["date"][-1]
    named = sorted((r for r in named if r.start <= last and r.last_day >= first), key=lambda r: r.start)
    listed = "; ".join(dated_regime(regime.name, reading.settings) for regime in named)
    caption = listed and f"Shading marks the regimes, whose bounds were drawn with hindsight. {listed}."
    if unknown:
        caption += f" {unknown} of {rolls.height} gaps are unknown, and adjust nothing."
    parts = [
        Chart(
            "TTF month-ahead",
            figure(traces, PRICE, height=400, shapes=_shading(named, first, last), **aligned),
            caption,
        )
    ]
    if (chance := reading["regime_probability"]).height:
        trace = line(
            chance["date"], 100 * chance["volatile_probability"], "Volatile", BLUE, 1, fill="tozeroy"
        )
        drawn_chance = figure([trace], "Chance (%)", height=170, yaxis={"range": [0, 100]}, **aligned)
        parts.append(Chart("The chance of a volatile regime, from the past alone", drawn_chance))
    return section(parts=parts)


def _broken_at_holes(series: pl.DataFrame) -> pl.DataFrame:
    holes = series.filter("after_hole").select(pl.col("date").dt.offset_by("-1d"))
    return pl.concat([series, holes], how="diagonal").sort("date")


def _shading(regimes: list[Regime], first: date, last: date) -> list[dict[str, Any]]:
    label = {"textposition": "top left", "textangle": 90, "padding": 10}
    style = {"type": "rect", "layer": "below", "line": {"width": 0}}
    shades = cycle(("rgba(123,135,148,0.06)", "rgba(123,135,148,0.16)"))
    return [
        span(max(r.start, first), min(r.last_day, last), regime_title(r), label, fillcolor=shade, **style)
        for r, shade in zip(regimes, shades, strict=False)
    ]


def nbp(reading: Reading) -> Section:
    section = partial(Section, "nbp", "TTF against NBP")
    both = (
        reading["ttf_month_ahead"]
        .join(reading["nbp_month_ahead"], on=["date", "contract"], suffix="_nbp")
        .sort("date")
    )
    if both.is_empty():
        return section(missing="Add UK prices with `ttf add nbp FILE`, and ECB rates with `ttf fetch fx`.")
    day, ttf, uk = both["date"], both["close_eur_mwh"], both["close_eur_mwh_nbp"]
    levels = figure([line(day, ttf, "TTF", BLUE, 1.3), line(day, uk, "NBP", ORANGE, 1.3)], PRICE, height=300)
    spread = figure(
        [line(day, uk - ttf, "NBP minus TTF", INK, 1)], PRICE, height=300, yaxis={"zeroline": True}
    )
    parts = [Chart("Month-ahead closes", levels, half=True), Chart("NBP minus TTF", spread, half=True)]
    return section("The same delivery month, with NBP converted at the last ECB rate known that day.", parts)
