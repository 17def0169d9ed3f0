"""Whatever a file holds, it is read or refused in plain words. The examples are the same in every run."""

import io
from contextlib import suppress
from datetime import date, datetime, timedelta
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ttf_pipeline.errors import InputError, UserError
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.sources.registry import all_sources
from ttf_pipeline_tests.sample_files import read_file, read_tables, read_text, weekdays


def examples(count):
    return settings(
        max_examples=count, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
    )


DAYS = st.dates(date(1990, 1, 1), date(2035, 12, 1))
CELLS = {
    "number": st.sampled_from(["30", "31.5", "28", "1", "2", "24", "0", "-4", "1e400", "1,5", "", "n/a"]),
    "contract": st.sampled_from(
        ["Jan-27", "Q1 27", "1999-04", "TFMBQU7", "M+1", "Z9", "2027-01-01", "DA", ""]
    ),
    "term": st.sampled_from(["TTF", "NBP", "DE", "GBP", "Buy", "Sell", "cancelled", "Put", "Peak", "Y", ""]),
    "day": DAYS.map(str) | st.sampled_from(["2027-03-31", "01/02/2027", "2027-04-01 06:00", "x", ""]),
}
COLUMNS = {
    **dict.fromkeys(("price", "close", "high", "qty", "mw", "hour", "period", "GBP", "temp"), "number"),
    **dict.fromkeys(("full", "ND", "wind speed", "load forecast", "M1", "Mar-99", "strike"), "number"),
    **dict.fromkeys(("contract", "product", "delivery", "RIC"), "contract"),
    **dict.fromkeys(("hub", "country", "type", "side", "status", "book", "currency", "unit", ""), "term"),
    **dict.fromkeys(("as of", "delivery start", "delivery end", "issued at"), "day"),
}
NEEDED = {
    "positions": ["product", "mw"],
    "fx": ["GBP"],
    "storage": ["full"],
    "gb_demand": ["period", "ND"],
    **{source: ["temp"] for source in ("temperature", "weather", "weather_forecasts")},
}


@st.composite
def tables(draw):
    source = draw(st.sampled_from(["ttf", "positions", "power", *sorted(all_sources())]))
    names = NEEDED.get(source, ["price"]) + draw(st.lists(st.sampled_from(sorted(COLUMNS)), max_size=3))
    start = datetime.combine(draw(DAYS), datetime.min.time())
    step = timedelta(minutes=draw(st.sampled_from([1440, 60, 15, 0])))
    lines = [";".join(["date", *names])]
    for row in range(draw(st.integers(1, 4))):
        lines.append(";".join([str(start + row * step), *(draw(CELLS[COLUMNS[name]]) for name in names)]))
    return source, "\n".join(lines) + "\n"


@examples(120)
@given(table=tables())
def test_any_table_is_refused_or_gives_sound_rows(tmp_path, table):
    source, text = table
    flags = {"region": "DE"} if source in ("storage", "weather_forecasts") else {}
    with suppress(UserError):
        for name, frame in read_tables(source, tmp_path, text, **flags)[0].items():
            assert frame.select(table_named(name).key).is_unique().all()


@examples(20)
@given(first=DAYS, layout=st.sampled_from(["front", "curve", "contract"]))
def test_prices_of_any_year_from_1990_keep_their_days(tmp_path, first, layout):
    days, month = weekdays(first, first + timedelta(days=6)), first + timedelta(days=90)
    header, row = {
        "front": ("price", "30"),
        "curve": ("M3,M4", "30,"),
        "contract": ("contract,price", f"{month:%b-%y},30"),
    }[layout]
    frame, _ = read_text("ttf", tmp_path, f"date,{header}\n" + "".join(f"{day},{row}\n" for day in days))
    assert frame["date"].to_list() == days
    assert all(f"{first:%Y-%m}" < contract <= f"{first.year + 1}-12" for contract in frame["contract"])


