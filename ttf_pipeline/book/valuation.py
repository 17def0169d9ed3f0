"""What positions were worth on each day, and what the market and new trades added to that."""

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.book.marks import Marks
from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.markets import MARKETS

_LARGEST_PRICE_FACTOR = 3


class Valuation:
    """Its arrays are the marks' days by books, in euros.

    Each position counts from the day numbered `first` until before `stop`, in the book numbered `place`.
    """

    def __init__(self, marks: Marks, positions: pl.DataFrame, books: int) -> None:
        self._marks, self._shape = marks, (len(marks.days), books)
        self.value, self.new_trades = np.zeros((2, *self._shape))
        """Both of the positions that have a trade price."""
        self.market, self.unpriced_market = np.zeros((2, *self._shape))
        """Of all positions, and of those without a trade price."""
        self.unpriced_count = np.zeros(self._shape)
        self.warnings: list[str] = []
        for product, rows in positions.partition_by("hub", "product", "unit", as_dict=True).items():
            self._add(rows, *product)

    def _add(self, rows: pl.DataFrame, hub: Hub, text: str, unit: str) -> None:
        days, quantity, first = (
            np.arange(self._shape[0]),
            rows["quantity"].to_numpy(),
            rows["first"].to_numpy(),
        )
        priced = rows["price"].is_not_null().to_numpy()
        if priced.any() and not self._add_value(rows.filter(priced), hub, text, unit):
            priced = np.zeros_like(priced)
        moves = np.nan_to_num(self._marks.profits(hub, text, unit, days[:-1], days[1:]))[:, None]
        self.market[1:] += self._held(rows, quantity, first)[:-1] * moves
        self.unpriced_market[1:] += self._held(rows, quantity * ~priced, first)[:-1] * moves
        self.unpriced_count += self._held(rows, 1.0 - priced, first)

    def _add_value(self, rows: pl.DataFrame, hub: Hub, text: str, unit: str) -> bool:
        """Returns whether the product can be valued."""
        market, (worth, mwh), rates = MARKETS[hub], self._marks.worth(hub, text, unit), self._marks.rates(hub)
        if not (known := np.isfinite(worth / rates))[-1]:
            self.warnings.append(
                f"{market.label} {text} lacks a price of one of its months, so its book has no value. "
                f"Add the last settlements with `ttf add {hub} FILE`."
            )
            return False
        # A trade from before the first known price enters the value with that price.
        entry = np.maximum(rows["first"].to_numpy(), known.argmax())
        quantity, paid = (
            rows["quantity"].to_numpy(),
            mwh * rows["price"].to_numpy() / market.unit.of_one_per_mwh,
        )
        value = self._held(rows, quantity, entry) * worth[:, None] - self._held(rows, quantity * paid, entry)
        self.value += np.nan_to_num(value / rates[:, None])
        is_new = (rows["trade_date"] >= self._marks.days[0]).fill_null(False).to_numpy()
        gains = quantity * (worth[entry] - paid) / rates[entry]
        is_trade = rows["trade_date"].is_not_null().to_numpy()
        np.add.at(self.new_trades, (entry, rows["place"].to_numpy()), gains * is_trade)
        ratios = (paid / worth[entry])[is_new]
        if ((ratios > _LARGEST_PRICE_FACTOR) | (ratios < 1 / _LARGEST_PRICE_FACTOR)).any():
            self.warnings.append(
                f"A trade price of {market.label} {text} is far from that day's. Is it in {market.unit.text}?"
            )
        return True

    def _held(self, rows: pl.DataFrame, amounts: Floats, since: Ints) -> Floats:
        """Each book's sum of the amounts that count at each day's end."""
        place, stop = rows["place"].to_numpy(), rows["stop"].to_numpy()
        steps = np.zeros((self._shape[0] + 1, self._shape[1]))
        np.add.at(steps, (np.minimum(since, stop), place), amounts)
        np.add.at(steps, (stop, place), -amounts)
        return np.cumsum(steps, axis=0)[:-1]
