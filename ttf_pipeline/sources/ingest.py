"""Adds files to a lake and removes them. A command is one transaction: all its files count, or none."""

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
from ttf_pipeline.sources.changes import EXAMPLES_SHOWN, AddReport
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.guard.limits import GUARDS
from ttf_pipeline.sources.merging import FileRows, MergedTable, value_columns
from ttf_pipeline.sources.options import AddOptions
from ttf_pipeline.sources.parsing import parse, with_later_faults
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.registry import source_named
from ttf_pipeline.sources.source import Source
from ttf_pipeline.sources.stored import current_files, manifest_fields, parsed_rows, stored_rows

_NO_FLAGS = AddOptions()
_SHORTEST_CHECKSUM_PREFIX = 6
_FUTURE_TOLERANCE_DAYS = 2
"""A file that runs further ahead gets a warning, unless its table's guard allows more."""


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
    """Validate files and store them in the lake. Where they overlap, the later one wins."""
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
            parsed_files.append(_parse_file(source, file))
    if not parsed_files:
        return []
    if source.is_snapshot and len(files) > 1:
        raise UserError(f"The newest {source.name} file stands for all of them, so add one file at a time.")
    restored = [_restore_originals(lake, parsed) for parsed in parsed_files]
    for parsed in parsed_files:
        admit(parsed.file, parsed.frames)
    # Files from an older reader are parsed again first, as that takes the same lock.
    current_files(lake)
    with lake.store.lock(raw.LOCK):
        lake.create(simulated)
        raw.ensure_manifest(lake)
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
        report.added |= bool(notes)
        report.notes = [*report.notes, *notes]
    return reports


def remove_file(lake: Lake, source: str, name: str) -> RawFile:
    """Remove a file by its name or the start of its checksum. Of several that match, the newest goes."""
    if not raw_files(lake, source_named(source).name):
        raise UserError(f"The lake {lake.address} has no {source} files.")
    with lake.store.lock(raw.LOCK):
        before = raw_files(lake)
        own = [file for file in before if file.source == source]
        found = [file for file in own if Path(name).name in (file.name, Path(file.key).name)]
        if not found and len(name) >= _SHORTEST_CHECKSUM_PREFIX:
            found = [file for file in own if file.sha256.startswith(name)]
        if not found:
            raise unknown_name(f"{source} file", name, dict.fromkeys(file.name for file in own))
        raw.commit(lake, before, [file for file in before if file is not found[-1]])
    return found[-1]


