"""A table that grows every day is stored in chunks, so that a new day rewrites only the open month.

The table's own file then has no rows, and lists the chunks in its metadata. A chunk's file is named after
its content and is written first, so replacing the list replaces the table in one step.
"""

import hashlib
import io
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import polars as pl

from ttf_pipeline.lake.store import Store
from ttf_pipeline.lake.table import Table
from ttf_pipeline.lake.validation import checked

_ROWS_DECODED_AT_ONCE = 10_000
_PERIODS_AT_ONCE = 6
"""It bounds the memory of a run from nothing."""


@dataclass(frozen=True)
class Chunk:
    """One series' rows of one period, which is usually a month."""

    regime: str
    series: str
    period: str
    key: str
    """A hash of all that its rows depend on."""
    version: str
    """A hash of its file."""
    size: int
    height: int
    source: Store | bytes = field(compare=False, repr=False)
    """The store that holds its file or, until it is stored, that file's content."""

    @classmethod
    def of(cls, table: Table, rows: pl.DataFrame, regime: str, series: str, period: str, key: str) -> "Chunk":
        content = as_parquet(table, rows) if rows.height else b""
        return cls(regime, series, period, key, content_version(content), len(content), rows.height, content)

    @property
    def listing(self) -> list[Any]:
        """Its line in the table's list of chunks."""
        return [self.series, self.period, self.key, self.version, self.size, self.height]

    def file(self, table: Table) -> str:
        name = f"{self.period}-{self.version[:8]}.parquet"
        return "/".join(filter(None, (table.layer, table.name, self.regime, self.series, name)))


@dataclass(frozen=True)
class Incremental:
    """The chunks of a table as it was last built, of which the next build keeps those that still hold."""

    table: Table
    earlier: Sequence[Chunk]
    simulated: bool = False

    def changed(self, regime: str, series: str, keys: Mapping[str, str]) -> list[str]:
        """Of these periods, each with its key, those that have no chunk of that key yet."""
        held = {period: chunk.key for period, chunk in self._of(regime, series).items()}
        return [period for period, key in keys.items() if held.get(period) != key]

    def scan(self, regime: str, series: str, periods: Collection[str]) -> pl.LazyFrame:
        return scan_chunks(self.table, [c for c in self._of(regime, series).values() if c.period in periods])

    def refreshed(
        self, regime: str, series: str, keys: Mapping[str, str], compute: Callable[[list[str]], pl.DataFrame]
    ) -> list[Chunk]:
        """A chunk for each period. `compute` gives the rows of those that changed, with a column `period`."""
        chunks, table = self._of(regime, series), self.table
        changed = self.changed(regime, series, keys)
        for periods in (changed[n : n + _PERIODS_AT_ONCE] for n in range(0, len(changed), _PERIODS_AT_ONCE)):
            made = compute(periods)
            rows = checked(table, made, self.simulated)
            parts = (
                rows.with_columns(made["period"]).partition_by("period", as_dict=True) if rows.height else {}
            )
            for period in periods:
                own = parts.get((period,), table.empty())
                chunks[period] = Chunk.of(table, own, regime, series, period, keys[period])
        return [chunks[period] for period in keys]

    def _of(self, regime: str, series: str) -> dict[str, Chunk]:
        return {
            chunk.period: chunk for chunk in self.earlier if (chunk.regime, chunk.series) == (regime, series)
        }


def scan_chunks(table: Table, chunks: Sequence[Chunk]) -> pl.LazyFrame:
    """Only the rows and columns that are asked for get decoded."""
    sources: list[Any] = [
        chunk.source if isinstance(chunk.source, bytes) else chunk.source.source(chunk.file(table))
        for chunk in chunks
        if chunk.height
    ]
    scans = (
        pl.scan_parquet([*alike], glob=False, hive_partitioning=False) for _, alike in groupby(sources, type)
    )
    wide = (scan.cast(dict.fromkeys(table.single_precision, pl.Float64)) for scan in scans)
    # A later release may have more columns than the one that wrote them.
    return pl.concat(
        [table.empty().lazy(), *(w.match_to_schema(table.dtypes, missing_columns="insert") for w in wide)]
    )


def content_version(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def as_parquet(table: Table, frame: pl.DataFrame, metadata: dict[str, str] | None = None) -> bytes:
    """The same rows give the same bytes, so their hash can serve as the table's version."""
    rows = table.conform(frame).cast(dict.fromkeys(table.single_precision, pl.Float32)).rechunk()
    lists = [f"{name}.list.element" for name, dtype in table.dtypes.items() if dtype == pl.List]
    content, split = io.BytesIO(), [*table.single_precision, *lists]
    if not split or rows.is_empty():
        rows.write_parquet(content, compression="lz4", statistics=False, metadata=metadata)
        return content.getvalue()
    import pyarrow.parquet

    # Polars cannot split numbers into their bytes, of which the leading ones compress well.
    narrow = rows.to_arrow()
    with pyarrow.parquet.ParquetWriter(
        content,
        narrow.schema,
        compression="zstd",
        compression_level=6,
        write_statistics=False,
        use_dictionary=[name for name in rows.columns if name not in split],
        use_byte_stream_split=split,
        store_schema=bool(metadata),
    ) as writer:
        writer.write_table(narrow, _ROWS_DECODED_AT_ONCE)
        writer.add_key_value_metadata(metadata or {})
    return content.getvalue()
