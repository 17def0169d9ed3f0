"""The first screen: the forecast, the regime, and whether any model has skill."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from ttf_pipeline.report import wording
from ttf_pipeline.report.figures import BLUE, GREY, INK, PRICE, fan, figure, line, span, trading_day_axis
from ttf_pipeline.report.names import product_name
from ttf_pipeline.report.parts import Chart, Reading
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD, TARGET_PRICE

_RECENT_DAYS = 45


@dataclass(frozen=True)
class Headline:
    row: dict[str, Any]
    """The recommended model's next day."""
    day: str
    contract: str
    origin: str
    price: str
    """Which of a day's prices is forecast."""
    regime: str | None
    verdict: str
    fan: Chart


def headline(reading: Reading) -> Headline | None:
    coming = reading["next_forecast"].filter(series=MONTH_AHEAD)
    if coming.is_empty():
        return None
    row = coming.row(0, named=True)
    scores = wording.headline_scores(reading["benchmarks"])
    known = reading["ttf_month_ahead"].filter(pl.col("date") <= row["origin_date"]).tail(_RECENT_DAYS)
    chance = row["volatile_probability"]
    return Headline(
        row,
        wording.day_name(row["target_date"]),
        product_name(row["contract"]),
        wording.day_name(row["origin_date"]),
        "VWAP" if known["vwap_eur_mwh"].tail(1).count() else "close",
        None if chance is None else wording.regime_name(chance),
        wording.verdict_sentence(scores) if scores.height else "No forecast has been scored yet.",
        _fan(known, coming.filter(series=row["series"], model=row["model"])),
    )


def _fan(known: pl.DataFrame, steps: pl.DataFrame) -> Chart:
    recent = known.select("date", "contract", price=TARGET_PRICE)
    drawn = ("mean", "q05", "q25", "q75", "q95")
    start = recent.tail(1).select("date", *(pl.col("price").alias(name) for name in drawn))
    ahead = pl.concat([start, steps.select(pl.col("target_date").alias("date"), *drawn)])
    kind = "Daily VWAP" if known["vwap_eur_mwh"].tail(1).count() else "Close"
    traces = [
        *fan(ahead["date"], ahead),
        line(recent["date"], recent["price"], kind, INK, 2),
        line(ahead["date"], ahead["mean"], "Forecast", BLUE, 2, "dot"),
    ]
    followed = pl.concat(
        [recent.select("date", "contract"), steps.select(date="target_date", contract="contract")]
    )
    rolls = followed.filter(pl.col("contract") != pl.col("contract").shift()).rows()
    label = {"textposition": "end", "textangle": 0, "yanchor": "top"}
    dotted = {"color": GREY, "width": 1, "dash": "dot"}
    marks = [
        span(day, day, product_name(contract), label, type="line", line=dotted) for day, contract in rolls
    ]
    drawing = figure(traces, PRICE, height=240, shapes=marks, xaxis=trading_day_axis(followed["date"]))
    return Chart("The coming trading days", drawing, "Dotted uprights mark the first day on a contract.")
