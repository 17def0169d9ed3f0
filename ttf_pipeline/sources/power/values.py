"""The numbers of a power file's columns, in the units of the tables."""

import polars as pl

from ttf_pipeline.sources.power.columns import Content, type_column
from ttf_pipeline.sources.power.layout import with_options
from ttf_pipeline.sources.power.publishers import publisher_of
from ttf_pipeline.sources.reading.measures import measure_of, named_unit, price_unit
from ttf_pipeline.sources.reading.names import mentions, quoted, words
from ttf_pipeline.sources.reading.numbers import shown_mark
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.units import Unit

_PRICE = Unit("EUR/MWh", (15.0, 1000.0), {"EUR/kWh": 1000.0, "ct/kWh": 10.0})
_OTHER_CURRENCIES = ("dkk", "nok", "sek", "gbp", "usd", "chf", "pln", "czk")
_MEGA_PER_UNIT = {"MW": 1.0, "GW": 1000.0, "kW": 0.001, "MWh": 1.0, "GWh": 1000.0, "kWh": 0.001}


def prices_in_eur_mwh(sheet: Sheet, content: Content, meaning: str = "price") -> pl.Series:
    if _flagged_amount(sheet):
        sheet = with_options(sheet, unit=None)
    file, column = sheet.file, content.column
    around = [*sheet.notes, file.name] if publisher_of(sheet) and not mentions(column, "eur") else []
    named = " ".join([file.options.unit or " ".join([column, *around]), file.options.currency or ""])
    if other := next((code for code in _OTHER_CURRENCIES if mentions(named, code)), None):
        raise file.error(f"{quoted(column)} is in {other.upper()}, and prices are needed in EUR")
    is_stated = file.options.unit or any(map(price_unit, [content.label, *sheet.notes]))
    if not is_stated and mentions(column, "kwh", "ct", "cent", "cents"):
        raise file.error(f"the unit of {quoted(column)} is unknown. Say --unit EUR/MWh, EUR/kWh or ct/kWh")
    file.say(f"Took '{column}' as the {meaning}.")
    factor = _PRICE.factors.get(_PRICE.of(sheet, column), 1.0)
    prices = sheet.numbers(column, at_most=10_000 / factor) * factor
    # A windy day has such a level too, so only an assumed unit is questioned.
    if not is_stated and file.fetched_at is None:
        _PRICE.check_level(sheet, prices.abs())
    return prices


def forecast_in_mega(sheet: Sheet, content: Content) -> tuple[pl.Series, bool]:
    """The values in MW or MWh, and whether they are energy for an interval."""
    column, stated, flagged = content.column, named_unit(content.label), _flagged_amount(sheet)
    unit = stated or flagged or "MW"
    if unit not in _MEGA_PER_UNIT or flagged not in (None, unit):
        raise sheet.file.error(f"{quoted(column)} is in {unit}, and cannot be read as {flagged or 'MW'}")
    rows = f" in the rows of {quoted(content.of_type)}" if content.of_type else ""
    assumed = "" if stated or flagged else ", which is assumed; --unit changes that"
    sheet.file.say(f"Took '{column}'{rows} as the day-ahead forecast of {content.item}, in {unit}{assumed}.")
    if unit.startswith("M") and not sheet.file.options.decimal:
        _refuse_unclear_points(sheet, column)
    values = sheet.numbers(column, at_most=1e6 / _MEGA_PER_UNIT[unit]) * _MEGA_PER_UNIT[unit]
    if content.of_type and (types := type_column(sheet)):
        alike = [name for name in sheet.distinct(types) if words(name) == words(content.of_type)]
        values = values.set(~sheet.text(types).is_in(alike).fill_null(False), None)
    is_rate = mentions(column, f"{unit.lower()} h", f"{unit.lower()} per hour", "average")
    return values, unit.endswith("h") and not is_rate


def _refuse_unclear_points(sheet: Sheet, column: str) -> None:
    """A price of 1.500 is no thousands, but a forecast in MW may well be."""
    cells = sheet.text(column)
    unclear = cells.filter(cells.str.contains(r"^[1-9]\d{0,2}\.\d{3}$"))
    if unclear.is_empty() or sheet.block.cells[column].dtype != pl.String:
        return
    if not shown_mark(pl.concat([sheet.peek(name) for name in sheet.numeric_columns()])):
        cause = "is ambiguous: its point could mark decimals or thousands. Say --decimal point or comma"
        raise sheet.file.error(f"in column {quoted(column)}, {quoted(unclear[0])} {cause}")


def _flagged_amount(sheet: Sheet) -> str | None:
    """A --unit of power or energy is that of the forecasts."""
    flag = sheet.file.options.unit or ""
    return named_unit(flag) if measure_of(flag) in ("power", "energy") else None
