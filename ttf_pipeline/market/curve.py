"""The forward curve on every day: each product's price, and its own return. No row depends on a later one."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Bools, Floats, Ints, Times
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.market.calendar import LONGEST_STEP_DAYS, Hub, is_trading_day, last_trading_day
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.market.nbp import in_euros
from ttf_pipeline.market.products import Product, delivery_hours
from ttf_pipeline.market.revisions import as_first_known

CURVE_TABLES = ("ttf_bars", "ttf_products", "nbp_bars", "fx")
HORIZONS = 10
OLDEST_PRICE_DAYS = 31
"""A product whose last quote is older has no price."""

_NO_PRICES = "The curve needs TTF prices. Add them with `ttf add ttf FILE`."

Instrument = tuple[Hub, Product]


class Price(NamedTuple):
    value: float
    priced_from: str
    stale: bool
    day: date
    """When it, or the oldest of its months' prices, was last news."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Arrays are TTF's days by instruments, in EUR/MWh. A hub's months stand side by side, with no gaps."""

    days: Times
    columns: Mapping[Instrument, int]
    quotes: Floats
    """NaN where the day has none."""
    prices: Floats
    """The last quote, while it is recent and the product trades."""
    news: Bools
    """The quote repeats neither the one before nor the nearer month's."""
    returns: Floats
    """Since the day before. Where a product has none of its own, those of its neighbours stand in."""

    @property
    def origin(self) -> date:
        day: date = self.days[-1].item()
        return day

    @cached_property
    def stale(self) -> Bools:
        """There is no quote, or it repeats for the second day. One repeat can be chance."""
        stale: Bools = np.isnan(self.quotes) | ~(self.news | _day_before(self.news, False))
        return stale

    @cached_property
    def coming_days(self) -> Times:
        """For each day, itself and then the ten trading days after it."""
        every = np.arange(self.days[0], self.days[-1] + np.timedelta64(30, "D"))
        trading = every[[is_trading_day(day) for day in every.tolist()]]
        following = trading.searchsorted(self.days, side="right")[:, None] + np.arange(HORIZONS)
        return np.column_stack([self.days, trading[following]])

    def legs(self, hub: Hub, product: Product, row: int = -1) -> dict[int, float]:
        """The columns that move a product, and their shares: its months, else its own quote, else none."""
        hours = product.hours
        months = {(hub, Product(month)): delivery_hours(month) / hours for month in product.months}
        for choice in (months, {(hub, product): 1.0}):
            if all(self.is_priced(instrument, row) for instrument in choice):
                return {self.columns[instrument]: share for instrument, share in choice.items()}
        return {}

    def is_priced(self, instrument: Instrument, row: int = -1) -> bool:
        return instrument in self.columns and bool(self.prices[row, self.columns[instrument]] > 0)

    def price(self, hub: Hub, product: Product, row: int = -1) -> Price:
        """Its own quote, unless that is stale and its months' prices are newer. NaN if it has neither."""
        quote = {self.columns[hub, product]: 1.0} if self.is_priced((hub, product), row) else {}
        offers = [
            Price(
                float(self.prices[row, list(legs)] @ list(legs.values())),
                "months" if len(legs) > 1 else "quote",
                bool(self.stale[row, list(legs)].any()),
                self.days[self._priced_rows[row, list(legs)].min()].item(),
            )
            for legs in (quote, self.legs(hub, product, row))
            if legs
        ]
        return max(offers, key=lambda offer: offer.day, default=Price(np.nan, "", True, date.min))

    @cached_property
    def _priced_rows(self) -> Ints:
        first_quote = np.cumsum(self.quotes > 0, axis=0) == 1
        return _last_marked(self.news | (first_quote & (self.quotes > 0)))


def curve_history(tables: Tables, fx_max_age_days: int) -> pl.DataFrame:
    """From `CURVE_TABLES`. NBP is converted at each day's rate, so its returns hold the pound's."""
    if (bars := as_first_known(tables["ttf_bars"])).is_empty():
        raise MissingInputError(_NO_PRICES)
    named = ("date", pl.col("contract").alias("product"), "close_eur_mwh")
    strips = tables["ttf_products"].select("date", "product", "close_eur_mwh")
    hubs = {"ttf": pl.concat([bars.select(named), strips])}
    with suppress(MissingInputError):
        hubs["nbp"] = in_euros(tables["nbp_bars"], tables["fx"], fx_max_age_days).select(named)
    return pl.concat(rows.with_columns(hub=pl.lit(hub)) for hub, rows in hubs.items())


