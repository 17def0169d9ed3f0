"""A source for each futures market. A file's layout is told by its columns."""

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
from ttf_pipeline.sources.futures.delivery import with_whole_products
from ttf_pipeline.sources.futures.hubs import contract_column, refuse_other_name
from ttf_pipeline.sources.futures.intraday import holds_intraday_bars, read_intraday
from ttf_pipeline.sources.futures.trades import holds_trades, read_trades
from ttf_pipeline.sources.reading.accounting import Subject, nothing_left, own_rows, whole_of
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.services import ice, yahoo
from ttf_pipeline.sources.source import Source

_NO_FUTURES = ("spot", "within-day", "weekend", "shaped", "off-market")
_IS_MONTH = pl.col("contract").str.contains(r"-\d\d$")


def _read(file: InputFile, hub: Hub) -> Tables:
    if ice.is_reply(file):
        return _tables(hub, ice.read_reply(file))
    sheets = Sheet.batches(file)
    first = next(sheets)
    refuse_other_name(file, hub)
    column, ranked = contract_column(first), rank_column(first)
    first.use(*filter(None, (column, ranked)))
    subject = Subject((hub,), _NO_FUTURES, is_prompt=not (column or ranked or file.options.contract))
    if holds_trades(first):
        own = (own_rows(sheet, subject) for sheet in chain([first], sheets))
        own = (with_whole_products(s, column) if column else s for s in own if len(s.block.rows))
        if (first_own := next(own, None)) is None:
            raise nothing_left(first, subject)
        return _tables(hub, *read_trades(first_own, own, hub))
    sheet = whole_of(Sheet.whole(file) if next(sheets, None) else first, subject)
    sheet = with_whole_products(sheet, column) if column else sheet
    if holds_intraday_bars(sheet):
        return _tables(hub, *read_intraday(sheet, hub))
    return _tables(hub, yahoo.finished_days(file, read_daily(sheet, hub)))


def _tables(hub: Hub, days: pl.DataFrame, intraday: pl.DataFrame | None = None) -> Tables:
    """Up to here a `contract` may also be a quarter, a season or a year."""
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
    named = {name: f"{name}_{PRICE_SUFFIX[hub]}" for name in PRICES}
    return {table: frame.rename(named, strict=False) for table, frame in tables.items()}


def _source(hub: Hub, description: str) -> Source:
    return Source(
        hub,
        f"{description}: trades, intraday bars, prices for each contract, a curve or the front month.",
        (f"{hub}_bars", f"{hub}_products", *(["ttf_intraday_bars"] if hub == "ttf" else [])),
        stale_after_days=5,
        read=partial(_read, hub=hub),
        fetch=partial(yahoo.curve, root="TTF") if hub == "ttf" else None,
        more_services=(ice.SERVICE,) if hub == "ttf" else (),
        always_fetched=True,
        own_files_win=True,
        revisions_are_news=False,
        whole_rows=True,
        details=("ttf_intraday_bars",),
        join_parts=partial(join_bars, suffix=PRICE_SUFFIX[hub]),
    )


SOURCES = tuple(_source(hub, market.description) for hub, market in MARKETS.items())
