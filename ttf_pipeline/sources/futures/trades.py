"""Trades are streamed into daily bars, a batch at a time."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import time

import polars as pl

from ttf_pipeline.market.calendar import MARKET_CLOSE, MARKET_ZONE, Hub, published_at
from ttf_pipeline.sources.futures.hubs import (
    HIGHEST_PRICE,
    UNITS,
    contract_column,
    stated_contract,
    wanted_symbols,
    with_contracts,
)
from ttf_pipeline.sources.futures.symbols import read_symbol
from ttf_pipeline.sources.reading import names
from ttf_pipeline.sources.reading.names import counted, quoted
from ttf_pipeline.sources.reading.sheet import Sheet

_WINDOW_HOUR = 16
_HOUR = 3_600_000_000
_SUMS = ("volume", "turnover", "window_volume", "window_turnover", "trades")


def holds_trades(sheet: Sheet) -> bool:
    """Trades have a time of day and a quantity, and nothing that only a bar has."""
    if sheet.find(*names.SETTLEMENT_NAMES, *names.HIGH_NAMES) or not sheet.find(*names.VOLUME_NAMES):
        return False
    wall = sheet.head(1000).wall_times()
    clocks = wall.dt.time()
    if sheet.find(*names.QUANTITY_NAMES) and contract_column(sheet):
        return (clocks != time(0)).any()
    # A daily stamp moves by an hour when the clocks change.
    return clocks.n_unique() > 2 or wall.n_unique() > wall.dt.date().n_unique()


@dataclass(frozen=True)
class _Columns:
    time: str
    price: str
    quantity: str
    symbol: str | None
    only_contract: str
    """For a file with no column of symbols."""
    newest_first: bool

    @classmethod
    def of(cls, sheet: Sheet, hub: Hub) -> "_Columns":
        symbol, contract = contract_column(sheet), stated_contract(sheet.file)
        if symbol is None and contract is None:
            raise sheet.file.error(
                "holds trades, and no column of contracts. If they are of one, name it, as in --contract 2023-01"
            )
        steps = sheet.head(5000).wall_times().to_physical().diff()
        return cls(
            sheet.date_column,
            sheet.value_column("price", *names.PRICE_NAMES, about=(hub,)),
            sheet.require(*names.VOLUME_NAMES),
            symbol,
            str(contract),
            (steps < 0).sum() > 3 * (steps > 0).sum(),
        )


def read_trades(first: Sheet, rest: Iterable[Sheet], hub: Hub) -> pl.DataFrame:
    """Bars in the hub's unit. Equal rows all count: two trades can agree in second, price and size."""
    file, unit, columns = first.file, UNITS[hub], _Columns.of(first, hub)
    contract = (
        f"{quoted(columns.symbol)} as the contract" if columns.symbol else f"all as {columns.only_contract}"
    )
    file.say(
        f"Read it as trades: {quoted(columns.time)} as the time, {quoted(columns.price)} as the price, "
        f"{quoted(columns.quantity)} as the quantity, and {contract}."
    )
    found_unit = unit.of(first, columns.price)
    counts: Counter[str] = Counter()
    parts = [_batch_bars(first, columns, counts), *(_batch_bars(sheet, columns, counts) for sheet in rest)]
    wanted = wanted_symbols(file, hub, counts, "trade")
    bars = pl.concat(parts[::-1] if columns.newest_first else parts).filter(pl.col("symbol").is_in(wanted))
    taken = int(bars["trades"].sum())
    if empty := sum(counts[symbol] for symbol in wanted) - taken:
        file.say(f"Dropped {counted(empty, 'trade')} with a quantity of 0.")
    if not taken:
        raise file.error("no trade in a month contract has a quantity")
    prices = pl.col("open", "high", "low", "close", "turnover", "window_turnover")
    bars = _joined(with_contracts(bars.with_columns(unit.convert(prices, found_unit))))
    file.say(
        f"{counted(taken, 'trade')} in {counted(bars['contract'].n_unique(), 'contract')} became daily bars."
    )
    unit.check_level(first, bars["close"])
    return bars


