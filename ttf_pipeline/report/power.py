"""Tomorrow's power: the hours and their quarters, the base and peak prices, and the recent scores."""

from datetime import date

import polars as pl

from ttf_pipeline.lake.tables.power_results import POWER_SCORES
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.report import wording
from ttf_pipeline.report.figures import BLUE, INK, PRICE, fan, figure, line
from ttf_pipeline.report.parts import Chart, Grid, Reading, Section, grid

TABLES = (
    *("power_next_forecast", "power_next_quarter_hours", "power_next_base_peak"),
    *("power_next_inputs", "power_scores"),
)


def power(reading: Reading) -> Section:
    if (coming := reading["power_next_forecast"]).is_empty():
        missing = "Add hourly prices with `ttf fetch dk1`, `ttf add dk1 FILE` or `ttf add power FILE`."
        return Section("power", "Power", missing=missing)
    parts: list[Chart | Grid] = [_day(hours, reading) for hours in wording.recommended(coming)]
    if (scores := reading["power_scores"]).height:
        shown = pl.concat(wording.recommended(scores)).drop("simulated")
        parts.append(grid("Recent errors (EUR/MWh)", shown, POWER_SCORES.description, folded=True))
    today = None if reading.simulated else reading.today
    return Section(
        "power", "Power", " ".join(power_sentences(coming, reading["power_next_base_peak"], today)), parts
    )


def power_sentences(
    coming: pl.DataFrame, base_and_peak: pl.DataFrame, today: date | None = None
) -> list[str]:
    """One text for each market."""
    texts = []
    for hours in wording.recommended(coming):
        prices = "; ".join(
            f"{day['product']} {day['mean']:.2f}, 90 % interval {day['q05']:.2f} to {day['q95']:.2f}"
            for day in _of_the_same_forecast(base_and_peak, hours).iter_rows(named=True)
        )
        texts.append(wording.power_sentence(hours, today) + (prices and f" {prices.capitalize()}."))
    return texts


def _of_the_same_forecast(rows: pl.DataFrame, hours: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(**hours.select("series", "model", "target_date").row(0, named=True))


def _day(hours: pl.DataFrame, reading: Reading) -> Chart:
    quarters = _of_the_same_forecast(reading["power_next_quarter_hours"], hours)
    finest = quarters if quarters.height else hours
    # By position, so that the hour that a clock change repeats is drawn twice.
    step, each = finest["horizon"], finest.height // hours.height
    clock = finest["target_time"].dt.convert_time_zone(MARKET_ZONE).dt.to_string("%H:%M")
    traces = [
        *fan(step, finest),
        line(step, finest["mean"], "Quarters of an hour" if quarters.height else "Forecast", BLUE, 2.2),
    ]
    if quarters.height:
        traces.append(line(step, hours["mean"].gather((step - 1) // each), "Hours", INK, 1.0, "dot"))
    ticks = {"dtick": 3 * each, "tick0": 1, "labelalias": dict(zip(map(str, step), clock, strict=True))}
    name = f"{hours['series'][0]} on {wording.day_name(hours['target_date'][0])}"
    lacking = ", ".join(reading["power_next_inputs"].filter(series=hours["series"][0], used=False)["input"])
    drawn = figure(traces, PRICE, "Time of delivery, Central European time", xaxis=ticks)
    return Chart(name, drawn, f"Made without: {lacking}." if lacking else "")
