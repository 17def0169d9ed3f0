"""Parses one file or archive with its source's reader, and validates the rows against their tables."""

import re
import stat
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath

import polars as pl

from ttf_pipeline.errors import RowsError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.sources.merging import value_columns
from ttf_pipeline.sources.reading import limits
from ttf_pipeline.sources.reading.archives import unpack_members
from ttf_pipeline.sources.reading.faults import NoRowsError
from ttf_pipeline.sources.reading.file import InputFile, Progress
from ttf_pipeline.sources.reading.leftovers import report_leftovers, retry_without_bad_rows
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.sources.reading.rows import enforce_constraints
from ttf_pipeline.sources.source import Source

_DEEPEST_ARCHIVE = 2
_COPY_MARKS = re.compile(r"\(\d+\)|\d+-\d+-\d+|\bcopy\b|[\W_]")
"""The parts of a file's name that differ between two downloads of it."""
_NOTE_DETAILS = re.compile(r"^[^:]*\.\w+: |\d[\d,.]*| (?:row|price|day)s?")
"""The parts of a note that differ between the members of an archive: names and counts."""
_SIMILAR_NOTES_SHOWN = 5


def parse(source: Source, file: InputFile, numbered: bool = False) -> dict[str, pl.DataFrame]:
    """The file's rows for each table that it fills. How it was read is added to `file.notes`.

    If `numbered`, the rows keep their `row` in the file.
    """
    parts: list[tuple[str, Tables]] = []
    no_rows = NoRowsError(file.shown, "holds no rows that are final yet")
    try:
        _check_size(file)
        for member in _unpack(file, 0):
            try:
                parts.append(
                    (member.name, retry_without_bad_rows(member, partial(_read_member, source, member)))
                )
                report_leftovers(member)
            except NoRowsError as error:
                no_rows = error
                file.say(f"Left out {member.name if member.is_member else error.file}: {error.cause}.")
    except OSError as error:
        raise file.error(f"cannot be read: {error.strerror or error}") from None
    frames = _concat_members(file, parts)
    if not any(frame.height for frame in frames.values()):
        raise no_rows
    dropped = [] if numbered else ["row"]
    return {name: frame.drop(dropped, strict=False) for name, frame in frames.items() if frame.height}


@contextmanager
def with_later_faults(file: InputFile, check: Callable[[Tables], object]) -> Iterator[None]:
    """Extend a RowsError from reading with the other rows that `check` would refuse, to list them all."""
    try:
        yield
    except RowsError as error:
        causes = dict(error.causes)
        for tables in file.partial_tables:
            try:
                check(tables)
            except RowsError as later:
                causes = {**later.causes, **causes}
        raise (RowsError(error.file, causes) if causes != error.causes else error) from None


def _read_member(source: Source, file: InputFile) -> dict[str, pl.DataFrame]:
    return {name: _validate(file, name, frame) for name, frame in source.read(file).items()}


def _check_size(file: InputFile) -> None:
    status = file.path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise file.error(
            "is a folder; name the files in it" if file.path.is_dir() else "is not a regular file"
        )
    if status.st_size > limits.LARGEST_FILE:
        raise file.error(f"is larger than the limit of {limits.in_megabytes(limits.LARGEST_FILE)}")


def _unpack(file: InputFile, depth: int) -> Iterator[InputFile]:
    for path, name in unpack_members(file.path, file.shown):
        if path == file.path:
            yield replace(file, progress=Progress())
            continue
        # Only a zip of compressed files, as Databento delivers them, has a second level.
        if depth >= _DEEPEST_ARCHIVE or (depth and name):
            raise file.error("is an archive within an archive. Unpack it first")
        inner = file
        if name:
            inner = replace(
                file, name=PurePosixPath(name).name, shown=f"{file.shown}: {name}", is_member=True
            )
        yield from _unpack(replace(inner, path=path), depth + 1)


def _validate(file: InputFile, name: str, frame: pl.DataFrame) -> pl.DataFrame:
    table = table_named(name)
    if frame.is_empty():
        return table.empty()
    if file.fetched_at is not None:
        frame = frame.filter(pl.col("known_at") <= file.fetched_at)
    frame = enforce_constraints(file, table, frame)
    extra = frame.drop(*table.dtypes, strict=False)
    return table.conform(frame).hstack(extra.get_columns())


def _concat_members(file: InputFile, readings: Sequence[tuple[str, Tables]]) -> dict[str, pl.DataFrame]:
    """Concatenate the tables of an archive's named members. Of two rows for a key, the later will count."""
    is_users_archive = len(readings) > 1 and file.fetched_at is None
    parts: dict[str, list[pl.DataFrame]] = {}
    for tables in _sort_downloads(readings) if is_users_archive else (tables for _, tables in readings):
        for name, frame in tables.items():
            parts.setdefault(name, []).append(frame)
    frames = {name: pl.concat(found, how="diagonal_relaxed") for name, found in parts.items()}
    if is_users_archive:
        file.notes[:] = [f"It holds {counted(len(readings), 'file')}.", *_collapse_similar(file.notes)]
        file.warnings[:] = _collapse_similar(file.warnings)
        for name, frame in frames.items():
            _warn_of_disagreement(file, name, frame)
    return frames


def _sort_downloads(readings: Sequence[tuple[str, Tables]]) -> list[Tables]:
    """Sort the members so that the longer of two downloads of a file is last: the other may end mid-day."""
    stems = [_COPY_MARKS.sub("", name.lower()) for name, _ in readings]

    def order(index: int) -> tuple[int, int]:
        ends = (frame["known_at"].to_physical().max() for frame in readings[index][1].values())
        return stems.index(stems[index]), max((end for end in ends if isinstance(end, int)), default=0)

    return [readings[index][1] for index in sorted(range(len(readings)), key=order)]


def _warn_of_disagreement(file: InputFile, name: str, frame: pl.DataFrame) -> None:
    table = table_named(name)
    # Only bars from trades have `first_at`, and one day's trades may well be split over files.
    if "first_at" not in frame.columns:
        values = frame.select(*table.key, value_columns(table)[0]).drop_nulls().unique()
        clashes = values.filter(~pl.struct(table.key).is_unique()).select(table.key).unique().sort(table.key)
        if clashes.height:
            file.warn(
                f"Its files disagree on {counted(clashes.height, 'row')} of {name}, first on "
                f"{' '.join(map(str, clashes.row(0)))}. The later or longer file counts."
            )


def _collapse_similar(lines: Sequence[str]) -> list[str]:
    """Keep the first few of the lines that differ only in numbers and file names, and count the rest."""
    kinds = [_NOTE_DETAILS.sub("", line) for line in lines]
    totals, seen, kept = Counter(kinds), Counter[str](), []
    for kind, line in zip(kinds, lines, strict=True):
        seen[kind] += 1
        if seen[kind] < _SIMILAR_NOTES_SHOWN or totals[kind] == _SIMILAR_NOTES_SHOWN:
            kept.append(line)
        elif seen[kind] == _SIMILAR_NOTES_SHOWN:
            kept.append(f"{line} ({totals[kind] - _SIMILAR_NOTES_SHOWN:,} more like this.)")
    return kept
