"""Each book's value at risk and expected shortfall, and each position's contribution to the latter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.curve.factors import MIN_FRONT_RETURNS, SUPPORT_DAYS
from ttf_pipeline.curve.model import SCENARIO_COUNT, CurveModel, scenario_quantiles
from ttf_pipeline.errors import RowsError
from ttf_pipeline.lake.tables.curve import BOOK_SERIES, RISK, RISK_HORIZONS, RISK_SHARES, SCENARIOS, TOTAL
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS, WALK_FORWARD
from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.market.curves import Curves
from ttf_pipeline.market.positions import Holding, distinct_products, holdings, net_by_node
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS
from ttf_pipeline.settings import OTHER

_VAR_LEVEL, _ES_LEVEL = 0.01, 0.025
SHORTFALL_SCENARIOS = round(_ES_LEVEL * SCENARIO_COUNT)
_MIN_SUPPORT_DAYS = 60
_MAX_NAMED_PRODUCTS = 6


@dataclass(frozen=True, eq=False)
class Desk:
    """The books of one day, with their total as the last."""

    model: CurveModel
    books: Mapping[str, Sequence[Holding]]
    notes: Sequence[str]
    row: int = -1
    """The day's row in the curves. For an earlier day, only `profits` and `value_at_risk` are valid."""

    @classmethod
    def of(
        cls, positions: pl.DataFrame, model: CurveModel, drop_expired: bool = True, row: int = -1
    ) -> "Desk":
        return cls(model, {TOTAL: []}, [], row).with_trades(positions, drop_expired)

    def with_trades(self, positions: pl.DataFrame, drop_expired: bool = False) -> "Desk":
        held, notes = holdings(positions, self.curves, drop_expired, self.row)
        books = {name: list(book) for name, book in self.books.items() if name != TOTAL}
        books |= {name: [] for name in positions["book"] if name not in books}
        for holding in held:
            books[holding.book].append(holding)
        return Desk(self.model, books | {TOTAL: [*self.books[TOTAL], *held]}, [*self.notes, *notes], self.row)

    @property
    def curves(self) -> Curves:
        return self.model.curves

    @property
    def distinct_books(self) -> dict[str, Sequence[Holding]]:
        """The books that hold something, without a total that would only repeat a single book."""
        held = {name: book for name, book in self.books.items() if book}
        return {name: book for name, book in held.items() if name != TOTAL or len(self.books) > 2}

    @cached_property
    def profits(self) -> dict[int, Floats]:
        """For each horizon, the profits in euros, as books by scenarios."""
        self._require_history()
        nodes, mwh = net_by_node(self.books.values())
        profits = {}
        for horizon in RISK_HORIZONS:
            changes = [self._price_changes(hub, horizon)[column] for hub, column in nodes]
            profits[horizon] = mwh @ np.reshape(changes, (-1, SCENARIO_COUNT))
        return profits

    @property
    def value_at_risk(self) -> dict[str, float]:
        """Each book's one-day 99 % value at risk, in euros."""
        losses = 0 - scenario_quantiles(self.profits[1], np.array([_VAR_LEVEL]))[:, 0]
        return dict(zip(self.books, losses.tolist(), strict=True))

    @cached_property
    def risk(self) -> pl.DataFrame:
        """Rows of `risk`. A loss is 0 less a profit, as a minus sign would give a flat book -0.0."""
        support = [min(map(self._support_days, book), default=None) for book in self.books.values()]
        frames = []
        for horizon, profits in self.profits.items():
            quantiles = scenario_quantiles(profits, QUANTILE_LEVELS)
            rows = pl.DataFrame(quantiles, QUANTILE_COLUMNS, orient="row").with_row_index()
            frames.append(
                rows.with_columns(
                    book=pl.Series(list(self.books)),
                    origin_date=self.curves.origin,
                    horizon=horizon,
                    target_date=self.curves.target_days_by_horizon[-1, horizon].item(),
                    var_95_eur=0 - pl.col("q05"),
                    var_99_eur=0 - pl.col("q01"),
                    es_975_eur=pl.Series(expected_shortfall(profits)),
                    support_days=pl.Series(support, dtype=pl.Int64),
                )
            )
        return RISK.conform(pl.concat(frames).sort("index", "horizon"))

    @property
    def warnings(self) -> list[str]:
        """The notes on the positions, and on figures that rest mostly on the model's prior."""
        support = {held.name: self._support_days(held) for held in distinct_products(self.books[TOTAL])}
        if not (thin := [f"{name} ({days})" for name, days in support.items() if days < _MIN_SUPPORT_DAYS]):
            return list(self.notes)
        named, others = (
            ", ".join(thin[:_MAX_NAMED_PRODUCTS]),
            " and others" if thin[_MAX_NAMED_PRODUCTS:] else "",
        )
        return [
            *self.notes,
            f"Few of the last {SUPPORT_DAYS} days have a real price change of {named}{others}. A cautious "
            "prior stands in for the rest, so the risk of a spread is rough. Add earlier prices of those "
            "contracts.",
        ]

    def shares(self) -> pl.DataFrame:
        """Rows of `risk_shares`: the Euler contributions, each position's mean loss in its book's tail."""
        rows = []
        for index, (name, book) in enumerate(self.books.items()):
            for horizon, profits in self.profits.items():
                tail = np.argpartition(profits[index], SHORTFALL_SCENARIOS)[:SHORTFALL_SCENARIOS]
                shortfall = float(expected_shortfall(profits[index]))
                tail_losses = {
                    (hub, column): -changes[tail].mean()
                    for hub in {held.hub for held in book}
                    for column, changes in self._price_changes(hub, horizon).items()
                }
                for held in book:
                    per_mwh = sum(weight * tail_losses[held.hub, leg] for leg, weight in held.legs.items())
                    loss = held.mwh * per_mwh if shortfall else 0.0
                    share = loss / shortfall if shortfall else None
                    position = (name, held.row, held.hub, str(held.product), held.mwh)
                    rows.append((*position, horizon, loss, share, self.curves.origin, held.file))
        columns = {name: kind for name, kind in RISK_SHARES.dtypes.items() if name != "simulated"}
        return RISK_SHARES.conform(pl.DataFrame(rows, columns, orient="row"))

    def _price_changes(self, hub: Hub, horizon: int) -> dict[int, Floats]:
        """The scenarios of each node's price change, by its column."""
        nodes = self.curves[hub].nodes[self.row].tolist()
        return dict(zip(nodes, self.model.price_changes_on(hub, self.row)[horizon - 1], strict=False))

    def _support_days(self, held: Holding) -> int:
        return self.model.factors(held.hub).support_days(held.legs)

    def _require_history(self) -> None:
        book = self.books[TOTAL]
        is_ready = {hub: self.model.is_ready(hub)[self.row] for hub in {held.hub for held in book}}
        if refused := [held for held in book if not is_ready[held.hub]]:
            cause = f"needs {MIN_FRONT_RETURNS} recent daily changes. Add earlier prices."
            causes = {held.row: f"the risk of {MARKETS[held.hub].label} {cause}" for held in refused}
            raise RowsError(refused[0].file, causes)


def expected_shortfall(profits: Floats) -> Floats:
    """The mean loss in the worst 2.5 % of the scenarios, which run along the last axis."""
    return np.asarray(0 - np.sort(profits)[..., :SHORTFALL_SCENARIOS].mean(axis=-1))


def as_forecasts(risk: pl.DataFrame) -> pl.DataFrame:
    """Rows of `risk` as forecasts for the ledger, where each book's profit is a series."""
    series = pl.lit(BOOK_SERIES) + pl.col("book")
    fixed = {"regime": OTHER, "protocol": WALK_FORWARD, "model": SCENARIOS, "mean": 0.0}
    return risk.with_columns(series.alias("series"), *(pl.lit(v).alias(name) for name, v in fixed.items()))
