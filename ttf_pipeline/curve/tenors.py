"""Books held at constant tenors: what is two months ahead today was two months ahead then."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints
from ttf_pipeline.curve.averages import lagged
from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.market.curve import Curve
from ttf_pipeline.market.curves import Curves
from ttf_pipeline.market.positions import Holding, net_by_key
from ttf_pipeline.market.products import LENGTHS, Product, Tenor


@dataclass(frozen=True, eq=False)
class TenorBooks:
    """Books by tenor. One that has expired, as M+1 has at a month's end, is held as the next product."""

    curves: Curves
    tenors: Sequence[tuple[Hub, Tenor]]
    mwh: Floats
    """The net volumes, as books by tenors."""

    @classmethod
    def of(cls, books: Sequence[Sequence[Holding]], curves: Curves) -> "TenorBooks":
        products, mwh = net_by_key([list(_volumes(book, curves)) for book in books])
        return cls(curves, [(hub, Tenor.of(product, curves.origin)) for hub, product in products], mwh)

    @cached_property
    def legs(self) -> list[tuple[Ints, Floats]]:
        """For each tenor, its legs' columns and weights, as days by legs."""
        months, legs = self.curves.days.astype("datetime64[M]").astype(np.int64), []
        for hub, tenor in self.tenors:
            todays_start, length = tenor.on(self.curves.origin).first.number, LENGTHS[tenor.kind]
            periods = (months - todays_start) // length
            starts = todays_start - (periods[-1] - periods) * length
            legs.append(self.curves[hub].legs_by_day(tenor.kind, starts, np.arange(len(months)), rolled=True))
        return legs

    @cached_property
    def prices(self) -> Floats:
        """The prices in EUR/MWh, as days by tenors, with NaN where there is none."""
        rows = np.arange(len(self.curves.days))
        return self._mean_over_legs(rows, lambda curve, columns: curve.prices[rows[:, None], columns])

    def price_changes(self, start: Ints, end: Ints) -> Floats:
        """Rows by tenors: how the price of what was held on each `start` had changed by its `end`."""
        first, last = start[:, None], end[:, None]
        changes = self._mean_over_legs(
            start, lambda curve, columns: curve.prices[first, columns] * curve.returns(columns, first, last)
        )
        return np.where(last < 0, np.nan, changes)

    @property
    def returns(self) -> Floats:
        """Days by tenors: the return up to that day, of what was held the day before."""
        rows, next_rows = (
            np.arange(len(self.prices)),
            self.curves.rows_of(self.curves.target_days_by_horizon[:, 1]),
        )
        return lagged(self.price_changes(rows, next_rows) / self.prices)

    def _mean_over_legs(self, rows: Ints, of_legs: Callable[[Curve, Ints], Floats]) -> Floats:
        """Rows by tenors: the weighted mean of a value of each tenor's legs."""
        values = np.empty((len(rows), len(self.tenors)))
        for index, ((hub, _), (columns, weights)) in enumerate(zip(self.tenors, self.legs, strict=True)):
            is_leg = weights[rows] > 0
            parts = np.where(is_leg, weights[rows] * of_legs(self.curves[hub], columns[rows]), 0.0)
            values[:, index] = np.where(is_leg.any(axis=1), parts.sum(axis=1), np.nan)
        return values

    def total(self, values: Floats) -> Floats:
        """Sum amounts per MWh (rows by tenors) over each book. A held tenor's NaN makes the book's NaN."""
        return np.where(self.holds_any(np.isnan(values)), np.nan, np.nan_to_num(values) @ self.mwh.T)

    def holds_any(self, marked: Bools) -> Bools:
        """Rows by books: whether the book holds any tenor that is `marked` in that row."""
        return np.asarray(marked.astype(np.float32) @ (self.mwh.T != 0).astype(np.float32) > 0)

    def node_weights(self, hub: Hub) -> Floats:
        """The weight of each of a market's nodes in each tenor, as days by tenors by slots."""
        curve, rows = self.curves[hub], np.arange(len(self.curves.days))[:, None]
        slots = np.zeros(curve.quotes.shape, np.int64)
        slots[rows, curve.nodes] = np.arange(curve.nodes.shape[1])
        by_slot = np.zeros((len(rows), len(self.tenors), curve.nodes.shape[1]))
        for index, ((tenor_hub, _), (columns, weights)) in enumerate(
            zip(self.tenors, self.legs, strict=True)
        ):
            if tenor_hub == hub:
                np.add.at(by_slot[:, index], (rows, slots[rows, columns]), weights)
        return by_slot


def _volumes(book: Sequence[Holding], curves: Curves) -> Iterator[tuple[tuple[Hub, Product], float]]:
    """Each product's MWh. A book of mixed kinds is held leg by leg, so that its hedges stay hedges."""
    is_mixed = len({held.product.kind for held in book}) > 1
    for held in book:
        if is_mixed and held.product.kind != "month":
            products = curves[held.hub].products
            yield from (((held.hub, products[leg]), held.mwh * share) for leg, share in held.legs.items())
        else:
            yield (held.hub, held.product), held.mwh
