"""Each book's risk as it would have been issued on every past day, beside three textbook methods."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.curve.model import SCENARIO_COUNT, CurveModel, scenario_quantiles
from ttf_pipeline.curve.peers import PEERS, Peers
from ttf_pipeline.curve.tenors import TenorBooks
from ttf_pipeline.lake.chunks import Chunk, Incremental
from ttf_pipeline.lake.keys import code_key, digest
from ttf_pipeline.lake.tables.curve import BACKTEST_LEVELS, RISK_BACKTEST, RISK_HORIZONS, SCENARIOS
from ttf_pipeline.market.positions import Holding

MODELS = (SCENARIOS, *PEERS)

_LEVELS = np.array(list(BACKTEST_LEVELS.values()))
_BLOCK_SIZE = 800
"""A block's days times its books and tenors. The scenarios of so many fit in the processor's cache."""
_SORTING_THREADS = 2
"""The threads that compute blocks. Most of their time goes into numpy's sorts, which release the GIL."""

Books = Mapping[str, Sequence[Holding]]


class RiskBacktest:
    """Books held at constant tenors, with each model's quantiles of their profit on any past day."""

    def __init__(self, books: TenorBooks, model: CurveModel) -> None:
        self._books, self._model, hubs = books, model, [hub for hub, _ in books.tenors]
        is_ready = np.reshape([model.is_ready(hub) for hub in hubs], books.prices.T.shape).astype(bool).T
        self._has_model = ~books.holds_any(~is_ready | np.isnan(books.prices))
        self._peers = Peers(books, books.returns, model.precision)
        self._node_weights = {hub: books.node_weights(hub) for hub in dict.fromkeys(hubs)}
        self._months = model.curves.days.astype("datetime64[M]")

    def quantiles(self, rows: Ints) -> Floats:
        """The profit's quantiles in euros, as horizons by `MODELS` by rows by books by levels, or NaN."""
        shape = (len(RISK_HORIZONS), len(MODELS), len(rows), len(self._books.mwh), len(_LEVELS))
        quantiles, modelled = np.full(shape, np.nan), np.flatnonzero(self._has_model[rows].any(axis=1))
        # No block spans two months, so a month's figures do not depend on which others are computed.
        months = np.split(modelled, np.flatnonzero(np.diff(self._months[rows[modelled]])) + 1)
        days = max(_BLOCK_SIZE // sum(self._books.mwh.shape), 1)
        blocks = [month[start : start + days] for month in months for start in range(0, len(month), days)]
        with ThreadPoolExecutor(_SORTING_THREADS) as pool:
            results = pool.map(self._block_quantiles, (rows[block] for block in blocks))
            for block, result in zip(blocks, results, strict=True):
                quantiles[:, :, block] = result
        quantiles[:, :, ~self._has_model[rows]] = np.nan
        return quantiles

    def _block_quantiles(self, rows: Ints) -> Floats:
        books, precision = self._books, self._model.precision
        profits = np.zeros((len(RISK_HORIZONS), len(rows), len(books.mwh), SCENARIO_COUNT), precision)
        for hub, weights in self._node_weights.items():
            if (slots := np.flatnonzero(weights[rows].any(axis=(0, 1)))).size:
                mwh = (books.mwh @ weights[rows][:, :, slots]).astype(precision)
                changes = self._model.price_changes(hub, rows, np.tile(slots, (len(rows), 1)), RISK_HORIZONS)
                for profit, change in zip(profits, changes, strict=True):
                    profit += mwh @ change
        one_day = self._peers.quantiles(rows, books.mwh * np.nan_to_num(books.prices[rows, None]), _LEVELS)
        of_peers = np.multiply.outer(np.sqrt(RISK_HORIZONS), one_day)
        return np.concatenate([scenario_quantiles(profits, _LEVELS)[:, None], of_peers], axis=1)

    def table(self, names: Sequence[str], rows: Ints) -> pl.DataFrame:
        """Rows of `risk_backtest`, on the days that every model has quantiles and the profit is known."""
        curves, books, quantiles = self._books.curves, self._books, self.quantiles(rows)
        targets = curves.target_days_by_horizon[rows][:, RISK_HORIZONS]
        profits = np.stack([books.total(books.price_changes(rows, curves.rows_of(end))) for end in targets.T])
        is_scored = np.isfinite(profits) & np.isfinite(quantiles).all(axis=(1, 4))
        books_first = np.broadcast_to(is_scored[:, None], quantiles.shape[:4]).transpose(3, 0, 1, 2)
        book, horizon, model, day = np.nonzero(books_first)
        columns = {
            "book": pl.Series(names).gather(book),
            "model": pl.Series(MODELS).gather(model),
            "origin_date": curves.days[rows[day]],
            "target_date": targets[day, horizon],
            "horizon": np.array(RISK_HORIZONS, np.int32)[horizon],
            "profit_eur": profits[horizon, day, book],
        }
        columns |= {name: quantiles[horizon, model, day, book, n] for n, name in enumerate(BACKTEST_LEVELS)}
        return RISK_BACKTEST.conform(pl.DataFrame(columns))


def backtest(books: Books, model: CurveModel) -> pl.DataFrame:
    """All rows of `risk_backtest`."""
    by_tenor = TenorBooks.of(list(books.values()), model.curves)
    return RiskBacktest(by_tenor, model).table(list(books), np.arange(len(model.curves.days)))


def backtest_chunks(
    books: Books, model: CurveModel, history: pl.DataFrame, built: Incremental
) -> list[Chunk]:
    """`risk_backtest` by month. A stored month holds while the books do, and the prices to the next's end."""
    if not books:
        return []
    by_tenor = TenorBooks.of(list(books.values()), model.curves)
    books_key = digest(code_key(), list(books), by_tenor.tenors, by_tenor.mwh.tobytes())
    hashes = history.select(pl.col("date").dt.month_start(), key=history.hash_rows())
    to_next_month = pl.col("key").cum_sum().shift(-1).fill_null(pl.sum("key"))
    monthly = hashes.group_by("date").agg(pl.sum("key")).sort("date").with_columns(to_next_month)
    keys = {f"{month:%Y-%m}": digest(books_key, key) for month, key in monthly.rows()}
    risk, months = RiskBacktest(by_tenor, model), np.datetime_as_string(model.curves.days, "M")

    def compute(periods: list[str]) -> pl.DataFrame:
        rows = risk.table(list(books), np.flatnonzero(np.isin(months, periods)))
        month = pl.col("origin_date").dt.month_start()
        starts = [np.datetime64(period, "D").item() for period in periods]
        return rows.with_columns(period=month.replace_strict(starts, periods, return_dtype=pl.String))

    return built.refresh_chunks("", "", keys, compute)
