"""Each book's daily profit. A reported day is never restated: a correction falls into today's."""

from datetime import date

import numpy as np
import polars as pl

from ttf_pipeline.book.marks import Marks
from ttf_pipeline.book.valuation import Valuation
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.book import PNL, PNL_PARTS
from ttf_pipeline.lake.tables.curve import TOTAL

VALUATIONS = pl.Schema(
    {"book": pl.String(), "date": pl.Date()}
    | dict.fromkeys(("priced_value_eur", "value_eur", "pnl_eur", *PNL_PARTS), pl.Float64())
)
"""`priced_value_eur` counts the positions with a trade price. `value_eur` is null unless all have one."""

_HAS_TRADE_DATES = pl.col("trade_date").is_not_null().any().over("book")
_TRADE_COLUMNS = ("book", "hub", "product", "unit", "quantity", "price", "trade_date")


def earlier_positions(positions: pl.DataFrame, recorded: pl.DataFrame) -> pl.DataFrame:
    """The positions of earlier days: the trades of a book with trade dates, else what was `recorded`."""
    dated = positions.filter(_HAS_TRADE_DATES)
    others = recorded.join(dated, on="book", how="anti").with_columns(trade_date=pl.lit(None, pl.Date))
    return pl.concat([dated.select(_TRADE_COLUMNS), others.select(_TRADE_COLUMNS)])


def new_valuations(
    prices: Tables, days: pl.Series, positions: pl.DataFrame, recorded: pl.DataFrame, last: pl.DataFrame
) -> tuple[pl.DataFrame, list[str]]:
    """The rows of `VALUATIONS` after the `last` ones, and warnings.

    Args:
        days: Every trading day up to today.
        recorded: The positions at the last valuation.
    """
    last_values = dict(last.select("book", "priced_value_eur").rows())
    since: date = days[-1] if last.is_empty() else last["date"][0]
    unvalued = positions.filter(~pl.col("book").is_in(list(last_values))).drop_nulls("trade_date")
    first_trades = dict(unvalued.group_by("book").agg(pl.min("trade_date")).rows())
    days = days.filter(days >= min([since, *first_trades.values()]))
    today, trade_day = len(days) - 1, pl.lit(days).search_sorted(pl.col("trade_date").fill_null(days[0]))
    # A book without trade dates holds what was recorded until yesterday, and its new positions from today.
    spans = (
        earlier_positions(positions, recorded).with_columns(first=trade_day, stop=today + _HAS_TRADE_DATES),
        positions.filter(~_HAS_TRADE_DATES).select(*_TRADE_COLUMNS, first=today, stop=today + 1),
    )
    books = pl.concat([positions["book"], recorded["book"]]).unique(maintain_order=True).to_list()
    rows = pl.concat(span.cast({"first": pl.Int64, "stop": pl.Int64}) for span in spans).with_columns(
        book_index=pl.col("book").replace_strict(books, range(len(books)), return_dtype=pl.Int64)
    )
    valued = Valuation(Marks(prices, days), rows.filter(pl.col("first") <= today), len(books))
    frames = [pl.DataFrame(schema=VALUATIONS)]
    for index, book in enumerate(books):
        is_new = days > since if book in last_values else days >= first_trades.get(book, days[-1])
        cells = is_new.to_numpy(), index
        value, market, new_trades = (
            a[cells].round(2) for a in (valued.value, valued.market, valued.new_trades)
        )
        profit = (np.diff(value, prepend=last_values.get(book, 0.0)) + valued.unpriced_market[cells]).round(2)
        amounts = np.array([profit, market, new_trades, (profit - market - new_trades).round(2)]) + 0.0
        if book not in last_values and book not in first_trades:
            # Nothing says what it held before today, so it has no profit yet.
            amounts[:] = np.nan
        full_value = np.where(valued.unpriced_count[cells] > 0, np.nan, value)
        columns = ([book] * len(value), days.filter(is_new), value, full_value, *amounts)
        frames.append(pl.DataFrame(dict(zip(VALUATIONS, columns, strict=True)), VALUATIONS))
    return pl.concat(frames).fill_nan(None), valued.warnings


def pnl_rows(valuations: pl.DataFrame) -> pl.DataFrame:
    """Rows of `pnl`: the books' own, and then their total."""
    value, profit = pl.col("value_eur"), pl.col("pnl_eur")
    totals = valuations.group_by("date").agg(
        pl.when(value.null_count() == 0).then(value.sum().round(2)),
        pl.when(profit.count() > 0).then(pl.col("pnl_eur", *PNL_PARTS).sum().round(2)),
        book=pl.lit(TOTAL),
    )
    order = pl.col("book").cast(pl.Enum([*valuations["book"].unique(maintain_order=True), TOTAL]))
    rows = pl.concat([valuations, totals], how="diagonal").sort(order, "date")
    return PNL.conform(rows.filter(value.is_not_null() | profit.is_not_null()))
