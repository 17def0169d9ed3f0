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

CASCADES_INTO: dict[Kind, Kind] = {"quarter": "month", "season": "quarter", "year": "quarter"}
"""The kind of product that each longer kind cascades into."""


class Price(NamedTuple):
    value: float
    priced_from: str
    """`quote` for the product's own, else `months` or `quarters` for its legs'."""
    stale: bool
    day: date
    """The day on which the quote, or the oldest of the legs' quotes, was last updated."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A market's quotes in EUR/MWh. Arrays are days by products, which are sorted by mid-delivery.

    The last column belongs to no product and has no price, so that the index -1 can stand for none.
    """

    hub: Hub
    days: Times
    products: list[Product]
    quotes: Floats
    """Each day's close of each product; NaN if it was not quoted or has expired."""

    @classmethod
    def of(cls, hub: Hub, history: pl.DataFrame, days: pl.Series) -> "Curve":
        """Build the curve on `days` from this market's rows of `curve_history`."""
        rows = history.filter(pl.col("date").is_in(days.implode()))
        products = sorted(map(Product.from_text, rows["product"].unique()), key=_sort_key)
        column_of = {str(product): column for column, product in enumerate(products)}
        columns = rows["product"].replace_strict(column_of, return_dtype=pl.Int64).to_numpy()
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
        """The middle of each product's delivery, in months since January 1970."""
        return np.array([*(product.mid_delivery for product in self.products), np.nan])

    @cached_property
    def is_open(self) -> Bools:
        """For each day, whether any product is quoted."""
        return np.asarray(np.isfinite(self.quotes).any(axis=1))

    @cached_property
    def previous_rows(self) -> Ints:
        """For each day, the row of the last earlier day with any quote; -1 if there is none."""
        return np.append(-1, _last_true_rows(self.is_open[:, None])[:-1, 0])

    @cached_property
    def prices(self) -> Floats:
        """The quotes, carried forward for up to OLDEST_PRICE_DAYS while the product trades; else NaN."""
        latest, days = np.maximum(_last_true_rows(self.quotes > 0), 0), self.days[:, None]
        recent = days - self.days[latest] <= np.timedelta64(OLDEST_PRICE_DAYS, "D")
        return np.where(recent & (days <= self.expiries), np.take_along_axis(self.quotes, latest, 0), np.nan)

    @cached_property
    def _is_updated(self) -> Bools:
        """Whether each quote is new: equal to neither the previous day's price nor the nearer month's."""
        nearer_months = [p.first.number - 1 if p.kind == "month" else -1 for p in self.products]
        nearer = self.quotes[:, self.columns("month", np.array([*nearer_months, -1]))]
        previous = self._on_previous_day(self.prices)
        return np.asarray((self.quotes > 0) & (self.quotes != previous) & (self.quotes != nearer))

    @cached_property
    def stale(self) -> Bools:
        """Whether each quote is missing, or repeats for a second day. A single repeat can be chance."""
        repeats = ~self._is_updated & (self._on_previous_day(self._is_updated) != 1)
        return np.asarray(np.isnan(self.quotes) | repeats)

    @cached_property
    def daily_returns(self) -> Floats:
        """Each product's simple return since the previous day; NaN if a quote is stale, or across a hole."""
        fresh = np.where(self.stale, np.nan, self.quotes)
        adjacent = self.days - self.days[self.previous_rows] <= np.timedelta64(LONGEST_STEP_DAYS, "D")
        return np.where(adjacent[:, None], fresh / self._on_previous_day(fresh) - 1, np.nan)

    @property
    def last_nodes(self) -> Ints:
        """The columns that span the curve on its last day."""
        return np.asarray(self.nodes[-1, self.nodes[-1] >= 0])

    @cached_property
    def nodes(self) -> Ints:
        """For each day, the columns that span the curve, padded with -1.

        The nodes are the priced months, and each longer priced product that shorter ones do not cover.
        """
        priced = self.prices > 0
        is_node = priced.copy()
        for kind, part in CASCADES_INTO.items():
            columns = [column for column, product in enumerate(self.products) if product.kind == kind]
            firsts = np.array([self.products[column].first.number for column in columns], np.int64)
            offsets = range(0, LENGTHS[kind], LENGTHS[part])
            parts_covered = [self._is_covered(priced, part, firsts + offset) for offset in offsets]
            is_node[:, columns] &= ~np.all(parts_covered, axis=0)
        order = np.argsort(~is_node, axis=1, kind="stable")[:, : max(is_node.sum(axis=1).max(), 1)]
        return np.where(np.take_along_axis(is_node, order, 1), order, -1)

    def _is_covered(self, priced: Bools, kind: Kind, firsts: Ints) -> Bools:
        """Whether a product has a price itself or in all its months, as days by `firsts`."""
        has_own_price = priced[:, self.columns(kind, firsts)]
        if kind == "month":
            return has_own_price
        months = [self._is_covered(priced, "month", firsts + offset) for offset in range(LENGTHS[kind])]
        return np.asarray(has_own_price | np.all(months, axis=0))

    def _on_previous_day(self, values: np.ndarray) -> Floats:
        return np.where(self.previous_rows[:, None] < 0, np.nan, values[self.previous_rows])

    def columns(self, kind: Kind, firsts: Ints) -> Ints:
        """The columns of the products that start in `firsts`, in months since 1970; -1 if never quoted."""
        keys, wanted = self._column_keys, _sort_keys(firsts, LENGTHS[kind])
        found = keys[:-1].searchsorted(wanted)
        return np.where(keys[found] == wanted, found, -1)

    @cached_property
    def _column_keys(self) -> Ints:
        return np.array([*map(_sort_key, self.products), 0], np.int64)

    def legs_by_day(self, kind: Kind, firsts: Ints, rows: Ints, rolled: bool = False) -> tuple[Ints, Floats]:
        """The columns and weights, both rows by legs, that replicate the product `firsts[i]` on `rows[i]`.

        The legs are the product's months, else its quarters, else its own quote, weighted by delivery hours.
        An unpriced product has zero weights. If `rolled`, the next product replaces one that has expired.
        """
        length = LENGTHS[kind]
        rolls = rolled & (firsts < self._front_months[rows])
        own_columns = self.columns(kind, firsts + length * rolls)
        has_own_price = self.prices[rows, own_columns] > 0
        if kind == "month":
            return own_columns[:, None], has_own_price[:, None].astype(np.float64)
        part, hours = CASCADES_INTO[kind], self._hours(kind, firsts)
        columns, weights = [], []
        for offset in range(0, length, LENGTHS[part]):
            part_columns, part_weights = self.legs_by_day(part, firsts + offset, rows, rolled)
            columns.append(part_columns)
            weights.append(part_weights * (self._hours(part, firsts + offset) / hours)[:, None])
        covered = np.all([part_weights.any(axis=1) for part_weights in weights], axis=0)
        return (
            np.column_stack([*columns, own_columns]),
            np.column_stack([np.hstack(weights) * covered[:, None], has_own_price & ~covered]),
        )

    def _hours(self, kind: Kind, firsts: Ints) -> Ints:
        distinct, places = np.unique(firsts, return_inverse=True)
        products = (Product(Contract.from_number(first), kind) for first in distinct.tolist())
        return np.array([product.hours(self.hub) for product in products])[places]

    @cached_property
    def _front_months(self) -> Ints:
        """For each day, the first month that still trades, in months since 1970."""
        nearest = self.days.astype("datetime64[M]").astype(np.int64) + 1
        months, places = np.unique(nearest, return_inverse=True)
        ends = [last_trading_day(Contract.from_number(month), self.hub) for month in months.tolist()]
        return np.asarray(nearest + (self.days > np.array(ends, "datetime64[D]")[places]))

    def legs(self, product: Product, row: int = -1, rolled: bool = False) -> dict[int, float]:
        """The weight of each column that replicates a product on one day; empty if it has no price."""
        first, rows = np.array([product.first.number]), np.array([row])
        (columns,), (shares,) = self.legs_by_day(product.kind, first, rows, rolled)
        found = dict[int, float]()
        for column, share in zip(columns[shares > 0].tolist(), shares[shares > 0].tolist(), strict=True):
            found[column] = found.get(column, 0.0) + share
        return found

    def price(self, product: Product, row: int = -1) -> Price:
        """A product's own quote, or its legs' weighted price if that is newer. NaN if it has neither."""
        own = int(self.columns(product.kind, np.array(product.first.number)))
        own_quote = {own: 1.0} if self.prices[row, own] > 0 else {}
        candidates = [
            Price(
                value=float(self.prices[row, list(legs)] @ list(legs.values())),
                priced_from="quote" if own in legs else self._kind_of_legs(legs),
                stale=bool(self.stale[row, list(legs)].any()),
                day=self.days[self._last_update_rows[row, list(legs)].min()].item(),
            )
            for legs in (own_quote, self.legs(product, row))
            if legs
        ]
        return max(candidates, key=lambda price: price.day, default=Price(np.nan, "", True, date.min))

    def _kind_of_legs(self, legs: dict[int, float]) -> str:
        return "months" if all(self.products[leg].kind == "month" for leg in legs) else "quarters"

    @cached_property
    def _last_update_rows(self) -> Ints:
        is_first_quote = (self.quotes > 0) & (np.cumsum(self.quotes > 0, axis=0) == 1)
        return _last_true_rows(self._is_updated | is_first_quote)

    def returns(self, columns: Ints, start: Ints, end: Ints) -> Floats:
        """The simple return of each column from row `start` to row `end`, for a historical profit.

        A stale or expired product takes the return of the nearest quoted one as a proxy. Across a day without
        any known return, as when a front-month series changes contract, a proxied return is NaN.
        """
        log_marks, unknown_days = self._proxy_marks
        quoted = ~self.stale[start, columns] & ~self.stale[end, columns]
        change = np.expm1(log_marks[end, columns] - log_marks[start, columns])
        return np.where(quoted | (unknown_days[start] == unknown_days[end]), change, np.nan)

    @cached_property
    def _proxy_marks(self) -> tuple[Floats, Ints]:
        """Log prices, with stale ones moved by their proxy, and the running count of days with no return."""
        log_prices = np.log(np.where(self.stale, np.nan, self.quotes))
        log_returns = log_prices - self._on_previous_day(log_prices)
        known = np.isfinite(log_returns)
        # The proxy is the closest product towards the front that has a return, else the first that has one.
        nearer = _last_true_rows(known.T).T
        proxies = np.where(nearer < 0, known.argmax(axis=1)[:, None], nearer)
        proxy_path = np.cumsum(np.nan_to_num(np.take_along_axis(log_returns, proxies, 1)), axis=0)
        last_fresh = np.maximum(_last_true_rows(~self.stale), 0)
        log_marks = np.take_along_axis(log_prices - proxy_path, last_fresh, 0) + proxy_path
        return log_marks, np.cumsum(self.is_open & ~known.any(axis=1))


def _sort_keys(firsts: Ints, length: int) -> Ints:
    """Integers that sort products by mid-delivery, in half months, and then by length."""
    return (2 * firsts + length) * (LENGTHS["year"] + 1) + length


def _sort_key(product: Product) -> int:
    return int(_sort_keys(np.array(product.first.number), LENGTHS[product.kind]))


def _last_true_rows(mask: Bools) -> Ints:
    """For each cell, the last row so far in which its column is true; -1 before the first."""
    return np.maximum.accumulate(np.where(mask, np.arange(len(mask))[:, None], -1), axis=0)
