"""Checking a frame against its table's pandera schema."""

from dataclasses import dataclass
from functools import partial

import pandera.polars as pa
import polars as pl
from pandera.errors import SchemaErrors

from ttf_pipeline.lake.table import Column, Table

_ROWS_SHOWN = 20


@dataclass(frozen=True)
class Violations:
    count: int
    causes: list[str]
    rows: pl.DataFrame
    """The first offending rows, each with its number and the check that it failed."""


def pandera_schema(table: Table) -> pa.DataFrameSchema:
    columns = {
        column.name: pa.Column(
            column.dtype, _value_checks(column), nullable=column.nullable, description=column.description
        )
        for column in table.columns
    }
    rules = dict(table.rules)
    if numbers := [column.name for column in table.columns if column.dtype == pl.Float64]:
        rules["every number is finite"] = pl.all_horizontal(pl.col(numbers).is_finite())
    if table.key:
        rules[f"one row for each {', '.join(table.key)}"] = pl.struct(table.key).is_unique()
    checks = [pa.Check(partial(_holds, rule), name=name, error=name) for name, rule in rules.items()]
    return pa.DataFrameSchema(columns, checks=checks, strict=True, name=table.name)


def violations(table: Table, frame: pl.DataFrame) -> Violations | None:
    """What is wrong with a frame, or None. It must be collected: pandera skips the values of a lazy one."""
    if frame.is_empty() and frame.schema == table.dtypes:
        return None
    try:
        pandera_schema(table).validate(frame, lazy=True)
    except SchemaErrors as errors:
        cases: pl.DataFrame = errors.failure_cases
    else:
        return None
    column = pl.when(pl.col("column").is_in(frame.columns)).then(pl.col("column"))
    named = cases.select(
        pl.col("index").cast(pl.UInt32).alias("row"),
        pl.concat_str(column, pl.col("check"), separator=": ", ignore_nulls=True).alias("failed"),
    )
    rows = named.head(_ROWS_SHOWN).join(frame.with_row_index("row"), on="row", maintain_order="left")
    causes = named["failed"].unique(maintain_order=True).to_list()
    return Violations(cases.height, causes, rows.with_columns(pl.col("row") + 1))


def _holds(rule: pl.Expr, data: pa.PolarsData) -> pl.LazyFrame:
    return data.lazyframe.select(rule.fill_null(True).alias("holds"))


def _value_checks(column: Column) -> list[pa.Check]:
    checks = []
    if column.above is not None:
        checks.append(pa.Check.greater_than(column.above))
    if column.within is not None:
        checks.append(pa.Check.in_range(*column.within))
    if column.one_of is not None:
        checks.append(pa.Check.isin(column.one_of))
    if column.pattern is not None:
        checks.append(pa.Check.str_matches(column.pattern))
    return checks
