"""A file may hold the same book as of several days, of which only the last counts."""

import polars as pl

from ttf_pipeline.errors import RowsError
from ttf_pipeline.sources.reading.names import counted, listed, mentions, name_key, quoted
from ttf_pipeline.sources.reading.roles import columns_in_role, role_of
from ttf_pipeline.sources.reading.sheet import Sheet

_OF_A_TRADE = ("trade", "deal", "id", "price", "preis", "prijs", "counterparty", "broker", "side", "sell")
_BARE_DATES = {"date", "datum", "day", "tag", "dag", "timestamp", "datetime", "time"}
_OTHER_DATES = (
    "trade",
    "deal",
    "expiry",
    "maturity",
    "settlement",
    "handelstag",
    "handelsdatum",
    "abschluss",
)


def last_snapshot(sheet: Sheet, book: str | None) -> Sheet:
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


def refuse_copies(sheet: Sheet, holding: list[str]) -> None:
    """Under a date that is not called a snapshot's or a trade's, a repeated holding could be either."""
    is_trades = any(mentions(column, *_OF_A_TRADE) for column in sheet.columns)
    for column in sheet.columns:
        is_snapshot, role = role_of(column) == "snapshot", role_of(column)
        is_dated = role is None and not mentions(column, *_OTHER_DATES) and sheet.has_dates(column)
        if column in holding or not (is_snapshot or is_dated) or sheet.peek(column).n_unique() < 2:
            continue
        is_bare = is_snapshot or name_key(column) in _BARE_DATES
        key = holding if is_bare and not is_trades else [c for c in sheet.columns if c != column]
        repeated = sheet.block.cells.select(pl.col(column).n_unique().over(key) > 1).to_series()
        if repeated.any():
            cause = (
                "dates a holding that also stands under another date. If these are snapshots, keep the last "
                "or name the column 'as_of'; if they are trades, name it 'trade_date'"
            )
            cause = "is one of several snapshots of that day. Keep the last" if is_snapshot else cause
            raise RowsError(sheet.file.shown, sheet.causes(column, repeated, cause))
        if is_bare and not is_snapshot and not is_trades:
            sheet.file.warn(
                f"Added up the rows of every {quoted(column)}. If it dates snapshots, name it 'as_of'."
            )
