"""Streaming a file of trades into hourly and daily bars, a batch at a time."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import time

import polars as pl

from ttf_pipeline.lake.table import UTC_TIME
from ttf_pipeline.market.calendar import MARKET_ZONE, Hub
from ttf_pipeline.sources.futures.bars import as_intraday_bars, daily_bars, merge_bars, warn_of_outliers
from ttf_pipeline.sources.futures.hubs import (
    HIGHEST_PRICE,
    HIGHEST_QUANTITY,
    UNITS,
    contract_column,
    select_symbols,
    stated_contract,
    with_contracts,
)
from ttf_pipeline.sources.futures.symbols import parse_symbol
from ttf_pipeline.sources.reading import names
from ttf_pipeline.sources.reading.accounting import may_have_foreign_rows
from ttf_pipeline.sources.reading.encodings import Piece
from ttf_pipeline.sources.reading.leftovers import retry_without_bad_rows
from ttf_pipeline.sources.reading.names import counted, quoted
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.stamps import HOUR, utc_offsets

_MOST_LOOSE_BARS = 500_000
"""Beyond this many, the hourly bars of the batches so far are merged, to bound the memory."""
_BAR_COLUMNS = (
    "symbol",
    "trades",
    "volume",
    "turnover",
    "open",
    "high",
    "low",
    "close",
    "first_at",
    "last_at",
)
_HOUR_NUMBER = pl.col("first_at").to_physical() // HOUR
_ROWS_FOR_THE_LAYOUT, _ROWS_FOR_THE_ORDER = 1000, 5000
_NEWEST_FIRST_RATIO = 3
"""A file runs backwards if its time falls this many times as often as it rises."""
COMPILED_FROM_BYTES = 30_000_000
"""A smaller file is read sooner than the compiled scan is loaded."""


def holds_trades(sheet: Sheet) -> bool:
    """Whether a sheet's rows are trades: they have a time of day, and nothing that only a bar has."""
    if sheet.find(*names.SETTLEMENT_NAMES, *names.HIGH_NAMES):
        return False
    wall = sheet.head(_ROWS_FOR_THE_LAYOUT).wall_times()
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
class _TradeLayout:
    """The names of a file's columns, and the order of its rows."""

    time: str
    price: str
    quantity: str
    symbol: str | None
    only_contract: str
    """The contract of every trade, in a file with no column of symbols."""
    newest_first: bool

    @classmethod
    def detect(cls, sheet: Sheet, hub: Hub) -> "_TradeLayout":
        quantity = sheet.require(*names.VOLUME_NAMES)
        symbol = contract_column(sheet)
        contract = None if symbol else stated_contract(sheet, hub)
        if symbol is None and contract is None:
            raise sheet.file.error(
                "holds trades, and no column of contracts. "
                "If they are of one, name it, as in --contract 2023-01"
            )
        steps = sheet.head(_ROWS_FOR_THE_ORDER).wall_times().to_physical().diff()
        return cls(
            time=sheet.date_column,
            price=sheet.value_column("price", *names.PRICE_NAMES, about=(hub,)),
            quantity=quantity,
            symbol=symbol,
            only_contract=str(contract),
            newest_first=(steps < 0).sum() > _NEWEST_FIRST_RATIO * (steps > 0).sum(),
        )


