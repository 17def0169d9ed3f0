"""Seeded properties of the parsers, and files damaged at random."""

import io
import math
import random
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone

import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from ttf_pipeline.errors import UserError
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.sources.futures.symbols import contract_in_name, parse_symbol
from ttf_pipeline.sources.reading.dates import decide_order, parse_day
from ttf_pipeline.sources.reading.faults import CellError
from ttf_pipeline.sources.reading.numbers import detect_decimal_mark, parse_numbers
from ttf_pipeline.sources.reading.stamps import parse_stamps, utc_offsets
from ttf_pipeline.sources.registry import source_named
from ttf_pipeline_tests.sample_files import read_text


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1), st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"])
)
def test_numbers_survive_any_marks(cents, marks):
    cells = pl.Series([f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in cents])
    assert parse_numbers(cells, detect_decimal_mark(cells)).to_list() == [value / 100 for value in cents]


@given(st.text("0123456789.,-+eK %", max_size=8))
def test_a_cell_that_python_reads_as_a_finite_number_has_that_value(cell):
    try:
        expected = float(cell)
    except ValueError:
        expected = math.nan
    if math.isfinite(expected):
        assert parse_numbers(pl.Series([cell]), "point").item() == expected
        assert parse_numbers(pl.Series([cell.replace(".", ",")]), "comma").item() == expected
    else:
        with suppress(CellError):
            parse_numbers(pl.Series([cell]), "point")


@given(
    st.dates(date(1975, 1, 1), date(2060, 1, 1)),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%y", "%m/%d/%y", "%y/%m/%d", "%d.%m.%Y"]),
    st.integers(14, 70),
)
def test_two_weeks_of_dates_tell_their_own_order(first, layout, count):
    days = [first + timedelta(days=number) for number in range(count)]
    texts = [f"{day:{layout}}" for day in days]
    # With the year first, 01/03/14 and 09/01/14 are also firsts of months, and a column of such is refused.
    assume(
        layout != "%y/%m/%d" or not (first.year == 2001 or (first.month == 1 and 2001 < first.year < 2013))
    )
    order = decide_order(texts)
    assert [parse_day(text, order) for text in texts] == days


@given(st.datetimes(datetime(1971, 1, 1), datetime(2099, 1, 1)), st.integers(-48, 56), st.sampled_from("T "))
def test_stamps_agree_with_the_standard_library(wall, quarters, separator):
    moment = wall.replace(tzinfo=timezone(timedelta(minutes=15 * quarters)))
    stamps = parse_stamps(pl.Series([moment.isoformat(separator)]), lambda: "dmy")
    assert stamps.instants("Europe/Amsterdam")[0] == moment.astimezone(UTC)


