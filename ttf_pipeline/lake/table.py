"""A table is declared once; its pandera schema, its check and its description in the UI follow from that."""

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
    one_of: tuple[str, ...] | None = None
    pattern: str | None = None


DATE = Column("date", pl.Date, "The day that the row describes.")
KNOWN_AT = Column("known_at", UTC_TIME, "When the row became known.")


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    layer: Literal["core", "out"]
    description: str
    columns: Sequence[Column]
    key: tuple[str, ...]
    """The columns that tell rows apart."""
    rules: Mapping[str, pl.Expr] = field(default_factory=dict)
    """What must hold of every row, by name. A null passes."""
    by_regime: bool = False
    """Stored as one part for each regime."""
    in_chunks: bool = False
    """Stored in chunks, which a new day leaves as they are."""
    single_precision: tuple[str, ...] = ()
    """Columns that are stored to seven digits, in a table that would otherwise fill the lake."""

    @cached_property
    def dtypes(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.columns})

    def file(self, regime: str | None = None) -> str:
        """Where the lake keeps it, or one regime of it."""
        return f"{self.layer}/{self.name}" + (f"/{regime}.parquet" if regime else ".parquet")

    def empty(self) -> pl.DataFrame:
        return self._empty.clone()

    @cached_property
    def _empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.dtypes)

    def conform(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The table's columns in order and type. A nullable column that the frame lacks is null."""
        if frame.is_empty():
            return self.empty()
        if frame.schema == self.dtypes:
            return frame
        absent = [c for c in self.columns if c.nullable and c.name not in frame.columns]
        filled = frame.with_columns(pl.lit(None, column.dtype).alias(column.name) for column in absent)
        types = filled.schema
        return filled[list(self.dtypes)].cast({n: t for n, t in self.dtypes.items() if types[n] != t})
