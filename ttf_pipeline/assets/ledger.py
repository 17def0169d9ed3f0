"""The assets that issue forecasts into the ledger and to the webhook, and that score the ledger."""

import re
from datetime import date
from itertools import groupby

import dagster as dg
import polars as pl

from ttf_pipeline.assets.forecasting import PRICE_TABLES
from ttf_pipeline.assets.notify import notify
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.power import POWER_SOURCES
from ttf_pipeline.assets.results import Result, skipped_if_empty
from ttf_pipeline.assets.sources import ISSUING_PRIORITY
from ttf_pipeline.assets.table_asset import GAS, table_asset
from ttf_pipeline.book.entries import realised_profits
from ttf_pipeline.curve.risk import as_forecasts
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.forecasting import ledger as entries
from ttf_pipeline.lake.tables.results import LEDGER, POWER_LEDGER, TRACK_RECORD
from ttf_pipeline.market.curves import CURVE_TABLES, lead_market_and_days
from ttf_pipeline.models.power.after_exaa import AFTER_EXAA, EXAA_MODELS
from ttf_pipeline.report.wording import forecast_sentence, power_sentence, recommended_steps
from ttf_pipeline.sources.guard.warnings import OLDER_PRICES_PATTERN, guard_warnings
from ttf_pipeline.targets.from_bars import unrolled_tables
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD
from ttf_pipeline.targets.power import POWER
from ttf_pipeline.targets.registry import is_power, target_of
from ttf_pipeline.targets.target import Target

POWER_JOB = "power_forecast"

_WEBHOOK_COLUMNS = (
    *("series", "model", "origin_date", "target_date", "horizon", "contract"),
    *("mean", "q05", "q50", "q95"),
)


@table_asset(POWER_LEDGER, group="power", required_sources=POWER_SOURCES, op_tags=ISSUING_PRIORITY)
def power_ledger(
    power_next_forecast: pl.DataFrame, suspect_prices: pl.DataFrame, options: RunOptions
) -> Result:
    new, _ = entries.record(options.lake, power_next_forecast, table=POWER_LEDGER)
    uses_exaa = pl.col("model").is_in(EXAA_MODELS)
    events = {}
    if new.filter(~uses_exaa).height:
        events["power_forecast"] = power_next_forecast.filter(~uses_exaa)
    is_updated = pl.col("series").is_in(new.filter(model=AFTER_EXAA)["series"].implode())
    if (after_exaa := power_next_forecast.filter(is_updated, model=AFTER_EXAA)).height:
        events["after_exaa_forecast"] = after_exaa
    warnings = []
    for event, hours in events.items():
        text = _with_guard_warnings(power_sentence(hours, _today(options)), POWER, suspect_prices)
        rows = _webhook_rows(pl.concat(recommended_steps(hours)))
        warnings += _notify_unless_replay(options, event, text, forecasts=rows)
    if new.is_empty() and _is_newer_price_rejected(power_next_forecast, suspect_prices):
        text = _with_guard_warnings("There is no new power forecast.", POWER, suspect_prices)
        warnings += _notify_unless_replay(options, "input_failed", text)
    chunks = entries.as_chunks(options.lake, POWER_LEDGER)
    return skipped_if_empty(chunks, "There is no power forecast to issue.", warnings)


