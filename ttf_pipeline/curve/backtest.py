"""Each book's risk as it would have been issued on every past day, beside three textbook methods."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.curve.model import SCENARIO_COUNT, CurveModel, quantiles_of
from ttf_pipeline.curve.peers import PEERS, Peers
from ttf_pipeline.curve.tenors import TenorBooks
from ttf_pipeline.lake.chunks import Chunk, Incremental
from ttf_pipeline.lake.keys import code_key, digest
from ttf_pipeline.lake.tables.curve import BACKTEST_LEVELS, RISK_BACKTEST, RISK_HORIZONS, SCENARIOS
from ttf_pipeline.market.positions import Holding

MODELS = (SCENARIOS, *PEERS)

_LEVELS = np.array(list(BACKTEST_LEVELS.values()))
_SERIES_AT_ONCE = 800
"""Books and nodes times days. Their scenarios then fit in the processor's cache."""

Books = Mapping[str, Sequence[Holding]]


class Replay:
    """Books held by tenor, with each method's quantiles of their profit on any of the past days."""

    def __init__(self, books: TenorBooks, model: CurveModel) -> None:
        self.books, self._model, hubs = books, model, [hub for hub, _ in books.tenors]
        ready = np.reshape([model.is_ready(hub) for hub in hubs], books.prices.T.shape).astype(bool).T
        self._modelled = ~books.holds_any(~ready | np.isnan(books.prices))
        self._peers = Peers(books, books.returns, model.precision)
        self._shares = {hub: books.node_shares(hub) for hub in dict.fromkeys(hubs)}
        self._months = model.curves.days.astype("datetime64[M]")

    def limits(self, rows: Ints) -> Floats:
        """Horizons by `MODELS` by rows by books by levels. NaN is unknown."""
        found = np.full(
            (len(RISK_HORIZONS), len(MODELS), len(rows), len(self.books.mwh), len(_LEVELS)), np.nan
        )
        wanted = np.flatnonzero(self._modelled[rows].any(axis=1))
        # No block spans two months, so a month's figures do not depend on which others are computed.
        months = np.split(wanted, np.flatnonzero(np.diff(self._months[rows[wanted]])) + 1)
        size = max(_SERIES_AT_ONCE // sum(self.books.mwh.shape), 1)
        blocks = [month[start : start + size] for month in months for start in range(0, len(month), size)]
        # Most of the time goes into numpy's sorts, which let other threads run.
        with ThreadPoolExecutor(2) as pool:
            for block, made in zip(blocks, pool.map(self._of_block, (rows[b] for b in blocks)), strict=True):
                found[:, :, block] = made
        found[:, :, ~self._modelled[rows]] = np.nan
        return found

    def _of_block(self, rows: Ints) -> Floats:
        books, precision = self.books, self._model.precision
        profits = np.zeros((len(RISK_HORIZONS), len(rows), len(books.mwh), SCENARIO_COUNT), precision)
        for hub, of_tenors in self._shares.items():
            if (used := np.flatnonzero(of_tenors[rows].any(axis=(0, 1)))).size:
                mwh = (books.mwh @ of_tenors[rows][:, :, used]).astype(precision)
                changes = self._model.changes(hub, rows, np.tile(used, (len(rows), 1)), RISK_HORIZONS)
                for of_horizon, change in zip(profits, changes, strict=True):
                    of_horizon += mwh @ change
        one_day = self._peers.quantiles(rows, books.mwh * np.nan_to_num(books.prices[rows, None]), _LEVELS)
        of_peers = np.multiply.outer(np.sqrt(RISK_HORIZONS), one_day)
        return np.concatenate([quantiles_of(profits, _LEVELS)[:, None], of_peers], axis=1)

    def table(self, names: Sequence[str], rows: Ints) -> pl.DataFrame:
        """Rows of `risk_backtest`, on the days that every method has a figure and the profit is known."""
        curves, books, quantiles = self.books.curves, self.books, self.limits(rows)
        targets = curves.coming_days[rows][:, RISK_HORIZONS]
        profits = np.stack([books.total(books.changes(rows, curves.rows_of(days))) for days in targets.T])
        scored = np.isfinite(profits) & np.isfinite(quantiles).all(axis=(1, 4))
        wanted = np.broadcast_to(scored[:, None], quantiles.shape[:4]).transpose(3, 0, 1, 2)
        book, horizon, method, day = np.nonzero(wanted)
        columns = {
            "book": pl.Series(names).gather(book),
            "model": pl.Series(MODELS).gather(method),
            "origin_date": curves.days[rows[day]],
            "target_date": targets[day, horizon],
            "horizon": np.array(RISK_HORIZONS, np.int32)[horizon],
            "profit_eur": profits[horizon, day, book],
        }
        columns |= {name: quantiles[horizon, method, day, book, n] for n, name in enumerate(BACKTEST_LEVELS)}
        return RISK_BACKTEST.conform(pl.DataFrame(columns))


def backtest(books: Books, model: CurveModel) -> pl.DataFrame:
    """All of `risk_backtest` at once."""
    replay = Replay(TenorBooks.of(list(books.values()), model.curves), model)
    return replay.table(list(books), np.arange(len(model.curves.days)))


def backtest_chunks(
    books: Books, model: CurveModel, history: pl.DataFrame, built: Incremental
) -> list[Chunk]:
    """A month is kept while the books stay the same, and `curve_history` up to the end of the next month."""
    if not books:
        return []
    held, month = TenorBooks.of(list(books.values()), model.curves), pl.col("date").dt.strftime("%Y-%m")
    replay, of_books = Replay(held, model), digest(code_key(), list(books), held.tenors, held.mwh.tobytes())
    hashes = history.select(pl.col("date").dt.month_start(), rows=history.hash_rows())
    sums = hashes.group_by("date").agg(pl.sum("rows")).sort("date").select(month, pl.col("rows").cum_sum())
    keys = {
        name: digest(of_books, sums["rows"][min(n + 1, sums.height - 1)])
        for n, name in enumerate(sums["date"])
    }
    months = np.datetime_as_string(model.curves.days, "M")

    def compute(periods: list[str]) -> pl.DataFrame:
        rows = replay.table(list(books), np.flatnonzero(np.isin(months, periods)))
        period = pl.col("origin_date").dt.month_start()
        starts = [np.datetime64(name, "D").item() for name in periods]
        return rows.with_columns(period=period.replace_strict(starts, periods, return_dtype=pl.String))

    return built.refreshed("", "", keys, compute)
