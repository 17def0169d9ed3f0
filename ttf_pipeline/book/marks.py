"""The prices at which a book is valued: settlements as last revised, in each market's own currency."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.market.calendar import Hub, last_trading_day
from ttf_pipeline.market.curve import CASCADES_INTO
from ttf_pipeline.market.positions import mwh_per_unit, products_in
from ttf_pipeline.market.products import LENGTHS, Product, Tenor
from ttf_pipeline.markets import MARKETS


@dataclass(frozen=True, eq=False)
class Marks:
    """Marks as arrays over `days`. A product keeps its last price, so an expired month is fixed at it."""

    tables: Tables
    """The tables of `CURVE_TABLES`."""
    days: pl.Series
    _quotes: dict[Hub, dict[tuple[str, ...], pl.DataFrame]] = field(default_factory=dict, init=False)
    _prices: dict[tuple[Hub, Product], Floats] = field(default_factory=dict, init=False)

    def fx_rates(self, hub: Hub) -> Floats:
        """The exchange rates, in the market's currency per euro."""
        if (currency := MARKETS[hub].unit.currency) == "EUR":
            return np.ones(len(self.days))
        return self._forward_filled(self.tables["fx"].filter(currency=currency), "rate_per_eur")[0]

    def prices(self, hub: Hub, product: Product) -> Floats:
        """The marks per MWh: the day's own quote, else the mean of its parts, else its last quote or NaN."""
        if (hub, product) not in self._prices:
            marks, is_fresh = self._forward_filled(self._quotes_of(hub, product), "close")
            if part := CASCADES_INTO.get(product.kind):
                parts = [Product(first, part) for first in product.months[:: LENGTHS[part]]]
                mean = sum(self.prices(hub, each) * each.hours(hub) for each in parts) / product.hours(hub)
                marks = np.where(is_fresh | np.isnan(mean), marks, mean)
            self._prices[hub, product] = marks
        return self._prices[hub, product]

    def unit_value(self, hub: Hub, text: str, unit: str) -> tuple[Floats, float]:
        """The value of one unit of a fixed product, in the market's currency, and that unit's MWh."""
        parts = products_in(text)
        mwh = [mwh_per_unit(hub, part, unit, sum(each.hours(hub) for each in parts)) for part in parts]
        return np.asarray(mwh) @ [self.prices(hub, part) for part in parts], sum(mwh)

    def profits(self, hub: Hub, text: str, unit: str, start: Ints, end: Ints) -> Floats:
        """The profit of one unit from each `start` to its `end`, in euros at the end's rate."""
        tenor, profits = Tenor.parse(text), np.empty(len(start))
        held = (
            [str(_product_on(tenor, hub, day)) for day in self.days[start]] if tenor else [text] * len(start)
        )
        products = np.array(held)
        for product in np.unique(products).tolist():
            is_held, (value, _) = products == product, self.unit_value(hub, product, unit)
            profits[is_held] = value[end[is_held]] - value[start[is_held]]
        return np.asarray(profits / self.fx_rates(hub)[end])

    def _quotes_of(self, hub: Hub, product: Product) -> pl.DataFrame:
        if hub not in self._quotes:
            unit = MARKETS[hub].unit
            close = (pl.col(f"close_{unit.suffix}") / unit.of_one_per_mwh).alias("close")
            months = self.tables[f"{hub}_bars"].select("date", close, product="contract")
            rows = pl.concat([months, self.tables[f"{hub}_products"].select("date", close, "product")])
            self._quotes[hub] = rows.partition_by("product", as_dict=True)
        empty = pl.DataFrame(schema={"date": pl.Date, "close": pl.Float64})
        return self._quotes[hub].get((str(product),), empty)

    def _forward_filled(self, rows: pl.DataFrame, column: str) -> tuple[Floats, np.ndarray]:
        """Each day's last value, and whether that is of the day itself."""
        ordered = rows.sort("date")
        dates, days = ordered["date"].to_numpy(), self.days.to_numpy()
        known = dates.searchsorted(days, "right")
        return np.append(np.nan, ordered[column].to_numpy())[known], known > dates.searchsorted(days)


def _product_on(tenor: Tenor, hub: Hub, day: date) -> Product:
    """The product that a tenor holds on a day. As in the risk, an expired one gives way to the next."""
    product = tenor.on(day)
    return product.shifted(1) if last_trading_day(product.months[-1], hub) < day and tenor.ahead else product
