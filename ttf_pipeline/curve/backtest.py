"""Each book's risk as it would have been issued on every past day, beside three textbook methods."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.curve.model import SCENARIO_COUNT, CurveModel, quantiles_of
from ttf_pipeline.curve.peers import PEERS, Peers
from ttf_pipeline.curve.tenors import TenorBooks
from ttf_pipeline.lake.tables.curve import BACKTEST_LEVELS, RISK_BACKTEST, RISK_HORIZONS, SCENARIOS
from ttf_pipeline.market.positions import Holding

MODELS = (SCENARIOS, *PEERS)

_LEVELS = np.array(list(BACKTEST_LEVELS.values()))
_SERIES_AT_ONCE = 800
"""Books and nodes times days. Their scenarios then fit in the processor's cache."""


def backtest(books: Mapping[str, Sequence[Holding]], model: CurveModel) -> pl.DataFrame:
    """Rows of `risk_backtest`, on the days that every method has a figure and the profit is known."""
    if not books:
        return RISK_BACKTEST.empty()
    held, curves = TenorBooks.of(list(books.values()), model.curves), model.curves
    targets = curves.coming_days[:, RISK_HORIZONS]
    profits = np.stack([held.total(held.changes_ahead(horizon)) for horizon in RISK_HORIZONS])
    quantiles = limits(held, model)
    scored = np.isfinite(profits) & np.isfinite(quantiles).all(axis=(1, 4))
    wanted = np.broadcast_to(scored[:, None], quantiles.shape[:4]).transpose(3, 0, 1, 2)
    book, horizon, method, day = np.nonzero(wanted)
    columns = {
        "book": pl.Series(list(books)).gather(book),
        "model": pl.Series(MODELS).gather(method),
        "origin_date": curves.days[day],
        "target_date": targets[day, horizon],
        "horizon": np.array(RISK_HORIZONS, np.int32)[horizon],
        "profit_eur": profits[horizon, day, book],
    }
    columns |= {name: quantiles[horizon, method, day, book, n] for n, name in enumerate(BACKTEST_LEVELS)}
    return RISK_BACKTEST.conform(pl.DataFrame(columns))


def limits(books: TenorBooks, model: CurveModel) -> Floats:
    """Horizons by `MODELS` by days by books by levels: the quantiles of the profit. NaN is unknown."""
    hubs, peers = [hub for hub, _ in books.tenors], Peers(books, books.returns, model.precision)
    ready = np.reshape([model.is_ready(hub) for hub in hubs], books.prices.T.shape).astype(bool).T
    modelled = ~books.holds_any(~ready | np.isnan(books.prices))
    shares = {hub: books.node_shares(hub) for hub in dict.fromkeys(hubs)}
    found = np.full((len(RISK_HORIZONS), len(MODELS), *modelled.shape, len(_LEVELS)), np.nan)

    def fill(block: np.ndarray) -> None:
        one_day = peers.quantiles(block, books.mwh * np.nan_to_num(books.prices[block, None]), _LEVELS)
        profits = np.zeros((len(RISK_HORIZONS), len(block), len(books.mwh), SCENARIO_COUNT), model.precision)
        for hub, of_tenors in shares.items():
            if (used := np.flatnonzero(of_tenors[block].any(axis=(0, 1)))).size:
                mwh = (books.mwh @ of_tenors[block][:, :, used]).astype(model.precision)
                changes = model.changes(hub, block, np.tile(used, (len(block), 1)), RISK_HORIZONS)
                for of_horizon, change in zip(profits, changes, strict=True):
                    of_horizon += mwh @ change
        for place, horizon in enumerate(RISK_HORIZONS):
            found[place, 0, block] = quantiles_of(profits[place], _LEVELS)
            found[place, 1:, block] = np.sqrt(horizon) * one_day.swapaxes(0, 1)

    wanted = np.flatnonzero(modelled.any(axis=1))
    days_at_once = max(_SERIES_AT_ONCE // sum(books.mwh.shape), 1)
    # Most of the time goes into numpy's sorts, which let other threads run.
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(fill, (wanted[n : n + days_at_once] for n in range(0, len(wanted), days_at_once))))
    found[:, :, ~modelled] = np.nan
    return found
