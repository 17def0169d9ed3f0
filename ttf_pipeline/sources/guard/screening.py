"""Runs the guard's rules on one table, and splits it into the rows to keep and the suspect prices."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from ttf_pipeline.lake.table import Table
from ttf_pipeline.lake.tables.guard import SUSPECT_PRICES
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.settings.accept import DateRange
from ttf_pipeline.sources.guard.auction import judge_auction
from ttf_pipeline.sources.guard.daily import judge_daily
from ttf_pipeline.sources.guard.finding import FINDINGS, findings_for, is_among
from ttf_pipeline.sources.guard.limits import GUARDS, Guard

_RECENT_DAYS = 10
_CAUSES_OF_WHOLE_ROWS = ("future", "unfinished", "closed_day")


@dataclass(frozen=True, eq=False)
class Screened:
    rows: pl.DataFrame
    suspects: pl.DataFrame
    """The findings, as rows of the table `suspect_prices`."""


def screen(table: Table, rows: pl.DataFrame, accepted: Sequence[DateRange] = ()) -> Screened:
    """A table's rows without the bad prices. Every price on an `accepted` day passes.

    `rows` may also have `source`, `file`, `row`, `added_at`, and `early` for one that came too soon.
    """
    if (guard := GUARDS.get(table.name)) is None or rows.is_empty():
        return Screened(table.conform(rows), SUSPECT_PRICES.empty())
    defaults = {"source": "", "file": "", "row": None, "added_at": None, "early": False}
    rows = rows.with_row_index("index").with_columns(
        *(pl.lit(value).alias(name) for name, value in defaults.items() if name not in rows.columns),
        accepted=pl.any_horizontal(False, *(pl.col("date").is_between(*days) for days in accepted)),
        item=guard.series_column or pl.lit(""),
    )
    findings = pl.concat([_find_early_rows(rows, guard), *_find_bad_prices(rows, guard)])
    findings = findings.unique(["index", "column"], keep="first")
    if findings.is_empty():
        return Screened(table.conform(rows), SUSPECT_PRICES.empty())
    # Of a bar or a row of several prices, what is sound stays.
    is_optional = pl.col("column").is_in([column.name for column in table.columns if column.nullable])
    findings = findings.with_columns(
        set_aside=pl.when(cause="unusual")
        .then(pl.lit("no"))
        .when(is_optional & ~pl.col("cause").is_in(_CAUSES_OF_WHOLE_ROWS))
        .then(pl.lit("cell"))
        .otherwise(pl.lit("row"))
    )
    kept = _apply_findings(rows, findings, guard)
    return Screened(table.conform(kept), _suspect_prices(table, rows, findings, guard))


def _find_early_rows(rows: pl.DataFrame, guard: Guard) -> pl.DataFrame:
    if (early := rows.filter("early", ~pl.col("accepted"))).is_empty():
        return FINDINGS.to_frame()
    is_future = pl.col("date") > pl.col("added_at").dt.convert_time_zone(MARKET_ZONE).dt.date()
    cause = pl.when(is_future).then(pl.lit("future")).otherwise(pl.lit("unfinished"))
    return findings_for(early, guard.prices[0], cause)


def _find_bad_prices(rows: pl.DataFrame, guard: Guard) -> list[pl.DataFrame]:
    step = pl.col("time" if "time" in rows.columns else "date").to_physical()
    file_id = pl.struct("file", "added_at").hash()
    ordered = (
        rows.filter(guard.judged_rows, ~pl.col("early") | pl.col("accepted"))
        .with_columns(series=pl.col("item").rank("dense").cast(pl.Int64), step=step, file_id=file_id)
        .sort("series", "step")
    )
    findings: list[pl.DataFrame] = []
    for column in guard.prices:
        if (priced := ordered.drop_nulls(column)).height:
            findings += judge_daily(priced, column, guard) if guard.moves else judge_auction(priced, column)
    return findings


def _apply_findings(rows: pl.DataFrame, findings: pl.DataFrame, guard: Guard) -> pl.DataFrame:
    """The rows without what is set aside. A driver's jump becomes known with the row that confirms it."""
    if guard.is_driver and (jumps := findings.drop_nulls("confirmed_by")).height:
        jumps = jumps.group_by("index").agg(pl.col("confirmed_by").max())
        times = jumps.select("index", confirmed_at=rows["known_at"].gather(jumps["confirmed_by"]))
        rows = rows.join(times, on="index", how="left", maintain_order="left")
        rows = rows.with_columns(known_at=pl.max_horizontal("known_at", "confirmed_at"))
    bad_cells = findings.filter(set_aside="cell").partition_by("column", as_dict=True)
    rows = rows.with_columns(pl.when(~is_among(cells)).then(name) for (name,), cells in bad_cells.items())
    has_price = pl.any_horizontal(pl.col(guard.prices).is_not_null())
    return rows.filter(~is_among(findings.filter(set_aside="row")), has_price)


def _suspect_prices(table: Table, rows: pl.DataFrame, findings: pl.DataFrame, guard: Guard) -> pl.DataFrame:
    # The contracts of a curve end one by one, so there it is the table's end that counts.
    last = pl.col("date").filter(~pl.col("early")).max()
    age = (last if guard.is_curve else last.over("item")) - pl.col("date")
    recent = age.dt.total_days().fill_null(0) <= _RECENT_DAYS
    described = rows.with_columns(table=pl.lit(table.name), recent=recent).join(findings, on="index")
    return SUSPECT_PRICES.conform(described).sort(SUSPECT_PRICES.key)
