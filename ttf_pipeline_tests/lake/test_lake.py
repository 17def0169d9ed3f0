import errno
import os
from contextlib import nullcontext
from datetime import date

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandera.errors import SchemaErrors
from polars.testing import assert_frame_equal

from ttf_pipeline.errors import InputError, UserError
from ttf_pipeline.lake import Lake, keys, validation
from ttf_pipeline.lake.table import Column, Table
from ttf_pipeline.lake.tables import all_tables, table_named
from ttf_pipeline.lake.validation import pandera_schema, violations
from ttf_pipeline_tests.markets import random_bars, rolled_series, table

BRENT = table("brent", date=[date(2021, 1, 4), date(2021, 1, 5)], close_usd_bbl=[50.0, 51.0])


def test_opening_writes_nothing_and_follows_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("TTF_LAKE", str(tmp_path / "lake"))
    assert Lake().address == str(tmp_path / "lake")
    assert Lake().read("brent").is_empty()
    assert not list(tmp_path.iterdir())


def test_a_table_comes_back_with_its_reason_for_being_empty(tmp_path):
    lake = Lake(tmp_path)
    lake.write("brent", BRENT)
    lake.write("coal", pl.DataFrame(), skipped="No coal.")
    assert_frame_equal(lake.read("brent"), BRENT)
    assert (lake.is_built("coal"), lake.is_built("eua")) == (True, False)
    assert (lake.skip_reasons("coal"), lake.skip_reasons("brent")) == (["No coal."], [])


def test_a_failed_write_keeps_the_old_table(tmp_path, monkeypatch):
    lake = Lake(tmp_path)
    lake.write("brent", BRENT)

    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(UserError, match="No space left"):
        lake.write("brent", BRENT.head(1))
    assert_frame_equal(lake.read("brent"), BRENT)
    assert [file.name for file in (tmp_path / "core").iterdir()] == ["brent.parquet"]


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "lake.json").write_text('{"format_version": 99}')
    with pytest.raises(UserError, match="format version 99"):
        Lake(tmp_path)


@pytest.mark.parametrize("simulated", [True, False])
def test_real_and_simulated_data_never_share_a_lake(tmp_path, simulated):
    Lake(tmp_path).create(simulated)
    with pytest.raises(UserError, match="never joins"):
        Lake(tmp_path).create(not simulated)


def test_a_damaged_table_is_named(tmp_path):
    (tmp_path / "core").mkdir()
    (tmp_path / "core/brent.parquet").write_bytes(b"not parquet at all")
    with pytest.raises(InputError, match=r"brent\.parquet"):
        Lake(tmp_path).read("brent")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("timezone = 'Mars/Olympus'", "no time zone"),
        ("time_zone = 'UTC'", "time_zone: no such setting"),
        ("timezone = ", "not valid TOML"),
        ("[[regimes]]\nname = '../up'\nstart = 2020-01-01", "regimes.0.name"),
        ("[[regimes]]\nname = 'all'\nstart = 2020-01-01", "reserved"),
        (
            "[[regimes]]\nname = 'a'\nstart = 2020-01-01\n[[regimes]]\nname = 'b'\nstart = 2021-01-01",
            "overlap",
        ),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, cause):
    (tmp_path / "settings.toml").write_text(text)
    with pytest.raises(InputError, match=rf"settings\.toml: .*{cause}"):
        Lake(tmp_path).settings()


@pytest.mark.parametrize("price", [-1.0, 0.0, float("nan"), float("inf"), None, 400.0])
def test_a_planted_price_is_found_with_its_row(price):
    series = rolled_series(random_bars(30))
    planted = series.with_columns(series["close_eur_mwh"].clone().scatter(7, price))
    found = violations(table_named("ttf_month_ahead"), planted)
    assert set(found.rows["row"]) == {8}


def test_a_repeated_key_is_found():
    assert violations(table_named("brent"), pl.concat([BRENT, BRENT.head(1)])).causes == [
        "one row for each date"
    ]


def test_every_table_is_described_and_keyed():
    for declared in all_tables().values():
        assert declared.description
        assert all(column.description for column in declared.columns)
        assert set(declared.key) <= set(declared.dtypes)
        assert violations(declared, declared.empty()) is None


def test_pandera_accepts_every_type_that_a_table_declares():
    dtypes = {str(column.dtype): column.dtype for each in all_tables().values() for column in each.columns}
    columns = [Column(f"column_{n}", dtype, "") for n, dtype in enumerate(dtypes.values())]
    declared = Table("every_type", "out", "", columns, key=("column_0",))
    assert pandera_schema(declared).validate(declared.empty()).schema == declared.dtypes


@given(st.data())
def test_the_quick_check_passes_just_what_pandera_passes(data):
    declared, bars = table_named("ttf_bars"), random_bars(5)
    name = data.draw(st.sampled_from(bars.columns))
    odd = {pl.Float64: [0.0, -1.0, float("nan"), float("inf"), 30.0], pl.String: ["", "x2020-01", "2031-01"]}
    bars[3, name] = data.draw(st.sampled_from([None, bars[1, name], *odd.get(bars.schema[name], [])]))
    with nullcontext() if validation._is_valid(declared, bars) else pytest.raises(SchemaErrors):
        pandera_schema(declared).validate(bars, lazy=True)


@pytest.mark.parametrize(
    ("file", "changes"),
    [("lake/tables/results.py", 2), ("settings/hybrid.py", 2), ("models/naive.py", 1), ("cli/run.py", 0)],
)
def test_the_keys_of_fits_and_of_parsed_files_cover_all_the_code_below_them(
    file, changes, tmp_path, monkeypatch
):
    monkeypatch.setattr(keys, "_PACKAGE", tmp_path)
    monkeypatch.setattr(keys, "code_key", keys.code_key.__wrapped__)
    (tmp_path / file).parent.mkdir(parents=True)
    versions = []
    for text in ("one = 1", "one = 2"):
        (tmp_path / file).write_text(text)
        versions += [keys.code_key(), keys.reader_version()]
    assert sum(before != after for before, after in zip(versions[:2], versions[2:], strict=True)) == changes
