"""Trades become the bars of a plain loop, by the general reader and by the compiled scan."""

import random
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import databento_dbn as dbn
import polars as pl
import pytest
import zstandard
from polars.testing import assert_frame_equal

from ttf_pipeline.errors import InputError
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.futures import scan, trades
from ttf_pipeline.sources.ingest import add_files
from ttf_pipeline.sources.reading import encodings
from ttf_pipeline_tests.sample_files import read_file, read_text

AMSTERDAM = ZoneInfo("Europe/Amsterdam")
HEADER = "timestamp,quantity,price,symbol\n"
SYMBOLS = {"TFM FMK0024!": "2024-05", "TFM FMM0024!": "2024-06", "TFM FMK0024-TFM FMM0024": None}
COLUMNS = [
    "date",
    "contract",
    "volume",
    *(f"{n}_eur_mwh" for n in ("open", "high", "low", "close", "vwap", "window_vwap")),
]


def make_trades(count=900):
    """Across the change to summer time, with many trades in the same second."""
    chance = random.Random(1)
    starts = [datetime(2024, 3, 28, 7, tzinfo=UTC), datetime(2024, 4, 2, 7, tzinfo=UTC)]
    times = sorted(chance.choice(starts) + timedelta(minutes=20 * chance.randrange(33)) for _ in range(count))
    drawn = [(time, chance.randint(1, 30), chance.choice(list(SYMBOLS))) for time in times]
    return [(t, q, round(chance.uniform(25, 30) if SYMBOLS[s] else -0.3, 3), s) for t, q, s in drawn]


def plain_bars(rows):
    groups = {}
    for time, quantity, price, symbol in rows:
        local = time.astimezone(AMSTERDAM)
        if SYMBOLS[symbol]:
            groups.setdefault((local.date(), SYMBOLS[symbol]), []).append((local.hour, quantity, price))

    def vwap(part):
        return sum(q * p for _, q, p in part) / sum(q for _, q, _ in part)

    bars = []
    for key, part in sorted(groups.items()):
        prices, window = [p for *_, p in part], [trade for trade in part if trade[0] == 16]
        volume = float(sum(q for _, q, _ in part))
        bars.append((*key, volume, prices[0], max(prices), min(prices), prices[-1], vwap(part), vwap(window)))
    return pl.DataFrame(bars, schema=COLUMNS, orient="row")


def local(time):
    return f"{time.astimezone(AMSTERDAM):%Y-%m-%d %H:%M:%S}"


def as_text(rows, stamp=local, line="{},{},{},{}\n"):
    return HEADER + "".join(line.format(stamp(time), *rest) for time, *rest in rows)


def assert_bars(bars, rows):
    assert_frame_equal(bars.select(COLUMNS), plain_bars(rows), rel_tol=1e-10, abs_tol=0)


ROWS = make_trades()
SAVED = {
    "amsterdam": as_text(ROWS),
    "utc": as_text(ROWS, lambda time: f"{time:%Y-%m-%dT%H:%M:%S}.000000000Z"),
    "offsets": as_text(ROWS, lambda time: str(time.astimezone(ZoneInfo("America/St_Johns")))),
    "quoted": as_text(ROWS, line='"{}",{},"{}","{}"\r\n'),
    "newest first": as_text(ROWS[::-1]),
    "by contract": as_text(sorted(ROWS, key=lambda row: row[3])),
    "decimal commas": as_text(ROWS).replace(",", ";").replace(".", ","),
}


@pytest.fixture
def scanned(monkeypatch):
    """Makes a small file take the way of a large one, and lists whether each piece was scanned."""
    monkeypatch.setattr(encodings, "FIRST_PIECE_BYTES", 6000)
    monkeypatch.setattr(encodings, "PIECE_BYTES", 9000)
    monkeypatch.setattr(trades, "COMPILED_FROM_BYTES", 0)
    monkeypatch.setattr(trades, "_MOST_LOOSE_BARS", 10)
    taken, scan_piece = [], trades._BarBuilder.scan_piece
    monkeypatch.setattr(
        trades._BarBuilder, "scan_piece", lambda *args: taken.append(scan_piece(*args)) or taken[-1]
    )
    return taken


@pytest.mark.parametrize("way", SAVED)
def test_bars_agree_with_a_plain_loop(tmp_path, way):
    bars, file = read_text("ttf", tmp_path, SAVED[way])
    assert_bars(bars, ROWS)
    assert any(f"{sum(not SYMBOLS[row[3]] for row in ROWS)} in spreads" in note for note in file.notes)


@pytest.mark.parametrize("way", SAVED)
def test_the_compiled_scan_agrees_too(tmp_path, scanned, way):
    assert_bars(read_text("ttf", tmp_path, SAVED[way])[0], ROWS)
    assert set(scanned) == {True}


@pytest.mark.parametrize(
    ("header", "layout", "footer"),
    [
        ("date,time", "%m/%d/%Y,%I:%M %p", "Total,,1,,\n"),
        ("date,time", "%d/%m/%Y,%H:%M:%S", ""),
        ("timestamp", "%d.%m.%Y %H:%M:%S.%f", ""),
    ],
)
def test_the_scan_leaves_other_spellings_to_the_general_reader(tmp_path, scanned, header, layout, footer):
    content = as_text(ROWS, lambda time: f"{time.astimezone(AMSTERDAM):{layout}}") + footer
    assert_bars(read_text("ttf", tmp_path, content.replace("timestamp", header))[0], ROWS)
    assert True not in scanned


def test_scanned_rows_count_towards_the_share_that_may_be_bad(tmp_path, scanned):
    header, *lines = SAVED["amsterdam"].splitlines(keepends=True)
    bad = ["2024-03-28 08:00:00,5,-1,TFM FMK0024!\n"] * 20
    bars, file = read_text("ttf", tmp_path, "".join([header, *bad, *lines]))
    assert_bars(bars, ROWS)
    assert set(scanned) == {True}
    assert file.warnings[-1].startswith("Set aside 15 more rows")


