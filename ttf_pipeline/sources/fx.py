"""The source `fx`: the ECB's euro reference rates."""

import re
from datetime import time
from typing import NamedTuple

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.market.calendar import published_at
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import PRICE_NAMES, counted, quoted
from ttf_pipeline.sources.reading.rows import require_daily, unique_by_key, without_blanks
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.services import ecb
from ttf_pipeline.sources.source import Source

_PUBLISHED = time(16)
_USUAL_RATES = {"GBP": (0.55, 1.0), "USD": (0.8, 1.65)}
_RATE_NAMES = (
    *("obs value", "rate per eur", "rate", "exchange rate", "wisselkoers", "wechselkurs", "taux", "汇率"),
)
_NOT_CURRENCY_CODES = {
    *("EUR", "LOW", "VOL", "KEY", "DAY", "BID", "ASK", "MID", "AVG", "MIN", "MAX", "CHG", "ROW", "IDX"),
}
_MAJOR_CODES = "GBP|USD|CHF|JPY|DKK|NOK|SEK|PLN|CZK|CAD|AUD|CNY"
_MAX_CURRENCIES_LISTED = 6
_MAX_RATE = 500
"""The bound that settles whether a comma marks decimals or thousands."""


class _Quote(NamedTuple):
    currency: str
    is_inverse: bool = False
    """The rate is in euros for one unit of the currency."""


def _read(file: InputFile) -> Tables:
    sheet = Sheet.whole(file)
    require_daily(file, sheet.days())
    column = sheet.find("currency", "ccy", "valuta", "wahrung", "devise", "货币")
    rates = _read_long(sheet, column) if column else _read_wide(sheet)
    rates = unique_by_key(file, without_blanks(file, rates, "rate_per_eur"), "date", "currency")
    currencies = rates["currency"].unique().sort().to_list()
    named = (
        ", ".join(currencies)
        if len(currencies) <= _MAX_CURRENCIES_LISTED
        else f"{len(currencies)} currencies"
    )
    file.say(f"Took {quoted(sheet.date_column)} as the date, and {named}, in units for one euro.")
    if "GBP" not in currencies:
        file.warn("It has no GBP, which NBP's conversion needs.")
    for currency, (low, high) in _USUAL_RATES.items():
        median = rates.filter(currency=currency)["rate_per_eur"].median()
        if isinstance(median, float) and not low <= median <= high:
            file.warn(
                f"The median is {median:g} {currency} for one euro, which is implausible. "
                f"If the file has euros for one {currency}, add it again with --unit EUR/{currency}."
            )
    return {"fx": rates.with_columns(known_at=published_at(pl.col("date"), _PUBLISHED))}


def _read_long(sheet: Sheet, column: str) -> pl.DataFrame:
    codes = sheet.text(column).str.to_uppercase()
    sheet.refuse(column, ~codes.str.contains("^[A-Z]{3}$").fill_null(False), "is no currency code")
    if base := sheet.find("currency denom", "base", "base currency"):
        sheet.refuse(base, sheet.text(base).str.to_uppercase() != "EUR", "is not the euro")
    value = sheet.value_column(*_RATE_NAMES, *PRICE_NAMES, what="rate")
    return sheet.frame(
        date=sheet.days(), currency=codes, rate_per_eur=_read_rates(sheet, value, inverse=False)
    )


def _read_wide(sheet: Sheet) -> pl.DataFrame:
    options = sheet.file.options
    quotes = {column: quote for column in sheet.numeric_columns() if (quote := _parse_quote(column))}
    if options.column or options.currency or not quotes or len(set(quotes.values())) < len(quotes):
        quotes = _single_quote(sheet, quotes)
    days = sheet.frame(date=sheet.days())
    rates = pl.concat(
        days.with_columns(currency=pl.lit(currency), rate_per_eur=_read_rates(sheet, column, inverse))
        for column, (currency, inverse) in quotes.items()
    )
    if blank := days.height - rates.drop_nulls()["row"].n_unique():
        sheet.file.say(f"Left out {counted(blank, 'row')} without a value.")
    return rates.drop_nulls()


def _single_quote(sheet: Sheet, quotes: dict[str, _Quote]) -> dict[str, _Quote]:
    """The one column to read. Its currency is that of --currency, else of its header, else of the file."""
    file, wanted = sheet.file, (sheet.file.options.currency or "").upper()
    named = [column for column, quote in quotes.items() if quote.currency == wanted]
    if len(named) == 1 and not file.options.column:
        column = named[0]
    else:
        column = sheet.value_column(*_RATE_NAMES, *PRICE_NAMES, what="rate")
    quote = _parse_quote(column) or _parse_quote(" ".join([file.name, *sheet.notes]))
    if wanted and (quote is None or quote.currency != wanted):
        quote = _Quote(wanted)
    if quote is None:
        raise file.error("does not say which currency it holds. Name it, as in --currency GBP")
    return {column: quote}


def _read_rates(sheet: Sheet, column: str, inverse: bool) -> pl.Series:
    rates = sheet.numbers(column, at_most=_MAX_RATE)
    sheet.refuse(column, rates <= 0, "is not above 0")
    if unit := sheet.file.options.unit:
        if not re.fullmatch("(?i)EUR/[A-Z]{3}|[A-Z]{3}/EUR", unit):
            raise sheet.file.error(
                "--unit must be like GBP/EUR (pounds for one euro) or EUR/GBP (the reverse)"
            )
        inverse = unit.upper().startswith("EUR/")
    if inverse:
        sheet.file.say(f"{quoted(column)} has euros for one unit of its currency, and was inverted.")
    return 1 / rates if inverse else rates


def _parse_quote(text: str) -> _Quote | None:
    """The currency and direction that a text names. EURGBP is pounds for one euro."""
    upper = text.upper()
    if (re.fullmatch("[A-Z]{3}", text) and text not in _NOT_CURRENCY_CODES) or re.fullmatch(
        _MAJOR_CODES, upper
    ):
        return _Quote(upper)
    for pattern, inverse in (
        (r"\bD\.([A-Z]{3})\.EUR\.", False),
        (rf"({_MAJOR_CODES})[ _]PER[ _]EUR", False),
        (rf"EURO?S?[ _]PER[ _]({_MAJOR_CODES})", True),
        (rf"EUR[ _/-]?({_MAJOR_CODES})", False),
        (rf"({_MAJOR_CODES})[ _/-]?EUR(?!O)", True),
    ):
        if found := re.search(pattern, upper):
            return _Quote(found[1], inverse)
    codes = set(re.findall(rf"(?<![A-Z])({_MAJOR_CODES})(?![A-Z])", upper))
    return _Quote(codes.pop()) if len(codes) == 1 else None


SOURCES = (
    Source(
        "fx",
        "The ECB's euro reference rates.",
        ("fx",),
        stale_after_days=6,
        read=_read,
        fetch=ecb.fetch_rates,
        always_fetched=True,
        revisions_move_known_at=False,
    ),
)
