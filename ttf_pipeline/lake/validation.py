"""Validation of a frame against its table's declaration.

Each rule is one polars expression. A single query evaluates them all, and only a frame that fails goes to
pandera, which names the rows. pandera on every table would cost a run 3 s, where the query costs 0.3 s.
"""

from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING

import polars as pl

from ttf_pipeline.lake.table import Column, Table

if TYPE_CHECKING:
    import pandera.polars as pa

_ROWS_SHOWN = 20


@dataclass(frozen=True)
class Violations:
    causes: list[str]
    rows: pl.DataFrame
    """The first offending rows, each with its number and the check that it failed."""


class SchemaError(Exception):
    """Rows that break their table's declaration."""

    def __init__(self, table: Table, found: Violations) -> None:
        super().__init__(f"{table.name} failed its check and was not stored: {'; '.join(found.causes)}.")
        self.table, self.rows = table, found.rows


def validate_rows(table: Table, frame: pl.DataFrame, simulated: bool = False) -> pl.DataFrame:
    """The frame in the declared columns, with `simulated` filled in. Invalid rows raise SchemaError."""
    rows = table.conform(frame.with_columns(simulated=simulated) if frame.height else frame)
    if rows.height and (found := violations(table, rows)):
        raise SchemaError(table, found)
    return rows


def pandera_schema(table: Table) -> "pa.DataFrameSchema":
    import pandera.polars as pa

    def checks(rules: dict[str, pl.Expr]) -> list[pa.Check]:
        return [
            pa.Check(partial(_evaluate_rule, rule), name=name, error=name) for name, rule in rules.items()
        ]

    columns = {
        c.name: pa.Column(c.dtype, checks(_value_rules(c)), nullable=c.nullable, description=c.description)
        for c in table.columns
    }
    return pa.DataFrameSchema(columns, checks=checks(_row_rules(table)), strict=True, name=table.name)


def violations(table: Table, frame: pl.DataFrame) -> Violations | None:
    """The ways in which a frame breaks its table's declaration; None if it is valid."""
    if _is_valid(table, frame):
        return None
    from pandera.errors import SchemaErrors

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
    return Violations(causes, rows.with_columns(pl.col("row") + 1))


def _is_valid(table: Table, frame: pl.DataFrame) -> bool:
    required = (frame[column.name] for column in table.columns if not column.nullable)
    if frame.schema != table.dtypes or any(column.has_nulls() for column in required):
        return False
    return all(frame.select(_rule_aggregates(table)).row(0))


@cache
def _rule_aggregates(table: Table) -> list[pl.Expr]:
    """For each rule of a table, whether all rows meet it. The literal serves a table without rules."""
    rules = [pl.lit(True), *_row_rules(table).values()]
    for column in table.columns:
        rules += _value_rules(column).values()
    return [rule.all().alias(str(number)) for number, rule in enumerate(rules)]


def _evaluate_rule(rule: pl.Expr, data: "pa.PolarsData") -> pl.LazyFrame:
    return data.lazyframe.select(rule.fill_null(True).alias("holds"))


def _row_rules(table: Table) -> dict[str, pl.Expr]:
    rules = dict(table.rules)
    if numbers := [column.name for column in table.columns if column.dtype == pl.Float64]:
        rules["every number is finite"] = pl.all_horizontal(pl.col(numbers).is_finite())
    if table.key:
        rules[f"one row for each {', '.join(table.key)}"] = pl.struct(table.key).is_unique()
    return rules


def _value_rules(column: Column) -> dict[str, pl.Expr]:
    value, rules = pl.col(column.name), {}
    if column.above is not None:
        rules[f"greater_than({column.above})"] = value > column.above
    if column.within is not None:
        rules[f"in_range{column.within}"] = value.is_between(*column.within)
    if column.one_of is not None:
        rules[f"isin({column.one_of})"] = value.is_in(column.one_of)
    if column.pattern is not None:
        rules[f"str_matches('{column.pattern}')"] = value.str.contains(f"^(?:{column.pattern})")
    return rules
