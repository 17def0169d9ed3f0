"""When a forecast became known: from its issue time, a deadline, or its arrival in the lake."""

from collections.abc import Sequence
from datetime import time, timedelta

import polars as pl

from ttf_pipeline.lake.table import UTC_TIME
from ttf_pipeline.market.delivery import (
    GATE_CLOSURE,
    LOAD_FORECAST_DUE,
    RENEWABLES_FORECAST_DUE,
    day_before_delivery_at,
)
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted, quoted
from ttf_pipeline.sources.reading.sheet import Sheet

MODEL_RUN_HOURS = 8
"""A weather model's run counts as known this long after its start. Most take 4 to 6 hours."""


def _with_utc_variants(*names: str) -> tuple[str, ...]:
    return (*names, *(f"{name} utc" for name in names))


_ISSUE_NAMES = _with_utc_variants(
    *("issued at", "issue time", "issued", "issue datetime", "issue date", "forecast issue time", "known at"),
    *("published at", "published", "publish time", "publication time"),
    *("created at", "creation time", "as of"),
)
_RUN_NAMES = _with_utc_variants(
    "run", "run time", "model run", "init time", "reference time", "forecast reference time"
)
_CLOCK_PATTERN = r":|^\d{9,}$"
_TIME = pl.col("time")
_GATE = day_before_delivery_at(_TIME, GATE_CLOSURE)


def publication_deadline() -> pl.Expr:
    """When a grid operator must have published a row's `item`."""
    load, others = (day_before_delivery_at(_TIME, at) for at in (LOAD_FORECAST_DUE, RENEWABLES_FORECAST_DUE))
    return pl.when(pl.col("item") == "load").then(load).otherwise(others)


def resolve_known_at(
    rows: pl.DataFrame, key: Sequence[str], values: Sequence[str], noun: str = "forecast"
) -> tuple[pl.DataFrame, list[str]]:
    """Several files' rows with their `known_at`, and any warning of rows that came too late.

    A value is known at the latest from the first file that had it. One from after the gate never replaces
    one from before it.
    """
    issued = pl.col("issued_at") if "issued_at" in rows.columns else pl.lit(None, UTC_TIME)
    rows = rows.with_columns(known_at=pl.min_horizontal(issued.fill_null(pl.col("known_at")), "added_at"))
    if not rows.select(pl.struct(key).is_duplicated().any()).item():
        return rows, []
    rows = rows.with_columns(pl.col("known_at").min().over(*key, *values))
    in_time = pl.col("known_at") <= _GATE
    kept = rows.filter(in_time | ~in_time.any().over(key))
    late = counted(rows.height - kept.height, noun)
    warning = f"Left out {late} from after the gate, for hours that have one from before it."
    return kept, [warning] if kept.height < rows.height else []


def issue_column(sheet: Sheet) -> str | None:
    return sheet.find(*_ISSUE_NAMES, *_RUN_NAMES)


def issue_times(sheet: Sheet, times: pl.Series) -> pl.Series | None:
    """Each row's issue time in UTC: from the file's own column, else from --issued-at and its `times`."""
    file, column = sheet.file, issue_column(sheet)
    if column == sheet.date_column:
        raise file.error(f"has an issue time in {quoted(column)}, and no column of delivery times")
    if column and sheet.text(column).str.contains(_CLOCK_PATTERN).any():
        is_run_start = column in sheet.matching(*_RUN_NAMES)
        since = f"{MODEL_RUN_HOURS} hours after" if is_run_start else "from"
        file.say(f"Took the forecasts as known {since} {quoted(column)}.")
        if file.options.issued_at:
            file.warn("The file's own issue times count, and not --issued-at.")
        has_clock = sheet.text(column).str.contains(_CLOCK_PATTERN).fill_null(False)
        issued = sheet.filter(has_clock).instants(column, "UTC" if is_run_start else None)
        found = pl.repeat(None, len(has_clock), dtype=UTC_TIME, eager=True).scatter(
            has_clock.arg_true(), issued
        )
        return found + timedelta(hours=MODEL_RUN_HOURS) if is_run_start else found
    if column:
        file.say(f"{quoted(column)} has no clock times, so it does not count as an issue time.")
    if stated := file.options.issued_at:
        file.say(f"Took the forecasts as issued at {stated} on the day before delivery, as you state.")
        return pl.select(
            day_before_delivery_at(pl.lit(times), time.fromisoformat(stated.zfill(5)))
        ).to_series()
    return None


def select_issues(file: InputFile, rows: pl.DataFrame, *key: str) -> pl.DataFrame:
    """The rows of one issue for each key: the last before the gate, else the first after it."""
    if "issued_at" not in rows.columns:
        return rows
    issued = pl.col("issued_at")
    best = pl.coalesce(issued.filter(issued <= _GATE).max(), issued.min()).over(*key)
    kept = rows.filter(issued.eq_missing(best))
    if kept.height < rows.height:
        file.say("Of several issues for one time, took the last before the gate, else the first after it.")
    return kept
