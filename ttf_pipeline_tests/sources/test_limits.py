"""Input past a limit is refused before it can fill the memory or the disk."""

import gzip
import io
import zipfile

import pytest
import xlsxwriter

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.reading import limits
from ttf_pipeline.sources.reading.extents import Extent, extents
from ttf_pipeline_tests.sample_files import read_file, read_text

START = "date,close\n2024-03-11,25\n"


def zipped(*members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members:
            archive.writestr(name, member)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: START + "x" * (limits.LONGEST_LINE + 1), "row 3: the line is longer"),
        (lambda: "date" + ",a" * limits.MOST_COLUMNS, "more columns than the limit"),
        (lambda: zipped(("a.csv", "\n" * 25_000_000)), "expands past the limit"),
        (lambda: zipped(("xl/sheet.xml", "\n" * 25_000_000)), "expands past the limit"),
        (lambda: gzip.compress(b"\n" * 25_000_000), "expands past the limit"),
        (lambda: zipped(*((f"{n}.csv", "") for n in range(limits.MOST_MEMBERS + 1))), "2,001 data files"),
        (lambda: zipped(("a.zip", zipped(("a.csv", START)))), "an archive within an archive"),
        (lambda: "[" * 1_000_000, "nested too deeply"),
    ],
)
def test_input_past_a_limit_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text("ttf", tmp_path, content())


def workbook(*far_cells):
    """The sheet `prices`, with a format on an empty cell far away, and then the sheet `notes`."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheets = {name: book.add_worksheet(name) for name in ("prices", "notes")}
        sheets["prices"].write_row(0, 0, ["date", "close"])
        sheets["prices"].write_row(1, 0, ["2024-03-11", 25])
        sheets["prices"].write_blank("XFD1000", None, book.add_format({"bold": True}))
        for name, place in far_cells:
            sheets[name].write(place, "x")
    return content.getvalue()


ODS = (
    '<table:table><table:table-row table:number-rows-repeated="1000000">'
    '<table:table-cell table:number-columns-repeated="1000" office:value-type="float" office:value="1"/>'
    "</table:table-row></table:table>"
)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: workbook(("prices", "BXY1")), "more columns than the limit of 2,000"),
        (lambda: workbook(("prices", "BXX2501")), "row 2,501 and column 2,000"),
        (lambda: zipped(("xl/sharedStrings.xml", '<sst uniqueCount="99999999999"/>')), "claims more texts"),
        (lambda: zipped(("content.xml", ODS)), "row 1,000,000 and column 1,000"),
    ],
)
def test_a_workbook_past_a_limit_is_refused_before_it_is_loaded(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr("fastexcel.ExcelReader.load_sheet", None)
    with pytest.raises(InputError, match=cause):
        read_text("ttf", tmp_path, content())


def test_only_the_values_of_the_sheet_that_is_read_count(tmp_path):
    assert read_text("ttf", tmp_path, workbook(("notes", "XFD1000")))[0]["close_eur_mwh"].item() == 25


def test_the_extent_of_a_binary_sheet():
    row, number = bytes([0, 4, 9, 0, 0, 0]), bytes([5, 16, 0, 1, 0, 0, *[0] * 12])
    with zipfile.ZipFile(
        io.BytesIO(zipped(("xl/worksheets/sheet1.bin", b"\x81\x01\0" + row + number)))
    ) as book:
        assert extents(book, "prices") == [Extent(rows=10, columns=257, filled=1)]


def test_a_file_past_the_size_limit_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LARGEST_FILE", limits.MB)
    (path := tmp_path / "large.csv").write_bytes(bytes(limits.MB + 1))
    with pytest.raises(InputError, match="larger than the limit of 1 MB"):
        read_file("ttf", path)
