"""Each book's risk as it would have been issued on every past day, beside three textbook methods."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from statistics import NormalDist

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.curve.covariance import sizes
from ttf_pipeline.curve.replay import Replay, past_profits, row_quantiles
from ttf_pipeline.lake.tables.curve import BACKTEST_LEVELS, RISK_BACKTEST, RISK_HORIZONS, SCENARIOS
from ttf_pipeline.market.curve import Curve
from ttf_pipeline.market.positions import Holding

_LEVELS = np.array(list(BACKTEST_LEVELS.values()))
_HISTORICAL_DAYS, _FILTERED_DAYS, _FEWEST_DAYS = 250, 500, 60
_RISKMETRICS_MEMORY = 0.94


def backtest(books: Mapping[str, Sequence[Holding]], curve: Curve) -> pl.DataFrame:
    """Rows of `risk_backtest`, on the days that every method has a figure and the profit is known."""
    # Most of the time goes into numpy's sorts, which let other threads run.
    with ThreadPoolExecutor(2) as pool:
        made = pool.map(limits, [Replay.of(book, curve) for book in books.values()])
    frames = [frame.with_columns(book=pl.lit(name)) for name, frame in zip(books, made, strict=True)]
    return RISK_BACKTEST.conform(pl.concat(frames).drop_nans()) if frames else RISK_BACKTEST.empty()


def limits(replay: Replay) -> pl.DataFrame:
    """Every method's quantiles from every day, with the profit that followed. NaN is unknown."""
    peers, frames = _peers(replay), []
    for horizon in RISK_HORIZONS:
        models = {SCENARIOS: replay.quantiles(horizon, _LEVELS)}
        models |= {name: one_day * np.sqrt(horizon) for name, one_day in peers.items()}
        shared = np.isfinite(list(models.values())).all(axis=(0, 2))
        days, profits = replay.curve.coming_days[replay.rows[shared]], replay.profits(horizon)[shared]
        steps = pl.DataFrame({"origin_date": days[:, 0].copy(), "target_date": days[:, horizon].copy()})
        frames += [
            steps.with_columns(
                model=pl.lit(model),
                horizon=horizon,
                profit_eur=profits,
                **dict(zip(BACKTEST_LEVELS, quantiles[shared].T, strict=True)),
            )
            for model, quantiles in models.items()
        ]
    return pl.concat(frames)


def _peers(replay: Replay) -> dict[str, Floats]:
    """For one day. Each applies today's exposures to the past returns of the same tenors."""
    unknown = np.full((1, replay.columns.shape[1]), np.nan)
    next_day = replay.at(replay.curve.returns, np.minimum(replay.rows + 1, replay.rows[-1]))
    returns = np.vstack([unknown, next_day[:-1]])
    past = past_profits(replay.exposures, returns, _FILTERED_DAYS)
    past[np.isfinite(past).sum(axis=1) < _FEWEST_DAYS] = np.nan
    volatility = np.empty_like(returns)
    for leg, squares in enumerate(np.square(returns).T):
        mean = pl.Series(squares, nan_to_null=True).ewm_mean(alpha=1 - _RISKMETRICS_MEMORY, min_samples=10)
        volatility[:, leg] = np.sqrt(mean.forward_fill().to_numpy())
    filtered = returns / np.vstack([unknown, volatility[:-1]])
    variance = sizes(np.square(past), np.asarray(_RISKMETRICS_MEMORY ** np.arange(_FILTERED_DAYS)[::-1]))
    normal = np.array([NormalDist().inv_cdf(level) for level in _LEVELS])
    return {
        "historical": row_quantiles(past[:, -_HISTORICAL_DAYS:], _LEVELS),
        "riskmetrics": np.outer(np.sqrt(variance), normal),
        "filtered_historical": row_quantiles(
            past_profits(replay.exposures * volatility, filtered, _FILTERED_DAYS), _LEVELS
        ),
    }
