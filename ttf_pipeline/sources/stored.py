"""A lake's files in parsed form. They are parsed again when the readers change, or that form is lost."""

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

_BUNDLED_ROWS, _UNBUNDLED_FILES = 2000, 20


def reading_facts(source: Source, frames: Tables) -> dict[str, Any]:
    """What the manifest says of a file's rows."""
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
    """The lake's files, all parsed by today's readers. That may take `raw.LOCK`, so do not hold it."""
    files, is_damaged = raw.read_manifest(lake)
    if is_damaged or any(map(_is_due, files)):
        # A lake that cannot be written to keeps the rows that it has.
        with suppress(UserError), lake.store.lock(raw.LOCK):
            before = raw_files(lake)
            label = "reading the files again after an upgrade"
            tracked = track(before, label, len(before)) if any(map(_is_due, before)) else before
            after = [_read_again(lake, file) if _is_due(file) else file for file in tracked]
            if is_damaged or after != before:
                raw.commit(lake, before, after)
            return after
    return files


def refusals(files: Sequence[RawFile]) -> list[str]:
    return [
        f"{file.name} cannot be read again: {file.refusal.rstrip('.')}. Its rows count as an earlier version "
        f"read them. Add it anew, or take it back with `ttf remove {file.source} {file.name}`."
        for file in files
        if file.refusal
    ]


def stored_rows(lake: Lake, files: Sequence[RawFile], table: str) -> list[FileRows]:
    """Each file's rows for a table. Small files are also kept in one bundle, which is quicker to read."""
    keys, bundle = [file.parsed_key(table) for file in files], f"out/models/parsed/{table}.parquet"
    small = {key for key, file in zip(keys, files, strict=True) if file.rows <= _BUNDLED_ROWS}
    found: dict[str, pl.DataFrame] = {}
    with suppress(InputError):
        if len(small) > _UNBUNDLED_FILES and (rows := lake.read_frame(bundle)) is not None:
            found = {
                k: own for (k,), own in rows.partition_by("key", as_dict=True, include_key=False).items()
            }
    unbundled = small - found.keys()
    found |= {
        key: parsed_rows(lake, f, table) for key, f in zip(keys, files, strict=True) if key not in found
    }
    if len(unbundled) > _UNBUNDLED_FILES:
        labelled = (found[key].with_columns(key=pl.lit(key)) for key in small)
        # A lake that cannot be written to can still be read.
        with suppress(UserError):
            lake.write_frame(bundle, pl.concat(labelled, how="diagonal_relaxed"))
    return [
        FileRows(found[key], file.added_at if file.fetched else None, file.added_at)
        for key, file in zip(keys, files, strict=True)
    ]


def parsed_rows(lake: Lake, file: RawFile, table: str) -> pl.DataFrame:
    frame = None
    with suppress(InputError):
        frame = lake.read_frame(file.parsed_key(table))
    if frame is None:
        frame = _parse_again(lake, file).get(table, table_named(table).empty())
        with suppress(UserError):
            lake.write_frame(file.parsed_key(table), frame)
    return frame


def _is_due(file: RawFile) -> bool:
    return reader_version() not in (file.reader, file.refused_by) and file.source in all_sources()


def _read_again(lake: Lake, file: RawFile) -> RawFile:
    """The new form lies under keys of its own, so a kill before the manifest is written loses nothing."""
    try:
        frames = _parse_again(lake, file)
    except InputError as error:
        cause = f"{f'row {error.row}: ' if error.row else ''}{error.cause}"
        return file.model_copy(update={"refused_by": reader_version(), "refusal": cause})
    except UserError as error:
        # Such as a missing extra, which may be there the next time.
        return file.model_copy(update={"refusal": str(error)})
    facts = reading_facts(source_named(file.source), frames)
    file = file.model_copy(update=facts | {"refused_by": "", "refusal": ""})
    for table, frame in frames.items():
        lake.write_frame(file.parsed_key(table), frame)
    return file


def _parse_again(lake: Lake, file: RawFile) -> dict[str, pl.DataFrame]:
    with _original(lake, file) as path:
        fetched_at, place = file.added_at if file.fetched else None, lake.store.locate(file.key)
        original = InputFile(path, file.name, place, AddOptions(**file.options), file.timezone, fetched_at)
        original.added_on = file.added_at.astimezone().date()
        return parse(source_named(file.source), original, numbered=True)


@contextmanager
def _original(lake: Lake, file: RawFile) -> Iterator[Path]:
    """A local one is read where it lies: it may be larger than the memory."""
    if not raw.is_intact(lake, file):
        raise raw.lost_original(lake, file)
    if isinstance(lake.store, LocalStore):
        yield lake.store.root / file.key
        return
    with TemporaryDirectory(prefix="ttf-") as folder:
        (path := Path(folder) / "original").write_bytes(lake.store.read(file.key) or b"")
        yield path
