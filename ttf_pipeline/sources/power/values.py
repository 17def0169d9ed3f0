"""The numbers of a power file's columns, in the units of the tables."""

from typing import NamedTuple

import polars as pl

from ttf_pipeline.sources.power.labels import PowerColumn, type_column
from ttf_pipeline.sources.power.layout import with_options
from ttf_pipeline.sources.power.publishers import publisher_of
from ttf_pipeline.sources.reading.measures import measure_of, named_unit, price_unit
from ttf_pipeline.sources.reading.names import mentions, quoted, words
from ttf_pipeline.sources.reading.numbers import detect_decimal_mark
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.units import Unit

_PRICE = Unit("EUR/MWh", (15.0, 1000.0), {"EUR/kWh": 1000.0, "ct/kWh": 10.0})
_OTHER_CURRENCIES = ("dkk", "nok", "sek", "gbp", "usd", "chf", "pln", "czk")
_MEGA_PER_UNIT = {"MW": 1.0, "GW": 1000.0, "kW": 0.001, "MWh": 1.0, "GWh": 1000.0, "kWh": 0.001}
_MAX_PRICE_EUR_MWH, _MAX_FORECAST_MW = 10_000, 1e6
"""The bounds that settle whether a comma marks decimals or thousands."""


class Amounts(NamedTuple):
    values: pl.Series
    is_energy: bool
    """The values are MWh for each row's interval, and not MW."""


def read_prices(sheet: Sheet, columns: list[PowerColumn]) -> pl.Series:
    """Each row's price in EUR/MWh, from the first of the columns that has one."""
    return pl.select(pl.coalesce(read_price_column(sheet, column) for column in columns)).to_series()


def read_price_column(sheet: Sheet, column: PowerColumn, role: str = "price") -> pl.Series:
    if _forecast_unit_flag(sheet):
        sheet = with_options(sheet, unit=None)
    file, name = sheet.file, column.name
    context = [*sheet.notes, file.name] if publisher_of(sheet) and not mentions(name, "eur") else []
    unit_text = " ".join([file.options.unit or " ".join([name, *context]), file.options.currency or ""])
    if other := next((code for code in _OTHER_CURRENCIES if mentions(unit_text, code)), None):
        raise file.error(f"{quoted(name)} is in {other.upper()}, and prices are needed in EUR")
    is_unit_stated = file.options.unit or any(map(price_unit, [column.label, *sheet.notes]))
    if not is_unit_stated and mentions(name, "kwh", "ct", "cent", "cents"):
        raise file.error(f"the unit of {quoted(name)} is unknown. Say --unit EUR/MWh, EUR/kWh or ct/kWh")
    file.say(f"Took '{name}' as the {role}.")
    factor = _PRICE.factors.get(_PRICE.detect(sheet, name), 1.0)
    prices = sheet.numbers(name, at_most=_MAX_PRICE_EUR_MWH / factor) * factor
    # A windy day has a low level too, so only an assumed unit is questioned.
    if not is_unit_stated and file.fetched_at is None:
        _PRICE.check_level(sheet, prices.abs())
    return prices


def read_forecast(sheet: Sheet, column: PowerColumn) -> Amounts:
    """A forecast's values in MW or MWh, null in the rows of other types."""
    name, stated, flagged = column.name, named_unit(column.label), _forecast_unit_flag(sheet)
    unit = stated or flagged or "MW"
    if unit not in _MEGA_PER_UNIT or flagged not in (None, unit):
        raise sheet.file.error(f"{quoted(name)} is in {unit}, and cannot be read as {flagged or 'MW'}")
    rows = f" in the rows of {quoted(column.row_type)}" if column.row_type else ""
    assumed = "" if stated or flagged else ", which is assumed; --unit changes that"
    sheet.file.say(f"Took '{name}'{rows} as the day-ahead forecast of {column.item}, in {unit}{assumed}.")
    if unit.startswith("M") and not sheet.file.options.decimal:
        _refuse_ambiguous_points(sheet, name)
    values = sheet.numbers(name, at_most=_MAX_FORECAST_MW / _MEGA_PER_UNIT[unit]) * _MEGA_PER_UNIT[unit]
    if column.row_type and (types := type_column(sheet)):
        spellings = [text for text in sheet.distinct(types) if words(text) == words(column.row_type)]
        values = values.set(~sheet.text(types).is_in(spellings).fill_null(False), None)
    is_rate = mentions(name, f"{unit.lower()} h", f"{unit.lower()} per hour", "average")
    return Amounts(values, is_energy=unit.endswith("h") and not is_rate)


def _refuse_ambiguous_points(sheet: Sheet, column: str) -> None:
    """In a forecast in MW, unlike in a price, the point of 1.500 may well mark thousands."""
    cells = sheet.text(column)
    ambiguous = cells.filter(cells.str.contains(r"^[1-9]\d{0,2}\.\d{3}$"))
    if ambiguous.is_empty() or sheet.block.cells[column].dtype != pl.String:
        return
    if not detect_decimal_mark(pl.concat([sheet.peek(name) for name in sheet.numeric_columns()])):
        cause = "is ambiguous: its point could mark decimals or thousands. Say --decimal point or comma"
        raise sheet.file.error(f"in column {quoted(column)}, {quoted(ambiguous[0])} {cause}")


def _forecast_unit_flag(sheet: Sheet) -> str | None:
    """The unit of --unit if it is one of power or energy, and so meant for the forecasts."""
    flag = sheet.file.options.unit or ""
    return named_unit(flag) if measure_of(flag) in ("power", "energy") else None
