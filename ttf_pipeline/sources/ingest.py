"""Adding files to a lake and taking them back. All of a command's files count, or none."""

import hashlib
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import polars as pl

from ttf_pipeline.errors import UserError, unknown_name
from ttf_pipeline.lake import Lake, raw
from ttf_pipeline.lake.raw import RawFile, raw_files
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.sources.changes import AddReport
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.merging import FileRows, MergedTable, value_columns
from ttf_pipeline.sources.options import AddOptions
from ttf_pipeline.sources.parsing import parse, with_later_faults
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.registry import source_named
from ttf_pipeline.sources.source import Source
from ttf_pipeline.sources.stored import current_files, parsed_rows, reading_facts, stored_rows

_NO_FLAGS = AddOptions()


@dataclass(frozen=True)
class _ParsedFile:
    file: InputFile
    frames: dict[str, pl.DataFrame]
    entry: RawFile
    size_and_mtime: tuple[int, int]


def add_files(
    lake: Lake,
    source: str | Source,
    paths: Iterable[str | Path],
    options: AddOptions = _NO_FLAGS,
    simulated: bool = False,
) -> list[AddReport]:
    """Check files and keep them. Where they overlap, the later one wins."""
    zone = lake.settings().timezone
    files = [
        InputFile(Path(path), _printable(Path(path).name), _printable(path), options, zone) for path in paths
    ]
    return add_inputs(lake, source_named(source) if isinstance(source, str) else source, files, simulated)


def add_inputs(
    lake: Lake, source: Source, files: Sequence[InputFile], simulated: bool = False
) -> list[AddReport]:
    def admit(file: InputFile, frames: Tables) -> None:
        if source.admit:
            source.admit(file, frames, partial(clean_table, lake), lake.settings())

    parsed_files = []
    for file in files:
        with with_later_faults(file, partial(admit, file)):
            parsed_files.append(_read(source, file))
    if not parsed_files:
        return []
    if source.is_snapshot and len(files) > 1:
        raise UserError(f"The newest {source.name} file stands for all of them, so add one file at a time.")
    restored = [_restore_originals(lake, parsed) for parsed in parsed_files]
    for parsed in parsed_files:
        admit(parsed.file, parsed.frames)
    current_files(lake)
    with lake.store.lock(raw.LOCK):
        lake.create(simulated)
        raw.begin(lake)
        before = raw_files(lake)
        manifest = _PendingManifest(lake, source, before)
        reports = [manifest.add(parsed) for parsed in parsed_files]
        try:
            for parsed in parsed_files:
                if any(file.keys == parsed.entry.keys for file in manifest.files):
                    _store(lake, parsed, is_listed=any(file.keys == parsed.entry.keys for file in before))
            if manifest.files != before:
                raw.commit(lake, before, manifest.files)
        except BaseException:
            with suppress(OSError, UserError):
                raw.delete_unlisted(lake, [parsed.entry for parsed in parsed_files], raw_files(lake))
            raise
    for report, notes in zip(reports, restored, strict=True):
        report.added, report.notes = report.added or bool(notes), [*report.notes, *notes]
    return reports


def remove_file(lake: Lake, source: str, name: str) -> RawFile:
    """Take back a file, by its name or the start of its checksum. Of namesakes, the newest goes."""
    if not raw_files(lake, source_named(source).name):
        raise UserError(f"The lake {lake.address} has no {source} files.")
    with lake.store.lock(raw.LOCK):
        before = raw_files(lake)
        own = [file for file in before if file.source == source]
        found = [file for file in own if Path(name).name in (file.name, Path(file.key).name)]
        found = found or [file for file in own if len(name) >= 6 and file.sha256.startswith(name)]
        if not found:
            raise unknown_name(f"{source} file", name, dict.fromkeys(file.name for file in own))
        raw.commit(lake, before, [file for file in before if file is not found[-1]])
    return found[-1]


