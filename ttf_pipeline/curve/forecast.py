"""The next ten days as tables: each product's quantiles, and those of the main spreads."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.curve.model import CurveModel, scenario_quantiles
from ttf_pipeline.curve.paths import Scenarios
from ttf_pipeline.lake.tables.curve import CURVE_FORECAST, CURVE_SPREADS
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS
from ttf_pipeline.market.calendar import Hub, last_trading_day
from ttf_pipeline.market.products import LENGTHS, Product, Tenor
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS

_DAYS_BACK = {"price_day_ago": 1, "price_week_ago": 7, "price_month_ago": 30}
_PRICE_COLUMNS = ("last_price", "priced_from", "stale", "price_date")
_SPREAD_LEGS = {"month": 3, "quarter": 2, "season": 3, "year": 2}
"""How many of the nearest products of each kind are legs of the calendar spreads."""


def product_facts(model: CurveModel, paths: Scenarios) -> pl.DataFrame:
    """Each product's tenor, last prices, expiry and support, in the order of the scenarios' products."""
    curves, facts = model.curves, []
    earlier_rows = {
        name: int(curves.days.searchsorted(np.datetime64(curves.origin - timedelta(days=back)), "right")) - 1
        for name, back in _DAYS_BACK.items()
    }
    for hub, text in paths.products:
        curve, product = curves[hub], Product.from_text(text)
        facts.append(
            {"hub": hub, "product": text, "tenor": str(Tenor.of(product, curves.origin))}
            | dict(zip(_PRICE_COLUMNS, curve.price(product), strict=True))
            | {
                name: curve.price(product, row).value if row >= 0 else np.nan
                for name, row in earlier_rows.items()
            }
            | {"last_trading_day": last_trading_day(product.first, hub)}
            | {"support_days": model.factors(hub).support_days(curve.legs(product))}
        )
    return pl.DataFrame(facts).fill_nan(None)


def with_quantiles(facts: pl.DataFrame, paths: Scenarios, prices: Floats) -> pl.DataFrame:
    """Each row of `facts` by target date, with the quantiles of `prices` (scenarios by dates by rows)."""
    steps = pl.DataFrame({"target_date": paths.target_dates}).with_row_index("horizon", 1)
    quantiles = scenario_quantiles(prices.T, QUANTILE_LEVELS).reshape(-1, len(QUANTILE_LEVELS))
    rows = facts.join(steps, how="cross", maintain_order="left_right").with_columns(
        origin_date=paths.origin_date, mean=prices.T.mean(axis=2).ravel()
    )
    return rows.hstack(pl.DataFrame(quantiles, QUANTILE_COLUMNS, orient="row"))


def product_rows(facts: pl.DataFrame, paths: Scenarios, next_forecast: pl.DataFrame) -> pl.DataFrame:
    """Rows of `curve_forecast`. A month-ahead contract has the quantiles of its recommended model."""
    hubs = {f"{hub}_month_ahead": hub for hub in MARKETS}
    issued = (
        next_forecast.filter(pl.col("series").is_in(list(hubs)), origin_date=paths.origin_date)
        .filter(pl.col("model") == pl.col("model").first().over("series"))
        .select("target_date", *QUANTILE_COLUMNS, hub=pl.col("series").replace(hubs), product="contract")
    )
    rows = with_quantiles(facts, paths, paths.prices)
    return CURVE_FORECAST.conform(rows.update(issued, on=["hub", "product", "target_date"]))


def spread_rows(facts: pl.DataFrame, paths: Scenarios) -> pl.DataFrame:
    """Rows of `curve_spreads`."""
    listed = [(hub, Product.from_text(text)) for hub, text in paths.products]
    if not (pairs := list(_main_spreads(listed))):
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
    differences = paths.prices[:, :, first] - paths.prices[:, :, second]
    return CURVE_SPREADS.conform(with_quantiles(spreads, paths, differences))


def _main_spreads(listed: list[tuple[Hub, Product]]) -> Iterator[tuple[int, int]]:
    """The indices of the legs of the lead's calendar spreads, and of each other market's basis to it."""
    lead, *others = dict.fromkeys(hub for hub, _ in listed)
    for kind in LENGTHS:
        alike = [n for n, (hub, product) in enumerate(listed) if hub == lead and product.kind == kind]
        yield from pairwise(alike[: _SPREAD_LEGS[kind]])
    for other in others:
        shared = [product for hub, product in listed if hub == other and (lead, product) in listed]
        if shared:
            yield listed.index((other, shared[0])), listed.index((lead, shared[0]))
