"""A position's signed quantity and its unit."""

import re
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import polars as pl

from ttf_pipeline.markets import MWH_IN_1000_THERMS, MWH_IN_MMBTU
from ttf_pipeline.sources.books.meaning import Cells
from ttf_pipeline.sources.reading.faults import CellError
from ttf_pipeline.sources.reading.names import counted, listed, mentions, quoted, spaced_name, words
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.terms import facts_in

_QUANTITY_WORDS = {
    *("quantity", "qty", "position", "volume", "size", "amount", "net", "in", "baseload", "menge"),
    *("leistung", "volumen", "netto", "hoeveelheid", "vermogen", "positie", "aantal"),
}
_UNITS = {"mwh": "mwh", "mw": "mw", "mwh h": "mw", "lots": "lots", "lot": "lots", "contracts": "lots"}
_MWH_PER_UNIT = {
    "therm": MWH_IN_1000_THERMS / 1000,
    "mmbtu": MWH_IN_MMBTU,
    "kwh": 1e-3,
    "mwh": 1.0,
    "gwh": 1e3,
}
_ENERGY_UNIT = re.compile(rf"({'|'.join(_MWH_PER_UNIT)})s?(?: (?:(?:per|pro|a) )?(d|day|tag|dag))?")
_FREQUENCY_NAMES = re.compile(
    r"per|frequency|periodicity|(?:volume|quantity|qty) (?:type|basis|per|frequency)"
)
_FREQUENCIES = (
    "day",
    "daily",
    "hour",
    "hourly",
    "month",
    "monthly",
    "tag",
    "taglich",
    "stunde",
    "dag",
    "uur",
)


class Quantity(NamedTuple):
    amount: float
    unit: str
    """A unit of the table `positions`."""


def find_quantity_columns(sheet: Sheet, has_unit_column: bool) -> dict[str, str]:
    """The unit of each column of quantities. It is empty where a column of units gives it."""
    stated = {c: " ".join(word for word in words(c) if word not in _QUANTITY_WORDS) for c in sheet.columns}
    # `Position` may as well hold long or short.
    unitless = [c for c, unit in stated.items() if has_unit_column and not unit and sheet.has_numbers(c)]
    found = {column: _UNITS[unit] for column, unit in stated.items() if unit in _UNITS}
    found = found or {column: unit for column, unit in stated.items() if _parse_unit(unit)}
    if sheet.file.options.column:
        chosen = sheet.column_for_flag(sheet.file.options.column)
        found = {chosen: found.get(chosen, "")} if chosen in (*found, *unitless) else {}
    elif not found:
        found = dict.fromkeys(unitless, "")
    if not found:
        raise sheet.file.error(
            f"has no column 'mwh', 'mw' or 'lots'. Its columns are {listed(sheet.columns)}"
        )
    return found


def refuse_second_quantities(sheet: Sheet, other_columns: list[str]) -> None:
    """A further quantity, such as `Peak MW`, would add to the position wherever it is not 0."""
    cause = "is another amount. Give it a row of its own, with its hub and profile"
    for column in (column for column in other_columns if set(words(column)) & _UNITS.keys()):
        facts = facts_in(column).without("side", "venue")
        if (facts.names_market or facts["profile"] == {"shaped"}) and "price" not in words(column):
            sheet.refuse(column, sheet.peek(column).str.contains("[1-9]").fill_null(False), cause)


def read_amounts(sheet: Sheet, column: str) -> pl.Series:
    values, cells = sheet.numbers(column), sheet.text(column)
    ambiguous = cells.filter(cells.str.contains(r"^[-+]?[1-9]\d{0,2}\.\d{3}$"))
    if len(ambiguous) and sheet.decimal_sign(column) == "." and not sheet.file.options.decimal:
        sheet.file.warn(
            f"Read {ambiguous[0]} as a fraction. If its point marks thousands, say --decimal comma."
        )
    return values


def parse_quantity(
    amounts: Mapping[str, float],
    units: Mapping[str, str],
    row_unit: str | None,
    sign: int | None,
    cells: Cells,
) -> Quantity:
    """One row's quantity, negative for a sale. `amounts` are its filled cells, and `units` their columns'."""
    if len(amounts) != 1:
        advice = ". If they are one position in two units, choose with --column" if amounts else ""
        raise CellError(
            f"it has {counted(len(amounts), 'amount')}, and needs one, in mwh, mw or lots{advice}"
        )
    ((column, amount),) = amounts.items()
    stated = {_parse_unit(text) for text in (units[column], row_unit) if text}
    if len(stated) != 1 or (one_unit := stated.pop()) is None:
        wanted = units[column] or "MWh, MW, lots, therms, MMBtu, or an energy a day"
        raise CellError(f"the unit is {quoted(row_unit or '')}, and must be {wanted}")
    if one_unit.unit == "mwh":
        _refuse_frequency(cells)
    if sign == 1 and amount < 0:
        raise CellError(f"the side is buy, and the amount is {amount:g}. The side must fit the sign")
    return Quantity(one_unit.amount * (sign * abs(amount) if sign else amount), one_unit.unit)


def _refuse_frequency(cells: Cells) -> None:
    """An energy beside `per: day` is not that of the whole delivery."""
    for name, text in cells.items():
        if text and _FREQUENCY_NAMES.fullmatch(spaced_name(name)) and mentions(text, *_FREQUENCIES):
            raise CellError(f"{quoted(name)} is {quoted(text)}. Give the MWh of the whole delivery, or MW")


@cache
def _parse_unit(text: str) -> Quantity | None:
    """One of the unit that a text names, as a quantity in a unit of the table `positions`."""
    name = " ".join(words(text))
    if found := _ENERGY_UNIT.fullmatch(name):
        return Quantity(_MWH_PER_UNIT[found[1]], "mwh_a_day" if found[2] else "mwh")
    return Quantity(1.0, _UNITS[name]) if name in _UNITS else None
