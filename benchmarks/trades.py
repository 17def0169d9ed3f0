"""Trades to daily bars: in each usual layout against a pandas group-by, and at ten times the size."""

import subprocess
import sys
import time
from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
import polars as pl

from benchmarks.harness import Figure, best_time
from ttf_pipeline.market.calendar import MARKET_ZONE, WINDOW_HOUR, front_contract, is_trading_day
from ttf_pipeline.market.contract import MONTH_CODES
from ttf_pipeline.sources.parsing import parse
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.registry import source_named

TRADES = 2_000_000
_SYMBOL_SHARES = (0.45, 0.2, 0.08, 0.05, 0.04, 0.03, 0.08, 0.07)
"""The shares of the trades in six months, a quarter and a spread."""
_ADD_AND_ROLL = """
import re, resource, sys
from pathlib import Path
from ttf_pipeline.cli import app
from ttf_pipeline.lake import Lake
from ttf_pipeline.market.rolls import find_rolls, month_ahead
from ttf_pipeline.sources.clean import clean_table

app(["add", "ttf", sys.argv[1], "--lake", sys.argv[2]], standalone_mode=False)
bars = clean_table(Lake(sys.argv[2]), "ttf_bars")
days = month_ahead(bars, find_rolls(bars)).height
# On Linux, getrusage would count the parent's memory too.
if (status := Path("/proc/self/status")).exists():
    peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(days, peak)
"""


class Layout(NamedTuple):
    """One way to save trades, with the quickest way that we know to read it in pandas."""

    name: str
    columns: list[pl.Expr]
    read: Callable[[Path], pd.DataFrame]
    """Returns `timestamp` on Amsterdam's clock, `quantity`, `price` and `symbol`."""
    separator: str = ","


def _read_iso(path: Path, separator: str = ",", decimal: str = ".") -> pd.DataFrame:
    return pd.read_csv(
        path,
        sep=separator,
        decimal=decimal,
        parse_dates=["timestamp"],
        date_format="ISO8601",
        dtype={"symbol": "category"},
    )


def _read_date_and_time(path: Path) -> pd.DataFrame:
    """Each distinct date and time is parsed once, which is several times as fast as joining the texts."""
    trades = pd.read_csv(path, dtype=dict.fromkeys(("date", "time", "symbol"), "category"), low_memory=False)
    days, clocks = trades["date"].cat, trades["time"].cat
    midnights = pd.to_datetime(days.categories, format="%d/%m/%Y").take(days.codes)
    times = pd.to_datetime(clocks.categories, format="%H:%M:%S")
    return trades.assign(timestamp=midnights + (times - times.normalize()).take(clocks.codes))


def _read_databento(path: Path) -> pd.DataFrame:
    columns = ["ts_event", "price", "size", "symbol"]
    trades = pd.read_csv(path, usecols=columns, dtype={"symbol": "category"})
    times = pd.to_datetime(trades["ts_event"], utc=True).dt.tz_convert(MARKET_ZONE).dt.tz_localize(None)
    return trades.assign(timestamp=times, price=trades["price"] / 1e9, quantity=trades["size"])


_TIME, _TRADE = pl.col("timestamp"), pl.col("quantity", "price", "symbol")
_ISO_TIME = _TIME.dt.strftime("%Y-%m-%d %H:%M:%S")
_EPOCH_NS = _TIME.dt.replace_time_zone(MARKET_ZONE).dt.epoch("ns")
_DATABENTO = {
    "ts_recv": _EPOCH_NS + 1500,
    "ts_event": _EPOCH_NS,
    "rtype": pl.lit(0),
    "publisher_id": pl.lit(58),
    "instrument_id": pl.col("symbol").rank("dense") + 5_000_000,
    "action": pl.lit("T"),
    "side": pl.when(pl.col("quantity") % 2 == 0).then(pl.lit("A")).otherwise(pl.lit("B")),
    "depth": pl.lit(0),
    "price": (pl.col("price") * 1e9).round().cast(pl.Int64),
    "size": pl.col("quantity"),
    "flags": pl.lit(128),
    "ts_in_delta": pl.lit(1500),
    "sequence": pl.int_range(pl.len()),
    "symbol": pl.col("symbol"),
}
ISO = Layout("ISO timestamps", [_ISO_TIME, _TRADE], _read_iso)
DECIMAL_COMMAS = Layout("decimal commas", ISO.columns, partial(_read_iso, separator=";", decimal=","), ";")
DATE_AND_TIME = Layout(
    "a date and a time column",
    [_TIME.dt.strftime("%d/%m/%Y").alias("date"), _TIME.dt.strftime("%H:%M:%S").alias("time"), _TRADE],
    _read_date_and_time,
)
DATABENTO = Layout("Databento's CSV", [v.alias(name) for name, v in _DATABENTO.items()], _read_databento)


