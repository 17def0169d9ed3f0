"""A lake: its format version, its settings and its tables."""

import io
import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from ttf_pipeline._caller import warn_a_user
from ttf_pipeline.errors import InputError, UserError
from ttf_pipeline.lake.chunks import Chunk, Incremental, as_parquet, content_version, scan_chunks
from ttf_pipeline.lake.store import LocalStore, Store
from ttf_pipeline.lake.table import Table
from ttf_pipeline.lake.tables import all_tables, table_named
from ttf_pipeline.settings import Settings

FORMAT_VERSION = 2
"""Version 2 added chunks. A lake of version 1 opens as it is, and is marked anew with its first chunk."""
REPORT, REPORT_KEY = "report", "out/report.html"
SETTINGS_KEY = "settings.toml"
MANIFEST_KEY = "raw/manifest.json"
_MARKER_KEY = "lake.json"
_SKIPPED, _CHUNKS, _VERSION = "ttf_pipeline.skipped", "ttf_pipeline.chunks", "ttf_pipeline.version"
_NEW_SETTINGS = b"# This lake's settings. Each has a default: `ttf settings` prints them all.\n"
_Decoded = TypeVar("_Decoded")


class Lake:
    """Opening a lake writes nothing. Without an address it is `TTF_LAKE`, else `./data_lake`."""

    def __init__(self, address: str | Path | None = None) -> None:
        self.store = _open_store(address or os.environ.get("TTF_LAKE") or "data_lake")
        self.address = self.store.address
        has_files, marker = self.store.exists(MANIFEST_KEY), self._marker()
        if has_files and not marker:
            raise self._lost_marker("is missing")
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
        """Start the lake if it is new. Real and simulated data never share one."""
        if not self.exists:
            if self.store.read(SETTINGS_KEY) is None:
                self.store.write(SETTINGS_KEY, _NEW_SETTINGS)
            marker = {"format_version": FORMAT_VERSION, "simulated": simulated}
            self.store.write(_MARKER_KEY, json.dumps(marker).encode())
        elif self.simulated != simulated:
            holds, other = ("simulated", "real") if self.simulated else ("real", "simulated")
            raise UserError(
                f"The lake {self.address} holds {holds} data, and {other} data never joins it. "
                "Choose another with --lake."
            )

    def settings(self) -> Settings:
        return Settings.from_toml(self.store.read(SETTINGS_KEY) or b"", self.store.locate(SETTINGS_KEY))

    def read(self, name: str, regimes: Sequence[str] | None = None) -> pl.DataFrame:
        """A table, or some of its regimes. One that was not built, or was skipped, is empty.

        It warns if the table is older than its inputs.
        """
        warn_a_user(lambda: self._outdated([table_named(name).name], regimes))
        try:
            frames = [p.collect() if isinstance(p, pl.LazyFrame) else p for p in self._parts(name, regimes)]
        except pl.exceptions.PolarsError as error:
            raise self._damaged(table_named(name).file().removesuffix(".parquet"), error) from None
        return pl.concat(frames) if frames else table_named(name).empty()

    def scan(self, name: str, regimes: Sequence[str] | None = None) -> pl.LazyFrame:
        """For a table in chunks, of which only the rows and columns that are asked for get decoded."""
        return pl.concat(rows.lazy() for rows in (table_named(name).empty(), *self._parts(name, regimes)))

    def chunks(
        self, name: str, regimes: Sequence[str] | None = None, intact_only: bool = False
    ) -> list[Chunk]:
        """A table's chunks, in order. One whose file is lost or cut is an error, or else is left out."""
        table, found = table_named(name), list[Chunk]()
        for regime in self._regimes(table, regimes):
            try:
                content = self.store.read(table.file(regime))
                listed = self._listed(table, regime, content)
                rows = self._own_rows(table, regime, None if listed else content)
            except InputError:
                if not intact_only:
                    raise
                continue
            found += self._intact(table, listed, intact_only)
            # An earlier release wrote no chunks. A table of its own rows is taken as one for each series.
            parts = rows.partition_by("series", as_dict=True) if "series" in rows.columns else {}
            for (series,), own in parts.items():
                found.append(Chunk.of(table, own, regime, series, "", ""))
        return found

    def read_if_intact(self, name: str, regimes: Sequence[str] | None = None) -> pl.DataFrame:
        """For an asset that builds on its own last rows. If they are damaged it starts from none."""
        try:
            return self.read(name, regimes)
        except InputError:
            return table_named(name).empty()

    def incremental(self, name: str, regimes: Sequence[str] | None = None) -> Incremental:
        return Incremental(table_named(name), self.chunks(name, regimes, intact_only=True), self.simulated)

    def read_many(self, names: Iterable[str]) -> dict[str, pl.DataFrame]:
        tables = {name: self.read(name) for name in names}
        warn_a_user(lambda: self._outdated(tables))
        return tables

    def _outdated(self, names: Iterable[str], regimes: Sequence[str] | None = None) -> list[str]:
        # The stamps import this module.
        from ttf_pipeline.lake.stamps import outdated_warnings

        with suppress(InputError):
            return [text for name in names for text in outdated_warnings(self, name, regimes)]
        return []

    def write(
        self, name: str, rows: pl.DataFrame | Sequence[Chunk], regime: str | None = None, skipped: str = ""
    ) -> None:
        """Replace a table or one regime of it. `skipped` says why it is empty."""
        table, metadata = table_named(name), {_SKIPPED: skipped}
        if table.by_regime != bool(regime):
            raise ValueError(f"{name} is {'' if table.by_regime else 'not '}stored by regime")
        chunks = [] if isinstance(rows, pl.DataFrame) else rows
        if chunks:
            metadata[_CHUNKS] = json.dumps([chunk.listing for chunk in chunks])
            if self._marker().get("format_version", FORMAT_VERSION) < FORMAT_VERSION:
                marker = self._marker() | {"format_version": FORMAT_VERSION}
                self.store.write(_MARKER_KEY, json.dumps(marker).encode())
        for chunk in chunks:
            if isinstance(chunk.source, bytes) and chunk.height:
                self.store.write(chunk.file(table), chunk.source)
        content = as_parquet(table, rows if isinstance(rows, pl.DataFrame) else table.empty(), metadata)
        if content != self.store.read(file := table.file(regime)):
            self.store.write(file, content)
        for replaced in {*self.store.keys(file.removesuffix(".parquet"))} - {c.file(table) for c in chunks}:
            self.store.delete(replaced)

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
        """Why a table, or regimes of it, were skipped."""
        table = table_named(name)
        files = (table.file(regime) for regime in self._regimes(table, regimes))
        reasons = (self._metadata(file, self.store.read(file)).get(_SKIPPED) for file in files)
        return list(dict.fromkeys(reason for reason in reasons if reason))

    def read_frame(self, key: str, version: str | None = None) -> pl.DataFrame | None:
        """None if there is no such file, or if it was not written with this version."""
        content = self.store.read(key)
        if content is None or (version and self._metadata(key, content).get(_VERSION) != version):
            return None
        return self._decoded(pl.read_parquet, key, content)

    def write_frame(self, key: str, frame: pl.DataFrame, version: str | None = None) -> None:
        content, metadata = io.BytesIO(), {_VERSION: version} if version else None
        frame.write_parquet(content, compression="lz4", statistics=False, metadata=metadata)
        self.store.write(key, content.getvalue())

    def _damaged_tables(self) -> Iterator[InputError]:
        """It reads each table's footer and the sizes of its chunks, and no rows."""
        for table in all_tables().values():
            for regime in self._regimes(table, None):
                try:
                    self._intact(table, self._listed(table, regime, self.store.read(table.file(regime))))
                except InputError as error:
                    yield error

    def tidy(self) -> None:
        """Clear away half-written files, and the parts of regimes that were renamed or removed."""
        self.store.clear_partial_files()
        for table in all_tables().values():
            folder, current = f"{table.layer}/{table.name}", self._regimes(table, None)
            for key in self.store.keys(folder) if table.by_regime else ():
                if key.removeprefix(f"{folder}/").split("/")[0].removesuffix(".parquet") not in current:
                    self.store.delete(key)

    def _regimes(self, table: Table, regimes: Sequence[str] | None) -> Sequence[str]:
        return [""] if not table.by_regime else self.settings().partition_keys if regimes is None else regimes

    def _parts(self, name: str, regimes: Sequence[str] | None) -> Iterator[pl.DataFrame | pl.LazyFrame]:
        table = table_named(name)
        for regime in self._regimes(table, regimes):
            content = self.store.read(table.file(regime))
            if table.in_chunks and (listed := self._listed(table, regime, content)):
                yield scan_chunks(table, self._intact(table, listed))
            elif content is not None:
                yield self._own_rows(table, regime, content)

    def _own_rows(self, table: Table, regime: str, content: bytes | None) -> pl.DataFrame:
        if content is None:
            return table.empty()
        return table.conform(self._decoded(pl.read_parquet, table.file(regime), content))

    def _listed(self, table: Table, regime: str, content: bytes | None) -> list[Chunk]:
        listings = json.loads(self._metadata(table.file(regime), content).get(_CHUNKS, "[]"))
        return [Chunk(regime, *listing, source=self.store) for listing in listings]  # type: ignore[misc]

    def _intact(self, table: Table, chunks: list[Chunk], leave_out: bool = False) -> list[Chunk]:
        sizes = self.store.sizes(table.file(chunks[0].regime).removesuffix(".parquet")) if chunks else {}
        lost = [chunk for chunk in chunks if sizes.get(chunk.file(table), 0) != chunk.size]
        if lost and not leave_out:
            raise InputError(
                self.store.locate(lost[0].file(table)), f"is lost or cut. {_remedy(lost[0].file(table))}"
            )
        return [chunk for chunk in chunks if chunk not in lost]

    def _metadata(self, key: str, content: bytes | None) -> dict[str, str]:
        return {} if content is None else self._decoded(pl.read_parquet_metadata, key, content)

    def _decoded(self, decode: Callable[[io.BytesIO], _Decoded], key: str, content: bytes) -> _Decoded:
        try:
            return decode(io.BytesIO(content))
        except pl.exceptions.PolarsError as error:
            raise self._damaged(key, error) from None

    def _damaged(self, key: str, error: Exception) -> InputError:
        return InputError(self.store.locate(key), f"damaged Parquet file ({error}). {_remedy(key)}")

    def _marker(self) -> dict[str, Any]:
        if (content := self.store.read(_MARKER_KEY)) is None:
            return {}
        with suppress(ValueError):
            if isinstance(marker := json.loads(content), dict) and marker:
                return marker
        raise self._lost_marker("is damaged")

    def _lost_marker(self, state: str) -> InputError:
        """It is not made again unasked, since a simulated market would then pass for a real one."""
        marker = json.dumps({"format_version": FORMAT_VERSION, "simulated": False})
        remedy = f"Restore it from a backup, or write {marker} into it, with true if `ttf demo` made the lake"
        return InputError(self.store.locate(_MARKER_KEY), f"{state}. {remedy}")


def _remedy(key: str) -> str:
    return f"`ttf {'study' if key.startswith(('out/study_', 'out/studies/')) else 'run'}` makes it again"


def _open_store(address: str | Path) -> Store:
    if str(address).startswith("s3://"):
        from ttf_pipeline.lake.s3 import S3Store

        return S3Store(str(address))
    if "://" in str(address):
        raise UserError(f"A lake is a folder or an s3:// address, not {address}.")
    return LocalStore(Path(address))
