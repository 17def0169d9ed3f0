"""When a forecast became known: from its issue time, a deadline, or its arrival in the lake."""

from collections.abc import Sequence
from datetime import time, timedelta

import polars as pl

from ttf_pipeline.lake.table import UTC_TIME
from ttf_pipeline.market.delivery import GATE_CLOSURE, LOAD_FORECAST_DUE, RENEWABLES_FORECAST_DUE, on_the_eve
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted, quoted
from ttf_pipeline.sources.reading.sheet import Sheet

RUN_IS_OUT = timedelta(hours=8)
"""After the start of a weather model's run. Most take 4 to 6 hours."""


def _with_utc(*names: str) -> tuple[str, ...]:
    return (*names, *(f"{name} utc" for name in names))


_ISSUE_NAMES = _with_utc(
    *("issued at", "issue time", "issued", "issue datetime", "issue date", "forecast issue time", "known at"),
    *(
        "published at",
        "published",
        "publish time",
        "publication time",
        "created at",
        "creation time",
        "as of",
    ),
)
_RUN_NAMES = _with_utc(
    "run", "run time", "model run", "init time", "reference time", "forecast reference time"
)
_HAS_CLOCK = r":|^\d{9,}$"
_TIME = pl.col("time")
_GATE = on_the_eve(_TIME, GATE_CLOSURE)


def due() -> pl.Expr:
    """When a grid operator must have published a row's `item`."""
    load, others = (on_the_eve(_TIME, at) for at in (LOAD_FORECAST_DUE, RENEWABLES_FORECAST_DUE))
    return pl.when(pl.col("item") == "load").then(load).otherwise(others)


def as_known(
    rows: pl.DataFrame, key: Sequence[str], values: Sequence[str], noun: str = "forecast"
) -> tuple[pl.DataFrame, list[str]]:
    """Joins the files' rows. A value is known at the latest from the first file that had it."""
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
    """For each row and its UTC time of delivery: from the file's own column, else from --issued-at."""
    file, column = sheet.file, issue_column(sheet)
    if column == sheet.date_column:
        raise file.error(f"has an issue time in {quoted(column)}, and no column of delivery times")
    if column and sheet.text(column).str.contains(_HAS_CLOCK).any():
        is_start = column in sheet.matching(*_RUN_NAMES)
        file.say(f"Took the forecasts as known {'8 hours after' if is_start else 'from'} {quoted(column)}.")
        if file.options.issued_at:
            file.warn("The file's own issue times count, and not --issued-at.")
        given = sheet.text(column).str.contains(_HAS_CLOCK).fill_null(False)
        issued = sheet.filter(given).instants(column, "UTC" if is_start else None)
        found = pl.repeat(None, len(given), dtype=UTC_TIME, eager=True).scatter(given.arg_true(), issued)
        return found + RUN_IS_OUT if is_start else found
    if column:
        file.say(f"{quoted(column)} has no clock times, so it does not count as an issue time.")
    if stated := file.options.issued_at:
        file.say(f"Took the forecasts as issued at {stated} on the day before delivery, as you state.")
        return pl.select(on_the_eve(pl.lit(times), time.fromisoformat(stated.zfill(5)))).to_series()
    return None


def one_issue_each(file: InputFile, rows: pl.DataFrame, *key: str) -> pl.DataFrame:
    """Of several issues for one time, the last before the gate, else the first after it."""
    if "issued_at" not in rows.columns:
        return rows
    issued = pl.col("issued_at")
    best = pl.coalesce(issued.filter(issued <= _GATE).max(), issued.min()).over(*key)
    kept = rows.filter(issued.eq_missing(best))
    if kept.height < rows.height:
        file.say("Of several issues for one time, took the last before the gate, else the first after it.")
    return kept
