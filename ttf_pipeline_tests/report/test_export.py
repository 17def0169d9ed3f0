import csv
import io
from datetime import UTC, date, datetime

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ttf_pipeline.errors import UserError
from ttf_pipeline.report.export import export_tables, write_csv

TEXTS = ["=1+1", "+cmd", "-2", "@SUM(A1)", "\t=1", " =1", "{=1+1}", "https://example.org", "plain"]
FRAME = pl.DataFrame(
    {"text": TEXTS, "number": -1 / 3, "day": date(2021, 2, 3), "at": datetime(2021, 2, 3, 17, tzinfo=UTC)}
)


def test_csv_guards_text_but_keeps_numbers_exact():
    content = io.BytesIO()
    write_csv(FRAME, content)
    rows = list(csv.reader(io.StringIO(content.getvalue().decode())))[1:]
    assert [row[0] for row in rows] == ["'" + text for text in TEXTS[:6]] + TEXTS[6:]
    assert rows[0][1:] == [repr(-1 / 3), "2021-02-03", "2021-02-03T17:00:00+00:00"]


def test_a_workbook_holds_text_as_text(tmp_path):
    export_tables({"one": FRAME, "two": FRAME}, tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    cells = book["one"]["A"][1:]
    assert book.sheetnames == ["one", "two"]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in cells] == [
        (text, "s", None) for text in TEXTS
    ]
    assert book["one"]["C2"].value == datetime(2021, 2, 3)


def test_simulated_tables_say_so(tmp_path):
    (file,) = export_tables({"one": FRAME}, tmp_path, "parquet", simulated=True)
    assert_frame_equal(pl.read_parquet(file), FRAME.with_columns(simulated=True))


@pytest.mark.parametrize(
    ("name", "file_format", "cause"),
    [
        ("both.csv", None, "holds one table"),
        ("both.csv", "xlsx", "does not end in"),
        ("folder", "xslx", "Did you mean"),
    ],
)
def test_an_impossible_export_is_refused(tmp_path, name, file_format, cause):
    with pytest.raises(UserError, match=cause):
        export_tables({"one": FRAME, "two": FRAME}, tmp_path / name, file_format)
