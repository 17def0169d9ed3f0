"""The prices at which a book is valued: settlements as last revised, in each market's own currency."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.market.calendar import Hub, last_trading_day
from ttf_pipeline.market.curve import MADE_OF
from ttf_pipeline.market.positions import energy, products_in
from ttf_pipeline.market.products import LENGTHS, Product, Tenor
from ttf_pipeline.markets import MARKETS


@dataclass(frozen=True, eq=False)
class Marks:
    """Arrays run over `days`. A product keeps its last price, so an expired month is fixed at it."""

    tables: Tables
    """Those of `CURVE_TABLES`."""
    days: pl.Series
    _quotes: dict[Hub, dict[tuple[str, ...], pl.DataFrame]] = field(default_factory=dict, init=False)
    _prices: dict[tuple[Hub, Product], Floats] = field(default_factory=dict, init=False)

    def rates(self, hub: Hub) -> Floats:
        """Of the market's currency, for one euro."""
        if (currency := MARKETS[hub].unit.currency) == "EUR":
            return np.ones(len(self.days))
        return self._latest(self.tables["fx"].filter(currency=currency), "rate_per_eur")[0]

    def prices(self, hub: Hub, product: Product) -> Floats:
        """For one MWh: the day's own quote, else the mean of its parts, else its last quote. Else NaN."""
        if (hub, product) not in self._prices:
            own, is_of_the_day = self._latest(self._quoted(hub, product), "close")
            if part := MADE_OF.get(product.kind):
                parts = [Product(first, part) for first in product.months[:: LENGTHS[part]]]
                mean = sum(self.prices(hub, each) * each.hours(hub) for each in parts) / product.hours(hub)
                own = np.where(is_of_the_day | np.isnan(mean), own, mean)
            self._prices[hub, product] = own
        return self._prices[hub, product]

    def worth(self, hub: Hub, text: str, unit: str) -> tuple[Floats, float]:
        """Of one unit of a position in a fixed product, in its currency; and that unit's MWh."""
        parts = products_in(text)
        mwh = [energy(hub, part, unit, sum(each.hours(hub) for each in parts)) for part in parts]
        return np.asarray(mwh) @ [self.prices(hub, part) for part in parts], sum(mwh)

    def profits(self, hub: Hub, text: str, unit: str, start: Ints, end: Ints) -> Floats:
        """In euros at the end's rate: what one unit, as held on each start, had made by its end."""
        tenor, made = Tenor.parse(text), np.empty(len(start))
        held = np.array(
            [str(_held(tenor, hub, day)) for day in self.days[start]] if tenor else [text] * len(start)
        )
        for product in np.unique(held).tolist():
            own, (worth, _) = held == product, self.worth(hub, product, unit)
            made[own] = worth[end[own]] - worth[start[own]]
        return np.asarray(made / self.rates(hub)[end])

    def _quoted(self, hub: Hub, product: Product) -> pl.DataFrame:
        if hub not in self._quotes:
            unit = MARKETS[hub].unit
            close = (pl.col(f"close_{unit.suffix}") / unit.of_one_per_mwh).alias("close")
            months = self.tables[f"{hub}_bars"].select("date", close, product="contract")
            rows = pl.concat([months, self.tables[f"{hub}_products"].select("date", close, "product")])
            self._quotes[hub] = rows.partition_by("product", as_dict=True)
        none = pl.DataFrame(schema={"date": pl.Date, "close": pl.Float64})
        return self._quotes[hub].get((str(product),), none)

    def _latest(self, rows: pl.DataFrame, column: str) -> tuple[Floats, np.ndarray]:
        """Each day's last value, and whether that is of the day itself."""
        ordered = rows.sort("date")
        dates, days = ordered["date"].to_numpy(), self.days.to_numpy()
        known = dates.searchsorted(days, "right")
        return np.append(np.nan, ordered[column].to_numpy())[known], known > dates.searchsorted(days)


def _held(tenor: Tenor, hub: Hub, day: date) -> Product:
    """As in the risk, a relative product that no longer trades is held as the next one."""
    product = tenor.on(day)
    return product.shifted(1) if last_trading_day(product.months[-1], hub) < day and tenor.ahead else product
