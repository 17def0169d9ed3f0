"""Conversion of a market's prices to EUR/MWh, at the last ECB rate that was known with them."""

import polars as pl
import polars.selectors as cs

from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.market.revisions import as_first_known
from ttf_pipeline.markets import MARKETS


def with_euro_prices(bars: pl.DataFrame, hub: Hub, fx: pl.DataFrame, max_age_days: int) -> pl.DataFrame:
    """The bars with each price in EUR/MWh too. A day with no recent enough rate is left out."""
    unit = MARKETS[hub].unit
    if unit.currency == "EUR":
        return bars
    rates = (
        as_first_known(fx)
        .filter(currency=unit.currency)
        .sort("known_at", "date")
        # An old day's rate that arrives late must not replace a newer day's.
        .filter(pl.col("date") == pl.col("date").cum_max())
        .select("known_at", "rate_per_eur", rate_date="date")
    )
    joined = bars.sort("known_at").join_asof(rates, on="known_at")
    priced = joined.filter((pl.col("date") - pl.col("rate_date")).dt.total_days() <= max_age_days)
    in_euros = cs.ends_with(f"_{unit.suffix}") / (unit.of_one_per_mwh * pl.col("rate_per_eur"))
    return priced.with_columns(in_euros.name.map(lambda name: name.replace(unit.suffix, "eur_mwh")))