def write_trades(path: Path, count: int, layout: Layout = ISO) -> int:
    """Write an exchange's trades over the thesis's three years, and return the number of days."""
    random = np.random.default_rng(0)
    days = [d for d in pl.date_range(date(2020, 1, 2), date(2023, 3, 21), eager=True) if is_trading_day(d)]
    levels = 20 * np.exp(np.cumsum(random.normal(0, 0.03, len(days))))
    with path.open("wb") as stream:
        for number, (day, level) in enumerate(zip(days, levels, strict=True)):
            size = count // len(days) + (number < count % len(days))
            months = [front_contract(day).shifted(ahead) for ahead in range(6)]
            symbols = [f"TFM FM{MONTH_CODES[month.month - 1]}00{month.year % 100}" for month in months]
            symbols = [*(f"{s}!" for s in symbols), "TFM FQV0024.Z0024", f"{symbols[0]}-{symbols[1]}"]
            seconds = np.sort(random.integers(8 * 3600, 18 * 3600, size)).astype("timedelta64[s]")
            which = random.choice(len(symbols), size, p=_SYMBOL_SHARES)
            is_spread = which == len(symbols) - 1
            prices = np.where(is_spread, -0.2, level + 0.2 * which + random.normal(0, 0.1, size))
            trades = {
                "timestamp": np.datetime64(day, "ms") + seconds,
                "quantity": 5 * random.integers(1, 20, size),
                "price": prices.round(3),
                "symbol": pl.Series(symbols).gather(which),
            }
            pl.DataFrame(trades).select(layout.columns).write_csv(
                stream,
                include_header=number == 0,
                separator=layout.separator,
                decimal_comma=layout.separator == ";",
            )
    return len(days)


def pandas_bars(path: Path, layout: Layout) -> pd.DataFrame:
    """The same bars as one would write them in pandas, with no checks."""
    trades = layout.read(path)
    months = [symbol for symbol in trades["symbol"].cat.categories if symbol.endswith("!")]
    trades = trades[trades["symbol"].isin(months)]
    in_window = trades["timestamp"].dt.hour == WINDOW_HOUR
    turnover = trades["price"] * trades["quantity"]
    bars = (
        trades.assign(
            date=trades["timestamp"].dt.normalize(),
            turnover=turnover,
            window_turnover=turnover * in_window,
            window_volume=trades["quantity"] * in_window,
        )
        .groupby(["date", "symbol"], observed=True)
        .agg(
            open=("price", "first"),
            high=("price", "max"),
            low=("price", "min"),
            close=("price", "last"),
            volume=("quantity", "sum"),
            turnover=("turnover", "sum"),
            window_turnover=("window_turnover", "sum"),
            window_volume=("window_volume", "sum"),
        )
        .reset_index()
    )
    return bars.assign(
        contract=[f"20{symbol[9:11]}-{MONTH_CODES.index(symbol[6]) + 1:02d}" for symbol in bars["symbol"]],
        vwap=bars["turnover"] / bars["volume"],
        window_vwap=bars["window_turnover"] / bars["window_volume"],
    ).sort_values(["date", "contract"])


def our_bars(path: Path) -> pl.DataFrame:
    file = InputFile(path, path.name, path.name, default_zone=MARKET_ZONE)
    return parse(source_named("ttf"), file)["ttf_bars"]


def _beside_pandas(path: Path, layout: Layout, speedup_target: float | None = None) -> Figure:
    write_trades(path, TRADES, layout)
    ours, bars = best_time(lambda: our_bars(path))
    peer, expected = best_time(lambda: pandas_bars(path, layout))
    assert bars["contract"].to_list() == expected["contract"].to_list()
    np.testing.assert_array_equal(bars["volume"], expected["volume"])
    for name in ("open", "high", "low", "close", "vwap", "window_vwap"):
        np.testing.assert_allclose(bars[f"{name}_eur_mwh"].to_numpy(), expected[name], rtol=1e-9)
    work = f"2 million trades to daily bars, checks included: {layout.name}"
    return Figure(work, ours, "pandas group-by", peer, speedup_target, limit=3.0)


def _add_and_roll(path: Path, days: int) -> tuple[float, float]:
    """The seconds and peak megabytes of `ttf add` and the roll, in a process of their own."""
    with TemporaryDirectory() as lake:
        started = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", _ADD_AND_ROLL, path, lake], capture_output=True, check=True
        )
        seconds = time.perf_counter() - started
    rolled, peak = map(int, done.stdout.split()[-2:])
    assert rolled == days
    return seconds, peak / 1e6


def run() -> list[Figure]:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "trades.csv"
        layouts = [_beside_pandas(path, layout, speedup_target=2.0) for layout in (ISO, DECIMAL_COMMAS)]
        layouts += [_beside_pandas(path, layout) for layout in (DATE_AND_TIME, DATABENTO)]
        with patch("ttf_pipeline.sources.futures.trades.COMPILED_FROM_BYTES", float("inf")):
            layouts.append(
                _beside_pandas(path, ISO._replace(name="ISO timestamps, without the compiled scan"))
            )
        days = write_trades(path, TRADES)
        small, _ = _add_and_roll(path, days)
        write_trades(path, 10 * TRADES)
        large, memory = _add_and_roll(path, days)
    return [
        *layouts,
        Figure(
            "20 million trades, `ttf add` and the roll", large, "our own 2 million", small, limit=11 * small
        ),
        Figure("20 million trades, peak memory", memory, limit=1000.0, unit="MB"),
    ]