@table_asset(LEDGER, group=GAS, deps=[POWER_LEDGER.name])
def ledger(
    context: dg.AssetExecutionContext,
    options: RunOptions,
    next_forecast: pl.DataFrame,
    risk: pl.DataFrame,
    suspect_prices: pl.DataFrame,
) -> Result:
    forecasts, warnings = next_forecast.filter(~is_power()), []
    with_risk = pl.concat([forecasts, as_forecasts(risk)], how="diagonal_relaxed")
    new, earlier = entries.record(options.lake, with_risk)
    # A target of several series, such as storage, sends one message for all of them.
    for target, group in groupby(recommended_steps(forecasts), lambda steps: target_of(steps["series"][0])):
        by_series = list(group)
        if issued := [steps for steps in by_series if steps["series"][0] in new["series"]]:
            sentences = "\n".join(forecast_sentence(steps, _today(options)) for steps in issued)
            text, steps = _with_guard_warnings(sentences, target, suspect_prices), pl.concat(issued)
            if steps.join(earlier, on=["series", "origin_date"], how="anti").is_empty():
                text = f"Reissued, in place of the earlier one. {text}"
            event = "forecast" if target.name == MONTH_AHEAD else f"{target.name}_forecast"
            warnings += _notify_unless_replay(options, event, text, forecasts=_webhook_rows(steps))
        elif _is_newer_price_rejected(pl.concat(by_series), suspect_prices):
            text = _with_guard_warnings(f"There is no new {target.title} forecast.", target, suspect_prices)
            warnings += _notify_unless_replay(options, "input_failed", text)
    if options.scheduled and context.job_name != POWER_JOB and MONTH_AHEAD not in new["series"]:
        origin = forecasts.filter(series=MONTH_AHEAD)["origin_date"].first()
        cause = f"The newest TTF price is still that of {origin!s}." if origin else "`ttf status` says why."
        warnings += _notify_unless_replay(options, "no_forecast", f"There is no new TTF forecast. {cause}")
    chunks = entries.as_chunks(options.lake, LEDGER, warnings)
    return skipped_if_empty(chunks, "There is no forecast to issue.", warnings, {"new entries": new.height})


@table_asset(TRACK_RECORD, group=GAS, extra_ins=(*PRICE_TABLES, *CURVE_TABLES))
def track_record(
    ledger: pl.LazyFrame,
    held_positions: pl.DataFrame,
    curve_history: pl.DataFrame,
    options: RunOptions,
    **prices: pl.DataFrame,
) -> pl.DataFrame:
    profits = None
    if held_positions.height:
        profits = realised_profits(held_positions, prices, *lead_market_and_days(curve_history))
    scored = entries.track_record(ledger, entries.outcomes(prices), options.until, options.store, profits)
    if scored.is_empty():
        raise MissingInputError(
            "No issued forecast has an outcome yet. The record starts with the next day's price."
        )
    return scored


def _today(options: RunOptions) -> date | None:
    return None if options.lake.simulated else date.today()


def _notify_unless_replay(options: RunOptions, event: str, text: str, **details: object) -> list[str]:
    """Post an event to the webhook, unless the run is a replay. Return a warning if that failed."""
    error = None if options.is_replay else notify(options.lake, event, text, **details)
    return [error] if error else []


def _with_guard_warnings(text: str, target: Target, suspects: pl.DataFrame) -> str:
    """Append the price guard's recent warnings on a target's tables to a message."""
    relevant = suspects.filter(pl.col("table").is_in(unrolled_tables(target.tables)))
    recent = (warning for warning in guard_warnings(relevant) if not re.match(OLDER_PRICES_PATTERN, warning))
    return "\n".join([text, *(f"Warning: {warning}" for warning in recent)])


def _is_newer_price_rejected(steps: pl.DataFrame, suspects: pl.DataFrame) -> bool:
    """Whether the price guard set aside a price from after the origin of these forecasts."""
    if steps.is_empty():
        return False
    is_price = pl.col("table").is_in(unrolled_tables(target_of(steps["series"][0]).prices))
    rejected = suspects.filter(is_price, pl.col("cause") != "closed_day", set_aside="row", recent=True)
    return bool((rejected["date"] > steps["origin_date"].min()).any())


def _webhook_rows(steps: pl.DataFrame) -> list[dict[str, object]]:
    time_column = ["target_time"] if steps["target_time"].count() else []
    return steps.select(*_WEBHOOK_COLUMNS, *time_column).to_dicts()
