"""Measuring how far a workbook's cells reach before it is loaded, which takes memory for the whole grid."""

import re
import zipfile
from dataclasses import dataclass
from pathlib import PurePosixPath
from string import ascii_uppercase, digits
from typing import IO
from xml.parsers import expat

# In xlsb, the record that starts a row, and those of cells with a value.
_ROW_RECORD, _CELL_RECORDS = 0, range(2, 12)
_START_BYTES = 10_000


@dataclass
class Extent:
    """The last row and column with a value, counted from 1, and how many cells have one."""

    rows: int = 0
    columns: int = 0
    filled: int = 0

    def add(self, row: int, column: int) -> None:
        self.rows, self.columns, self.filled = max(self.rows, row), max(self.columns, column), self.filled + 1


def extents(archive: zipfile.ZipFile, sheet: str | None) -> list[Extent]:
    """The extent of one sheet of an xlsx, or of every sheet of an ods or xlsb."""
    names = archive.namelist()
    if "content.xml" in names:
        with archive.open("content.xml") as stream:
            return _measure_ods(stream)
    found = []
    for name in _sheet_members(archive, sheet) or [name for name in names if "sheets/" in name.lower()]:
        if name.endswith((".xml", ".bin")):
            with archive.open(name) as stream:
                found.append(_measure_xlsb(stream) if name.endswith(".bin") else _measure_xlsx(stream))
    return found


def check_string_count(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that claims more texts than it can hold: the loader reserves memory for them all."""
    for member in archive.infolist():
        if member.filename.lower().endswith("sharedstrings.xml"):
            with archive.open(member) as stream:
                claimed = re.search(rb"uniqueCount\s*=\s*.([0-9]+)", stream.read(_START_BYTES))
            if claimed and int(claimed[1]) > member.file_size:
                raise ValueError("it claims more texts than it can hold")


def _sheet_members(archive: zipfile.ZipFile, sheet: str | None) -> list[str]:
    elements: list[dict[str, str]] = []
    for name in {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} & set(archive.namelist()):
        parser = expat.ParserCreate()
        parser.StartElementHandler = lambda _, given: elements.append(_strip_namespaces(given))
        parser.Parse(archive.read(name), True)
    ids = {each["id"] for each in elements if "id" in each and each.get("name") == sheet}
    targets = {PurePosixPath(each.get("Target", "")).name for each in elements if each.get("Id") in ids}
    return [name for name in archive.namelist() if PurePosixPath(name).name in targets]


def _strip_namespaces(attributes: dict[str, str]) -> dict[str, str]:
    return {name.rpartition(":")[2]: value for name, value in attributes.items()}


def _measure_xlsx(stream: IO[bytes]) -> Extent:
    extent, row, column = Extent(), 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        tag, place = tag.rpartition(":")[2], attributes.get("r", "")
        if tag == "row":
            row, column = int(place or row + 1), 0
        elif tag == "c" and place:
            letters, column = place.rstrip(digits).upper(), 0
            row = int(place[len(letters) :])
            for letter in letters:
                column = column * len(ascii_uppercase) + ascii_uppercase.index(letter) + 1
        elif tag == "c":
            column += 1
        elif tag in ("v", "is"):
            extent.add(row, column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(stream)
    return extent


def _measure_ods(stream: IO[bytes]) -> list[Extent]:
    """The extent of each sheet. A row or cell that stands for many equal ones counts as one filled cell."""
    found, row, column = [Extent()], 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        tag, given = tag.rpartition(":")[2], _strip_namespaces(attributes)
        if tag == "table":
            found.append(Extent())
            row = 0
        elif tag == "table-row":
            row, column = row + int(given.get("number-rows-repeated", 1)), 0
        elif tag in ("table-cell", "covered-table-cell"):
            column += int(given.get("number-columns-repeated", 1))
            if "value-type" in given:
                found[-1].add(row, column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(stream)
    return found


def _measure_xlsb(stream: IO[bytes]) -> Extent:
    extent, row = Extent(), 0
    while (kind := _read_varint(stream)) is not None:
        place = int.from_bytes(stream.read(_read_varint(stream) or 0)[:4], "little") + 1
        if kind == _ROW_RECORD:
            row = place
        elif kind in _CELL_RECORDS:
            extent.add(row, place)
    return extent


def _read_varint(stream: IO[bytes]) -> int | None:
    """Read an integer of up to four bytes of seven bits each, lowest first. None at the end of the stream."""
    value = 0
    for shift in range(0, 28, 7):
        if not (byte := stream.read(1)):
            return None
        value |= (byte[0] & 0x7F) << shift
        if not byte[0] & 0x80:
            break
    return value
