"""Unpacking zip, gzip and zstd files into a scratch folder, within limits."""

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO

from ttf_pipeline.errors import InputError, MissingExtraError
from ttf_pipeline.sources.reading import limits

_Chunks = Generator[bytes, None, None]
_ZIP, _GZIP, _ZSTD = b"PK", b"\x1f\x8b", b"\x28\xb5\x2f\xfd"
_CHUNK_BYTES, _ZSTD_STEP_BYTES = 1 << 20, 2048
_NOT_DATA = ("readme", "license", "licence", "manifest.json", "metadata.json", "condition.json", "symbology.")
ARCHIVE_ERRORS = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    RuntimeError,
    ValueError,
)


def unpack_members(path: Path, shown: str) -> Iterator[tuple[Path, str]]:
    """Yield each data file of an archive with its name there, or any other file itself with no name."""
    with path.open("rb") as stream:
        start = stream.read(4)
    if not start.startswith((_ZIP + b"\3\4", _ZIP + b"\5\6", _GZIP, _ZSTD)) or is_workbook(path):
        yield path, ""
        return
    packed, total = path.stat().st_size, 0
    with TemporaryDirectory(prefix="ttf-") as folder:
        # A member's own name never becomes a path.
        target = Path(folder) / "member"
        try:
            for chunks, name in _open_members(path, start, shown):
                with closing(chunks), target.open("wb") as sink:
                    for chunk in chunks:
                        total += len(chunk)
                        check_expansion(total, packed, shown)
                        sink.write(chunk)
                yield target, name
        except ARCHIVE_ERRORS as error:
            raise InputError(shown, f"damaged or protected archive ({error})") from None


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())
    except ARCHIVE_ERRORS:
        return False


def check_expansion(size: int, packed: int, shown: str, largest: int = limits.LARGEST_FILE) -> None:
    if size > min(largest, max(limits.ALWAYS_EXPANDED, limits.LARGEST_EXPANSION * packed)):
        raise InputError(
            shown,
            f"expands past the limit: {limits.LARGEST_EXPANSION} times its own size, "
            f"and {limits.in_megabytes(largest)} at most",
        )


def _open_members(path: Path, start: bytes, shown: str) -> Iterator[tuple[_Chunks, str]]:
    if start.startswith(_GZIP):
        yield _chunks(gzip.GzipFile(path)), ""
    elif start == _ZSTD:
        yield _zstd_chunks(path, shown), ""
    else:
        with zipfile.ZipFile(path) as archive:
            found = sorted(filter(_is_data, archive.infolist()), key=lambda member: member.filename)
            if not 0 < len(found) <= limits.MOST_MEMBERS:
                raise InputError(
                    shown, f"holds {len(found):,} data files; the limit is 1 to {limits.MOST_MEMBERS:,}"
                )
            check_expansion(sum(member.file_size for member in found), path.stat().st_size, shown)
            for member in found:
                yield _chunks(archive.open(member)), member.filename


def _is_data(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename.lower())
    hidden = any(part.startswith((".", "__macosx")) and part != ".." for part in path.parts)
    return not (
        member.is_dir() or hidden or path.name.startswith(_NOT_DATA) or path.suffix in {".md", ".pdf"}
    )


def _chunks(stream: IO[bytes] | gzip.GzipFile) -> _Chunks:
    with stream:
        while chunk := stream.read(_CHUNK_BYTES):
            yield chunk


def _zstd_chunks(path: Path, shown: str) -> _Chunks:
    """Decompress frame by frame, as the library's own stream takes a truncated file for a whole one."""
    try:
        import zstandard
    except ImportError:
        raise MissingExtraError(f"Reading {shown}", "databento") from None
    frame = zstandard.ZstdDecompressor().decompressobj()
    with path.open("rb") as stream:
        # Small steps bound what one of them can expand to.
        while packed := (frame.unused_data if frame.eof else b"") or stream.read(_ZSTD_STEP_BYTES):
            if frame.eof:
                frame = zstandard.ZstdDecompressor().decompressobj()
            try:
                yield frame.decompress(packed)
            except zstandard.ZstdError as error:
                raise ValueError(str(error)) from None
    if not frame.eof:
        raise EOFError("it ends too early")
