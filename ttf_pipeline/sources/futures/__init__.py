"""A source for each futures market, which picks a file's reader by its columns."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.futures import PRICE_SUFFIX
from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.sources.futures.bars import join_bars
from ttf_pipeline.sources.futures.curves import rank_column
from ttf_pipeline.sources.futures.daily import PRICES, read_daily
from ttf_pipeline.sources.futures.delivery import resolve_products
from ttf_pipeline.sources.futures.hubs import contract_column, validate_file_name
from ttf_pipeline.sources.futures.intraday import holds_intraday_bars, read_intraday
from ttf_pipeline.sources.futures.trades import holds_trades, read_trades
from ttf_pipeline.sources.reading.accounting import Subject, no_own_rows_error, own_rows, own_rows_of_file
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.services import ice, yahoo
from ttf_pipeline.sources.source import Source

_NOT_FUTURES = ("spot", "within-day", "weekend", "shaped", "off-market")
_IS_MONTH = pl.col("contract").str.contains(r"-\d\d$")


def _read(file: InputFile, hub: Hub) -> Tables:
    if ice.is_reply(file):
        return _as_tables(hub, ice.read_reply(file))
    sheets = Sheet.batches(file)
    first = next(sheets)
    validate_file_name(file, hub)
    column, ranked = contract_column(first), rank_column(first)
    first.use(*filter(None, (column, ranked)))
    subject = Subject((hub,), _NOT_FUTURES, is_prompt=not (column or ranked or file.options.contract))
    if holds_trades(first):
        batches = _own_batches(chain([first], sheets), subject, column)
        if (first_own := next(batches, None)) is None:
            raise no_own_rows_error(first, subject)
        return _as_tables(hub, *read_trades(first_own, batches, hub))
    sheet = own_rows_of_file(Sheet.whole(file) if next(sheets, None) else first, subject)
    sheet = resolve_products(sheet, column) if column else sheet
    if holds_intraday_bars(sheet):
        return _as_tables(hub, *read_intraday(sheet, hub))
    return _as_tables(hub, yahoo.finished_bars(file, read_daily(sheet, hub)))


def _own_batches(sheets: Iterable[Sheet], subject: Subject, contracts: str | None) -> Iterator[Sheet]:
    for sheet in sheets:
        own = own_rows(sheet, subject)
        if len(own.block.rows):
            yield resolve_products(own, contracts) if contracts else own


def _as_tables(hub: Hub, days: pl.DataFrame, intraday: pl.DataFrame | None = None) -> Tables:
    """Split bars into the hub's tables, of months and of longer products, and add the unit to each price."""
    if "is_late" in days.columns and not days["is_late"].any():
        days = days.drop("is_late")
    kept = pl.selectors.by_name(
        "row", "date", "close", "volume", "known_at", "standing", "is_late", require_all=False
    )
    tables = {
        f"{hub}_bars": days.filter(_IS_MONTH),
        f"{hub}_products": days.filter(~_IS_MONTH).select(kept, product="contract"),
    }
    if hub == "ttf" and intraday is not None:
        tables["ttf_intraday_bars"] = intraday.filter(_IS_MONTH)
    with_unit = {name: f"{name}_{PRICE_SUFFIX[hub]}" for name in PRICES}
    return {table: frame.rename(with_unit, strict=False) for table, frame in tables.items()}


def _source(hub: Hub, description: str) -> Source:
    return Source(
        hub,
        f"{description}: trades, intraday bars, prices for each contract, a curve or the front month.",
        (f"{hub}_bars", f"{hub}_products", *(["ttf_intraday_bars"] if hub == "ttf" else [])),
        stale_after_days=5,
        read=partial(_read, hub=hub),
        fetch=partial(yahoo.fetch_curve, root="TTF") if hub == "ttf" else None,
        more_services=(ice.SERVICE,) if hub == "ttf" else (),
        always_fetched=True,
        own_files_win=True,
        revisions_move_known_at=False,
        replaces_whole_rows=True,
        detail_tables=("ttf_intraday_bars",),
        join_parts=partial(join_bars, suffix=PRICE_SUFFIX[hub]),
    )


SOURCES = tuple(_source(hub, market.description) for hub, market in MARKETS.items())
