"""Trades are streamed into daily bars, a batch at a time."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import time

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Ints
from ttf_pipeline.lake.table import UTC_TIME
from ttf_pipeline.market.calendar import MARKET_ZONE, Hub
from ttf_pipeline.sources.futures.bars import HOUR, as_intraday_bars, daily_bars, summed, warn_of_outliers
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
from ttf_pipeline.sources.reading.accounting import may_tell
from ttf_pipeline.sources.reading.leftovers import without_bad_rows
from ttf_pipeline.sources.reading.names import counted, quoted
from ttf_pipeline.sources.reading.sheet import Sheet

_MOST_PARTS = 500_000
_BAR = ("symbol", "trades", "volume", "turnover", "open", "high", "low", "close", "first_at", "last_at")
_HOUR_NUMBER = pl.col("first_at").to_physical() // HOUR
COMPILED_FROM_BYTES = 30_000_000
"""A smaller file is read sooner than the compiled scan is loaded."""


def holds_trades(sheet: Sheet) -> bool:
    """Trades have a time of day, and nothing that only a bar has."""
    if sheet.find(*names.SETTLEMENT_NAMES, *names.HIGH_NAMES):
        return False
    wall = sheet.head(1000).wall_times()
    clocks = wall.dt.time()
    if not sheet.find(*names.VOLUME_NAMES):
        # Trades that lack their quantity are refused for that, and not as days with several prices.
        return wall.n_unique() > 2 * wall.dt.date().n_unique()
    if sheet.find(*names.QUANTITY_NAMES) and contract_column(sheet):
        return (clocks != time(0)).any()
    # A daily stamp moves by an hour when the clocks change.
    is_irregular = clocks.n_unique() > 2 and contract_column(sheet) is not None
    return is_irregular or wall.n_unique() > wall.dt.date().n_unique()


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
        quantity = sheet.require(*names.VOLUME_NAMES)
        symbol = contract_column(sheet)
        contract = None if symbol else stated_contract(sheet, hub)
        if symbol is None and contract is None:
            raise sheet.file.error(
                "holds trades, and no column of contracts. "
                "If they are of one, name it, as in --contract 2023-01"
            )
        steps = sheet.head(5000).wall_times().to_physical().diff()
        return cls(
            sheet.date_column,
            sheet.value_column("price", *names.PRICE_NAMES, about=(hub,)),
            quantity,
            symbol,
            str(contract),
            (steps < 0).sum() > 3 * (steps > 0).sum(),
        )


def read_trades(first: Sheet, rest: Iterable[Sheet], hub: Hub) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Daily and hourly bars. Equal rows all count: two trades can agree in second, price and size."""
    file, unit, columns = first.file, UNITS[hub], _Columns.of(first, hub)
    contract = (
        f"{quoted(columns.symbol)} as the contract" if columns.symbol else f"all as {columns.only_contract}"
    )
    file.say(
        f"Read it as trades: {quoted(columns.time)} as the time, {quoted(columns.price)} as the price, "
        f"{quoted(columns.quantity)} as the quantity, and {contract}."
    )
    found_unit = unit.of(first, columns.price)
    builder = _BarBuilder(first, columns)
    builder.add_sheet(first)
    # The compiled scan would keep the rows that another column, or a publisher's declaration, leaves out.
    is_plain = not (file.progress.left_out or file.progress.publisher.skipped or may_tell(first))
    if file.path.stat().st_size >= COMPILED_FROM_BYTES and is_plain:
        file.take_text = builder.add_text
    for sheet in rest:
        builder.add_sheet(sheet)
    wanted = wanted_symbols(file, hub, builder.counts, "trade")
    hours = builder.hours().filter(pl.col("symbol").is_in(wanted))
    taken = int(hours["trades"].sum())
    if empty := sum(builder.counts[symbol] for symbol in wanted) - taken:
        file.say(f"Dropped {counted(empty, 'trade')} with a quantity of 0.")
    if not taken:
        raise file.error("no trade in a contract has a quantity")
    hours = hours.with_columns(
        unit.convert(pl.col("open", "high", "low", "close", "turnover"), found_unit),
        date=pl.col("first_at").dt.convert_time_zone(MARKET_ZONE).dt.date(),
        hour=_HOUR_NUMBER,
    )
    hours = summed(with_contracts(hours, hub), ["date", "hour", "contract"])
    bars = daily_bars(hours)
    file.say(
        f"{counted(taken, 'trade')} in {counted(bars['contract'].n_unique(), 'contract')} became daily bars."
    )
    unit.check_level(first, bars["close"])
    warn_of_outliers(file, bars)
    return bars, as_intraday_bars(hours)


