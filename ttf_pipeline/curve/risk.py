"""What each book can lose from today, and which positions that comes from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.curve.factors import FEWEST_MOVES, SUPPORT_DAYS
from ttf_pipeline.curve.model import PERCENTILES, SCENARIO_COUNT, CurveModel, quantiles_of
from ttf_pipeline.errors import RowsError
from ttf_pipeline.lake.tables.curve import BOOK_SERIES, RISK, RISK_HORIZONS, RISK_SHARES, SCENARIOS, TOTAL
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS, WALK_FORWARD
from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.market.curves import Curves
from ttf_pipeline.market.positions import Holding, distinct, holdings, netted_legs
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.settings import OTHER

SHORTFALL_SCENARIOS = round(0.025 * SCENARIO_COUNT)

_WELL_SUPPORTED_DAYS = 60
_PRODUCTS_NAMED = 6


@dataclass(frozen=True, eq=False)
class Desk:
    """All books on one day, and then their total."""

    model: CurveModel
    books: Mapping[str, Sequence[Holding]]
    notes: Sequence[str]
    row: int = -1
    """Of that day in the curves. Only `profits` and `value_at_risk` hold for another than the last."""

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
        """Those that hold something. The total of a single book would only repeat it."""
        held = {name: book for name, book in self.books.items() if book}
        return {name: book for name, book in held.items() if name != TOTAL or len(self.books) > 2}

    @cached_property
    def profits(self) -> dict[int, Floats]:
        """For each horizon, books by scenarios."""
        self._require_history()
        nodes, mwh = netted_legs(self.books.values())
        changes = {h: [self._changes(hub, h)[leg] for hub, leg in nodes] for h in RISK_HORIZONS}
        return {h: mwh @ np.reshape(changes[h], (-1, SCENARIO_COUNT)) for h in RISK_HORIZONS}

    @property
    def value_at_risk(self) -> dict[str, float]:
        """Each book's, at 99 % over one day."""
        return dict(
            zip(self.books, (0 - quantiles_of(self.profits[1], PERCENTILES[:1])[:, 0]).tolist(), strict=True)
        )

    @cached_property
    def risk(self) -> pl.DataFrame:
        frames, support = [], [min(map(self._support, book), default=None) for book in self.books.values()]
        for horizon, profits in self.profits.items():
            quantiles = pl.DataFrame(quantiles_of(profits, PERCENTILES), QUANTILE_COLUMNS, orient="row")
            frames.append(
                quantiles.with_row_index().with_columns(
                    book=pl.Series(list(self.books)),
                    origin_date=self.curves.origin,
                    horizon=horizon,
                    target_date=self.curves.coming_days[-1, horizon].item(),
                    var_95_eur=0 - pl.col("q05"),
                    var_99_eur=0 - pl.col("q01"),
                    es_975_eur=pl.Series(shortfall(profits)),
                    support_days=pl.Series(support, dtype=pl.Int64),
                )
            )
        return RISK.conform(pl.concat(frames).sort("index", "horizon"))

    @property
    def warnings(self) -> list[str]:
        """The notes on the positions, and on figures that rest mostly on the model's prior."""
        thin = [held for held in distinct(self.books[TOTAL]) if self._support(held) < _WELL_SUPPORTED_DAYS]
        if not thin:
            return list(self.notes)
        named = ", ".join(f"{held.name} ({self._support(held)})" for held in thin[:_PRODUCTS_NAMED])
        return [
            *self.notes,
            f"Few of the last {SUPPORT_DAYS} days have a real price change of {named}"
            f"{' and others' * (len(thin) > _PRODUCTS_NAMED)}. A cautious prior stands in for the rest, so "
            "the risk of a spread is rough. Add earlier prices of those contracts.",
        ]

    def shares(self) -> pl.DataFrame:
        """Each position's mean loss in its book's worst scenarios. They add up to the book's shortfall."""
        rows = []
        for place, (name, book) in enumerate(self.books.items()):
            for horizon, profits in self.profits.items():
                worst, whole = _worst(profits[place]), float(shortfall(profits[place]))
                losses = {
                    hub: {leg: -change[worst].mean() for leg, change in self._changes(hub, horizon).items()}
                    for hub in {held.hub for held in book}
                }
                for held in book:
                    of_one = sum(share * losses[held.hub][leg] for leg, share in held.legs.items())
                    part = held.mwh * of_one if whole else 0.0
                    facts = (held.row, held.hub, str(held.product), held.mwh, horizon, part)
                    rows.append(
                        (name, *facts, part / whole if whole else None, self.curves.origin, held.file)
                    )
        columns = {name: kind for name, kind in RISK_SHARES.dtypes.items() if name != "simulated"}
        return RISK_SHARES.conform(pl.DataFrame(rows, columns, orient="row"))

    def _changes(self, hub: Hub, horizon: int) -> dict[int, Floats]:
        """The scenarios of each node's price change, by its column."""
        nodes = self.curves[hub].nodes[self.row].tolist()
        return dict(zip(nodes, self.model.of_day(hub, self.row)[horizon - 1], strict=False))

    def _support(self, held: Holding) -> int:
        return self.model.factors(held.hub).support_of(held.legs)

    def _require_history(self) -> None:
        young = {
            hub for hub in {held.hub for held in self.books[TOTAL]} if not self.model.is_ready(hub)[self.row]
        }
        if held := [each for each in self.books[TOTAL] if each.hub in young]:
            cause = f"the risk of {{}} needs {FEWEST_MOVES} recent daily changes. Add earlier prices."
            raise RowsError(held[0].file, {each.row: cause.format(MARKETS[each.hub].label) for each in held})


def shortfall(profits: Floats) -> Floats:
    """The mean loss in the worst 2.5 % of the scenarios, which run along the last axis."""
    return np.asarray(0 - np.sort(profits)[..., :SHORTFALL_SCENARIOS].mean(axis=-1))


def _worst(profits: Floats) -> Ints:
    return np.argpartition(profits, SHORTFALL_SCENARIOS)[:SHORTFALL_SCENARIOS]


def as_forecasts(risk: pl.DataFrame) -> pl.DataFrame:
    """For the ledger, each book's profit is a series of its own."""
    series = pl.lit(BOOK_SERIES) + pl.col("book")
    fixed = {"regime": OTHER, "protocol": WALK_FORWARD, "model": SCENARIOS, "mean": 0.0}
    return risk.with_columns(series.alias("series"), *(pl.lit(v).alias(name) for name, v in fixed.items()))
