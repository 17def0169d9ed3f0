"""Chunked storage for tables that grow every day, so that a new day rewrites only the open month.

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
from ttf_pipeline.lake.validation import validate_rows

_ROW_GROUP_SIZE = 10_000
_ZSTD_LEVEL = 6
_PERIODS_PER_BATCH = 6
"""The periods that are computed together. The limit bounds the memory of a full rebuild."""


@dataclass(frozen=True)
class Chunk:
    """One series' rows of one period, which is usually a month."""

    regime: str
    series: str
    period: str
    key: str
    """A hash of everything that the rows were computed from."""
    version: str
    """A hash of the chunk's file."""
    size: int
    """The file's size in bytes, by which a truncated file is detected."""
    height: int
    source: Store | bytes = field(compare=False, repr=False)
    """The store that holds the chunk's file or, until the file is stored, its content."""

    @classmethod
    def from_rows(
        cls, table: Table, rows: pl.DataFrame, regime: str, series: str, period: str, key: str
    ) -> "Chunk":
        content = as_parquet(table, rows) if rows.height else b""
        return cls(regime, series, period, key, content_version(content), len(content), rows.height, content)

    @property
    def listing(self) -> list[Any]:
        """The chunk's entry in the table's list of chunks."""
        return [self.series, self.period, self.key, self.version, self.size, self.height]

    def file(self, table: Table) -> str:
        name = f"{self.period}-{self.version[:8]}.parquet"
        return "/".join(filter(None, (table.layer, table.name, self.regime, self.series, name)))


@dataclass(frozen=True)
class Incremental:
    """The chunks of a table as it was last built, of which the next build reuses the unchanged ones."""

    table: Table
    stored_chunks: Sequence[Chunk]
    simulated: bool = False

    def changed_periods(self, regime: str, series: str, keys: Mapping[str, str]) -> list[str]:
        """The periods whose key in `keys` differs from their stored chunk's, or that have no chunk yet."""
        stored_keys = {period: chunk.key for period, chunk in self._by_period(regime, series).items()}
        return [period for period, key in keys.items() if stored_keys.get(period) != key]

    def scan(self, regime: str, series: str, periods: Collection[str]) -> pl.LazyFrame:
        chunks = self._by_period(regime, series).values()
        return scan_chunks(self.table, [chunk for chunk in chunks if chunk.period in periods])

    def refresh_chunks(
        self, regime: str, series: str, keys: Mapping[str, str], compute: Callable[[list[str]], pl.DataFrame]
    ) -> list[Chunk]:
        """An up-to-date chunk for each period in `keys`.

        `compute` is called with the changed periods, and returns their rows with a column `period`.
        """
        table, chunks = self.table, self._by_period(regime, series)
        changed = self.changed_periods(regime, series, keys)
        for start in range(0, len(changed), _PERIODS_PER_BATCH):
            batch = changed[start : start + _PERIODS_PER_BATCH]
            computed = compute(batch)
            rows, parts = validate_rows(table, computed, self.simulated), {}
            if rows.height:
                parts = rows.with_columns(computed["period"]).partition_by("period", as_dict=True)
            for period in batch:
                part = parts.get((period,), table.empty())
                chunks[period] = Chunk.from_rows(table, part, regime, series, period, keys[period])
        return [chunks[period] for period in keys]

    def _by_period(self, regime: str, series: str) -> dict[str, Chunk]:
        return {
            chunk.period: chunk
            for chunk in self.stored_chunks
            if (chunk.regime, chunk.series) == (regime, series)
        }


def scan_chunks(table: Table, chunks: Sequence[Chunk]) -> pl.LazyFrame:
    """The chunks' rows in order, as a lazy frame with the table's declared columns and types."""
    sources: list[Any] = [
        chunk.source if isinstance(chunk.source, bytes) else chunk.source.source(chunk.file(table))
        for chunk in chunks
        if chunk.height
    ]
    scans = [table.empty().lazy()]
    # One scan takes paths or bytes, but not both.
    for _, same_type in groupby(sources, type):
        scan = pl.scan_parquet(list(same_type), glob=False, hive_partitioning=False)
        scan = scan.cast(dict.fromkeys(table.single_precision, pl.Float64))
        # A later release may have more columns than the one that wrote the chunks.
        scans.append(scan.match_to_schema(table.dtypes, missing_columns="insert"))
    return pl.concat(scans)


def content_version(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def as_parquet(table: Table, frame: pl.DataFrame, metadata: dict[str, str] | None = None) -> bytes:
    """A table's rows as a Parquet file. Equal rows give equal bytes, so a hash can serve as a version."""
    rows = table.conform(frame).cast(dict.fromkeys(table.single_precision, pl.Float32)).rechunk()
    list_columns = [f"{name}.list.element" for name, dtype in table.dtypes.items() if dtype == pl.List]
    float32_columns, content = [*table.single_precision, *list_columns], io.BytesIO()
    if not float32_columns or rows.is_empty():
        rows.write_parquet(content, compression="lz4", statistics=False, metadata=metadata)
        return content.getvalue()
    import pyarrow.parquet

    # Polars lacks the byte-stream-split encoding, which makes the quantiles a quarter smaller.
    arrow_table = rows.to_arrow()
    with pyarrow.parquet.ParquetWriter(
        content,
        arrow_table.schema,
        compression="zstd",
        compression_level=_ZSTD_LEVEL,
        write_statistics=False,
        use_dictionary=[name for name in rows.columns if name not in float32_columns],
        use_byte_stream_split=float32_columns,
        store_schema=bool(metadata),
    ) as writer:
        writer.write_table(arrow_table, _ROW_GROUP_SIZE)
        writer.add_key_value_metadata(metadata or {})
    return content.getvalue()