def test_the_scan_knows_every_day_of_the_calendar():
    days = pl.datetime_range(datetime(1970, 1, 1), datetime(2099, 12, 31), "1d", eager=True)
    text = "".join(days.dt.strftime("%Y-%m-%d %H:%M:%S,1,1\n")).encode()
    fields = [scan.TIME, scan.PRICE, scan.QUANTITY]
    assert scan.hourly_bars(text, ",", fields, (".", "."), False)["first_at"].equals(days.to_physical())
    assert scan.hourly_bars(b"2024-03-28 10", ",", fields, (".", "."), False) is None


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2024-04-02 12:00:00,5,-1,TFM FMK0024!", "'-1' is no price"),
        ("2024-04-02 12:00:00,5,,TFM FMK0024!", "an empty cell is no price"),
        ("2024-04-02 12:00:00,5,2.7.5,TFM FMK0024!", "not a number"),
        ("2024-04-02 12:00:00,-5,27,TFM FMK0024!", "no quantity"),
        ("2023-02-29 12:00:00,5,27,TFM FMK0024!", "not a date"),
        ("2024-04-02 25:00:00,5,27,TFM FMK0024!", "not a date"),
        ("2024-04-02 12:00:00,5,27,", "a contract is needed"),
        ("2024-04-02 12:00:00,5,27,5,TFM FMK0024!", "5 cells"),
    ],
)
def test_a_bad_trade_deep_in_a_large_file_is_set_aside_and_named(tmp_path, scanned, line, cause):
    lines = SAVED["amsterdam"].splitlines()
    bars, file = read_text("ttf", tmp_path, "\n".join([*lines[:700], line, *lines[700:]]))
    assert_bars(bars, ROWS)
    (warning,) = file.warnings
    assert warning.startswith("Set aside row 701: ")
    assert cause in warning


def test_a_time_that_the_clocks_skipped_puts_the_whole_file_in_doubt(tmp_path):
    with pytest.raises(InputError, match=r"row 902: .*clocks skipped"):
        read_text("ttf", tmp_path, SAVED["amsterdam"] + "2024-03-31 02:30:00,5,27,TFM FMK0024!\n")


def test_parquet_and_a_stated_zone(tmp_path):
    frame = pl.DataFrame(ROWS, schema=HEADER.strip().split(","), orient="row")
    frame.with_columns(pl.col("timestamp").dt.replace_time_zone(None)).write_parquet(tmp_path / "t.parquet")
    assert_bars(read_file("ttf", tmp_path / "t.parquet", timezone="UTC")[0], ROWS)


def test_dbn_takes_its_symbols_from_the_header(tmp_path):
    numbers = {symbol: number for number, symbol in enumerate(SYMBOLS, 1)}
    span = {"start_date": date(2024, 3, 1), "end_date": date(2024, 5, 1)}
    mappings = [
        SimpleNamespace(raw_symbol=symbol, intervals=[SimpleNamespace(**span, symbol=str(number))])
        for symbol, number in numbers.items()
    ]
    header = dbn.Metadata(
        "NDEX.IMPACT", 0, dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID, dbn.Schema.TRADES, mappings=mappings
    )
    content = bytes(header.encode())
    for time, size, price, symbol in ROWS:
        at = int(time.timestamp()) * 10**9
        trade = (58, numbers[symbol], at, round(price * 1e9), size, dbn.Action.TRADE, dbn.Side.NONE, 0, at)
        content += bytes(dbn.TradeMsg(*trade))
    assert_bars(read_text("ttf", tmp_path, zstandard.compress(content), "t.dbn.zst")[0], ROWS)
    with pytest.raises(InputError, match="middle of a record"):
        read_text("ttf", tmp_path, content[:-5], "t.dbn")


def test_the_window_is_half_open_and_a_late_trade_delays_the_bar(tmp_path):
    clocks = {"15:59:59": 20, "16:00:00": 30, "16:59:59": 32, "17:00:00": 40, "21:30:00": 25}
    content = HEADER + "".join(
        f"2024-07-01 {clock},1,{price},GWM FMQ0024!\n" for clock, price in clocks.items()
    )
    bars, _ = read_text("nbp", tmp_path, content)
    assert bars.select("window_vwap_p_therm", "known_at").rows() == [
        (31, datetime(2024, 7, 1, 19, 30, tzinfo=UTC))
    ]


@pytest.mark.parametrize("order", [1, -1])
def test_a_day_split_over_files_is_put_together(tmp_path, order):
    cut = next(at for at in range(200, 900) if ROWS[at][0] != ROWS[at - 1][0])
    lake = Lake(tmp_path / "lake")
    for name, rows in [("a.csv", ROWS[:cut]), ("b.csv", ROWS[cut:])][::order]:
        (tmp_path / name).write_text(as_text(rows))
        assert add_files(lake, "ttf", [tmp_path / name])[0].warnings == []
    assert_bars(clean_table(lake, "ttf_bars"), ROWS)


def test_overlapping_files_never_count_a_trade_twice_and_say_what_is_lost(tmp_path):
    lake, warnings = Lake(tmp_path / "lake"), []
    for name, rows in [("a.csv", ROWS[:300]), ("b.csv", ROWS[150:]), ("c.csv", ROWS)]:
        (tmp_path / name).write_text(as_text(rows))
        warnings.append(add_files(lake, "ttf", [tmp_path / name])[0].warnings)
    assert "overlap an earlier file's only in part" in warnings[1][0]
    assert_bars(clean_table(lake, "ttf_bars"), ROWS)
