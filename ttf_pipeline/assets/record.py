"""Issuing forecasts into the ledger, and scoring the ledger."""

import re
from dataclasses import replace
from datetime import date
from itertools import groupby

import dagster as dg
import polars as pl

from ttf_pipeline.assets.forecasting import PRICES
from ttf_pipeline.assets.notify import notify
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.power import POWER_SOURCES
from ttf_pipeline.assets.results import Result
from ttf_pipeline.assets.sources import ISSUING
from ttf_pipeline.assets.table_asset import GAS, table_asset
from ttf_pipeline.book.entries import profits_made
from ttf_pipeline.curve.risk import as_forecasts
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.forecasting import ledger as entries
from ttf_pipeline.lake.tables.results import LEDGER, POWER_LEDGER, TRACK_RECORD
from ttf_pipeline.market.curves import CURVE_TABLES, trading_days_of
from ttf_pipeline.models.power.after_exaa import AFTER_EXAA, EXAA_MODELS
from ttf_pipeline.report.wording import forecast_sentence, power_sentence, recommended
from ttf_pipeline.sources.guard.warnings import OLDER_PRICES, guard_warnings
from ttf_pipeline.targets.from_bars import before_rolling
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD
from ttf_pipeline.targets.power import POWER
from ttf_pipeline.targets.registry import is_power, target_of
from ttf_pipeline.targets.target import Target

POWER_JOB = "power_forecast"

_SENT = ("series", "model", "origin_date", "target_date", "horizon", "contract", "mean", "q05", "q50", "q95")


@table_asset(POWER_LEDGER, group="power", needs=POWER_SOURCES, op_tags=ISSUING)
def power_ledger(
    power_next_forecast: pl.DataFrame, suspect_prices: pl.DataFrame, options: RunOptions
) -> Result:
    (new, _), trouble = entries.record(options.lake, power_next_forecast, table=POWER_LEDGER), []
    of_exaa = pl.col("model").is_in(EXAA_MODELS)
    corrected = new.filter(model=AFTER_EXAA)["series"].implode()
    messages = {
        "power_forecast": power_next_forecast.filter(~of_exaa, new.filter(~of_exaa).height > 0),
        "after_exaa_forecast": power_next_forecast.filter(
            pl.col("series").is_in(corrected), model=AFTER_EXAA
        ),
    }
    for event, hours in messages.items():
        if hours.height:
            text = _with_warnings(power_sentence(hours, _today(options)), POWER, suspect_prices)
            trouble += _announce(options, event, text, forecasts=_sent(pl.concat(recommended(hours))))
    if new.is_empty() and _lost_its_newest(power_next_forecast, suspect_prices):
        text = _with_warnings("There is no new power forecast.", POWER, suspect_prices)
        trouble = _announce(options, "input_failed", text)
    result = Result(entries.as_chunks(options.lake, POWER_LEDGER), warnings=trouble)
    return result if result.height else replace(result, skipped="There is no power forecast to issue.")


@table_asset(LEDGER, group=GAS, deps=[POWER_LEDGER.name])
def ledger(
    context: dg.AssetExecutionContext,
    options: RunOptions,
    next_forecast: pl.DataFrame,
    risk: pl.DataFrame,
    suspect_prices: pl.DataFrame,
) -> Result:
    coming, trouble = next_forecast.filter(~is_power()), []
    new, earlier = entries.record(
        options.lake, pl.concat([coming, as_forecasts(risk)], how="diagonal_relaxed")
    )
    # A target of several series, such as storage, sends one message for all of them.
    for target, group in groupby(recommended(coming), lambda steps: target_of(steps["series"][0])):
        every = list(group)
        if issued := [steps for steps in every if steps["series"][0] in new["series"]]:
            sentences = "\n".join(forecast_sentence(steps, _today(options)) for steps in issued)
            text, steps = _with_warnings(sentences, target, suspect_prices), pl.concat(issued)
            if steps.join(earlier, on=["series", "origin_date"], how="anti").is_empty():
                text = f"Reissued, in place of the earlier one. {text}"
            event = "forecast" if target.name == MONTH_AHEAD else f"{target.name}_forecast"
            trouble += _announce(options, event, text, forecasts=_sent(steps))
        elif _lost_its_newest(pl.concat(every), suspect_prices):
            text = _with_warnings(f"There is no new {target.title} forecast.", target, suspect_prices)
            trouble += _announce(options, "input_failed", text)
    if options.scheduled and context.job_name != POWER_JOB and MONTH_AHEAD not in new["series"]:
        last = coming.filter(series=MONTH_AHEAD)["origin_date"].first()
        why = f"The newest TTF price is still that of {last!s}." if last else "`ttf status` says why."
        trouble += _announce(options, "no_forecast", f"There is no new TTF forecast. {why}")
    result = Result(entries.as_chunks(options.lake, LEDGER, trouble), {"new entries": new.height}, trouble)
    return result if result.height else replace(result, skipped="There is no forecast to issue.")


@table_asset(TRACK_RECORD, group=GAS, inputs=(*PRICES, *CURVE_TABLES))
def track_record(
    ledger: pl.LazyFrame,
    held_positions: pl.DataFrame,
    curve_history: pl.DataFrame,
    options: RunOptions,
    **prices: pl.DataFrame,
) -> pl.DataFrame:
    profits = (
        profits_made(held_positions, prices, *trading_days_of(curve_history))
        if held_positions.height
        else None
    )
    scored = entries.track_record(ledger, entries.outcomes(prices), options.until, options.store, profits)
    if scored.is_empty():
        raise MissingInputError(
            "No issued forecast has an outcome yet. The record starts with the next day's price."
        )
    return scored


def _today(options: RunOptions) -> date | None:
    return None if options.lake.simulated else date.today()


def _announce(options: RunOptions, event: str, text: str, **details: object) -> list[str]:
    """Tells the webhook, and returns what went wrong. A forecast replayed with `--until` is no news."""
    trouble = None if options.until else notify(options.lake, event, text, **details)
    return [trouble] if trouble else []


def _with_warnings(text: str, target: Target, suspects: pl.DataFrame) -> str:
    own = suspects.filter(pl.col("table").is_in(before_rolling(target.tables)))
    news = (warning for warning in guard_warnings(own) if not re.match(OLDER_PRICES, warning))
    return "\n".join([text, *(f"Warning: {warning}" for warning in news)])


def _lost_its_newest(steps: pl.DataFrame, suspects: pl.DataFrame) -> bool:
    """Whether a price that would have moved these forecasts on was set aside."""
    if steps.is_empty():
        return False
    prices = pl.col("table").is_in(before_rolling(target_of(steps["series"][0]).prices))
    lost = suspects.filter(prices, pl.col("cause") != "closed_day", set_aside="row", recent=True)
    return bool((lost["date"] > steps["origin_date"].min()).any())


def _sent(steps: pl.DataFrame) -> list[dict[str, object]]:
    return steps.select(*_SENT, *["target_time"] * bool(steps["target_time"].count())).to_dicts()
