"""The table in which every rule of the guard returns its findings."""

import polars as pl

FINDINGS = pl.Schema(
    {
        "index": pl.UInt32,
        "column": pl.String,
        "value": pl.Float64,
        "expected": pl.Float64,
        "cause": pl.String,
        "confirmed_by": pl.UInt32,
    }
)
"""`index` is a suspect row's place in its table, and `confirmed_by` that of the row that confirms it."""


def findings_for(
    rows: pl.DataFrame, column: str, cause: str | pl.Expr, expected: pl.Expr | None = None
) -> pl.DataFrame:
    """One finding for each of these rows that the user has not accepted."""
    return (
        rows.filter(~pl.col("accepted"))
        .with_columns(
            column=pl.lit(column),
            value=column,
            expected=expected,
            cause=pl.lit(cause) if isinstance(cause, str) else cause,
            confirmed_by=None,
        )
        .select(FINDINGS.names())
        .cast(FINDINGS)
    )


def is_among(findings: pl.DataFrame) -> pl.Expr:
    """Whether a row has one of these findings."""
    return pl.col("index").is_in(findings["index"].implode())


def drop_rejected(rows: pl.DataFrame, findings: pl.DataFrame) -> pl.DataFrame:
    """The rows that these findings do not set aside. An `unusual` price is only warned of."""
    rejected = findings.filter(pl.col("cause") != "unusual")
    return rows.filter(~is_among(rejected)) if rejected.height else rows