TWO_DAYS = [date(1999, 3, 8), date(1999, 3, 9)]
MIDNIGHTS = [datetime(1999, 3, 8), datetime(1999, 3, 9)]
DATE_TYPES = [
    *(pa.array(TWO_DAYS, kind) for kind in (pa.date32(), pa.date64())),
    *(pa.array(MIDNIGHTS, pa.timestamp(unit)) for unit in ("s", "ns")),
    *(pa.array(MIDNIGHTS, pa.timestamp("ms", zone)) for zone in ("UTC", "Europe/Berlin", "+05:30")),
    *(pa.array(map(str, TWO_DAYS), kind) for kind in (pa.large_string(), pa.binary())),
    pa.array(map(str, TWO_DAYS)).dictionary_encode(),
    pa.array([19990308, 19990309], pa.int32()),
]
PRICE_TYPES = [
    *(pa.array([30, 31], kind) for kind in (pa.uint8(), pa.int64(), pa.float32(), pa.float64())),
    *(pa.array([Decimal(30), Decimal(31)], kind) for kind in (pa.decimal128(9, 3), pa.decimal256(50, 3))),
    pa.array([30.0, 31.0], pa.float32()).cast(pa.float16()),
    pa.array(["30", "31"]),
]
OTHER_TYPES = [
    *(pa.array([1, None], kind) for kind in (pa.duration("s"), pa.time32("s"), pa.time64("ns"))),
    *(pa.array([2**62, -(2**62)], kind) for kind in (pa.timestamp("us"), pa.duration("ns"), pa.int64())),
    pa.array([2**31 - 1, 0], pa.date32()),
    pa.array([2**64 - 1, 0], pa.uint64()),
    pa.array([1, 2], pa.timestamp("s", "Mars/Olympus")),
    *map(pa.array, ([True, False], [None, None], [[1], []], [{"a": 1}, None], [b"\xff", b""])),
    pa.array([float("nan"), float("inf")]),
    pa.array([b"0" * 16, None], pa.uuid()),
    pa.array([[("a", 1)], []], pa.map_(pa.string(), pa.int8())),
]


def parquet(names, arrays):
    content = io.BytesIO()
    pq.write_table(pa.table(arrays, names=names), content)
    return content.getvalue()


@examples(25)
@given(
    days=st.sampled_from(DATE_TYPES),
    prices=st.sampled_from(PRICE_TYPES),
    other=st.sampled_from(OTHER_TYPES[:7]),
)
def test_parquet_gives_the_same_rows_in_every_type(tmp_path, days, prices, other):
    frame, _ = read_text("brent", tmp_path, parquet(["date", "price", "extra"], [days, prices, other]))
    assert frame["date", "close_usd_bbl"].rows() == list(zip(TWO_DAYS, [30, 31], strict=True))


@examples(80)
@given(
    source=st.sampled_from(["ttf", "power", "positions", "fx"]),
    names=st.lists(st.sampled_from(["date", "time", "price", "product", "mw", "hub", "^a$", ""]), max_size=2),
    arrays=st.lists(st.sampled_from(DATE_TYPES + PRICE_TYPES + OTHER_TYPES), min_size=4, max_size=4),
)
def test_any_parquet_is_refused_or_gives_rows(tmp_path, source, names, arrays):
    names = ["date", "price", *names]
    with suppress(UserError):
        assert read_text(source, tmp_path, parquet(names, arrays[: len(names)]))[0].height


def test_periods_of_pandas_are_days_or_are_refused(tmp_path):
    import pandas as pd

    for frequency in "DM":
        index = pd.period_range("2026-06-01", periods=2, freq=frequency, name="date")
        pd.DataFrame({"price": [28.5, 29]}, index).to_parquet(tmp_path / f"{frequency}.parquet")
    assert read_file("ttf", tmp_path / "D.parquet")[0]["date"].to_list() == [
        date(2026, 6, 1),
        date(2026, 6, 2),
    ]
    with pytest.raises(InputError, match="periods of 'M'"):
        read_file("ttf", tmp_path / "M.parquet")
