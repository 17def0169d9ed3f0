"""The TTF forecast on the report's first screen, with its regime, its fan chart and the verdict on skill."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from ttf_pipeline.report import wording
from ttf_pipeline.report.figures import (
    BLUE,
    EUR_MWH,
    GREY,
    INK,
    date_span,
    fan,
    figure,
    line,
    trading_day_axis,
)
from ttf_pipeline.report.names import product_name
from ttf_pipeline.report.parts import Chart, ReportData
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD, TARGET_PRICE

_RECENT_DAYS = 45


@dataclass(frozen=True)
class Headline:
    row: dict[str, Any]
    """The row of `next_forecast` with the recommended model's next day."""
    day: str
    contract: str
    origin: str
    price: str
    """The price that is forecast: `VWAP` or `close`."""
    regime: str | None
    verdict: str
    fan: Chart


def headline(data: ReportData) -> Headline | None:
    forecasts = data["next_forecast"].filter(series=MONTH_AHEAD)
    if forecasts.is_empty():
        return None
    row = forecasts.row(0, named=True)
    scores = wording.headline_scores(data["benchmarks"])
    history = data["ttf_month_ahead"].filter(pl.col("date") <= row["origin_date"]).tail(_RECENT_DAYS)
    probability = row["volatile_probability"]
    is_vwap = history["vwap_eur_mwh"].tail(1).count() > 0
    return Headline(
        row=row,
        day=wording.format_long_date(row["target_date"]),
        contract=product_name(row["contract"]),
        origin=wording.format_long_date(row["origin_date"]),
        price="VWAP" if is_vwap else "close",
        regime=None if probability is None else wording.regime_name(probability),
        verdict=wording.verdict_sentence(scores) if scores.height else "No forecast has been scored yet.",
        fan=_fan_chart(history, forecasts.filter(model=row["model"]), "Daily VWAP" if is_vwap else "Close"),
    )


def _fan_chart(history: pl.DataFrame, steps: pl.DataFrame, price_name: str) -> Chart:
    recent = history.select("date", "contract", price=TARGET_PRICE)
    columns = ("mean", "q05", "q25", "q75", "q95")
    start = recent.tail(1).select("date", *(pl.col("price").alias(name) for name in columns))
    ahead = pl.concat([start, steps.select(pl.col("target_date").alias("date"), *columns)])
    traces = [
        *fan(ahead["date"], ahead),
        line(recent["date"], recent["price"], price_name, INK, 2),
        line(ahead["date"], ahead["mean"], "Forecast", BLUE, 2, "dot"),
    ]
    contracts = pl.concat([recent.drop("price"), steps.select(date="target_date", contract="contract")])
    rolls = contracts.filter(pl.col("contract") != pl.col("contract").shift()).rows()
    label = {"textposition": "end", "textangle": 0, "yanchor": "top"}
    dotted = {"color": GREY, "width": 1, "dash": "dot"}
    marks = [
        date_span(day, day, product_name(contract), label, type="line", line=dotted)
        for day, contract in rolls
    ]
    drawn = figure(traces, EUR_MWH, height=240, shapes=marks, xaxis=trading_day_axis(contracts["date"]))
    return Chart("The coming trading days", drawn, "Dotted uprights mark the first day on a contract.")
