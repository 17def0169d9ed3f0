"""Keeps a holding from counting twice, where a file has several snapshots or versions of it."""

import polars as pl

from ttf_pipeline.errors import RowsError
from ttf_pipeline.sources.reading.names import counted, listed, mentions, name_key, quoted
from ttf_pipeline.sources.reading.roles import columns_in_role, role_of
from ttf_pipeline.sources.reading.sheet import Sheet

_TRADE_WORDS = ("trade", "deal", "id", "price", "preis", "prijs", "counterparty", "broker", "side", "sell")
_GENERIC_DATE_NAMES = {"date", "datum", "day", "tag", "dag", "timestamp", "datetime", "time"}
_OTHER_DATE_WORDS = (
    *("trade", "deal", "expiry", "maturity", "settlement", "handelstag", "handelsdatum", "abschluss"),
)


def last_snapshot(sheet: Sheet, book: str | None) -> Sheet:
    """The rows of the newest day, in a file that holds the book as of several."""
    for column in columns_in_role(sheet, "snapshot"):
        if len(sheet.distinct(column)) < 2:
            continue
        if not sheet.has_dates(column):
            kinds = listed(sheet.distinct(column))
            raise sheet.file.error(f"holds the snapshots {kinds} in {quoted(column)}. Keep the rows of one")
        days = sheet.stamps(column).wall.dt.date()
        if days.n_unique() > 1:
            last = sheet.filter(days == days.max())
            sheet.file.warn(
                f"{quoted(column)} holds {days.n_unique()} snapshots. Took the last alone, "
                f"of {days.max()!s}, and left out {counted(len(days) - len(last.block.rows), 'row')}."
            )
            if gone := sorted(set(sheet.distinct(book)) - set(last.distinct(book))):
                sheet.file.warn(f"The last snapshot has no rows of {listed(gone)}, so they do not count.")
            sheet = last
    return sheet


def refuse_versions(sheet: Sheet) -> None:
    """An amended trade that stands beside its earlier version would count twice."""
    trade = sheet.find("trade id", "deal id", "trade number", "deal number", "trade", "deal", "id")
    if trade and (version := sheet.find("version", "revision", "versie", "trade version", "deal version")):
        repeated = sheet.block.cells.select(pl.col(version).n_unique().over(trade) > 1).to_series()
        if repeated.any():
            cause = "stands in several versions. Keep only the last"
            raise RowsError(sheet.file.shown, sheet.causes(trade, repeated, cause))


def refuse_copies(sheet: Sheet, holding_key: list[str]) -> None:
    """Refuses a holding that stands under two dates, which could be two trades or two snapshots."""
    lists_trades = any(mentions(column, *_TRADE_WORDS) for column in sheet.columns)
    for column in sheet.columns:
        role = role_of(column)
        is_snapshot = role == "snapshot"
        is_dated = role is None and not mentions(column, *_OTHER_DATE_WORDS) and sheet.has_dates(column)
        if column in holding_key or not (is_snapshot or is_dated) or sheet.peek(column).n_unique() < 2:
            continue
        is_generic = is_snapshot or name_key(column) in _GENERIC_DATE_NAMES
        key = holding_key if is_generic and not lists_trades else [c for c in sheet.columns if c != column]
        repeated = sheet.block.cells.select(pl.col(column).n_unique().over(key) > 1).to_series()
        if repeated.any():
            cause = (
                "dates a holding that also stands under another date. If these are snapshots, keep the last "
                "or name the column 'as_of'; if they are trades, name it 'trade_date'"
            )
            cause = "is one of several snapshots of that day. Keep the last" if is_snapshot else cause
            raise RowsError(sheet.file.shown, sheet.causes(column, repeated, cause))
        if is_generic and not is_snapshot and not lists_trades:
            sheet.file.warn(
                f"Added up the rows of every {quoted(column)}. If it dates snapshots, name it 'as_of'."
            )
