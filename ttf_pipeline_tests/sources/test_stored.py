"""A changed reader reaches the files that a lake has, and an archive's files become one reading."""

import zipfile
from dataclasses import replace

import polars as pl
import pytest

from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake, raw
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.sources import stored
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.ingest import add_files, remove_file
from ttf_pipeline.sources.registry import source_named
from ttf_pipeline_tests.helpers import ttf, write_prices
from ttf_pipeline_tests.markets import random_bars

QUOTES = "date,contract,close\n2024-03-13,Apr24,26\n2024-03-13,Q3 24,27\n"


@pytest.fixture
def old(tmp_path, monkeypatch):
    """Adds a file as a reader would have that kept only months, and doubled their prices."""

    def adding(text, read_as=None):
        def read(file):
            (tmp_path / "as_read.csv").write_text(read_as or text)
            bars = source_named("ttf").read(replace(file, path=tmp_path / "as_read.csv"))["ttf_bars"]
            return {"ttf_bars": bars.with_columns(pl.col("close_eur_mwh") * 2)}

        (tmp_path / "a.csv").write_text(text)
        with monkeypatch.context() as patch:
            patch.setattr(stored, "reader_version", lambda: "")
            add_files(Lake(tmp_path / "lake"), replace(source_named("ttf"), read=read), [tmp_path / "a.csv"])
        return Lake(tmp_path / "lake")

    return adding


def closes(lake, table="ttf_bars"):
    return clean_table(lake, table)["close_eur_mwh"].to_list()


def test_old_files_are_parsed_again_once_and_into_new_tables(old, monkeypatch):
    lake = old(QUOTES)
    (before,) = raw_files(lake)
    assert (closes(lake, "ttf_products"), closes(lake)) == ([27], [26])
    (after,) = raw_files(lake)
    assert (after.added_at, after.tables) == (before.added_at, ("ttf_bars", "ttf_products"))
    assert lake.store.keys("raw/ttf") == sorted(after.keys)
    monkeypatch.setattr(stored, "parse", None)
    assert closes(lake) == [26]


def test_a_file_that_is_refused_today_keeps_its_rows_and_is_named(old):
    lake = old("date,close (MW)\n2024-03-13,13\n", read_as="date,close\n2024-03-13,13\n")
    assert closes(lake) == [26]
    for command in (["files"], ["run", "--select", "ttf_bars"]):
        result = ttf(*command, lake=lake.address)
        said = " ".join((result.stdout + result.stderr).split())
        assert "a.csv cannot be read again: no column holds the price" in said
        assert "`ttf remove ttf a.csv`" in said


def test_a_lost_original_costs_no_rows_and_can_be_added_anew(old, tmp_path):
    lake = old(QUOTES)
    lake.store.delete(raw_files(lake)[0].key)
    assert closes(lake) == [52]
    add_files(lake, "ttf", [tmp_path / "a.csv"])
    assert (closes(lake), [file.refusal for file in raw_files(lake)]) == ([26], [""])


def test_a_lake_that_cannot_be_written_to_keeps_its_rows(old, monkeypatch):
    def refuse(*_):
        raise UserError("Cannot write.")

    lake = old(QUOTES)
    monkeypatch.setattr(raw, "commit", refuse)
    assert closes(lake) == [52]


def test_a_zip_of_many_contracts_with_some_twice(tmp_path):
    def history(close, *rows):
        lines = "".join(f"03/{day}/2024,{price},{price},{price},{price},0,0%,5,90\n" for day, price in rows)
        return f"Time,Open,High,Low,{close},Change,%Chg,Volume,Open Int\n{lines}"

    months = [Contract(2024, 4).shifted(n) for n in range(14)]
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for n, (year, month) in enumerate(months):
            name = f"tg{'fghjkmnquvxz'[month - 1]}{year % 100}_price-history.csv"
            archive.writestr(f"TTF/by month/{month}/{name}", history("Latest", (14, 26.5 + n), (13, 26 + n)))
            if n < 3:
                # An earlier download, taken before that day's close.
                archive.writestr(f"TTF/by year/{year}/{name}", history("Last", (13, 26 + n + (n == 0) / 4)))
        archive.writestr("Henry Hub/ngj24_price-history.csv", history("Last", (13, 1.7)))
    (report,) = add_files(lake := Lake(tmp_path / "lake"), "ttf", [tmp_path / "all.zip"])
    bars = clean_table(lake, "ttf_bars")
    assert bars["contract"].to_list() == 2 * list(map(str, months))
    assert closes(lake) == [26 + day / 2 + n for day in (0, 1) for n in range(14)]
    assert report.rows == 28
    assert "Left out ngj24_price-history.csv: it holds 'NGJ24', which is not TTF." in report.notes
    assert len(str(report).splitlines()) < 16
    (warning,) = report.warnings
    assert "disagree on 1 row of ttf_bars, first on 2024-03-13 2024-04" in warning


def test_reading_the_files_again_shows_its_progress(old):
    assert "reading the files again after an upgrade: 1/1" in ttf("status", lake=old(QUOTES).address).stderr


def test_many_small_files_are_read_as_one_and_give_the_same_table(tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "_MOST_UNBUNDLED_FILES", 4)
    lake, bars, read, original = Lake(tmp_path / "lake"), random_bars(10), [], Lake.read_frame
    days = [write_prices(tmp_path / f"{n}.csv", day) for n, day in enumerate(bars.partition_by("date"))]
    add_files(lake, "ttf", days[:-1])
    add_files(lake, "ttf", days[-1:])
    remove_file(lake, "ttf", "7.csv")
    monkeypatch.setattr(Lake, "read_frame", lambda self, key: read.append(key) or original(self, key))
    bundled = clean_table(lake, "ttf_bars")
    assert (len(read), bundled.height) == (2, bars.height - 2)
    lake.store.write(read[0], b"damaged")
    assert clean_table(lake, "ttf_bars").equals(bundled)
    assert len(read) == 2 + 1 + 9
