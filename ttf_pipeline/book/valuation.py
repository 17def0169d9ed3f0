"""Each book's mark-to-market value by day, and the profit from market moves and from new trades."""

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.book.marks import Marks
from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.markets import MARKETS

_MAX_PRICE_TO_MARK = 3


class Valuation:
    """Values and profits in euros, as arrays of the marks' days by books.

    Each position counts from the day numbered `first` until before `stop`, in the book `book_index`.
    """

    def __init__(self, marks: Marks, positions: pl.DataFrame, books: int) -> None:
        self._marks, self._shape = marks, (len(marks.days), books)
        self.value, self.new_trades = np.zeros((2, *self._shape))
        """The value, and the profit on the trade date, of the positions that have a trade price."""
        self.market, self.unpriced_market = np.zeros((2, *self._shape))
        """The profit from market moves of all positions, and of those without a trade price."""
        self.unpriced_count = np.zeros(self._shape)
        self.warnings: list[str] = []
        for product, rows in positions.partition_by("hub", "product", "unit", as_dict=True).items():
            self._add_product(rows, *product)

    def _add_product(self, rows: pl.DataFrame, hub: Hub, text: str, unit: str) -> None:
        days = np.arange(len(self._marks.days))
        quantity, first = rows["quantity"].to_numpy(), rows["first"].to_numpy()
        has_price = rows["price"].is_not_null().to_numpy()
        if has_price.any() and not self._add_value(rows.filter(has_price), hub, text, unit):
            has_price = np.zeros_like(has_price)
        moves = np.nan_to_num(self._marks.profits(hub, text, unit, days[:-1], days[1:]))[:, None]
        self.market[1:] += self._open_total(rows, quantity, first)[:-1] * moves
        self.unpriced_market[1:] += self._open_total(rows, quantity * ~has_price, first)[:-1] * moves
        self.unpriced_count += self._open_total(rows, 1.0 - has_price, first)

    def _add_value(self, rows: pl.DataFrame, hub: Hub, text: str, unit: str) -> bool:
        """Add one product's positions that have a trade price. Returns whether it can be valued."""
        market, rates = MARKETS[hub], self._marks.fx_rates(hub)
        marks, mwh = self._marks.unit_value(hub, text, unit)
        has_mark = np.isfinite(marks / rates)
        if not has_mark[-1]:
            self.warnings.append(
                f"{market.label} {text} lacks a price of one of its months, so its book has no value. "
                f"Add the last settlements with `ttf add {hub} FILE`."
            )
            return False
        # A trade from before the first known price enters the value with that price.
        entry = np.maximum(rows["first"].to_numpy(), has_mark.argmax())
        quantity = rows["quantity"].to_numpy()
        paid = mwh * rows["price"].to_numpy() / market.unit.of_one_per_mwh
        cost = self._open_total(rows, quantity * paid, entry)
        value = self._open_total(rows, quantity, entry) * marks[:, None] - cost
        self.value += np.nan_to_num(value / rates[:, None])
        is_new = (rows["trade_date"] >= self._marks.days[0]).fill_null(False).to_numpy()
        gains = quantity * (marks[entry] - paid) / rates[entry]
        has_date = rows["trade_date"].is_not_null().to_numpy()
        np.add.at(self.new_trades, (entry, rows["book_index"].to_numpy()), gains * has_date)
        ratios = (paid / marks[entry])[is_new]
        if ((ratios > _MAX_PRICE_TO_MARK) | (ratios < 1 / _MAX_PRICE_TO_MARK)).any():
            self.warnings.append(
                f"A trade price of {market.label} {text} is far from that day's. Is it in {market.unit.text}?"
            )
        return True

    def _open_total(self, rows: pl.DataFrame, amounts: Floats, since: Ints) -> Floats:
        """Days by books: the sum of the `amounts` of the positions that are open at each day's end."""
        book, stop = rows["book_index"].to_numpy(), rows["stop"].to_numpy()
        steps = np.zeros((self._shape[0] + 1, self._shape[1]))
        np.add.at(steps, (np.minimum(since, stop), book), amounts)
        np.add.at(steps, (stop, book), -amounts)
        return np.cumsum(steps, axis=0)[:-1]