def read_trades(first: Sheet, rest: Iterable[Sheet], hub: Hub) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The daily and the hourly bars of a file's batches.

    Equal rows all count, as two trades can agree in second, price and size.
    """
    file, unit, columns = first.file, UNITS[hub], _TradeLayout.detect(first, hub)
    contract = (
        f"{quoted(columns.symbol)} as the contract" if columns.symbol else f"all as {columns.only_contract}"
    )
    file.say(
        f"Read it as trades: {quoted(columns.time)} as the time, {quoted(columns.price)} as the price, "
        f"{quoted(columns.quantity)} as the quantity, and {contract}."
    )
    file_unit = unit.detect(first, columns.price)
    builder = _BarBuilder(first, columns)
    builder.add_sheet(first)
    if _is_scannable(first):
        file.scan_piece = builder.scan_piece
    for sheet in rest:
        builder.add_sheet(sheet)
    wanted = select_symbols(file, hub, builder.counts, "trade")
    hours = builder.hours().filter(pl.col("symbol").is_in(wanted))
    kept = int(hours["trades"].sum())
    if empty := sum(builder.counts[symbol] for symbol in wanted) - kept:
        file.say(f"Dropped {counted(empty, 'trade')} with a quantity of 0.")
    if not kept:
        raise file.error("no trade in a contract has a quantity")
    hours = hours.with_columns(
        unit.convert(pl.col("open", "high", "low", "close", "turnover"), file_unit),
        date=pl.col("first_at").dt.convert_time_zone(MARKET_ZONE).dt.date(),
        hour=_HOUR_NUMBER,
    )
    hours = merge_bars(with_contracts(hours, hub), ["date", "hour", "contract"])
    bars = daily_bars(hours)
    file.say(
        f"{counted(kept, 'trade')} in {counted(bars['contract'].n_unique(), 'contract')} became daily bars."
    )
    unit.check_level(first, bars["close"])
    warn_of_outliers(file, bars)
    return bars, as_intraday_bars(hours)


def _is_scannable(first: Sheet) -> bool:
    """Whether the compiled scan may read the rest of a file. It would keep rows that must be left out."""
    file = first.file
    if file.path.stat().st_size < COMPILED_FROM_BYTES or first.clock_column(first.date_column):
        return False
    return not (file.progress.left_out or file.progress.publisher.skip_rules or may_have_foreign_rows(first))


class _BarBuilder:
    """Collects hourly bars, oldest first. Spreads, whose price can be negative, are only counted."""

    def __init__(self, first: Sheet, columns: _TradeLayout) -> None:
        self._first, self._columns = first, columns
        self._parts: list[pl.DataFrame] = []
        self.counts: Counter[str] = Counter()
        """The number of trades in each symbol, whether or not they are kept."""

    def hours(self) -> pl.DataFrame:
        return pl.concat(self._parts)

    def add_sheet(self, sheet: Sheet) -> None:
        trades = retry_without_bad_rows(sheet.file, lambda: self._parse_trades(sheet))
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
        self._append(hours)

    def scan_piece(self, piece: Piece, separator: str) -> bool:
        """Add a piece by the compiled scan. False leaves it to `add_sheet`, which names what is wrong."""
        from ttf_pipeline.sources.futures import scan

        sheet, columns = self._first, self._columns
        field_of = {
            columns.time: scan.TIME,
            columns.price: scan.PRICE,
            columns.quantity: scan.QUANTITY,
            columns.symbol: scan.SYMBOL,
        }
        fields = [field_of.get(name, scan.OTHER) for name in sheet.columns]
        # A decimal mark that is also the separator stands in quoted cells, which the scan does not read.
        price_mark = sheet.decimal_sign(columns.price).replace(separator, "")
        quantity_mark = sheet.decimal_sign(columns.quantity).replace(separator, "")
        hours = scan.hourly_bars(
            piece.text, separator, fields, (price_mark, quantity_mark), columns.newest_first
        )
        if hours is None:
            return False
        if not columns.symbol:
            hours = hours.with_columns(symbol=pl.lit(columns.only_contract))
        counts = dict(hours.group_by("symbol", maintain_order=True).agg(pl.sum("trades")).iter_rows())
        hours = hours.filter(pl.col("symbol").is_in(_outrights(counts)))
        naive_offsets = utc_offsets(hours["first_at"], sheet.zone_of(columns.time))
        offset = pl.when(pl.col("has_zone") == 1).then(0).otherwise(naive_offsets)
        # An hour as written must also be one in UTC, and have no change of the clocks.
        is_valid = (pl.col("low") > 0) & (pl.col("high") <= HIGHEST_PRICE) & (offset % HOUR == 0)
        if not all(map(str.strip, counts)) or not hours.select(is_valid.fill_null(False).all()).item():
            return False
        self.counts.update(counts)
        self._append(hours.with_columns((pl.col("first_at", "last_at") - offset).cast(UTC_TIME)))
        return True

    def _append(self, hours: pl.DataFrame) -> None:
        hours = hours.select(_BAR_COLUMNS).cast({"symbol": pl.String, "trades": pl.Int64})
        self._parts.insert(0 if self._columns.newest_first else len(self._parts), hours)
        if sum(part.height for part in self._parts[1:-1]) > _MOST_LOOSE_BARS:
            joined = merge_bars(self.hours().with_columns(hour=_HOUR_NUMBER), ["hour", "symbol"])
            self._parts = [joined.select(_BAR_COLUMNS)]

    def _parse_trades(self, sheet: Sheet) -> pl.DataFrame:
        """A batch's trades in outright contracts that have a quantity, without the rows set aside so far."""
        sheet, columns = sheet.with_block(sheet.file.drop_set_aside(sheet.block)), self._columns
        if columns.symbol:
            symbols = sheet.block.cells[columns.symbol].cast(pl.String)
            sheet.refuse(columns.symbol, symbols.is_null(), "stands where a contract is needed")
        else:
            symbols = pl.repeat(columns.only_contract, len(sheet.block.rows), eager=True)
        symbols = symbols.rename("symbol").cast(pl.Categorical(pl.Categories.random()))
        counts = dict(symbols.value_counts().iter_rows())
        is_outright = symbols.is_in(_outrights(counts))
        price, volume = sheet.numbers(columns.price, HIGHEST_PRICE), sheet.numbers(columns.quantity)
        is_price = ((price > 0) & (price <= HIGHEST_PRICE)).fill_null(False)
        sheet.refuse(
            columns.price, is_outright & ~is_price, f"is no price above 0 and up to {HIGHEST_PRICE:g}"
        )
        sheet.refuse(
            columns.quantity,
            is_outright & ~volume.is_between(0, HIGHEST_QUANTITY).fill_null(False),
            "is no quantity",
        )
        trades = {"symbol": symbols, "price": price, "volume": volume, "time": sheet.instants(columns.time)}
        self.counts.update(counts)
        return pl.DataFrame(trades).filter(is_outright & (volume > 0))


def _outrights(symbols: Iterable[str]) -> list[str]:
    return [text for text in symbols if parse_symbol(text).is_outright]
