import csv
import io
from datetime import UTC, date, datetime

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.report.export import export_tables, write_csv
from ttf_pipeline_tests.helpers import ttf
from ttf_pipeline_tests.report.sample_data import full_data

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


def test_the_morning_workbook_has_formatted_numbers_and_its_quantiles_apart(tmp_path):
    lake, forecast = Lake(tmp_path / "lake"), full_data()["next_forecast"]
    lake.create()
    for name in ("next_forecast", "pnl", "ttf_day_ahead"):
        lake.write(name, full_data()[name])
    ttf("export", "--to", tmp_path / "morning.xlsx", lake=lake.address)
    book = openpyxl.load_workbook(tmp_path / "morning.xlsx")
    assert book.sheetnames == ["pnl", "next_forecast", "next_forecast quantiles", "about"]
    profit, main, apart = (
        {top.value: cell for top, cell in zip(sheet[1], sheet[2], strict=True)}
        for sheet in book.worksheets[:3]
    )
    assert (profit["pnl_eur"].value, profit["pnl_eur"].number_format) == (-1_234_567, "#,##0")
    assert [name for name in main if name[0] == "q"] == ["q05", "q50", "q95"]
    assert (apart["series"].value, apart["q37"].number_format) == ("ttf_month_ahead", "#,##0.000")
    assert apart["q37"].value == pytest.approx(forecast["q37"][0], rel=1e-14)


def test_a_folder_may_have_a_dot_in_its_name(tmp_path):
    (tmp_path / "tables.old").mkdir()
    for name in ("tables.old", "2024.03.25"):
        assert export_tables({"one": FRAME}, tmp_path / name) == [tmp_path / name / "one.csv"]


def test_simulated_tables_say_so(tmp_path):
    (file,) = export_tables({"one": FRAME}, tmp_path, "parquet", simulated=True)
    assert_frame_equal(pl.read_parquet(file), FRAME.with_columns(simulated=True))


@pytest.mark.parametrize(
    ("name", "file_format", "cause"),
    [
        ("both.csv", None, "holds one table"),
        ("both.csv", "xlsx", "does not end in"),
        ("x.duckdb", None, "looks like a file"),
        ("x.duckdb", "csv", "looks like a file"),
        ("folder", "xslx", "Did you mean"),
    ],
)
def test_an_impossible_export_is_refused(tmp_path, name, file_format, cause):
    with pytest.raises(UserError, match=cause):
        export_tables({"one": FRAME, "two": FRAME}, tmp_path / name, file_format)
