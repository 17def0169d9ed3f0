"""Coverage tests of value at risk: whether its breaches are as rare as promised, and independent."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from scipy.special import bdtr, chdtrc, xlogy

from ttf_pipeline._arrays import Bools
from ttf_pipeline.curve.backtest import MODELS
from ttf_pipeline.lake.tables.curve import BACKTEST_LEVELS, RISK_BREACHES, RISK_HORIZONS

_BASEL_DAYS, _BASEL_LEVEL = 250, 0.01
_YELLOW_FROM, _RED_FROM = 0.95, 0.9999
"""Basel's zones, by the binomial probability of at most so many breaches."""


def breaches(backtest: pl.LazyFrame, books: Sequence[str]) -> pl.DataFrame:
    """Rows of `risk_breaches`, from rows in the order of their days.

    The tests take outcomes as independent, so of ten-day ones they count every tenth.
    """
    margins = [(pl.col("profit_eur") - pl.col(name)).alias(name) for name in BACKTEST_LEVELS]
    rows: list[dict[str, Any]] = []
    # One method at a time, as a large desk's backtest has millions of rows.
    for model, horizon in product(MODELS, RISK_HORIZONS):
        frame = backtest.filter(model=model, horizon=horizon).select("book", *margins).collect()
        by_book = frame.partition_by("book", as_dict=True)
        for ((book,), days), (name, level) in product(by_book.items(), BACKTEST_LEVELS.items()):
            margin = days[name].to_numpy()[::horizon]
            hits, nominal_rate = (margin < 0, level) if level < 0.5 else (margin > 0, 1 - level)
            rows.append(
                {
                    "book": book,
                    "model": model,
                    "horizon": horizon,
                    "quantile": name,
                    "n": len(hits),
                    "breaches": int(hits.sum()),
                    "breach_rate": hits.mean(),
                    "kupiec_p_value": kupiec(hits, nominal_rate),
                    "christoffersen_p_value": christoffersen(hits),
                    "traffic_light": traffic_light(hits) if (level, horizon) == (_BASEL_LEVEL, 1) else None,
                    "pinball_eur": np.maximum(level * margin, (level - 1) * margin).mean(),
                }
            )
    book_order = {book: place for place, book in enumerate(books)}
    rows.sort(key=lambda row: (book_order[row["book"]], row["horizon"]))
    return RISK_BREACHES.conform(pl.DataFrame(rows, infer_schema_length=None))


def kupiec(hits: Bools, nominal_rate: float) -> float:
    """The p-value of the likelihood-ratio test that breaches come at the nominal rate."""
    counts = np.bincount(hits, minlength=2)
    return _lr_p_value(_max_loglik(counts) - xlogy(counts, [1 - nominal_rate, nominal_rate]).sum())


def christoffersen(hits: Bools) -> float:
    """The p-value of the test that a breach is as likely after a breach as after none."""
    transitions = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    markov = _max_loglik(transitions[0]) + _max_loglik(transitions[1])
    return _lr_p_value(markov - _max_loglik(transitions.sum(axis=0)))


def traffic_light(hits: Bools) -> str | None:
    """The Basel zone of a 99 % value at risk: green to 4 breaches in the last 250 days, red from 10."""
    if len(hits) < _BASEL_DAYS:
        return None
    probability = bdtr(int(hits[-_BASEL_DAYS:].sum()), _BASEL_DAYS, _BASEL_LEVEL)
    return "green" if probability < _YELLOW_FROM else "yellow" if probability < _RED_FROM else "red"


def _max_loglik(counts: np.ndarray) -> float:
    return float(xlogy(counts, counts / max(counts.sum(), 1)).sum())


def _lr_p_value(log_ratio: float) -> float:
    return float(chdtrc(1, max(2 * log_ratio, 0.0)))
