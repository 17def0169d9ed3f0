"""Units: the one that a header names is converted or refused, and an odd level is pointed out."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from ttf_pipeline.sources.reading.names import quoted
from ttf_pipeline.sources.reading.sheet import Sheet

_MONEY = {
    "ct": r"(?:eur\s?|€\s?)?(?:ct|cents?)",
    "EUR": "euros?|eur|€",
    "p": "pence|gbx|(?-i:GBp)|p",
    "GBP": "gbp|£",
    "USD": r"usd|us\$|\$|dollars?",
    "DKK": "dkk",
}
_AMOUNTS = {
    "MWh": "mwhe?",
    "kWh": "kwh",
    "therm": "therms?|thm|th",
    "MMBtu": "mmbtu",
    "m3": "m3|m³",
    "GJ": "gj",
    "bbl": "bbl|barrel",
    "t": "tonnes?|tons?|tco2e?|mt|t",
}
_PLAIN_UNITS = {
    "TWh": "twh",
    "GWh": "gwh",
    "MWh": "mwh",
    "bcm": "bcm",
    "mcm": "mcm",
    "0.1C": r"0[.,]1\s?(?:°\s?)?c",
    "F": r"(?:°\s?|deg\s?)f|fahrenheit|(?<=[(\[_])f|^f$",
    "K": r"kelvin|(?<=[(\[_])k|^k$",
    "C": r"(?:°\s?|deg\s?)c|celsius|^c$",
}


@dataclass(frozen=True)
class Unit:
    name: str
    usual: tuple[float, float]
    """The range in which the median of any stretch of history lies."""
    factors: Mapping[str, float] = field(default_factory=dict)
    """Other units that convert without an exchange rate."""
    offsets: Mapping[str, float] = field(default_factory=dict)
    """Added after the factor."""

    def of(self, sheet: Sheet, column: str, assumed: str | None = None) -> str:
        """The unit of a column: from --unit, its header, a column of units, or the notes above it."""
        file = sheet.file
        found: str | None
        if flag := file.options.unit:
            found = named_unit(flag) or flag
        elif "/" in self.name:
            found = (
                _price_unit(column) or _unit_elsewhere(sheet) or _foreign_currency(sheet, column, self.name)
            )
        else:
            found = named_unit(column) or assumed
        if found not in (None, self.name, *self.factors):
            known = ", ".join([self.name, *self.factors])
            advice = "" if flag else " If that is wrong, name the unit with --unit"
            raise file.error(
                f"{quoted(column)} is in {found}, and this source takes {known}.{advice}".rstrip(".")
            )
        if found is None:
            file.say(f"It names no unit: took {self.name}. --unit changes that.")
        else:
            file.say(f"The unit is {found}" + ("." if found == self.name else f", converted to {self.name}."))
        return found or self.name

    def convert(self, values: pl.Expr, unit: str) -> pl.Expr:
        if unit == self.name:
            return values
        return (values * self.factors[unit] + self.offsets.get(unit, 0.0)).round(10)

    def check_level(self, sheet: Sheet, values: pl.Series) -> None:
        median = values.median()
        if isinstance(median, float) and not self.usual[0] <= median <= self.usual[1]:
            sheet.file.warn(
                f"The median is {median:g} {self.name}, which is implausible: {self.usual[0]:g} to "
                f"{self.usual[1]:g} is usual. Check the column and the unit (--column, --unit)."
            )


def named_unit(text: str) -> str | None:
    plain = (name for name, form in _PLAIN_UNITS.items() if re.search(_alone(form), text))
    return _price_unit(text) or next(plain, None)


def _alone(pattern: str) -> str:
    return rf"(?i)(?<![a-z])(?:{pattern})(?![a-z])"


def _price_unit(text: str) -> str | None:
    for money, money_form in _MONEY.items():
        for amount, amount_form in _AMOUNTS.items():
            if re.search(
                _alone(rf"(?:{money_form})[\s_]*(?:/|per|pro|par|_|\s)[\s_]*(?:{amount_form})"), text
            ):
                return f"{money}/{amount}"
    return None


def _unit_elsewhere(sheet: Sheet) -> str | None:
    if column := sheet.find("unit", "units", "eenheid", "einheit", "unite"):
        units = {unit for text in sheet.text(column).drop_nulls().unique() if (unit := _price_unit(text))}
    else:
        units = {unit for note in sheet.notes if (unit := _price_unit(note))}
    return " and ".join(sorted(units)) or None


def _foreign_currency(sheet: Sheet, column: str, expected: str) -> str | None:
    """One that the header, or a column of currencies, states without an amount."""
    stated = {code for code in ("EUR", "GBP", "USD", "DKK") if re.search(_alone(_MONEY[code]), column)}
    if currencies := sheet.find("currency", "ccy", "valuta", "wahrung", "devise"):
        stated |= set(sheet.text(currencies).drop_nulls().str.to_uppercase().unique())
    own = {"GBP", "GBX"} if expected.startswith("p/") else {expected[:3]}
    return " and ".join(sorted(code for code in stated - own if re.fullmatch("[A-Z]{3}", code))) or None
