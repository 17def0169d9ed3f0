"""Whether a backtest's limits were passed as often as they promise, and as independently."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from scipy.special import bdtr, chdtrc, xlogy

from ttf_pipeline._arrays import Bools
from ttf_pipeline.curve.backtest import MODELS
from ttf_pipeline.lake.tables.curve import BACKTEST_LEVELS, RISK_BREACHES, RISK_HORIZONS

_BASEL_DAYS = 250


def breaches(backtest: pl.LazyFrame, books: Sequence[str]) -> pl.DataFrame:
    """Rows of `risk_breaches`, from rows in the order of their days.

    The tests take outcomes as independent, so of ten-day ones they count every tenth.
    """
    margins = [(pl.col("profit_eur") - pl.col(name)).alias(name) for name in BACKTEST_LEVELS]
    rows: list[dict[str, Any]] = []
    # One method at a time, as a large desk's backtest has millions of rows.
    for model, horizon in product(MODELS, RISK_HORIZONS):
        own = backtest.filter(model=model, horizon=horizon).select("book", *margins).collect()
        for ((book,), days), (name, level) in product(
            own.partition_by("book", as_dict=True).items(), BACKTEST_LEVELS.items()
        ):
            above = days[name].to_numpy()[::horizon]
            hits, promised = (above < 0, level) if level < 0.5 else (above > 0, 1 - level)
            rows.append(
                {
                    "book": book,
                    "model": model,
                    "horizon": horizon,
                    "quantile": name,
                    "n": len(hits),
                    "breaches": int(hits.sum()),
                    "breach_rate": hits.mean(),
                    "kupiec_p_value": kupiec(hits, promised),
                    "christoffersen_p_value": christoffersen(hits),
                    "traffic_light": traffic_light(hits) if (name, horizon) == ("q01", 1) else None,
                    "pinball_eur": np.maximum(level * above, (level - 1) * above).mean(),
                }
            )
    places = {book: place for place, book in enumerate(books)}
    rows.sort(key=lambda row: (places[row["book"]], row["horizon"]))
    return RISK_BREACHES.conform(pl.DataFrame(rows, infer_schema_length=None))


def kupiec(hits: Bools, promised: float) -> float:
    """The p-value of the likelihood-ratio test that the rate is the promised one."""
    counts = np.bincount(hits, minlength=2)
    return _p_value(_best_fit(counts) - xlogy(counts, [1 - promised, promised]).sum())


def christoffersen(hits: Bools) -> float:
    """The p-value of the test that a breach is as likely after a breach as after none."""
    pairs = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    return _p_value(_best_fit(pairs[0]) + _best_fit(pairs[1]) - _best_fit(pairs.sum(axis=0)))


def traffic_light(hits: Bools) -> str | None:
    """Of a 99 % value at risk: green to 4 breaches in the last 250 days, and red from 10."""
    if len(hits) < _BASEL_DAYS:
        return None
    chance = bdtr(int(hits[-_BASEL_DAYS:].sum()), _BASEL_DAYS, 0.01)
    return "green" if chance < 0.95 else "yellow" if chance < 0.9999 else "red"


def _best_fit(counts: np.ndarray) -> float:
    return float(xlogy(counts, counts / max(counts.sum(), 1)).sum())


def _p_value(log_ratio: float) -> float:
    return float(chdtrc(1, max(2 * log_ratio, 0.0)))
