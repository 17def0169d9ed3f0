"""The report's power section: tomorrow's hours and quarters, base and peak, and the recent scores."""

from datetime import date
from typing import Any

import polars as pl

from ttf_pipeline.lake.tables.power_results import POWER_SCORES
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.models.power.after_exaa import AFTER_EXAA, EXAA_MODELS
from ttf_pipeline.models.power.days import EXAA
from ttf_pipeline.report import wording
from ttf_pipeline.report.figures import BLUE, EUR_MWH, INK, ORANGE, Trace, fan, figure, hline, line
from ttf_pipeline.report.names import series_name
from ttf_pipeline.report.parts import Chart, Part, ReportData, Section, html_table

TABLES = (
    *("power_next_forecast", "power_next_quarter_hours", "power_next_base_peak"),
    *("power_next_inputs", "power_scores"),
)

_SCORE_HEADINGS = {"model": "Model", "product": "Product", "first_date": "From", "last_date": "To"}
_SCORE_HEADINGS |= {"n": "Forecasts", "mae": "MAE", "rmse": "RMSE", "crps": "CRPS"}
_HOURS_BETWEEN_TICKS = 3


def power(data: ReportData) -> Section:
    if (forecasts := data["power_next_forecast"]).is_empty():
        missing = "Add hourly prices with `ttf fetch dk1`, `ttf add dk1 FILE` or `ttf add power FILE`."
        return Section("power", "Power", missing=missing)
    parts: list[Part] = []
    for hours in wording.recommended_steps(forecasts):
        parts += [_day_chart(hours, data), *_after_exaa_charts(forecasts.filter(series=hours["series"][0]))]
    if (scores := data["power_scores"]).height:
        shown = scores.filter(wording.IS_RECOMMENDED | pl.col("model").is_in(EXAA_MODELS)).select(
            Market=pl.col("series").map_elements(series_name, pl.String),
            **{heading: pl.col(name) for name, heading in _SCORE_HEADINGS.items()},
            **{"In the 90 % interval (%)": 100 * pl.col("coverage_90")},
        )
        parts.append(html_table("Recent errors (EUR/MWh)", shown, POWER_SCORES.description, folded=True))
    intro = " ".join(power_sentences(forecasts, data["power_next_base_peak"], data.now))
    return Section("power", "Power", intro, parts)


def power_sentences(
    forecasts: pl.DataFrame, base_and_peak: pl.DataFrame, today: date | None = None
) -> list[str]:
    """Each market's forecast in words, with its base and peak prices, and those after EXAA's auction."""
    texts = []
    for hours in wording.recommended_steps(forecasts):
        prices = "; ".join(
            f"{day['product']} {day['mean']:.2f}, 90 % interval {day['q05']:.2f} to {day['q95']:.2f}"
            for day in _matching_rows(base_and_peak, hours).iter_rows(named=True)
        )
        text = wording.power_sentence(hours, today) + (prices and f" {prices.capitalize()}.")
        days = base_and_peak.filter(series=hours["series"][0], target_date=hours["target_date"][0])
        spreads = "; ".join(
            f"{day['product']} {day['exaa'] + day['mean']:.2f}, which is {day['mean']:+.2f} on EXAA's "
            f"{day['exaa']:.2f}, 90 % interval {day['q05']:+.2f} to {day['q95']:+.2f}"
            for day in _spread_to_exaa(days, "product").iter_rows(named=True)
        )
        texts.append(text + (spreads and f" After EXAA's auction ({AFTER_EXAA}): {spreads}."))
    return texts


def _spread_to_exaa(rows: pl.DataFrame, step: str) -> pl.DataFrame:
    """The forecasts of `after_exaa` less EXAA's price, which is the new column `exaa`, matched on `step`."""
    prices = rows.filter(model=EXAA).select(step, exaa="mean")
    joined = rows.filter(model=AFTER_EXAA).join(prices, on=step, maintain_order="left")
    return joined.with_columns(pl.col("mean", "q05", "q25", "q75", "q95") - pl.col("exaa"))


def _after_exaa_charts(forecasts: pl.DataFrame) -> list[Chart]:
    if (spread := _spread_to_exaa(forecasts, "horizon")).is_empty():
        return []
    hours, step = forecasts.filter(model=AFTER_EXAA), spread["horizon"]
    prices = [
        *fan(step, hours),
        line(step, hours["mean"], "Forecast", BLUE, 2.2),
        line(step, spread["exaa"], "EXAA", ORANGE, 1.6, "dash"),
    ]
    spreads = [*fan(step, spread), line(step, spread["mean"], "Expected difference", BLUE, 2.2)]
    title = f"{series_name(hours['series'][0])} after EXAA's auction"
    spread_figure = _clock_figure(spreads, hours, shapes=[hline(0)])
    caption = "Above zero, the main auction is expected to clear higher than EXAA did."
    return [
        Chart(title, _clock_figure(prices, hours), half=True),
        Chart("The main auction less EXAA's", spread_figure, caption, half=True),
    ]


def _clock_figure(
    traces: list[Trace], steps: pl.DataFrame, steps_per_hour: int = 1, **layout: Any
) -> dict[str, Any]:
    """A figure over `horizon`, labelled with clock times, so that a clock change can repeat an hour."""
    clock = steps["target_time"].dt.convert_time_zone(MARKET_ZONE).dt.to_string("%H:%M")
    labels = dict(zip(map(str, steps["horizon"]), clock, strict=True))
    ticks = {"dtick": _HOURS_BETWEEN_TICKS * steps_per_hour, "tick0": 1, "labelalias": labels}
    return figure(traces, EUR_MWH, "Time of delivery, Central European time", xaxis=ticks, **layout)


def _matching_rows(rows: pl.DataFrame, hours: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(**hours.select("series", "model", "target_date").row(0, named=True))


def _day_chart(hours: pl.DataFrame, data: ReportData) -> Chart:
    quarters = _matching_rows(data["power_next_quarter_hours"], hours)
    finest = quarters if quarters.height else hours
    step, steps_per_hour = finest["horizon"], finest.height // hours.height
    traces = [
        *fan(step, finest),
        line(step, finest["mean"], "Quarters of an hour" if quarters.height else "Forecast", BLUE, 2.2),
    ]
    if quarters.height:
        hourly = hours["mean"].gather((step - 1) // steps_per_hour)
        traces.append(line(step, hourly, "Hours", INK, 1.0, "dot"))
    name = f"{series_name(hours['series'][0])} on {wording.format_long_date(hours['target_date'][0])}"
    unused = data["power_next_inputs"].filter(series=hours["series"][0], used=False)
    lacking = ", ".join(unused.filter(pl.col("input") != EXAA)["input"])
    notes = [f"Made without: {lacking}."] if lacking else []
    for reason in unused.filter(input=EXAA)["reason"]:
        notes.append(f"There is no forecast after EXAA's auction: {reason}.")
    return Chart(name, _clock_figure(traces, finest, steps_per_hour), " ".join(notes))