@pytest.mark.parametrize("layout", ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S"])
def test_each_stamp_of_a_column_keeps_its_own_fraction_and_offset(layout):
    tails = [".5+01:00", "-03:30", ".1234569+00:00"]
    cells = pl.Series([f"{datetime(2024, 3, 1 + n, 12):{layout}}{tail}" for n, tail in enumerate(tails)])
    assert parse_stamps(cells, lambda: "dmy").instants("Asia/Tokyo").to_list() == [
        datetime(2024, 3, 1, 11, 0, 0, 500_000, UTC),
        datetime(2024, 3, 2, 15, 30, tzinfo=UTC),
        datetime(2024, 3, 3, 12, 0, 0, 123_456, UTC),
    ]


@pytest.mark.parametrize("zone", ["Europe/Amsterdam", "Australia/Lord_Howe", "America/St_Johns"])
def test_offsets_by_the_hour_agree_with_those_of_each_time(zone):
    wall = pl.datetime_range(datetime(2010, 1, 1), datetime(2011, 1, 1), "20m", eager=True)
    local = wall.dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
    offsets = utc_offsets(wall.to_physical(), zone)
    assert offsets.eq_missing(wall.to_physical() - local.to_physical()).filter(offsets.is_not_null()).all()
    # Each of the two changes of the clocks touches one or two hours.
    assert 2 * 3 <= offsets.null_count() <= 4 * 3


@pytest.mark.parametrize(
    "text", ["14.01.2023 05:00 - 14.01.2023 06:00", "14/01/2023 05:00:00 (CET) - 14/01/2023 06:00:00 (CET)"]
)
def test_an_interval_stands_for_its_start(text):
    assert parse_stamps(pl.Series([text]), lambda: "dmy").wall[0] == datetime(2023, 1, 14, 5)


def test_the_repeated_autumn_hour_is_told_apart_and_the_skipped_spring_hour_refused():
    stamps = parse_stamps(
        pl.Series(["2023-10-29 02:00", "2023-10-29 02:00", "2023-10-29 03:00"]), lambda: "dmy"
    )
    assert stamps.instants("Europe/Amsterdam").dt.hour().to_list() == [0, 1, 2]
    with pytest.raises(CellError, match="clocks skipped"):
        parse_stamps(pl.Series(["2023-03-26 02:30"]), lambda: "dmy").instants("Europe/Amsterdam")


@pytest.mark.parametrize(
    "text",
    [
        *("TFM FMG0020!", "GWM FMG0020", "M   FMG0020!", "Feb-20", "FEB20", "February 2020", "février 2020"),
        *("G20", "G2020", "TTFG20", "TFMBMG0", "TZTG0 Comdty", "2020-02", "202002", "02/2020", "2020M2"),
        *("TTF Feb'20", "2020-Feb", "2020-02-01", "2020-02-01 00:00:00", "01/02/2020", "02/01/2020"),
    ],
)
def test_contracts_as_people_write_them(text):
    assert str(parse_symbol(text).on(date(2019, 11, 1)).first) == "2020-02"


@pytest.mark.parametrize(
    ("kind", "texts"),
    [
        ("quarter", ["TFM FQF0020.H0020", "Q1-20", "Q1 2020", "Q120", "2020-Q1", "1Q20", "Q1"]),
        ("season", ["TFM FSV0020.H0021", "Win-20", "Summer 2021"]),
        ("year", ["TFM FYF0021.Z0021", "Cal-21", "CAL21", "2021"]),
        ("spread", ["TFM FMG0020-TFM FMH0020", "TFM FMG0020!-TFM FMH0020!", "Feb-20/Mar-20", "G20-H20"]),
        ("other product", ["TFM FMG0020_Z!", "TFM FMG0020_OMCE0000002000012420", "DA", "BOM"]),
        ("continuation", ["TTF=F", "TFMBMc1", "NGLNMc2", "TZT1 Comdty", "TFM1!", "TFM.c.0"]),
        ("unreadable", ["Fbe-20", "2020-13", "M1", "<b>TFM FMG0020!</b>", ""]),
    ],
)
def test_other_products_are_no_month(kind, texts):
    assert {text: parse_symbol(text).kind for text in texts} == dict.fromkeys(texts, kind)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *(
            (name, "2023-01")
            for name in ("ttf_2023_01.csv", "TTF Jan-23.xlsx", "TFM FMF0023!.csv", "F23.csv.gz")
        ),
        *((name, "None") for name in ("ttf_2023-01-15.csv", "ttf_2015_2023.csv", "ttf_2021_01_2023_06.csv")),
        *((name, "None") for name in ("prices_v20.csv", "ttf_20230115.csv", "export 2023.csv", "ttf_m1.csv")),
    ],
)
def test_a_name_gives_a_contract_only_if_it_is_clear(name, expected):
    assert str(contract_in_name(name)) == expected


def _parquet():
    content = io.BytesIO()
    pl.DataFrame({"date": [date(2024, 3, 13)], "close": [27.5]}).write_parquet(content)
    return content.getvalue()


SAMPLES = [
    ("ttf", 'Title\n"Date","Price","Vol."\n"03/13/2024","27.266","4.7K"\n"03/14/2024","27.1","-"\n'),
    (
        "ttf",
        "time,size,price,symbol\n2024-03-13T15:30:00Z,5,27.5,TFM FMJ0024!\n2024-03-13T15:31:00Z,5,28,J24\n",
    ),
    ("ttf", "date;M1;M2\n27.03.2024;27,5;28\n28.03.2024;;28,5\n"),
    ("ttf", "date,contract,close\n2024-03-13,2024-04,27.5\n2024-03-13,May-24,28\n"),
    ("storage", '{"data":[{"code":"DE","gasDayStart":"2024-03-13","gasInStorage":"170.2","full":"68.4"}]}'),
    ("fx", "Date,USD,GBP,\n2024-03-13,1.09,N/A,\n2024-03-14,1.1,0.85,\n"),
    ("temperature", "# STN,YYYYMMDD,TG\n348,20240313,-12\n348,20240314,  95\n"),
    ("brent", _parquet()),
    (
        "positions",
        "as of,hub,from,to,mw,type\n2024-03-12,TTF,Jan-27,Mar-27,5,Buy\n2024-03-13,NBP,Q3 27,,1,Sell\n",
    ),
    (
        "ttf",
        "date,hub,start,end,close\n2024-03-13,TTF,2024-04-01,2024-05-01,27\n2024-03-13,THE,2024-04-01,,28\n",
    ),
]


@pytest.mark.parametrize(("source", "sample"), SAMPLES, ids=range(len(SAMPLES)))
def test_a_damaged_file_is_refused_or_gives_a_sound_table(tmp_path, source, sample):
    chance, table = random.Random(0), table_named(source_named(source).tables[0])
    for _ in range(40):
        content = bytearray(sample.encode() if isinstance(sample, str) else sample)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(content))
            content[at : at + chance.choice([0, 1, 1, 9])] = chance.choices(
                b'0199,;.-"\n :e{\xff', k=chance.randint(0, 2)
            )
        try:
            frame, _ = read_text(source, tmp_path, bytes(content))
        except UserError:
            continue
        assert frame.height > 0
        assert frame.select(table.key).is_unique().all()
        assert not frame.select(table.key).null_count().sum_horizontal().item()
