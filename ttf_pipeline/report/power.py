"""Tomorrow's power: the hours and their quarters, the base and peak prices, and the recent scores."""

from datetime import date
from typing import Any

import polars as pl

from ttf_pipeline.lake.tables.power_results import POWER_SCORES
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.models.power.after_exaa import AFTER_EXAA, EXAA_MODELS
from ttf_pipeline.models.power.days import EXAA
from ttf_pipeline.report import wording
from ttf_pipeline.report.figures import BLUE, INK, ORANGE, PRICE, Trace, fan, figure, level, line
from ttf_pipeline.report.parts import Chart, Grid, Reading, Section, grid

TABLES = (
    *("power_next_forecast", "power_next_quarter_hours", "power_next_base_peak"),
    *("power_next_inputs", "power_scores"),
)


def power(reading: Reading) -> Section:
    if (coming := reading["power_next_forecast"]).is_empty():
        missing = "Add hourly prices with `ttf fetch dk1`, `ttf add dk1 FILE` or `ttf add power FILE`."
        return Section("power", "Power", missing=missing)
    parts: list[Chart | Grid] = []
    for hours in wording.recommended(coming):
        parts += [_day(hours, reading), *_after_exaa(coming.filter(series=hours["series"][0]))]
    if (scores := reading["power_scores"]).height:
        is_first = pl.col("model") == pl.first("model").over("series")
        shown = scores.filter(is_first | pl.col("model").is_in(EXAA_MODELS)).drop("simulated")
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
    """From one market's forecasts of a day: those of `after_exaa` less EXAA's price, which is `exaa`."""
    prices = rows.filter(model=EXAA).select(step, exaa="mean")
    joined = rows.filter(model=AFTER_EXAA).join(prices, on=step, maintain_order="left")
    return joined.with_columns(pl.col("mean", "q05", "q25", "q75", "q95") - pl.col("exaa"))


def _after_exaa(coming: pl.DataFrame) -> list[Chart]:
    if (spread := _spread_to_exaa(coming, "horizon")).is_empty():
        return []
    hours, step = coming.filter(model=AFTER_EXAA), spread["horizon"]
    prices = [
        *fan(step, hours),
        line(step, hours["mean"], "Forecast", BLUE, 2.2),
        line(step, spread["exaa"], "EXAA", ORANGE, 1.6, "dash"),
    ]
    spreads = [*fan(step, spread), line(step, spread["mean"], "Expected difference", BLUE, 2.2)]
    return [
        Chart(f"{hours['series'][0]} after EXAA's auction", _by_clock(prices, hours), half=True),
        Chart(
            "The main auction less EXAA's",
            _by_clock(spreads, hours, shapes=[level(0)]),
            "Above zero, the main auction is expected to clear higher than EXAA did.",
            half=True,
        ),
    ]


def _by_clock(traces: list[Trace], steps: pl.DataFrame, each_hour: int = 1, **layout: Any) -> dict[str, Any]:
    """The traces run by `horizon`, so that the hour that a clock change repeats is drawn twice."""
    clock = steps["target_time"].dt.convert_time_zone(MARKET_ZONE).dt.to_string("%H:%M")
    labels = dict(zip(map(str, steps["horizon"]), clock, strict=True))
    ticks = {"dtick": 3 * each_hour, "tick0": 1, "labelalias": labels}
    return figure(traces, PRICE, "Time of delivery, Central European time", xaxis=ticks, **layout)


def _of_the_same_forecast(rows: pl.DataFrame, hours: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(**hours.select("series", "model", "target_date").row(0, named=True))


def _day(hours: pl.DataFrame, reading: Reading) -> Chart:
    quarters = _of_the_same_forecast(reading["power_next_quarter_hours"], hours)
    finest = quarters if quarters.height else hours
    step, each = finest["horizon"], finest.height // hours.height
    traces = [
        *fan(step, finest),
        line(step, finest["mean"], "Quarters of an hour" if quarters.height else "Forecast", BLUE, 2.2),
    ]
    if quarters.height:
        traces.append(line(step, hours["mean"].gather((step - 1) // each), "Hours", INK, 1.0, "dot"))
    name = f"{hours['series'][0]} on {wording.day_name(hours['target_date'][0])}"
    unused = reading["power_next_inputs"].filter(series=hours["series"][0], used=False)
    lacking = ", ".join(unused.filter(pl.col("input") != EXAA)["input"])
    notes = [f"Made without: {lacking}."] if lacking else []
    notes += [
        f"There is no forecast after EXAA's auction: {why}." for why in unused.filter(input=EXAA)["reason"]
    ]
    return Chart(name, _by_clock(traces, finest, each), " ".join(notes))
