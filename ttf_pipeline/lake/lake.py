"""A lake: its format version, its settings and its tables."""

import io
import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from ttf_pipeline._caller import warn_external_caller
from ttf_pipeline.errors import InputError, UserError
from ttf_pipeline.lake.chunks import Chunk, Incremental, as_parquet, content_version, scan_chunks
from ttf_pipeline.lake.store import LocalStore, Store
from ttf_pipeline.lake.table import Table
from ttf_pipeline.lake.tables import all_tables, table_named
from ttf_pipeline.settings import Settings

FORMAT_VERSION = 2
"""Version 2 added chunks. A version 1 lake opens as it is, and becomes version 2 with its first chunk."""
REPORT, REPORT_KEY = "report", "out/report.html"
SETTINGS_KEY = "settings.toml"
MANIFEST_KEY = "raw/manifest.json"
_MARKER_KEY = "lake.json"
# The keys of our entries in a Parquet file's metadata.
_SKIPPED, _CHUNKS, _VERSION = "ttf_pipeline.skipped", "ttf_pipeline.chunks", "ttf_pipeline.version"
_NEW_SETTINGS = b"# This lake's settings. Each has a default: `ttf settings` prints them all.\n"
_Decoded = TypeVar("_Decoded")


class Lake:
    """The tables and settings at a folder or an s3:// address: by default `TTF_LAKE`, else `./data_lake`.

    Opening a lake writes nothing.
    """

    def __init__(self, address: str | Path | None = None) -> None:
        self.store = _open_store(address or os.environ.get("TTF_LAKE") or "data_lake")
        self.address = self.store.address
        has_files, marker = self.store.exists(MANIFEST_KEY), self._marker()
        if has_files and not marker:
            raise self._marker_error("is missing")
        version = marker.get("format_version", FORMAT_VERSION)
        if version not in range(1, FORMAT_VERSION + 1):
            raise UserError(
                f"The lake {self.address} has format version {version}, and this release reads versions "
                f"up to {FORMAT_VERSION}. Upgrade ttf_pipeline to open it."
            )

    @property
    def exists(self) -> bool:
        return bool(self._marker())

    @property
    def simulated(self) -> bool:
        return bool(self._marker().get("simulated"))

    def create(self, simulated: bool = False) -> None:
        """Initialise the lake if it is new. Real and simulated data never share a lake."""
        if not self.exists:
            if self.store.read(SETTINGS_KEY) is None:
                self.store.write(SETTINGS_KEY, _NEW_SETTINGS)
            self._write_marker({"format_version": FORMAT_VERSION, "simulated": simulated})
        elif self.simulated != simulated:
            holds, other = ("simulated", "real") if self.simulated else ("real", "simulated")
            raise UserError(
                f"The lake {self.address} holds {holds} data, and {other} data never joins it. "
                "Choose another with --lake."
            )

    def settings(self) -> Settings:
        return Settings.from_toml(self.store.read(SETTINGS_KEY) or b"", self.store.locate(SETTINGS_KEY))

    def read(self, name: str, regimes: Sequence[str] | None = None) -> pl.DataFrame:
        """A table's rows, of all regimes or some. A table that was not built, or was skipped, is empty.

        A table that is older than its inputs gives a warning.
        """
        table = table_named(name)
        warn_external_caller(lambda: self._outdated_warnings([name], regimes))
        try:
            parts = self._regime_frames(table, regimes)
            frames = [part.collect() if isinstance(part, pl.LazyFrame) else part for part in parts]
        except pl.exceptions.PolarsError as error:
            raise self._damage_error(table.chunk_folder(), error) from None
        return pl.concat(frames) if frames else table.empty()

    def scan(self, name: str, regimes: Sequence[str] | None = None) -> pl.LazyFrame:
        """A table as a lazy frame. Of a chunked table, only the rows and columns asked for are decoded."""
        table = table_named(name)
        return pl.concat(rows.lazy() for rows in (table.empty(), *self._regime_frames(table, regimes)))

    def chunks(
        self, name: str, regimes: Sequence[str] | None = None, intact_only: bool = False
    ) -> list[Chunk]:
        """A table's chunks, in order. A damaged chunk is an error, or with `intact_only` is left out."""
        table, found = table_named(name), list[Chunk]()
        for regime in self._regimes(table, regimes):
            try:
                content = self.store.read(table.file(regime))
                listed = self._listed_chunks(table, regime, content)
                rows = self._unchunked_rows(table, regime, None if listed else content)
            except InputError:
                if not intact_only:
                    raise
                continue
            found += self._intact_chunks(table, listed, skip_damaged=intact_only)
            # A version 1 lake has its rows in the table's own file. Each series then counts as one chunk.
            parts = rows.partition_by("series", as_dict=True) if "series" in rows.columns else {}
            for (series,), part in parts.items():
                found.append(Chunk.from_rows(table, part, regime, series, period="", key=""))
        return found

    def read_if_intact(self, name: str, regimes: Sequence[str] | None = None) -> pl.DataFrame:
        """A table's rows, or none if it is damaged, for an asset that builds on its own last result."""
        try:
            return self.read(name, regimes)
        except InputError:
            return table_named(name).empty()

    def incremental(self, name: str, regimes: Sequence[str] | None = None) -> Incremental:
        return Incremental(table_named(name), self.chunks(name, regimes, intact_only=True), self.simulated)

    def read_many(self, names: Iterable[str]) -> dict[str, pl.DataFrame]:
        tables = {name: self.read(name) for name in names}
        warn_external_caller(lambda: self._outdated_warnings(tables))
        return tables

    def _outdated_warnings(self, names: Iterable[str], regimes: Sequence[str] | None = None) -> list[str]:
        # Imported here, because `stamps` imports this module.
        from ttf_pipeline.lake.stamps import outdated_warnings

        with suppress(InputError):
            return [text for name in names for text in outdated_warnings(self, name, regimes)]
        return []

    def write(
        self, name: str, rows: pl.DataFrame | Sequence[Chunk], regime: str | None = None, skipped: str = ""
    ) -> None:
        """Replace a table or one regime of it. `skipped` is the reason why the table is empty."""
        table, metadata = table_named(name), {_SKIPPED: skipped}
        if table.by_regime != bool(regime):
            raise ValueError(f"{name} is {'' if table.by_regime else 'not '}stored by regime")
        chunks = [] if isinstance(rows, pl.DataFrame) else rows
        if chunks:
            metadata[_CHUNKS] = json.dumps([chunk.listing for chunk in chunks])
            if self._marker().get("format_version", FORMAT_VERSION) < FORMAT_VERSION:
                self._write_marker(self._marker() | {"format_version": FORMAT_VERSION})
        for chunk in chunks:
            if isinstance(chunk.source, bytes) and chunk.height:
                self.store.write(chunk.file(table), chunk.source)
        content = as_parquet(table, rows if isinstance(rows, pl.DataFrame) else table.empty(), metadata)
        if content != self.store.read(table.file(regime)):
            self.store.write(table.file(regime), content)
        current_files = {chunk.file(table) for chunk in chunks}
        for obsolete in set(self.store.keys(table.chunk_folder(regime))) - current_files:
            self.store.delete(obsolete)

    def version(self, name: str, regime: str = "") -> str:
        """A hash of a table's file, or of the report's; empty if there is none."""
        content = self.store.read(REPORT_KEY if name == REPORT else table_named(name).file(regime))
        return "" if content is None else content_version(content)

    def is_built(self, name: str, regime: str | None = None) -> bool:
        table = table_named(name)
        return any(
            self.store.exists(table.file(r)) for r in self._regimes(table, [regime] if regime else None)
        )

    def skip_reasons(self, name: str, regimes: Sequence[str] | None = None) -> list[str]:
        """The distinct reasons for which a table, or regimes of it, were skipped."""
        table = table_named(name)
        files = (table.file(regime) for regime in self._regimes(table, regimes))
        reasons = (self._metadata(file, self.store.read(file)).get(_SKIPPED) for file in files)
        return list(dict.fromkeys(reason for reason in reasons if reason))

    def read_frame(self, key: str, version: str | None = None) -> pl.DataFrame | None:
        """The Parquet file under a key; None if it is absent, or was written with another `version`."""
        content = self.store.read(key)
        if content is None or (version and self._metadata(key, content).get(_VERSION) != version):
            return None
        return self._decode(pl.read_parquet, key, content)

    def write_frame(self, key: str, frame: pl.DataFrame, version: str | None = None) -> None:
        content, metadata = io.BytesIO(), {_VERSION: version} if version else None
        frame.write_parquet(content, compression="lz4", statistics=False, metadata=metadata)
        self.store.write(key, content.getvalue())

    def damaged_tables(self) -> Iterator[InputError]:
        """An error for each damaged table, found from footers and chunk sizes without reading any row."""
        for table in all_tables().values():
            for regime in self._regimes(table, None):
                try:
                    content = self.store.read(table.file(regime))
                    self._intact_chunks(table, self._listed_chunks(table, regime, content))
                except InputError as error:
                    yield error

    def tidy(self) -> None:
        """Delete half-written files, and the partitions of regimes that were renamed or removed."""
        self.store.clear_partial_files()
        partitions = self.settings().partition_keys
        for table in all_tables().values():
            folder = table.chunk_folder()
            for key in self.store.keys(folder) if table.by_regime else ():
                regime = key.removeprefix(f"{folder}/").split("/")[0].removesuffix(".parquet")
                if regime not in partitions:
                    self.store.delete(key)

    def _regimes(self, table: Table, regimes: Sequence[str] | None) -> Sequence[str]:
        """The partitions to read: by default all. An unpartitioned table has one, with an empty name."""
        if not table.by_regime:
            return [""]
        return self.settings().partition_keys if regimes is None else regimes

    def _regime_frames(
        self, table: Table, regimes: Sequence[str] | None
    ) -> Iterator[pl.DataFrame | pl.LazyFrame]:
        for regime in self._regimes(table, regimes):
            content = self.store.read(table.file(regime))
            if table.in_chunks and (listed := self._listed_chunks(table, regime, content)):
                yield scan_chunks(table, self._intact_chunks(table, listed))
            elif content is not None:
                yield self._unchunked_rows(table, regime, content)

    def _unchunked_rows(self, table: Table, regime: str, content: bytes | None) -> pl.DataFrame:
        if content is None:
            return table.empty()
        return table.conform(self._decode(pl.read_parquet, table.file(regime), content))

    def _listed_chunks(self, table: Table, regime: str, content: bytes | None) -> list[Chunk]:
        listings = json.loads(self._metadata(table.file(regime), content).get(_CHUNKS, "[]"))
        return [Chunk(regime, *listing, source=self.store) for listing in listings]  # type: ignore[misc]

    def _intact_chunks(self, table: Table, chunks: list[Chunk], skip_damaged: bool = False) -> list[Chunk]:
        """The chunks of one regime whose files have their listed size."""
        sizes = self.store.sizes(table.chunk_folder(chunks[0].regime)) if chunks else {}
        damaged = [chunk for chunk in chunks if sizes.get(chunk.file(table), 0) != chunk.size]
        if damaged and not skip_damaged:
            file = damaged[0].file(table)
            raise InputError(self.store.locate(file), f"is lost or cut. {_remedy(file)}")
        return [chunk for chunk in chunks if chunk not in damaged]

    def _metadata(self, key: str, content: bytes | None) -> dict[str, str]:
        return {} if content is None else self._decode(pl.read_parquet_metadata, key, content)

    def _decode(self, decode: Callable[[io.BytesIO], _Decoded], key: str, content: bytes) -> _Decoded:
        try:
            return decode(io.BytesIO(content))
        except pl.exceptions.PolarsError as error:
            raise self._damage_error(key, error) from None

    def _damage_error(self, key: str, error: Exception) -> InputError:
        return InputError(self.store.locate(key), f"damaged Parquet file ({error}). {_remedy(key)}")

    def _write_marker(self, marker: dict[str, Any]) -> None:
        self.store.write(_MARKER_KEY, json.dumps(marker).encode())

    def _marker(self) -> dict[str, Any]:
        """The content of `lake.json`; empty if the file is absent."""
        if (content := self.store.read(_MARKER_KEY)) is None:
            return {}
        with suppress(ValueError):
            if isinstance(marker := json.loads(content), dict) and marker:
                return marker
        raise self._marker_error("is damaged")

    def _marker_error(self, state: str) -> InputError:
        # The marker is never recreated automatically: a simulated market could then pass for a real one.
        marker = json.dumps({"format_version": FORMAT_VERSION, "simulated": False})
        remedy = f"Restore it from a backup, or write {marker} into it, with true if `ttf demo` made the lake"
        return InputError(self.store.locate(_MARKER_KEY), f"{state}. {remedy}")


def _remedy(key: str) -> str:
    command = "study" if key.startswith(("out/study_", "out/studies/")) else "run"
    return f"`ttf {command}` makes it again"


def _open_store(address: str | Path) -> Store:
    if str(address).startswith("s3://"):
        from ttf_pipeline.lake.s3 import S3Store

        return S3Store(str(address))
    if "://" in str(address):
        raise UserError(f"A lake is a folder or an s3:// address, not {address}.")
    return LocalStore(Path(address))
