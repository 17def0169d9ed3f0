"""The declaration of a table, from which its schema, its check and its description in the UI follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import polars as pl

UTC_TIME = pl.Datetime("us", "UTC")

Tables = Mapping[str, pl.DataFrame]
"""Frames by table name. An input that was never added is an empty frame."""


@dataclass(frozen=True)
class Column:
    name: str
    dtype: pl.DataType | type[pl.DataType]
    description: str
    nullable: bool = False
    above: float | None = None
    """Values must be greater than this."""
    within: tuple[float, float] | None = None
    """The lowest and the highest value allowed."""
    one_of: tuple[str, ...] | None = None
    pattern: str | None = None


def float_column(name: str, description: str, nullable: bool = False) -> Column:
    return Column(name, pl.Float64, description, nullable)


DATE = Column("date", pl.Date, "The day that the row describes.")
KNOWN_AT = Column("known_at", UTC_TIME, "When the row became known.")


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    layer: Literal["core", "out"]
    description: str
    columns: Sequence[Column]
    key: tuple[str, ...]
    """The columns that identify a row."""
    rules: Mapping[str, pl.Expr] = field(default_factory=dict)
    """Named conditions that every row must meet. A condition that is null passes."""
    by_regime: bool = False
    """The table is partitioned by regime."""
    in_chunks: bool = False
    """The table is stored in chunks, of which a new day rewrites only the last."""
    single_precision: tuple[str, ...] = ()
    """The Float64 columns that are stored as Float32, to seven digits, in 40 % of the space."""

    @cached_property
    def dtypes(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.columns})

    def file(self, regime: str | None = None) -> str:
        """The store's key of the table's file, or of one regime's."""
        return f"{self.chunk_folder(regime)}.parquet"

    def chunk_folder(self, regime: str | None = None) -> str:
        return f"{self.layer}/{self.name}" + (f"/{regime}" if regime else "")

    def empty(self) -> pl.DataFrame:
        return self._empty.clone()

    @cached_property
    def _empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.dtypes)

    def conform(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The frame with the declared columns, in order and type. An absent nullable column is null."""
        if frame.is_empty():
            return self.empty()
        if frame.schema == self.dtypes:
            return frame
        absent = [c for c in self.columns if c.nullable and c.name not in frame.columns]
        filled = frame.with_columns(pl.lit(None, column.dtype).alias(column.name) for column in absent)
        actual = filled.schema
        ordered = filled[list(self.dtypes)]
        return ordered.cast({name: dtype for name, dtype in self.dtypes.items() if actual[name] != dtype})