class _PendingManifest:
    """The manifest as it will be, while files join it one by one."""

    def __init__(self, lake: Lake, source: Source, files: Sequence[RawFile]) -> None:
        self._lake, self._source, self.files = lake, source, list(files)
        self._listed, self._pending, self._stored = (
            files,
            dict[str, FileRows](),
            dict[str, dict[str, FileRows]](),
        )
        self._last_merge: dict[str, tuple[list[str], MergedTable]] = {}

    def add(self, parsed: _ParsedFile) -> AddReport:
        entry, file = parsed.entry, parsed.file
        report = AddReport(entry.source, entry.name, False, entry.rows, entry.first_date, entry.last_date)
        for table, frame in parsed.frames.items():
            self._pending[entry.parsed_key(table)] = FileRows(frame, file.fetched_at, entry.added_at)
        twins = [old for old in self.files if (old.source, old.sha256) == (entry.source, entry.sha256)]
        # An older snapshot that is added again becomes the newest.
        report.is_snapshot = self._source.is_snapshot
        newest = [old for old in self.files if old.source == entry.source][-1:]
        standing = [twin for twin in twins if twin in newest or not report.is_snapshot]
        if not entry.fetched and any(
            not twin.fetched and self._reads_alike(twin, parsed) for twin in standing
        ):
            return report
        report.notes, report.warnings = file.notes, file.warnings
        replaced = [twin for twin in twins if not entry.fetched and _same_part(twin, entry)]
        replaced = [twin for twin in replaced if not self._is_other_zone(twin, parsed)]
        if replaced:
            report.notes.append("This replaces the earlier reading of the same file.")
        after = [old for old in self.files if old not in replaced] + [entry]
        for table in () if report.is_snapshot else entry.tables:
            if table in self._source.details:
                continue
            old, new = self._merged(self.files, table), self._merged(after, table)
            report.compare(table_named(table), old, new)
            report.warnings += [warning for warning in new.warnings if warning not in old.warnings][:5]
            early = new.traced_rows().filter("early", file=sum(table in f.tables for f in after) - 1)
            if early.height and table == entry.tables[0]:
                report.warnings.append(
                    f"Its rows from {early['date'][0]} on are set aside: they came before their day's end."
                )
        # A daily fetch that brings nothing would only pile up replies.
        report.added = not entry.fetched or report.has_news
        if report.added:
            self.files = after
        return report

    def _reads_alike(self, twin: RawFile, parsed: _ParsedFile) -> bool:
        return (twin.reader, twin.tables) == (parsed.entry.reader, parsed.entry.tables) and all(
            self._frame(twin, table).drop("row", strict=False).equals(frame.drop("row", strict=False))
            for table, frame in parsed.frames.items()
        )

    def _is_other_zone(self, twin: RawFile, parsed: _ParsedFile) -> bool:
        """Other values for another market are more of the file. The same values have only a new name."""
        for table in sorted(parsed.frames.keys() & twin.tables):
            if "market" in table_named(table).key:
                old, new = self._frame(twin, table), parsed.frames[table]
                values = value_columns(table_named(table))
                return old["market"][0] != new["market"][0] and not old[values].equals(new[values])
        return False

    def _frame(self, file: RawFile, table: str) -> pl.DataFrame:
        """As parsed, without the columns that other files of a bundle have."""
        pending = self._pending.get(file.parsed_key(table))
        return pending.frame if pending else parsed_rows(self._lake, file, table)

    def _merged(self, files: Sequence[RawFile], table: str) -> MergedTable:
        own = [file for file in files if table in file.tables]
        keys = [file.parsed_key(table) for file in own]
        if table not in self._last_merge or self._last_merge[table][0] != keys:
            if table not in self._stored:
                listed = [file for file in self._listed if table in file.tables]
                stored = zip(listed, stored_rows(self._lake, listed, table), strict=True)
                self._stored[table] = {file.parsed_key(table): rows for file, rows in stored}
            rows = [self._pending.get(key) or self._stored[table][key] for key in keys]
            self._last_merge[table] = keys, MergedTable(self._source, table_named(table), rows)
        return self._last_merge[table][1]


def _same_part(one: RawFile, other: RawFile) -> bool:
    """Another sheet, column or series name of one file adds to it. Any other change of flags corrects it."""
    return one.name == other.name and all(
        one.options.get(k) == other.options.get(k) for k in ("sheet", "column", "name")
    )


def _read(source: Source, file: InputFile) -> _ParsedFile:
    size_and_mtime = _size_and_mtime(file)
    frames = parse(source, file, numbered=True)
    with file.path.open("rb") as stream:
        sha256 = hashlib.file_digest(stream, "sha256").hexdigest()
    now = file.fetched_at or datetime.now(UTC)
    entry = RawFile(
        source=source.name,
        name=file.name,
        sha256=sha256,
        added_at=now,
        fetched=file.fetched_at is not None,
        options={
            flag: value for flag, value in asdict(file.options).items() if value != getattr(_NO_FLAGS, flag)
        },
        timezone=file.default_zone,
        **reading_facts(source, frames),
    )
    # On a Friday, EXAA's auction already prices Monday.
    if entry.last_date > now.date() + timedelta(days=3 if source.name == "exaa" else 2):
        file.warn(f"It runs to {entry.last_date}, which is in the future.")
    return _ParsedFile(file, frames, entry, size_and_mtime)


def _restore_originals(lake: Lake, parsed: _ParsedFile) -> list[str]:
    """Mends the lake's copies of this file, under whichever name they were added. Returns what to say."""

    def lost() -> set[str]:
        twins = (file for file in raw_files(lake) if file.sha256 == parsed.entry.sha256)
        return {twin.key for twin in twins if not raw.is_intact(lake, twin)}

    if not lost():
        return []
    with lake.store.lock(raw.LOCK):
        for key in (keys := sorted(lost())):
            lake.store.write_file(key, parsed.file.path)
    return [f"Restored {lake.store.locate(key)}, which was missing or changed." for key in keys]


def _store(lake: Lake, parsed: _ParsedFile, is_listed: bool) -> None:
    """A file that the manifest lists already is written only if the lake has lost it."""
    entry = parsed.entry
    if is_listed and set(entry.keys) <= set(lake.store.keys(f"raw/{entry.source}")):
        return
    lake.store.write_file(entry.key, parsed.file.path)
    if _size_and_mtime(parsed.file) != parsed.size_and_mtime:
        raise parsed.file.error("changed while it was being read. Add it again once it is complete")
    for table, frame in parsed.frames.items():
        lake.write_frame(entry.parsed_key(table), frame)


def _size_and_mtime(file: InputFile) -> tuple[int, int]:
    try:
        status = file.path.stat()
    except OSError as error:
        raise file.error(f"cannot be read: {error.strerror}") from None
    return status.st_size, status.st_mtime_ns


def _printable(path: str | Path) -> str:
    return os.fsencode(path).decode(errors="replace")
