"""Each book's utilisation of its limits."""

from collections.abc import Mapping

import polars as pl

from ttf_pipeline.errors import unknown_name
from ttf_pipeline.lake.tables.book import LIMIT_MEASURES, RISK_LIMITS
from ttf_pipeline.lake.tables.curve import TOTAL
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.settings.limits import Limits

IS_BREACHED = pl.col("used_pct") > 100
MEASURE_NAMES = {"var_99_eur": "value at risk", "stress_loss_eur": "stress loss", "net_mwh": "net volume"}
MEASURE_UNITS = {"var_99_eur": "EUR", "stress_loss_eur": "EUR", "net_mwh": "MWh"}


def limit_rows(
    limits: Mapping[str, Limits], risk: pl.DataFrame, shares: pl.DataFrame, stress: pl.DataFrame
) -> tuple[pl.DataFrame, list[str]]:
    """Rows of `risk_limits`, and warnings of limits that could not be checked."""
    books, origin = risk.filter(horizon=1), risk["origin_date"][0]
    commodity = pl.col("hub").replace({hub: market.commodity for hub, market in MARKETS.items()})
    net = shares.filter(horizon=1).group_by("book", commodity).agg(pl.sum("mwh").abs())
    worst = stress.filter(origin_date=origin).group_by("book").agg((-pl.min("profit_eur")).clip(0))
    measured = {
        "var_99_eur": dict(books.select("book", "var_99_eur").rows()),
        "stress_loss_eur": dict(worst.rows()),
        "net_mwh": dict.fromkeys(books["book"], 0.0) | dict(net.group_by("book").agg(pl.sum("mwh")).rows()),
    }
    rows, warnings = [], []
    for book in sorted(limits, key=lambda name: name == TOTAL):
        if book not in books["book"]:
            warnings.append(f"A limit is not checked. {unknown_name('book', book, books['book'])}")
            continue
        for measure in LIMIT_MEASURES:
            if (limit := getattr(limits[book], measure)) is None:
                continue
            if (value := measured[measure].get(book)) is None:
                warnings.append(f"The limit on the {MEASURE_NAMES[measure]} of {book} is not checked today.")
            else:
                rows.append((book, origin, measure, value, limit, 100 * value / limit))
    return RISK_LIMITS.conform(pl.DataFrame(rows, RISK_LIMITS.dtypes.names()[:6], orient="row")), warnings


def breach_sentences(limits: pl.DataFrame) -> list[str]:
    """A sentence for each breach among these rows of `risk_limits`."""
    return [
        f"Limit breached on {day}: the {MEASURE_NAMES[measure]} of {book} is {value:,.0f} "
        f"{MEASURE_UNITS[measure]}, {used:.0f} % of its limit of {limit:,.0f}."
        for book, day, measure, value, limit, used, *_ in limits.filter(IS_BREACHED).rows()
    ]
