"""A text file in any usual encoding becomes pieces of UTF-8 that end with a line."""

import codecs
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.reading.limits import LONGEST_LINE

FIRST_PIECE_BYTES = 250_000
PIECE_BYTES = 8_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHINESE_HEADERS = tuple(word.encode("gb18030") for word in ("日期", "时间"))


def decode(content: bytes) -> str:
    """Also the start of a file, cut anywhere."""
    wide = _wide_encoding(content)
    return (content.decode(wide, "replace") if wide else _as_utf8(content).decode()).lstrip("\ufeff")


def pieces(path: Path, shown: str) -> Iterator[tuple[bytes, int, int]]:
    """Each piece with the number of its first line and its count of lines. Every line end is a line feed."""
    rest, line = b"", 1
    for chunk, is_last in _chunks(path, shown):
        text = rest + chunk
        held = b"\r" if text.endswith(b"\r") and not is_last else b""
        if b"\r" in text:
            text = (
                text.removesuffix(held)
                .replace(b"\r\r\n", b"\n")
                .replace(b"\r\n", b"\n")
                .replace(b"\r", b"\n")
            )
        _check_lines(text, shown, line)
        end = len(text) if is_last else text.rfind(b"\n") + 1
        piece, rest = text[:end].removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a"), text[end:] + held
        if piece:
            count = occurrences(piece, "\n") + (not piece.endswith(b"\n"))
            yield _as_utf8(piece), line, count
            line += count


def occurrences(text: bytes, character: str) -> int:
    """Several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(character)))


def _chunks(path: Path, shown: str) -> Iterator[tuple[bytes, bool]]:
    size = path.stat().st_size
    with path.open("rb") as stream:
        wide = _wide_encoding(stream.peek())
        decoder = codecs.getincrementaldecoder(wide)() if wide else None
        while (start := stream.tell()) < size:
            # A piece that ends with a line needs no copying. A short rest joins it, to keep a footer whole.
            stream.seek(start + (PIECE_BYTES if start else FIRST_PIECE_BYTES))
            stream.readline(LONGEST_LINE)
            is_last = size - stream.tell() < FIRST_PIECE_BYTES // 2
            end = size if is_last else stream.tell()
            stream.seek(start)
            chunk = stream.read(end - start)
            stream.seek(end)
            try:
                yield decoder.decode(chunk, is_last).encode() if decoder else chunk, is_last
            except UnicodeError:
                raise InputError(shown, f"not a text file, or damaged {wide} text") from None


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _as_utf8(text: bytes) -> bytes:
    if text.isascii():
        return text
    try:
        text.decode()
    except UnicodeDecodeError:
        # Digits read alike in every code page. Only names differ, and a misread name matches no column.
        is_chinese = any(word in text for word in _CHINESE_HEADERS)
        return (
            text.removeprefix(codecs.BOM_UTF8)
            .decode("gb18030" if is_chinese else "cp1252", "replace")
            .encode()
        )
    return text


def _check_lines(text: bytes, shown: str, first_line: int) -> None:
    if (at := text.find(b"\0")) >= 0:
        row = first_line + text.count(b"\n", 0, at)
        raise InputError(shown, "holds binary data: it is damaged, or in no format that can be read", row)
    start = 0
    while start + LONGEST_LINE < len(text):
        end = text.rfind(b"\n", start, start + LONGEST_LINE + 1)
        if end < 0:
            row = first_line + text.count(b"\n", 0, start)
            raise InputError(shown, f"the line is longer than the limit of {LONGEST_LINE:,} bytes", row)
        start = end + 1