class _BarBuilder:
    """The bars so far. Spreads and the like are only counted: their price can be negative."""

    def __init__(self, first: Sheet, columns: _Columns) -> None:
        self._first, self._columns = first, columns
        self._parts: list[pl.DataFrame] = []
        self.counts: Counter[str] = Counter()

    def hours(self) -> pl.DataFrame:
        return pl.concat(self._parts)

    def add_sheet(self, sheet: Sheet) -> None:
        trades = without_bad_rows(sheet.file, lambda: self._checked(sheet.sound_part()))
        trades = trades.reverse() if self._columns.newest_first else trades
        if not trades["time"].is_sorted():
            trades = trades.sort("time", maintain_order=True)
        price, time = pl.col("price"), pl.col("time")
        hours = (
            trades.with_columns(hour=time.to_physical() // HOUR, turnover=price * pl.col("volume"))
            .group_by("hour", "symbol", maintain_order=True)
            .agg(
                pl.col("volume", "turnover").sum(),
                trades=pl.len(),
                open=price.first(),
                high=price.max(),
                low=price.min(),
                close=price.last(),
                first_at=time.first(),
                last_at=time.last(),
            )
        )
        self._keep(hours)

    def add_text(self, text: bytes, separator: str) -> bool:
        """The compiled way. False leaves the piece to `add_sheet`, which also names what is wrong with it."""
        from ttf_pipeline.sources.futures import scan

        sheet, columns = self._first, self._columns
        role = {columns.time: scan.TIME, columns.price: scan.PRICE, columns.quantity: scan.QUANTITY}
        roles = [
            scan.SYMBOL if name == columns.symbol else role.get(name, scan.OTHER) for name in sheet.columns
        ]
        marks = [
            sheet.decimal_sign(name).replace(separator, "") for name in (columns.price, columns.quantity)
        ]
        hours = scan.hourly_bars(text, separator, roles, (marks[0], marks[1]), columns.newest_first)
        if hours is None or sheet.clock_column(columns.time):
            return False
        symbols = hours.symbols if columns.symbol else [columns.only_contract]
        is_outright = np.isin(symbols, _outrights(symbols))[hours.which]
        bars = {name: values[is_outright] for name, values in hours.columns.items()}
        offsets = _offsets(bars["hour"], sheet.zone_of(columns.time))
        offsets[bars["zoned"] == 1] = 0
        is_sound = (bars["low"] > 0) & (bars["high"] <= HIGHEST_PRICE) & (offsets % HOUR == 0)
        if not all(map(str.strip, symbols)) or not is_sound.all():
            return False
        counts = np.bincount(hours.which, hours.columns["trades"]).astype(int)
        self.counts.update(dict(zip(symbols, counts.tolist(), strict=True)))
        times = {name: pl.Series(bars[name] - offsets).cast(UTC_TIME) for name in ("first_at", "last_at")}
        self._keep(
            pl.DataFrame(bars | times | {"symbol": pl.Series(symbols).gather(hours.which[is_outright])})
        )
        return True

    def _keep(self, hours: pl.DataFrame) -> None:
        """Parts stay in the order of time, and are joined before they fill the memory."""
        hours = hours.select(_BAR).cast({"symbol": pl.String, "trades": pl.Int64})
        self._parts.insert(0 if self._columns.newest_first else len(self._parts), hours)
        if sum(part.height for part in self._parts[1:-1]) > _MOST_PARTS:
            joined = summed(self.hours().with_columns(hour=_HOUR_NUMBER), ["hour", "symbol"])
            self._parts = [joined.select(_BAR)]

    def _checked(self, sheet: Sheet) -> pl.DataFrame:
        columns = self._columns
        if columns.symbol:
            symbols = sheet.block.cells[columns.symbol].cast(pl.String)
            sheet.refuse(columns.symbol, symbols.is_null(), "stands where a contract is needed")
        else:
            symbols = pl.repeat(columns.only_contract, len(sheet.block.rows), eager=True)
        symbols = symbols.rename("symbol").cast(pl.Categorical(pl.Categories.random()))
        seen = dict(symbols.value_counts().iter_rows())
        is_outright = symbols.is_in(_outrights(seen))
        price, volume = sheet.numbers(columns.price, HIGHEST_PRICE), sheet.numbers(columns.quantity)
        is_price = ((price > 0) & (price <= HIGHEST_PRICE)).fill_null(False)
        sheet.refuse(
            columns.price, is_outright & ~is_price, f"is no price above 0 and up to {HIGHEST_PRICE:g}"
        )
        sheet.refuse(
            columns.quantity, is_outright & ~volume.is_between(0, 1e9).fill_null(False), "is no quantity"
        )
        trades = {"symbol": symbols, "price": price, "volume": volume, "time": sheet.instants(columns.time)}
        self.counts.update(seen)
        return pl.DataFrame(trades).filter(is_outright & (volume > 0))


def _outrights(symbols: Iterable[str]) -> list[str]:
    return [text for text in symbols if read_symbol(text).is_outright]


def _offsets(hours: Ints, zone: str) -> Ints:
    """Microseconds ahead of UTC for each hour of a zone's clock, or -1 where the clocks skip or repeat it."""
    distinct, which = np.unique(hours, return_inverse=True)
    wall = pl.Series(distinct * HOUR)
    local = wall.cast(pl.Datetime("us")).dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
    return (wall - local.to_physical()).fill_null(-1).to_numpy()[which]
