"""The curves of all markets on the same days, from the lake's tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Ints, Times
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.market.calendar import Hub, is_trading_day
from ttf_pipeline.market.currency import with_euro_prices
from ttf_pipeline.market.curve import Curve
from ttf_pipeline.market.revisions import as_first_known
from ttf_pipeline.markets import MARKETS

CURVE_TABLES = (*(f"{hub}_{table}" for hub in MARKETS for table in ("bars", "products")), "fx")
HORIZONS = 10
"""The trading days ahead that the curve is forecast for."""

NO_PRICES = "The curve needs futures prices. Add them with `ttf add ttf FILE`."


@dataclass(frozen=True, eq=False)
class Curves:
    """The curves of several markets on shared days: the lead market's, and the others' earlier ones."""

    markets: Mapping[Hub, Curve]
    lacking_rates: Mapping[Hub, str] = field(default_factory=dict)
    """Why a market's last prices could not be converted to euros."""

    @classmethod
    def of(cls, history: pl.DataFrame, lacking_rates: Mapping[Hub, str] | None = None) -> "Curves":
        """Build the curves from the rows of `curve_history`."""
        if history.is_empty():
            raise MissingInputError(" ".join((lacking_rates or {}).values()) or NO_PRICES)
        parts = history.partition_by("hub", as_dict=True)
        _, days = lead_market_and_days(history)
        curves = {hub: Curve.of(hub, parts[hub,], days) for hub in MARKETS if (hub,) in parts}
        return cls(curves, lacking_rates or {})

    @classmethod
    def from_tables(cls, tables: Tables, fx_max_age_days: int) -> "Curves":
        history = curve_history(tables, fx_max_age_days)
        return cls.of(history, lacking_rates(tables, history))

    def __getitem__(self, hub: Hub) -> Curve:
        return self.markets[hub]

    @property
    def lead(self) -> Curve:
        """The curve of the first of `MARKETS` that has prices."""
        return next(iter(self.markets.values()))

    @property
    def days(self) -> Times:
        return self.lead.days

    @property
    def origin(self) -> date:
        day: date = self.days[-1].item()
        return day

    def trading_days(self, until: np.datetime64) -> Times:
        """The lead market's trading days, from the curves' first day to `until` inclusive."""
        every = np.arange(self.days[0], until + np.timedelta64(1, "D"))
        hub = self.lead.hub
        return every[[is_trading_day(day, hub) for day in every.tolist()]]

    def trading_days_to(self, days: Times) -> Ints:
        """For each of `days`, the number of trading days after the origin, up to and including it."""
        trading = self.trading_days(days.max(initial=self.days[-1]))
        to_then, to_now = trading.searchsorted(days, "right"), trading.searchsorted(self.days[-1], "right")
        return np.asarray(np.maximum(to_then - to_now, 0))

    @cached_property
    def target_days_by_horizon(self) -> Times:
        """The target day of each origin and horizon, as days by 1 + HORIZONS. Column 0 is the origin."""
        trading = self.trading_days(self.days[-1] + np.timedelta64(3 * HORIZONS, "D"))
        following = trading.searchsorted(self.days, side="right")[:, None] + np.arange(HORIZONS)
        return np.column_stack([self.days, trading[following]])

    def rows_of(self, days: Times) -> Ints:
        """The row of each day in the curves' arrays; -1 for a day that they lack."""
        found = np.minimum(self.days.searchsorted(days), len(self.days) - 1)
        return np.where(self.days[found] == days, found, -1)


def lead_market_and_days(history: pl.DataFrame) -> tuple[Hub, pl.Series]:
    """The lead market in these rows of `curve_history`, and the days that all their curves share."""
    if history.is_empty():
        raise MissingInputError(NO_PRICES)
    lead = min(history["hub"].unique(), key=list(MARKETS).index)
    lead_days = history.filter(hub=lead)["date"]
    earlier_days = history["date"].filter(history["date"] < lead_days.min())
    return lead, pl.concat([lead_days, earlier_days]).unique().sort()


def curve_history(tables: Tables, fx_max_age_days: int) -> pl.DataFrame:
    """Every quote of `CURVE_TABLES` in EUR/MWh, at its own day's rate, so that returns include FX moves."""
    quotes = []
    for hub in MARKETS:
        bars = as_first_known(tables[f"{hub}_bars"]).rename({"contract": "product"})
        for rows in (bars, tables[f"{hub}_products"]):
            in_euros = with_euro_prices(rows, hub, tables["fx"], fx_max_age_days)
            quotes.append(in_euros.select("date", "product", "close_eur_mwh", hub=pl.lit(hub)))
    return pl.concat(quotes)


def lacking_rates(tables: Tables, history: pl.DataFrame) -> dict[Hub, str]:
    """For each market whose last quote is not in `history`, a message on the missing exchange rate."""
    found = {}
    for hub, market in MARKETS.items():
        quoted = pl.concat([tables[f"{hub}_bars"]["date"], tables[f"{hub}_products"]["date"]]).max()
        if quoted != history.filter(hub=hub)["date"].max():
            currency = market.unit.currency
            last = tables["fx"].filter(pl.col("date") <= quoted, currency=currency)["date"].max()
            state = f"ends on {last!s}" if last else "is missing"
            found[hub] = (
                f"{market.label} is quoted to {quoted!s}, but the {market.unit.currency_name}'s rate "
                f"{state}. Add it with `ttf fetch fx` or `ttf add fx FILE`."
            )
    return found
