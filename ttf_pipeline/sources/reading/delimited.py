"""Reading text with any usual separator, piece by piece."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path

import polars as pl

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.reading.block import Block, row_numbers, text_block
from ttf_pipeline.sources.reading.encodings import Piece, count_character, read_pieces
from ttf_pipeline.sources.reading.faults import NoRowsError
from ttf_pipeline.sources.reading.header import Header, find_header, why_no_table
from ttf_pipeline.sources.reading.limits import HEADER_ROWS, MOST_COLUMNS
from ttf_pipeline.sources.reading.stamps import looks_like_stamp

_SEPARATORS = ("\t", ";", "|", ",")
_BLANK_RUNS = (r"\s{2,}", r"\s+(?![0-9]{1,2}:[0-9]{2})")
_QUICK_HEADER_ROWS = 100
_ROWS_FOR_A_SEPARATOR = 30
_BYTES_FOR_PADDING = 10_000
_LONGEST_QUOTED_RECORD = 2_000


def delimited_blocks(
    path: Path, shown: str, scan_piece: Callable[[Piece, str], bool], names: Sequence[str] = ()
) -> Iterator[Block]:
    """Yield a block for each piece of the file, unless `scan_piece` has read that piece itself."""
    pieces = read_pieces(path, shown)
    first = next(pieces, None)
    if first is None or not first.text.strip():
        raise NoRowsError(shown, "the file is empty")
    lines = first.text.split(b"\n", HEADER_ROWS)[:HEADER_ROWS]
    separator, header = _sniff([line.decode() for line in lines], shown, names)
    skipped = header.first_data
    header_bytes = sum(len(line) + 1 for line in lines[:skipped])
    body = Piece(first.text[header_bytes:], skipped + 1, first.line_count - skipped)
    for piece, following in pairwise(chain([body], pieces, [None])):
        assert piece is not None
        if piece.text and scan_piece(piece, separator):
            continue
        cells = _split_regular(piece, separator, header.names)
        broken: dict[int, str] = {}
        if cells is None:
            cells, rows = _split_irregular(piece, separator, header.names, shown, broken)
        else:
            rows = row_numbers(piece.first_line, piece.line_count)
        yield replace(text_block(header, cells, rows, following is None), broken=broken)


def _sniff(lines: list[str], shown: str, names: Sequence[str]) -> tuple[str, Header]:
    """The separator that gives the most dated rows, then the most of the header's width, with that header."""
    attempts = ((_SEPARATORS, _QUICK_HEADER_ROWS), (_SEPARATORS, HEADER_ROWS), (_BLANK_RUNS, HEADER_ROWS))
    for separators, count in attempts:
        found = []
        for separator in separators:
            if separator in _SEPARATORS and not any(separator in line for line in lines):
                continue
            rows = [_split_line(line, separator) for line in lines[:count]]
            if max(map(len, rows)) > MOST_COLUMNS:
                raise InputError(shown, f"has more columns than the limit of {MOST_COLUMNS:,}")
            if header := find_header(rows, names):
                sample = rows[header.first_data : header.first_data + _ROWS_FOR_A_SEPARATOR]
                fitting = [row for row in sample if len(row) == len(header.labels)]
                dated = sum(any(map(looks_like_stamp, row)) for row in sample if len(row) > 1)
                found.append(((dated, len(fitting), any(header.labels)), separator, header))
        if found:
            return max(found, key=lambda candidate: candidate[0])[1:]
    raise InputError(shown, why_no_table([[line] for line in lines], names))


def _split_line(line: str, separator: str) -> list[str]:
    if separator in _BLANK_RUNS:
        return [cell.strip('"') for cell in re.split(separator, line.strip())]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    # A spreadsheet that did not see the separator saves each line as one quoted cell.
    if len(cells) == 1 and line.startswith('"') and separator in cells[0]:
        cells = next(csv.reader(cells, delimiter=separator, skipinitialspace=True))
    return [_trim(cell) for cell in cells]


def _trim(cell: str) -> str:
    cell = cell.strip().strip("\ufeff\u200b")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def _split_regular(piece: Piece, separator: str, names: list[str]) -> pl.DataFrame | None:
    """The fast path, for a long piece with every cell in every line, and no padding. Else None."""
    text, count = piece.text, piece.line_count
    if separator in _BLANK_RUNS or count < HEADER_ROWS:
        return None
    if count_character(text, separator) != count * (len(names) - 1):
        return None
    start, mark = text[:_BYTES_FOR_PADDING], separator.encode()
    if any(sign in start for sign in (mark + b" ", b" " + mark, b"\n ", b" \n", b'="', b"'")):
        return None
    try:
        cells = pl.read_csv(
            text,
            has_header=False,
            separator=separator,
            schema=dict.fromkeys(names, pl.String),
            null_values="",
        )
    except pl.exceptions.PolarsError:
        return None
    return cells if cells.height == count else None


def _split_irregular(
    piece: Piece, separator: str, names: list[str], shown: str, broken: dict[int, str]
) -> tuple[pl.DataFrame, pl.Series]:
    """The cells and row numbers of any piece. A row that cannot be split goes into `broken` instead."""
    rows, numbers, lengths = [], [], []
    for number, line in _records(piece.text.decode(), piece.first_line, broken):
        cells = _split_line(line, separator)
        if len(cells) > len(names) and any(cells[len(names) :]):
            if any(map(looks_like_stamp, cells)) and not cells[0].startswith("#"):
                hint = " Is a decimal comma also the separator?" if separator == "," else ""
                cause = f"{len(cells)} cells stand under a header of {len(names)}.{hint}"
                broken[number] = cause.rstrip(".")
                continue
            cells = [line]
        rows.append([cell or None for cell in cells[: len(names)]] + [None] * (len(names) - len(cells)))
        numbers.append(number)
        lengths.append(len(cells))
    is_last_short = len(rows) > 1 and lengths[-1] < min(len(names), *lengths[:-1])
    is_cut = is_last_short and not piece.text.endswith(b"\n")
    if is_cut and any(looks_like_stamp(cell or "") for cell in rows[-1][:1]):
        raise InputError(shown, "the file ends in the middle of a row", numbers[-1])
    frame = pl.DataFrame(rows, schema=dict.fromkeys(names, pl.String), orient="row")
    return frame, pl.Series("row", numbers, pl.Int64)


def _records(text: str, first_line: int, broken: dict[int, str]) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank with its number, joining those that a quoted cell runs over."""
    lines, at = text.split("\n"), 0
    while at < len(lines):
        number, line, at = first_line + at, lines[at], at + 1
        while line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line):
            if (
                at == len(lines)
                or len(line) > _LONGEST_QUOTED_RECORD
                or looks_like_stamp(re.split(r"[,;\t|]", lines[at])[0].strip('"'))
            ):
                broken[number] = "a quotation mark is opened and not closed"
                line, at = "", number - first_line + 1
            else:
                line, at = f"{line} {lines[at]}", at + 1
        if line.strip():
            yield number, line
