"""One market's forward curve on every day. No row depends on a later one."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Bools, Floats, Ints, Times
from ttf_pipeline.market.calendar import LONGEST_STEP_DAYS, Hub, last_trading_day
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.market.products import LENGTHS, Kind, Product

OLDEST_PRICE_DAYS = 31
"""A product whose last quote is older has no price."""

MADE_OF: dict[Kind, Kind] = {"quarter": "month", "season": "quarter", "year": "quarter"}


class Price(NamedTuple):
    value: float
    priced_from: str
    stale: bool
    day: date
    """When it, or the oldest of its legs' prices, was last news."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Arrays are days by products, in EUR/MWh. The products stand in the order of their mid-delivery.

    The last column belongs to no product and has no price, so that the index -1 can stand for none.
    """

    hub: Hub
    days: Times
    products: list[Product]
    quotes: Floats
    """NaN where the day has none."""

    @classmethod
    def of(cls, hub: Hub, history: pl.DataFrame, days: pl.Series) -> "Curve":
        """From this market's rows of `curve_history`."""
        rows = history.filter(pl.col("date").is_in(days.implode()))
        products = sorted(map(Product.from_text, rows["product"].unique()), key=_sort_key)
        places = {str(product): place for place, product in enumerate(products)}
        columns = rows["product"].replace_strict(places, return_dtype=pl.Int64).to_numpy()
        quotes = np.full((len(days), len(products) + 1), np.nan)
        quotes[days.search_sorted(rows["date"]).to_numpy(), columns] = rows["close_eur_mwh"].to_numpy()
        curve = cls(hub, days.to_numpy(), products, quotes)
        quotes[curve.days[:, None] > curve.expiries] = np.nan
        return curve

    @cached_property
    def expiries(self) -> Times:
        days = [last_trading_day(product.first, self.hub) for product in self.products]
        return np.array([*days, date.min], "datetime64[D]")

    @cached_property
    def mid_deliveries(self) -> Floats:
        """In months since 1970."""
        return np.array([*(product.mid_delivery for product in self.products), np.nan])

    @cached_property
    def is_open(self) -> Bools:
        """The days with any quote."""
        return np.asarray(np.isfinite(self.quotes).any(axis=1))

    @cached_property
    def previous_rows(self) -> Ints:
        """For each day, the last earlier one with any quote; -1 if there is none."""
        return np.append(-1, _last_marked(self.is_open[:, None])[:-1, 0])

    @cached_property
    def prices(self) -> Floats:
        """The last quote, while it is recent and the product trades."""
        latest, days = np.maximum(_last_marked(self.quotes > 0), 0), self.days[:, None]
        recent = days - self.days[latest] <= np.timedelta64(OLDEST_PRICE_DAYS, "D")
        return np.where(recent & (days <= self.expiries), np.take_along_axis(self.quotes, latest, 0), np.nan)

    @cached_property
    def news(self) -> Bools:
        """The quote repeats neither the one before nor the nearer month's."""
        firsts = np.array([p.first.number - 1 if p.kind == "month" else -1 for p in self.products] + [-1])
        nearer = self.quotes[:, self.columns("month", firsts)]
        before = self.on_previous_day(self.prices)
        return np.asarray((self.quotes > 0) & (self.quotes != before) & (self.quotes != nearer))

    @cached_property
    def stale(self) -> Bools:
        """There is no quote, or it repeats for the second day. One repeat can be chance."""
        repeats = ~self.news & (self.on_previous_day(self.news) != 1)
        return np.asarray(np.isnan(self.quotes) | repeats)

    @cached_property
    def moves(self) -> Floats:
        """Each product's return since the day before. NaN if either price is stale: no other stands in."""
        own = np.where(self.stale, np.nan, self.quotes)
        adjacent = self.days - self.days[self.previous_rows] <= np.timedelta64(LONGEST_STEP_DAYS, "D")
        return np.where(adjacent[:, None], own / self.on_previous_day(own) - 1, np.nan)

    @property
    def last_nodes(self) -> Ints:
        """The columns that span the curve on its last day."""
        return np.asarray(self.nodes[-1, self.nodes[-1] >= 0])

    @cached_property
    def nodes(self) -> Ints:
        """For each day, the columns that span the curve, and then -1s.

        They are the priced months, and each longer priced product that shorter ones do not cover.
        """
        priced = self.prices > 0
        spans = priced.copy()
        for kind, part in MADE_OF.items():
            own = [place for place, product in enumerate(self.products) if product.kind == kind]
            firsts = np.array([self.products[place].first.number for place in own], np.int64)
            starts = range(0, LENGTHS[kind], LENGTHS[part])
            spans[:, own] &= ~np.all([self._is_covered(priced, part, firsts + s) for s in starts], axis=0)
        order = np.argsort(~spans, axis=1, kind="stable")[:, : max(spans.sum(axis=1).max(), 1)]
        return np.where(np.take_along_axis(spans, order, 1), order, -1)

    def _is_covered(self, priced: Bools, kind: Kind, firsts: Ints) -> Bools:
        own = priced[:, self.columns(kind, firsts)]
        if kind == "month":
            return own
        months = [self._is_covered(priced, "month", firsts + start) for start in range(LENGTHS[kind])]
        return np.asarray(own | np.all(months, axis=0))

    def on_previous_day(self, values: np.ndarray) -> Floats:
        return np.where(self.previous_rows[:, None] < 0, np.nan, values[self.previous_rows])

    def columns(self, kind: Kind, firsts: Ints) -> Ints:
        """Of the products whose delivery starts in these months since 1970; -1 for one never quoted."""
        codes, wanted = self._codes, _code(firsts, LENGTHS[kind])
        found = codes[:-1].searchsorted(wanted)
        return np.where(codes[found] == wanted, found, -1)

    @cached_property
    def _codes(self) -> Ints:
        return np.array([*map(_sort_key, self.products), 0], np.int64)

    def legs_by_day(self, kind: Kind, firsts: Ints, rows: Ints, rolled: bool = False) -> tuple[Ints, Floats]:
        """Rows by legs: the nodes that make up each row's product, and their shares of its hours.

        They are its months, else its quarters, else its own quote. A row without any has only shares of zero.
        If `rolled`, the next product takes the place of one that has expired.
        """
        length = LENGTHS[kind]
        own = self.columns(kind, firsts + length * (rolled & (firsts < self._front_months[rows])))
        priced = self.prices[rows, own] > 0
        if kind == "month":
            return own[:, None], priced[:, None].astype(np.float64)
        part, hours = MADE_OF[kind], self._hours(kind, firsts)
        starts = [firsts + start for start in range(0, length, LENGTHS[part])]
        parts = [self.legs_by_day(part, start, rows, rolled) for start in starts]
        covered = np.all([shares.any(axis=1) for _, shares in parts], axis=0)
        weights = [covered * self._hours(part, start) / hours for start in starts]
        shares = [shares * weight[:, None] for (_, shares), weight in zip(parts, weights, strict=True)]
        return (
            np.column_stack([*(columns for columns, _ in parts), own]),
            np.column_stack([*shares, priced & ~covered]),
        )

    def _hours(self, kind: Kind, firsts: Ints) -> Ints:
        distinct, places = np.unique(firsts, return_inverse=True)
        products = (Product(Contract.from_number(first), kind) for first in distinct.tolist())
        return np.array([product.hours(self.hub) for product in products])[places]

    @cached_property
    def _front_months(self) -> Ints:
        """For each day, the first month that still trades."""
        nearest = self.days.astype("datetime64[M]").astype(np.int64) + 1
        months, places = np.unique(nearest, return_inverse=True)
        ends = [last_trading_day(Contract.from_number(month), self.hub) for month in months.tolist()]
        return np.asarray(nearest + (self.days > np.array(ends, "datetime64[D]")[places]))

    def legs(self, product: Product, row: int = -1, rolled: bool = False) -> dict[int, float]:
        """The nodes that make up a product on one day, and their shares. Without a price it has none."""
        first, rows = np.array([product.first.number]), np.array([row])
        (columns,), (shares,) = self.legs_by_day(product.kind, first, rows, rolled)
        found = dict[int, float]()
        for column, share in zip(columns[shares > 0].tolist(), shares[shares > 0].tolist(), strict=True):
            found[column] = found.get(column, 0.0) + share
        return found

    def price(self, product: Product, row: int = -1) -> Price:
        """Its own quote, unless that is stale and its legs' prices are newer. NaN if it has neither."""
        own = int(self.columns(product.kind, np.array(product.first.number)))
        offers = [
            Price(
                float(self.prices[row, list(legs)] @ list(legs.values())),
                "quote" if own in legs else self._longest_of(legs),
                bool(self.stale[row, list(legs)].any()),
                self.days[self._priced_rows[row, list(legs)].min()].item(),
            )
            for legs in ({own: 1.0} if self.prices[row, own] > 0 else {}, self.legs(product, row))
            if legs
        ]
        return max(offers, key=lambda offer: offer.day, default=Price(np.nan, "", True, date.min))

    def _longest_of(self, legs: dict[int, float]) -> str:
        return "months" if all(self.products[leg].kind == "month" for leg in legs) else "quarters"

    @cached_property
    def _priced_rows(self) -> Ints:
        first_quote = np.cumsum(self.quotes > 0, axis=0) == 1
        return _last_marked(self.news | (first_quote & (self.quotes > 0)))

    def returns(self, columns: Ints, start: Ints, end: Ints) -> Floats:
        """Of each column between two rows, for a past profit.

        A product that is stale or has expired moves in proportion to the nearest one that is quoted. Where no
        product's move is known, as when a front-month series changes contract, the return is NaN.
        """
        log_marks, blind_days = self._marks
        quoted = ~self.stale[start, columns] & ~self.stale[end, columns]
        change = np.expm1(log_marks[end, columns] - log_marks[start, columns])
        return np.where(quoted | (blind_days[start] == blind_days[end]), change, np.nan)

    @cached_property
    def _marks(self) -> tuple[Floats, Ints]:
        """The log prices that `returns` describes, and the count so far of days without a known move."""
        logs = np.log(np.where(self.stale, np.nan, self.quotes))
        own = logs - self.on_previous_day(logs)
        known = np.isfinite(own)
        nearer = _last_marked(known.T).T
        nearest = np.take_along_axis(own, np.where(nearer < 0, known.argmax(axis=1)[:, None], nearer), 1)
        drift = np.cumsum(np.nan_to_num(nearest), axis=0)
        latest = np.maximum(_last_marked(~self.stale), 0)
        blind = self.is_open & ~known.any(axis=1)
        return np.take_along_axis(logs - drift, latest, 0) + drift, np.cumsum(blind)


def _code(firsts: Ints, length: int) -> Ints:
    """Sorts products by their mid-delivery, and then by their length."""
    return (2 * firsts + length) * 16 + length


def _sort_key(product: Product) -> int:
    return int(_code(np.array(product.first.number), LENGTHS[product.kind]))


def _last_marked(marks: Bools) -> Ints:
    """Down each column, the last marked row so far; -1 before the first."""
    return np.maximum.accumulate(np.where(marks, np.arange(len(marks))[:, None], -1), axis=0)
