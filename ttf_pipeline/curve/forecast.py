"""The next ten days as tables: each product's quantiles, and those of the main spreads."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.curve.model import PERCENTILES, CurveModel, quantiles_of
from ttf_pipeline.curve.paths import Scenarios
from ttf_pipeline.lake.tables.curve import CURVE_FORECAST, CURVE_SPREADS
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS
from ttf_pipeline.market.calendar import Hub, last_trading_day
from ttf_pipeline.market.products import LENGTHS, Product, Tenor
from ttf_pipeline.markets import MARKETS

_DAYS_BACK = {"price_day_ago": 1, "price_week_ago": 7, "price_month_ago": 30}


def product_facts(model: CurveModel, drawn: Scenarios) -> pl.DataFrame:
    """A row for each product of the scenarios, in their order."""
    curves, facts = model.curves, []
    earlier = {
        name: int(curves.days.searchsorted(np.datetime64(curves.origin - timedelta(days=back)), "right")) - 1
        for name, back in _DAYS_BACK.items()
    }
    for hub, text in drawn.products:
        curve, product = curves[hub], Product.from_text(text)
        facts.append(
            {"hub": hub, "product": text, "tenor": str(Tenor.of(product, curves.origin))}
            | dict(
                zip(("last_price", "priced_from", "stale", "price_date"), curve.price(product), strict=True)
            )
            | {name: curve.price(product, row).value if row >= 0 else np.nan for name, row in earlier.items()}
            | {"last_trading_day": last_trading_day(product.first, hub)}
            | {"support_days": model.factors(hub).support_of(curve.legs(product))}
        )
    return pl.DataFrame(facts).fill_nan(None)


def with_quantiles(facts: pl.DataFrame, drawn: Scenarios, prices: Floats) -> pl.DataFrame:
    """Each row of `facts` for each target date. `prices` is scenarios by target dates by those rows."""
    steps = pl.DataFrame({"target_date": drawn.target_dates}).with_row_index("horizon", 1)
    quantiles = quantiles_of(prices.T, PERCENTILES).reshape(-1, len(PERCENTILES))
    rows = facts.join(steps, how="cross", maintain_order="left_right").with_columns(
        origin_date=drawn.origin_date, mean=prices.T.mean(axis=2).ravel()
    )
    return rows.hstack(pl.DataFrame(quantiles, QUANTILE_COLUMNS, orient="row"))


def product_rows(facts: pl.DataFrame, drawn: Scenarios, next_forecast: pl.DataFrame) -> pl.DataFrame:
    """Rows of `curve_forecast`. A month-ahead contract has the quantiles of its recommended model."""
    hubs = {f"{hub}_month_ahead": hub for hub in MARKETS}
    issued = (
        next_forecast.filter(pl.col("series").is_in(list(hubs)), origin_date=drawn.origin_date)
        .filter(pl.col("model") == pl.col("model").first().over("series"))
        .select("target_date", *QUANTILE_COLUMNS, hub=pl.col("series").replace(hubs), product="contract")
    )
    rows = with_quantiles(facts, drawn, drawn.prices)
    return CURVE_FORECAST.conform(rows.update(issued, on=["hub", "product", "target_date"]))


def spread_rows(facts: pl.DataFrame, drawn: Scenarios) -> pl.DataFrame:
    """Rows of `curve_spreads`."""
    if not (pairs := list(_main_spreads([(hub, Product.from_text(text)) for hub, text in drawn.products]))):
        return CURVE_SPREADS.empty()
    first, second = np.transpose(pairs)
    labels = {hub: market.label for hub, market in MARKETS.items()}
    named = facts.with_columns(name=pl.format("{} {}", pl.col("hub").replace(labels), "product"))
    spreads = (
        named[first]
        .hstack(named[second].select(pl.all().name.suffix("_2")))
        .select(
            spread=pl.format("{} less {}", "name", "name_2"),
            last_price=pl.col("last_price") - pl.col("last_price_2"),
            stale=pl.col("stale") | pl.col("stale_2"),
            support_days=pl.min_horizontal("support_days", "support_days_2"),
        )
    )
    differences = drawn.prices[:, :, first] - drawn.prices[:, :, second]
    return CURVE_SPREADS.conform(with_quantiles(spreads, drawn, differences))


def _main_spreads(listed: list[tuple[Hub, Product]]) -> Iterator[tuple[int, int]]:
    """The lead's nearest products of each kind against the next, and each other market against the lead."""
    lead, *others = dict.fromkeys(hub for hub, _ in listed)
    for kind in LENGTHS:
        alike = [n for n, (hub, product) in enumerate(listed) if hub == lead and product.kind == kind]
        yield from pairwise(alike[: 3 if kind in ("month", "season") else 2])
    for other in others:
        shared = [product for hub, product in listed if hub == other and (lead, product) in listed]
        yield from ((listed.index((other, product)), listed.index((lead, product))) for product in shared[:1])
