"""Zip, gzip and zstd files are unpacked into a scratch folder, within limits."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO

from ttf_pipeline.errors import InputError, MissingExtraError
from ttf_pipeline.sources.reading import limits

_ZIP, _GZIP, _ZSTD = b"PK", b"\x1f\x8b", b"\x28\xb5\x2f\xfd"
_NOT_DATA = ("readme", "license", "licence", "manifest.json", "metadata.json", "condition.json", "symbology.")
_DAMAGE = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    RuntimeError,
    ValueError,
)


def members(path: Path, shown: str) -> Iterator[tuple[Path, str]]:
    """Each data file in an archive with its name there, or the file itself with no name."""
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
            for source, name in _open_members(path, start, shown):
                with source, target.open("wb") as sink:
                    while chunk := source.read(1 << 20):
                        total += len(chunk)
                        check_expansion(total, packed, shown)
                        sink.write(chunk)
                yield target, name
        except _DAMAGE as error:
            raise InputError(shown, f"damaged or protected archive ({error})") from None


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())
    except _DAMAGE:
        return False


def check_expansion(size: int, packed: int, shown: str, largest: int = limits.LARGEST_FILE) -> None:
    if size > min(largest, max(limits.ALWAYS_EXPANDED, limits.LARGEST_EXPANSION * packed)):
        raise InputError(
            shown,
            f"expands past the limit: {limits.LARGEST_EXPANSION} times its own size, "
            f"and {limits.in_megabytes(largest)} at most",
        )


def _open_members(
    path: Path, start: bytes, shown: str
) -> Iterator[tuple[IO[bytes] | io.BufferedIOBase, str]]:
    if start.startswith(_GZIP):
        with gzip.open(path) as stream:
            yield stream, ""
    elif start == _ZSTD:
        yield io.BufferedReader(_Zstd(path, shown)), ""
    else:
        with zipfile.ZipFile(path) as archive:
            found = sorted(filter(_is_data, archive.infolist()), key=lambda member: member.filename)
            if not 0 < len(found) <= limits.MOST_MEMBERS:
                raise InputError(
                    shown, f"holds {len(found):,} data files; the limit is 1 to {limits.MOST_MEMBERS:,}"
                )
            check_expansion(sum(member.file_size for member in found), path.stat().st_size, shown)
            for member in found:
                yield archive.open(member), member.filename


def _is_data(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename.lower())
    hidden = any(part.startswith((".", "__macosx")) and part != ".." for part in path.parts)
    return not (
        member.is_dir() or hidden or path.name.startswith(_NOT_DATA) or path.suffix in {".md", ".pdf"}
    )


class _Zstd(io.RawIOBase):
    """The library's own stream takes a file that was cut short for a whole one."""

    def __init__(self, path: Path, shown: str) -> None:
        try:
            import zstandard
        except ImportError:
            raise MissingExtraError(f"Reading {shown}", "databento") from None
        self._library = zstandard
        self._frame = zstandard.ZstdDecompressor().decompressobj()
        self._stream = path.open("rb")
        self._ready = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "memoryview") -> int:  # type: ignore[override]
        while not self._ready:
            # Small steps bound what one of them can expand to.
            packed = (self._frame.unused_data if self._frame.eof else b"") or self._stream.read(2048)
            if not packed:
                if not self._frame.eof:
                    raise EOFError("it ends too early")
                return 0
            if self._frame.eof:
                self._frame = self._library.ZstdDecompressor().decompressobj()
            try:
                self._ready = memoryview(self._frame.decompress(packed))
            except self._library.ZstdError as error:
                raise ValueError(str(error)) from None
        count = min(len(buffer), len(self._ready))
        buffer[:count], self._ready = self._ready[:count], self._ready[count:]
        return count

    def close(self) -> None:
        if hasattr(self, "_stream"):
            self._stream.close()
        super().close()