def build_curve(tables: Tables, fx_max_age_days: int) -> Curve:
    return curve_of(curve_history(tables, fx_max_age_days))


def curve_of(history: pl.DataFrame) -> Curve:
    """From the rows of `curve_history`. Its days are those on which a TTF month was quoted."""
    days = history.filter(pl.col("product").str.contains(r"-\d\d$"), hub="ttf")["date"].unique().sort()
    if days.is_empty():
        raise MissingInputError(_NO_PRICES)
    parts = {hub: _of_hub(rows, days) for (hub,), rows in history.partition_by("hub", as_dict=True).items()}
    instruments = [(hub, product) for hub, (products, _) in parts.items() for product in products]
    arrays = (np.hstack(alike) for alike in zip(*(arrays for _, arrays in parts.values()), strict=True))
    return Curve(days.to_numpy(), {name: place for place, name in enumerate(instruments)}, *arrays)


def _of_hub(rows: pl.DataFrame, dates: pl.Series) -> tuple[list[Product], list[np.ndarray]]:
    quoted = {text: Product.from_text(text) for text in rows["product"].unique()}
    first = Contract.containing(dates[0])
    last = max(Contract.containing(dates[-1]), *(product.months[-1] for product in quoted.values()))
    months = [Product(first.shifted(n)) for n in range(12 * (last.year - first.year) + last.month + 12)]
    strips = sorted(p for p in quoted.values() if p.kind != "month" and p.first >= first)
    products, days = [*months, *strips], dates.to_numpy()
    places = {str(product): place for place, product in enumerate(products)}
    rows = rows.filter(pl.col("date").is_in(dates.implode()), pl.col("product").is_in(list(places)))
    quotes = np.full((len(days), len(products)), np.nan)
    cells = days.searchsorted(rows["date"].to_numpy()), rows["product"].replace_strict(places).to_numpy()
    quotes[cells[0], cells[1].astype(np.int64)] = rows["close_eur_mwh"].to_numpy()
    trades = days[:, None] <= np.array([last_trading_day(p.first) for p in products], "datetime64[D]")
    quotes[~trades] = np.nan

    latest = np.maximum(_last_marked(quotes > 0), 0)
    carried = np.take_along_axis(quotes, latest, axis=0)
    recent = days[:, None] - days[latest] <= np.timedelta64(OLDEST_PRICE_DAYS, "D")
    news = (quotes > 0) & (quotes != _day_before(carried, np.nan))
    news[:, 1 : len(months)] &= quotes[:, 1 : len(months)] != quotes[:, : len(months) - 1]

    # A move that ends a stale stretch is several days' worth, and so is one across a hole.
    own = np.where(news, quotes, np.nan)
    returns = own / _day_before(own, np.nan) - 1
    returns[1:][np.diff(days) > np.timedelta64(LONGEST_STEP_DAYS, "D")] = np.nan
    returns[:, : len(months)] = _filled(returns[:, : len(months)])
    for place, strip in enumerate(strips, len(months)):
        of_months = returns[:, [places[str(month)] for month in strip.months]].mean(axis=1)
        returns[:, place] = np.where(np.isnan(returns[:, place]), of_months, returns[:, place])
    return products, [quotes, np.where(trades & recent, carried, np.nan), news, returns]


def _filled(returns: Floats) -> Floats:
    """A month without a return moves as the nearest one that has, plus a recent move of a calendar spread.

    Each month takes that spread's move of another day, so that no spread between them looks calm either.
    """
    known, rows = np.isfinite(returns), np.arange(len(returns))[:, None]
    nearer = _last_marked(known.T).T
    nearest = np.where(nearer < 0, known.argmax(axis=1)[:, None], nearer)
    farthest = nearest[:, -1:]
    next_to_it = np.where(farthest > 0, nearest[rows, farthest - 1], farthest)
    spread = np.nan_to_num(returns[rows, farthest] - returns[rows, next_to_it])[:, 0]
    borrowed = spread[np.maximum(rows - np.abs(np.arange(known.shape[1]) - nearest), 0)]
    return np.where(known, returns, (1 + returns[rows, nearest]) * np.exp(borrowed) - 1)


def _last_marked(marks: Bools) -> Ints:
    """Down each column, the last marked row so far; -1 before the first."""
    return np.maximum.accumulate(np.where(marks, np.arange(len(marks))[:, None], -1), axis=0)


def _day_before(values: np.ndarray, first: float) -> np.ndarray:
    return np.vstack([np.full_like(values[:1], first), values[:-1]])
