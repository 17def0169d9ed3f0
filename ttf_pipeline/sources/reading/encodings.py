"""Reading a text file in any usual encoding as pieces of UTF-8 that end with a line."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.reading.limits import LONGEST_LINE

FIRST_PIECE_BYTES = 250_000
PIECE_BYTES = 8_000_000
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHINESE_HEADERS = tuple(word.encode("gb18030") for word in ("日期", "时间"))
_ENCODING_SAMPLE_BYTES = 400
_END_OF_FILE_MARK = b"\x1a"


class Piece(NamedTuple):
    text: bytes
    """Whole lines in UTF-8, with a line feed for every line end."""
    first_line: int
    line_count: int


def decode(content: bytes) -> str:
    """Decode a file's content, or its start, which may be cut within a character."""
    wide = _wide_encoding(content)
    return (content.decode(wide, "replace") if wide else _as_utf8(content).decode()).lstrip("\ufeff")


def read_pieces(path: Path, shown: str) -> Iterator[Piece]:
    rest, line = b"", 1
    for chunk, is_last in _chunks(path, shown):
        text = rest + chunk
        # The line feed that belongs to a last carriage return may start the next chunk.
        pending = b"\r" if text.endswith(b"\r") and not is_last else b""
        if b"\r" in text:
            text = text.removesuffix(pending)
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        _check_lines(text, shown, line)
        end = len(text) if is_last else text.rfind(b"\n") + 1
        piece = text[:end].removeprefix(codecs.BOM_UTF8).removesuffix(_END_OF_FILE_MARK)
        rest = text[end:] + pending
        if piece:
            count = count_character(piece, "\n") + (not piece.endswith(b"\n"))
            yield Piece(_as_utf8(piece), line, count)
            line += count


def count_character(text: bytes, character: str) -> int:
    """Count an ASCII character, several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(character)))


def _chunks(path: Path, shown: str) -> Iterator[tuple[bytes, bool]]:
    """Yield a file's bytes in chunks, each with whether it is the last. UTF-16 and UTF-32 become UTF-8."""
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
    """UTF-16 or UTF-32 if a byte order mark shows it, or UTF-16 if every other byte is mostly zero."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:_ENCODING_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _as_utf8(text: bytes) -> bytes:
    if text.isascii():
        return text
    try:
        text.decode()
    except UnicodeDecodeError:
        # Digits read alike in every code page. Only names differ, and a misread name matches no column.
        code_page = "gb18030" if any(word in text for word in _CHINESE_HEADERS) else "cp1252"
        return text.removeprefix(codecs.BOM_UTF8).decode(code_page, "replace").encode()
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
