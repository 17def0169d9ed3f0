"""Parsing a delivery period that is given by its start and its end."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from functools import lru_cache

from ttf_pipeline.market.contract import Contract
from ttf_pipeline.market.products import LENGTHS, Kind, Product
from ttf_pipeline.sources.reading.dates import parse_day
from ttf_pipeline.sources.reading.names import mentions

_CLOCK = re.compile(r"[T ]+([0-9]{1,2}:[0-9]{2}).*$")
_LENGTH_NAMES: dict[Kind, tuple[str, ...]] = {
    "quarter": ("quarter", "quarterly", "quarters", "q", "qtr", "quartal", "kwartaal"),
    "season": ("season", "seasonal", "seasons", "saison", "seizoen", "summer", "winter"),
    "year": ("year", "yearly", "years", "annual", "y", "cal", "jahr", "jaar"),
}


@lru_cache(maxsize=4096)
def possible_days(text: str) -> tuple[date, ...]:
    """The days that a cell can mean, with the day first or the month first."""
    days = (parse_day(_CLOCK.sub("", text), order) for order in ("dmy", "mdy"))
    return tuple(dict.fromkeys(day for day in days if day))


def first_month(text: str) -> Contract | None:
    """The month in which a named product begins, or that begins on a date."""
    if product := Product.parse(text):
        return product.first
    return next((Contract.containing(day) for day in possible_days(text) if day.day == 1), None)


def last_months(text: str) -> list[Contract]:
    """The months in which a delivery with this end can finish. There is none if it ends within a month.

    A bare first of a month gives two: it may be the exclusive end, or a spreadsheet's form of that month.
    """
    if product := Product.parse(text):
        return [product.months[-1]]
    for day in possible_days(text):
        month, clock = Contract.containing(day), _CLOCK.search(text)
        if (day + timedelta(days=1)).day == 1:
            return [month]
        if day.day == 1:
            return [month.shifted(-1)] if clock and clock[1].strip("0:") else [month.shifted(-1), month]
    return []


def product_between(first: Contract, last: Contract) -> Product | None:
    products = (Product.containing(first, kind) for kind in LENGTHS)
    return next((each for each in products if (each.first, each.months[-1]) == (first, last)), None)


def are_ends_exclusive(periods: Iterable[tuple[str, str]]) -> bool | None:
    """Whether ends on the first of a month are exclusive, by the reading that gives standard products.

    Trade systems end March on 1 April, and spreadsheets turn Mar-27 into 1 March. None if neither reading
    alone fits.
    """
    readings = set()
    for start, end in periods:
        first, lasts = first_month(start), last_months(end)
        if first and len(lasts) > 1:
            last_if_exclusive, last_if_inclusive = lasts
            if product_between(first, last_if_exclusive):
                readings.add(True)
            if product_between(first, last_if_inclusive):
                readings.add(False)
    return readings.pop() if len(readings) == 1 else None


def product_kind_in(text: str) -> Kind | None:
    """The kind of product that a cell like `Quarter` names."""
    return next((kind for kind, names in _LENGTH_NAMES.items() if mentions(text, *names)), None)