def join_split_days(stack: pl.DataFrame, suffix: str) -> tuple[pl.DataFrame, list[str]]:
    """Bars of one day and contract from several files are added up, unless their times overlap."""
    if "first_at" not in stack.columns:
        return stack, []
    key = ["date", "contract"]
    stack = stack.with_row_index("place")
    parts = stack.filter(pl.col("first_at").is_not_null()).filter(pl.struct(key).is_duplicated())
    spans = parts.select(*key, "place", "first_at", "last_at")
    pairs = spans.join(spans, on=key, suffix="_later").filter(pl.col("place") < pl.col("place_later"))
    within = (pl.col("first_at") >= pl.col("first_at_later")) & (pl.col("last_at") <= pl.col("last_at_later"))
    crossing = (pl.col("first_at") < pl.col("last_at_later")) & (pl.col("first_at_later") < pl.col("last_at"))
    warnings = [
        f"On {day} the trades in {contract} overlap an earlier file's only in part. The later file wins, so "
        "the day lacks the others: add the whole day in one file."
        for day, contract in pairs.filter(crossing & ~within).select(key).unique().sort(key).iter_rows()
    ]
    kept = parts.join(pairs.filter(within | crossing), on="place", how="anti", maintain_order="left")
    joined = _joined(kept.rename(lambda name: name.removesuffix(f"_{suffix}")), pl.col("place").max())
    joined = joined.rename(lambda name: f"{name}_{suffix}" if f"{name}_{suffix}" in stack.columns else name)
    others = stack.join(parts, on="place", how="anti")
    return pl.concat([others, joined], how="diagonal_relaxed").sort("place").drop("place"), warnings


def _batch_bars(sheet: Sheet, columns: _Columns, counts: Counter[str]) -> pl.DataFrame:
    trades = _checked_trades(sheet, columns, counts)
    trades = trades.reverse() if columns.newest_first else trades
    if not trades["time"].is_sorted():
        trades = trades.sort("time", maintain_order=True)
    # Amsterdam's hours begin with those of UTC, so only one time in each needs converting.
    hours = (
        trades.with_columns(
            hour=pl.col("time").to_physical() // _HOUR, turnover=pl.col("price") * pl.col("volume")
        )
        .group_by("hour", "symbol", maintain_order=True)
        .agg(
            pl.col("volume", "turnover").sum(),
            trades=pl.len(),
            open=pl.col("price").first(),
            high=pl.col("price").max(),
            low=pl.col("price").min(),
            close=pl.col("price").last(),
            first_at=pl.col("time").first(),
            last_at=pl.col("time").last(),
        )
    )
    local = pl.col("first_at").dt.convert_time_zone(MARKET_ZONE)
    in_window = (pl.col("volume", "turnover") * (local.dt.hour() == _WINDOW_HOUR)).name.prefix("window_")
    days = hours.with_columns(in_window, pl.col("symbol").cast(pl.String), date=local.dt.date())
    return _summed(days, "symbol")


def _checked_trades(sheet: Sheet, columns: _Columns, counts: Counter[str]) -> pl.DataFrame:
    """The trades in month contracts. Other products are only counted: a spread's price can be negative."""
    if columns.symbol:
        symbols = sheet.block.cells[columns.symbol].cast(pl.String)
        sheet.refuse(columns.symbol, symbols.is_null(), "stands where a contract is needed")
    else:
        symbols = pl.repeat(columns.only_contract, len(sheet.block.rows), eager=True)
    symbols = symbols.rename("symbol").cast(pl.Categorical(pl.Categories.random()))
    seen = dict(symbols.value_counts().iter_rows())
    counts.update(seen)
    months = [text for text in seen if read_symbol(text).kind in ("month", "continuation")]
    trades = pl.DataFrame(
        {
            "symbol": symbols,
            "price": sheet.numbers(columns.price, HIGHEST_PRICE),
            "volume": sheet.numbers(columns.quantity),
            "time": sheet.instants(columns.time),
        }
    )
    is_month, price, volume = symbols.is_in(months), trades["price"], trades["volume"]
    is_price = ((price > 0) & (price <= HIGHEST_PRICE)).fill_null(False)
    sheet.refuse(columns.price, is_month & ~is_price, f"is no price above 0 and up to {HIGHEST_PRICE:g}")
    sheet.refuse(columns.quantity, is_month & ~volume.is_between(0, 1e9).fill_null(False), "is no quantity")
    return trades.filter(is_month & (volume > 0))


def _summed(parts: pl.DataFrame, name: str, *more: pl.Expr) -> pl.DataFrame:
    return parts.group_by("date", name, maintain_order=True).agg(
        pl.col(_SUMS).sum(),
        pl.col("open").sort_by("first_at", maintain_order=True).first(),
        pl.col("high", "last_at").max(),
        pl.col("low", "first_at").min(),
        pl.col("close").sort_by("last_at", maintain_order=True).last(),
        *more,
    )


def _joined(parts: pl.DataFrame, *more: pl.Expr) -> pl.DataFrame:
    # Rounding hides the order of the sums, which depends on how the trades were split.
    window_vwap = (pl.col("window_turnover") / pl.col("window_volume")).round(10)
    return (
        _summed(parts, "contract", *more)
        .sort("date", "contract")
        .with_columns(
            kind=pl.lit("trades"),
            vwap=(pl.col("turnover") / pl.col("volume")).round(10),
            window_vwap=pl.when(pl.col("window_volume") > 0).then(window_vwap),
            known_at=pl.max_horizontal(published_at(pl.col("date"), MARKET_CLOSE), "last_at"),
        )
    )
