"""Stress tests: each book's profit under historical replays and hypothetical shifts."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.curve.tenors import TenorBooks
from ttf_pipeline.errors import MissingInputError, UserError
from ttf_pipeline.lake.tables.curve import RISK_WORST_DAYS, STRESS
from ttf_pipeline.market.calendar import LONGEST_STEP_DAYS, Hub
from ttf_pipeline.market.curve import Curve
from ttf_pipeline.market.curves import Curves
from ttf_pipeline.market.positions import Holding, net_by_node, parse_product_option
from ttf_pipeline.market.products import Product, delivery_hours
from ttf_pipeline.markets import MARKETS

DEFAULT_SHIFTS = ("+20%", "-20%", "+50%", "-50%")
DEFAULT_REPLAYS = (
    "2021-12-22..2021-12-31",  # LNG cargoes turn toward Europe.
    "2022-02-24",  # Russia invades Ukraine.
    "2022-08-29..2022-08-31",  # The fall from the record.
    "2023-08-09",  # Strikes threaten Australian LNG.
    "2025-04-03..2025-04-09",  # American tariffs.
)

_WORST_DAYS = 5
_SHIFT = re.compile(
    r"(?:(?P<target>[^=]+)=)?\s*(?P<amount>[+-]?[0-9]{1,6}(?:\.[0-9]+)?)\s*(?P<percent>%?)\s*"
)


@dataclass(frozen=True, eq=False)
class Stress:
    books: Mapping[str, Sequence[Holding]]
    curves: Curves

    def table(
        self, replays: Iterable[str], shifts: Iterable[str], with_defaults: bool
    ) -> tuple[pl.DataFrame, list[str]]:
        """Rows of `stress`, and notes. A default replay that the prices do not reach is left out."""
        profits, notes = dict[str, Floats](), list[str]()
        for text in DEFAULT_REPLAYS if with_defaults else ():
            with suppress(MissingInputError):
                profit, caveats = self.replay(text)
                if not caveats:
                    profits[f"replay {text}"] = profit
        for text in replays:
            profits[f"replay {text}"], caveats = self.replay(text)
            notes += [f"In the replay of {text}, {caveat}." for caveat in caveats]
        for text in (*DEFAULT_SHIFTS, *shifts) if with_defaults else shifts:
            profits[f"shift {text}"] = self.shift(text)
        rows = [
            (book, name, profit[index] + 0.0, self.curves.origin)
            for index, book in enumerate(self.books)
            for name, profit in profits.items()
        ]
        return STRESS.conform(pl.DataFrame(rows, STRESS.dtypes.names()[:4], orient="row")), notes

    @cached_property
    def _by_tenor(self) -> TenorBooks:
        return TenorBooks.of(list(self.books.values()), self.curves)

    def replay(self, text: str) -> tuple[Floats, list[str]]:
        """Each book's profit if each tenor moves as it did over a day or `FIRST..LAST`, and any caveat."""
        books, (start, end) = self._by_tenor, self._start_and_end(text)
        returns, proxied = (books.price_changes(start, end) / books.prices[start])[0], []
        for index in np.flatnonzero(np.isnan(returns)).tolist():
            hub, tenor = books.tenors[index]
            product = tenor.on(self.curves.days[start[0]].item())
            returns[index] = _proxy_return(self.curves[hub], product, start, end, text)
            proxied.append(f"{MARKETS[hub].label} {tenor}")
        caveat = f"{', '.join(proxied)} had no price, and moved as the nearest product that had"
        return books.mwh @ (books.prices[-1] * returns), [caveat] if proxied else []

    def _start_and_end(self, text: str) -> tuple[Ints, Ints]:
        """The rows of the close before a replay's first day, and of its last close."""
        first, last = _parse_period(text)
        days = self.curves.days.tolist()
        start, end = bisect_left(days, first) - 1, bisect_right(days, last) - 1
        is_covered = 0 <= start < end and last <= days[-1]
        if not is_covered or max(days[start + 1] - days[start], last - days[end]).days > LONGEST_STEP_DAYS:
            raise MissingInputError(
                f"There is no move of {text} to replay: it needs prices of then, and of the trading day "
                f"before. The lake's run from {days[0]} to {days[-1]}."
            )
        return np.array([start]), np.array([end])

    def shift(self, text: str) -> Floats:
        """Each book's profit under shifts, which add up if joined by "and". No price falls under zero."""
        nodes, mwh = net_by_node(self.books.values())
        prices = np.array([self.curves[hub].prices[-1, column] for hub, column in nodes])
        changes = np.zeros(len(nodes))
        for part in text.split(" and "):
            if not (match := _SHIFT.fullmatch(part)):
                raise UserError(f"'{part}' is no shift. Write 20%, -5, nbp=10% or 2026-WIN=+3.")
            shares = self._shifted_shares((match["target"] or "").strip(), nodes)
            changes += shares * float(match["amount"]) * (prices / 100 if match["percent"] else 1)
        return np.asarray(mwh @ np.maximum(changes, -prices))

    def _shifted_shares(self, target: str, nodes: Sequence[tuple[Hub, int]]) -> Floats:
        """The share of each node's delivery hours that a shift of this market, product or all reaches."""
        if not target or target.lower() in MARKETS:
            return np.array([target.lower() in ("", hub) for hub, _ in nodes], np.float64)
        market, shifted = parse_product_option(target, self.curves)
        products = [self.curves[hub].products[column] for hub, column in nodes]
        return np.array(
            [
                sum(delivery_hours(m, hub) for m in own.months if hub == market and m in shifted.months)
                / own.hours(hub)
                for (hub, _), own in zip(nodes, products, strict=True)
            ]
        )

    def worst_days(self) -> pl.DataFrame:
        """Rows of `risk_worst_days`: the replays of single days that cost most."""
        books, days = self._by_tenor, self.curves.days
        start = np.flatnonzero(np.diff(days) <= np.timedelta64(LONGEST_STEP_DAYS, "D"))
        changes = books.price_changes(start, start + 1)
        losses_now = -books.total(changes / books.prices[start] * books.prices[-1])
        rows = [
            (book, days[start[row] + 1].item(), now[row], then[row], self.curves.origin)
            for book, now, then in zip(self.books, losses_now.T, -books.total(changes).T, strict=True)
            for row in np.argsort(-now)[:_WORST_DAYS]
            if now[row] > 0
        ]
        return RISK_WORST_DAYS.conform(pl.DataFrame(rows, RISK_WORST_DAYS.dtypes.names()[:5], orient="row"))


def _parse_period(text: str) -> tuple[date, date]:
    with suppress(ValueError):
        days = [date.fromisoformat(day.strip()) for day in text.split("..", 1)]
        if days[0] <= days[-1]:
            return days[0], days[-1]
    raise UserError(f"'{text}' is no day or stretch. Write 2022-02-24, or 2022-08-29..2022-08-31.")


def _proxy_return(curve: Curve, product: Product, start: Ints, end: Ints, text: str) -> float:
    """The return of the node with a known one whose delivery is nearest to this product's."""
    nodes = curve.nodes[start[0]]
    returns = curve.returns(nodes, start, end)
    distances = np.abs(curve.mid_deliveries[nodes] - product.mid_delivery)
    distances[np.isnan(returns)] = np.nan
    if np.isnan(distances).all():
        raise MissingInputError(
            f"No contract of {MARKETS[curve.hub].label} has a known move over {text}. "
            f"Add its prices of then with `ttf add {curve.hub} FILE`."
        )
    return float(returns[np.nanargmin(distances)])
