"""The cache of a lake's parsed files. A file is parsed again when the readers change or its rows are lost."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from ttf_pipeline._progress import track
from ttf_pipeline.errors import InputError, UserError
from ttf_pipeline.lake import Lake, raw
from ttf_pipeline.lake.keys import reader_version
from ttf_pipeline.lake.raw import RawFile, raw_files
from ttf_pipeline.lake.store import LocalStore
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.sources.merging import FileRows, day_of
from ttf_pipeline.sources.options import AddOptions
from ttf_pipeline.sources.parsing import parse
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.registry import all_sources, source_named
from ttf_pipeline.sources.source import Source

_SMALL_FILE_ROWS = 2000
_MOST_UNBUNDLED_FILES = 20
"""With more small files than this outside a table's bundle, the bundle is rewritten."""


def manifest_fields(source: Source, frames: Tables) -> dict[str, Any]:
    """The fields of a `RawFile` that follow from its parsed rows."""
    days = pl.concat([frame.select(day_of(table_named(name))) for name, frame in frames.items()])["date"]
    main = source.tables[0] if source.tables[0] in frames else max(frames, key=lambda name: len(frames[name]))
    return {
        "tables": tuple(frames),
        "rows": frames[main].n_unique(table_named(main).key),
        "first_date": days.min(),
        "last_date": days.max(),
        "reader": reader_version(),
    }


def current_files(lake: Lake) -> list[RawFile]:
    """The lake's files, all parsed by the current readers. This may take `raw.LOCK`, so do not hold it."""
    files, is_damaged = raw.read_manifest(lake)
    if is_damaged or any(map(_needs_parsing, files)):
        # A lake that cannot be written to keeps the rows that it has.
        with suppress(UserError), lake.store.lock(raw.LOCK):
            before = raw_files(lake)
            label = "reading the files again after an upgrade"
            tracked = track(before, label, len(before)) if any(map(_needs_parsing, before)) else before
            after = [_refresh_entry(lake, file) if _needs_parsing(file) else file for file in tracked]
            if is_damaged or after != before:
                raw.commit(lake, before, after)
            return after
    return files


def stored_rows(lake: Lake, files: Sequence[RawFile], table: str) -> list[FileRows]:
    """Each file's rows for a table. Small files are also cached in one bundle, which is quicker to read."""
    keys, bundle_key = [file.parsed_key(table) for file in files], f"out/models/parsed/{table}.parquet"
    small = {key for key, file in zip(keys, files, strict=True) if file.rows <= _SMALL_FILE_ROWS}
    frames = _read_bundle(lake, bundle_key) if len(small) > _MOST_UNBUNDLED_FILES else {}
    unbundled = small - frames.keys()
    file_rows = []
    for key, file in zip(keys, files, strict=True):
        if key not in frames:
            frames[key] = parsed_rows(lake, file, table)
        file_rows.append(FileRows(frames[key], file.fetched_at, file.added_at))
    if len(unbundled) > _MOST_UNBUNDLED_FILES:
        labelled = (frames[key].with_columns(key=pl.lit(key)) for key in small)
        # A lake that cannot be written to can still be read.
        with suppress(UserError):
            lake.write_frame(bundle_key, pl.concat(labelled, how="diagonal_relaxed"))
    return file_rows


def _read_bundle(lake: Lake, bundle_key: str) -> dict[str, pl.DataFrame]:
    """The bundled files' rows by their parsed key; empty if the bundle is absent or damaged."""
    with suppress(InputError):
        if (rows := lake.read_frame(bundle_key)) is not None:
            parts = rows.partition_by("key", as_dict=True, include_key=False)
            return {key: frame for (key,), frame in parts.items()}
    return {}


def parsed_rows(lake: Lake, file: RawFile, table: str) -> pl.DataFrame:
    frame = None
    with suppress(InputError):
        frame = lake.read_frame(file.parsed_key(table))
    if frame is None:
        frame = _parse_original(lake, file).get(table, table_named(table).empty())
        with suppress(UserError):
            lake.write_frame(file.parsed_key(table), frame)
    return frame


def _needs_parsing(file: RawFile) -> bool:
    return reader_version() not in (file.reader, file.refused_by) and file.source in all_sources()


def _refresh_entry(lake: Lake, file: RawFile) -> RawFile:
    """Parse a file with the current readers, store its rows, and return its new manifest entry.

    The rows get new keys, so a kill before the manifest is written loses nothing.
    """
    try:
        frames = _parse_original(lake, file)
    except InputError as error:
        cause = f"row {error.row}: {error.cause}" if error.row else error.cause
        return file.model_copy(update={"refused_by": reader_version(), "refusal": cause})
    except UserError as error:
        # Without `refused_by` the file is tried again next time, when a missing extra may be installed.
        return file.model_copy(update={"refusal": str(error)})
    fields = manifest_fields(source_named(file.source), frames)
    file = file.model_copy(update=fields | {"refused_by": "", "refusal": ""})
    for table, frame in frames.items():
        lake.write_frame(file.parsed_key(table), frame)
    return file


def _parse_original(lake: Lake, file: RawFile) -> dict[str, pl.DataFrame]:
    with _original_path(lake, file) as path:
        shown, options = lake.store.locate(file.key), AddOptions(**file.options)
        original = InputFile(path, file.name, shown, options, file.timezone, file.fetched_at)
        original.added_on = file.added_at.astimezone().date()
        return parse(source_named(file.source), original, numbered=True)


@contextmanager
def _original_path(lake: Lake, file: RawFile) -> Iterator[Path]:
    """A local path to a file's original. On disk it is read in place, as it may be larger than memory."""
    if not raw.is_intact(lake, file):
        raise raw.lost_original(lake, file)
    if isinstance(lake.store, LocalStore):
        yield lake.store.root / file.key
        return
    with TemporaryDirectory(prefix="ttf-") as folder:
        (path := Path(folder) / "original").write_bytes(lake.store.read(file.key) or b"")
        yield path
