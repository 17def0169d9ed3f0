"""Books held by tenor on every past day: what is two months ahead today was two months ahead then."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints
from ttf_pipeline.curve.averages import lagged
from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.market.curve import Curve
from ttf_pipeline.market.curves import Curves
from ttf_pipeline.market.positions import Holding, netted
from ttf_pipeline.market.products import LENGTHS, Product, Tenor


@dataclass(frozen=True, eq=False)
class TenorBooks:
    """A tenor that has expired, as M+1 has at a month's end, is held as the next product."""

    curves: Curves
    tenors: Sequence[tuple[Hub, Tenor]]
    mwh: Floats
    """Books by tenors."""

    @classmethod
    def of(cls, books: Sequence[Sequence[Holding]], curves: Curves) -> "TenorBooks":
        products, mwh = netted([list(_products(book, curves)) for book in books])
        return cls(curves, [(hub, Tenor.of(product, curves.origin)) for hub, product in products], mwh)

    @cached_property
    def legs(self) -> list[tuple[Ints, Floats]]:
        """For each tenor, as `Curve.legs_by_day` gives them."""
        months, found = self.curves.days.astype("datetime64[M]").astype(np.int64), []
        for hub, tenor in self.tenors:
            last, length = tenor.on(self.curves.origin).first.number, LENGTHS[tenor.kind]
            firsts = last - ((months[-1] - last) // length - (months - last) // length) * length
            found.append(
                self.curves[hub].legs_by_day(tenor.kind, firsts, np.arange(len(months)), rolled=True)
            )
        return found

    @cached_property
    def prices(self) -> Floats:
        """Days by tenors; NaN without a price."""
        rows = np.arange(len(self.curves.days))
        return self._of_tenors(rows, lambda curve, columns: curve.prices[rows[:, None], columns])

    def changes(self, start: Ints, end: Ints) -> Floats:
        """Rows by tenors: how the price of what was held on each `start` had changed by its `end`."""
        first, last = start[:, None], end[:, None]
        changes = self._of_tenors(
            start, lambda curve, columns: curve.prices[first, columns] * curve.returns(columns, first, last)
        )
        return np.where(last < 0, np.nan, changes)

    def changes_ahead(self, horizon: int) -> Floats:
        """From every day. NaN if the curves lack the day that many trading days later."""
        rows = np.arange(len(self.curves.days))
        return self.changes(rows, self.curves.rows_of(self.curves.coming_days[:, horizon]))

    @property
    def returns(self) -> Floats:
        """Days by tenors: the return up to that day, of what was held the day before."""
        return lagged(self.changes_ahead(1) / self.prices)

    def _of_tenors(self, rows: Ints, of_legs: Callable[[Curve, Ints], Floats]) -> Floats:
        values = np.empty((len(rows), len(self.tenors)))
        for place, ((hub, _), (columns, shares)) in enumerate(zip(self.tenors, self.legs, strict=True)):
            held = shares[rows] > 0
            parts = np.where(held, shares[rows] * of_legs(self.curves[hub], columns[rows]), 0.0)
            values[:, place] = np.where(held.any(axis=1), parts.sum(axis=1), np.nan)
        return values

    def total(self, values: Floats) -> Floats:
        """Rows by books, from an amount for one MWh of each tenor. NaN if that of a held tenor is."""
        return np.where(self.holds_any(np.isnan(values)), np.nan, np.nan_to_num(values) @ self.mwh.T)

    def holds_any(self, marked: Bools) -> Bools:
        """Rows by books, from rows by tenors."""
        return np.asarray(marked.astype(np.float32) @ (self.mwh.T != 0).astype(np.float32) > 0)

    def node_shares(self, hub: Hub) -> Floats:
        """Days by tenors by the slots of a market's nodes."""
        curve, rows = self.curves[hub], np.arange(len(self.curves.days))[:, None]
        slots = np.zeros(curve.quotes.shape, np.int64)
        slots[rows, curve.nodes] = np.arange(curve.nodes.shape[1])
        found = np.zeros((len(rows), len(self.tenors), curve.nodes.shape[1]))
        for place, ((own, _), (columns, shares)) in enumerate(zip(self.tenors, self.legs, strict=True)):
            if own == hub:
                np.add.at(found[:, place], (rows, slots[rows, columns]), shares)
        return found


def _products(book: Sequence[Holding], curves: Curves) -> Iterator[tuple[tuple[Hub, Product], float]]:
    """A book of mixed products is held leg by leg, so that its hedges stay hedges."""
    mixed = len({held.product.kind for held in book}) > 1
    for held in book:
        if mixed and held.product.kind != "month":
            products = curves[held.hub].products
            yield from (((held.hub, products[leg]), held.mwh * share) for leg, share in held.legs.items())
        else:
            yield (held.hub, held.product), held.mwh