class _PendingManifest:
    """The manifest as it will be after this command, built up one file at a time."""

    def __init__(self, lake: Lake, source: Source, files: Sequence[RawFile]) -> None:
        self._lake, self._source, self._committed = lake, source, files
        self.files = list(files)
        self._pending: dict[str, FileRows] = {}
        """The rows of this command's files, by parsed key."""
        self._stored: dict[str, dict[str, FileRows]] = {}
        """The rows of the committed files, by table and parsed key."""
        self._last_merge: dict[str, tuple[list[str], MergedTable]] = {}

    def add(self, parsed: _ParsedFile) -> AddReport:
        """List a file unless it brings nothing new, and report what it changes."""
        entry, file = parsed.entry, parsed.file
        report = AddReport(entry.source, entry.name, False, entry.rows, entry.first_date, entry.last_date)
        report.is_snapshot = self._source.is_snapshot
        for table, frame in parsed.frames.items():
            self._pending[entry.parsed_key(table)] = FileRows(frame, file.fetched_at, entry.added_at)
        if self._is_duplicate(parsed):
            return report
        report.notes, report.warnings = file.notes, file.warnings
        if replaced := [old for old in self.files if self._is_corrected_by(old, parsed)]:
            report.notes.append("This replaces the earlier reading of the same file.")
        after = [old for old in self.files if old not in replaced] + [entry]
        for table in entry.tables:
            if not report.is_snapshot and table not in self._source.detail_tables:
                self._report_changes(report, table, after)
        # A daily fetch that brings nothing would only pile up replies.
        report.added = not entry.fetched or report.has_changes
        if report.added:
            self.files = after
        return report

    def _report_changes(self, report: AddReport, table: str, after: Sequence[RawFile]) -> None:
        """Describe what the last file of `after` changes in one table."""
        old, new = self._merge(self.files, table), self._merge(after, table)
        report.compare(table_named(table), old, new)
        report.warnings += [text for text in new.warnings if text not in old.warnings][:EXAMPLES_SHOWN]
        if table == after[-1].tables[0]:
            last_file = sum(table in file.tables for file in after) - 1
            early = new.rows_with_lineage().filter("early", file=last_file)
            if early.height:
                report.warnings.append(
                    f"Its rows from {early['date'][0]} on are set aside: they came before their day's end."
                )

    def _is_duplicate(self, parsed: _ParsedFile) -> bool:
        """Whether the user has added these bytes before, and they gave the same rows."""
        entry = parsed.entry
        listed = [old for old in self.files if old.source == entry.source]
        # An older snapshot that is added again becomes the newest.
        listed = listed[-1:] if self._source.is_snapshot else listed
        copies = (old for old in listed if old.sha256 == entry.sha256 and not old.fetched)
        return not entry.fetched and any(self._has_same_rows(old, parsed) for old in copies)

    def _has_same_rows(self, old: RawFile, parsed: _ParsedFile) -> bool:
        return (old.reader, old.tables) == (parsed.entry.reader, parsed.entry.tables) and all(
            self._frame(old, table).drop("row", strict=False).equals(frame.drop("row", strict=False))
            for table, frame in parsed.frames.items()
        )

    def _is_corrected_by(self, old: RawFile, parsed: _ParsedFile) -> bool:
        """Whether a user's file is an `old` one added again with other flags, and so replaces it.

        Another sheet, column, series name or bidding zone is a further part of the file, and no correction.
        """
        new = parsed.entry
        return (
            not new.fetched
            and (old.source, old.sha256, old.name) == (new.source, new.sha256, new.name)
            and all(old.options.get(flag) == new.options.get(flag) for flag in ("sheet", "column", "name"))
            and not self._is_other_zone(old, parsed)
        )

    def _is_other_zone(self, file: RawFile, parsed: _ParsedFile) -> bool:
        """Whether two readings differ in market and in values. Equal values only got a new market name."""
        for table in sorted(parsed.frames.keys() & file.tables):
            if "market" in table_named(table).key:
                old, new = self._frame(file, table), parsed.frames[table]
                values = value_columns(table_named(table))
                return old["market"][0] != new["market"][0] and not old[values].equals(new[values])
        return False

    def _frame(self, file: RawFile, table: str) -> pl.DataFrame:
        """A file's rows as parsed, without the columns that a bundle adds from other files."""
        pending = self._pending.get(file.parsed_key(table))
        return pending.frame if pending else parsed_rows(self._lake, file, table)

    def _merge(self, files: Sequence[RawFile], table: str) -> MergedTable:
        """The table merged from `files`. The last merge is cached, as it is the next file's baseline."""
        keys = [file.parsed_key(table) for file in files if table in file.tables]
        if table not in self._last_merge or self._last_merge[table][0] != keys:
            if table not in self._stored:
                listed = [file for file in self._committed if table in file.tables]
                stored = zip(listed, stored_rows(self._lake, listed, table), strict=True)
                self._stored[table] = {file.parsed_key(table): rows for file, rows in stored}
            rows = [self._pending.get(key) or self._stored[table][key] for key in keys]
            self._last_merge[table] = keys, MergedTable(self._source, table_named(table), rows)
        return self._last_merge[table][1]


def _parse_file(source: Source, file: InputFile) -> _ParsedFile:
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
        **manifest_fields(source, frames),
    )
    guard = GUARDS.get(entry.tables[0])
    days_ahead = max(_FUTURE_TOLERANCE_DAYS, guard.days_ahead if guard else 0)
    if entry.last_date > now.date() + timedelta(days=days_ahead):
        file.warn(f"It runs to {entry.last_date}, which is in the future.")
    return _ParsedFile(file, frames, entry, size_and_mtime)


def _restore_originals(lake: Lake, parsed: _ParsedFile) -> list[str]:
    """Restore the lake's damaged copies of this file, under any name, and return a note on each."""

    def damaged_keys() -> set[str]:
        copies = (file for file in raw_files(lake) if file.sha256 == parsed.entry.sha256)
        return {copy.key for copy in copies if not raw.is_intact(lake, copy)}

    if not damaged_keys():
        return []
    with lake.store.lock(raw.LOCK):
        keys = sorted(damaged_keys())
        for key in keys:
            lake.store.write_file(key, parsed.file.path)
    return [f"Restored {lake.store.locate(key)}, which was missing or changed." for key in keys]


def _store(lake: Lake, parsed: _ParsedFile, is_listed: bool) -> None:
    """Write a file's original and parsed rows, unless it is listed already and all of them are there."""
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
