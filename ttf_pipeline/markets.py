"""The futures markets. A declaration here gives a source, its tables and a `hub` for positions."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import cache
from typing import Literal

from dateutil.easter import easter

Holidays = Callable[[int], frozenset[date]]
"""A function from a year to the days on which an exchange is closed, besides weekends."""

MWH_IN_1000_THERMS = 29.3071
MWH_IN_MMBTU = 0.293071


@cache
def english_holidays(year: int) -> frozenset[date]:
    import holidays

    return frozenset(holidays.country_holidays("GB", subdiv="ENG", years=year))


@cache
def _new_york_holidays(year: int) -> frozenset[date]:
    import holidays

    return frozenset(holidays.financial_holidays("NYSE", years=year))


@cache
def _endex_holidays(year: int) -> frozenset[date]:
    # ICE Endex moves no holiday that falls in a weekend.
    good_friday, easter_monday = easter(year) - timedelta(days=2), easter(year) + timedelta(days=1)
    return frozenset({date(year, 1, 1), good_friday, easter_monday, date(year, 12, 25), date(year, 12, 26)})


@cache
def _eex_holidays(year: int) -> frozenset[date]:
    return _endex_holidays(year) | {date(year, 5, 1), date(year, 12, 24)}


@dataclass(frozen=True)
class Unit:
    """What a market's prices are quoted in."""

    text: str
    suffix: str
    """The ending of the market's price columns, as in `close_eur_mwh`."""
    currency: str
    currency_name: str
    of_one_per_mwh: float
    """The quote that equals one unit of the currency per MWh: 1 GBP/MWh is 2.93071 p/therm."""


@dataclass(frozen=True)
class Lot:
    """The energy of one futures contract, in each hour, day or month of its delivery."""

    mwh: float
    per: Literal["hour", "day", "month"]


@dataclass(frozen=True)
class Market:
    """A futures market's conventions. The defaults are those of gas in continental Europe."""

    name: str
    label: str
    description: str
    commodity: Literal["gas", "power"] = "gas"
    unit: Unit = Unit("EUR/MWh", "eur_mwh", "EUR", "euro", 1.0)
    usual_prices: tuple[float, float] = (3.0, 350.0)
    """A file whose median lies outside these is probably in another unit."""
    lot: Lot = Lot(1.0, "hour")
    holidays: Holidays = _endex_holidays
    expiry_days: int = 2
    """Trading ends this many business days before delivery starts."""
    expiry_holidays: Holidays = english_holidays
    zone: str = "Europe/Amsterdam"
    """The time zone of the delivery hours."""
    delivery_starts: time = time(6)
    settles_at: time = time(18)
    """The Amsterdam time at which a day's settlement is known."""


MARKETS = {
    market.name: market
    for market in (
        Market("ttf", "TTF", "Dutch TTF gas futures"),
        Market(
            "nbp",
            "NBP",
            "British NBP gas futures",
            unit=Unit("p/therm", "p_therm", "GBP", "pound", 2.93071),
            usual_prices=(8.0, 800.0),
            lot=Lot(MWH_IN_1000_THERMS, "day"),
            holidays=english_holidays,
        ),
        Market("the", "THE", "German THE gas futures"),
        Market(
            "henry_hub",
            "Henry Hub",
            "American Henry Hub gas futures",
            unit=Unit("USD/MMBtu", "usd_mmbtu", "USD", "dollar", MWH_IN_MMBTU),
            usual_prices=(1.0, 16.0),
            lot=Lot(10_000 * MWH_IN_MMBTU, "month"),
            holidays=_new_york_holidays,
            expiry_days=3,
            expiry_holidays=_new_york_holidays,
            zone="America/Chicago",
            delivery_starts=time(9),
            settles_at=time(21),
        ),
        # A month of power is still settled while it is delivered. Here it ends when its delivery starts.
        Market(
            "de_power",
            "German power",
            "German base load power futures",
            commodity="power",
            usual_prices=(15.0, 1100.0),
            holidays=_eex_holidays,
            expiry_days=1,
            expiry_holidays=_eex_holidays,
            delivery_starts=time(0),
        ),
    )
}
