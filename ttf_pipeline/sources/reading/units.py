"""Finding the unit of a column, converting it, and warning of an implausible level."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from ttf_pipeline.sources.reading.measures import (
    CURRENCY_PATTERNS,
    Measure,
    describe_measure,
    measure_of,
    named_unit,
    price_unit,
    whole_word,
)
from ttf_pipeline.sources.reading.names import quoted
from ttf_pipeline.sources.reading.sheet import Sheet


@dataclass(frozen=True)
class Unit:
    """The unit in which a source stores its values."""

    name: str
    usual: tuple[float, float]
    """The range in which the median of any stretch of history lies."""
    factors: Mapping[str, float] = field(default_factory=dict)
    """The factor for each other unit that converts without an exchange rate."""
    offsets: Mapping[str, float] = field(default_factory=dict)
    """What is added after the factor, as for temperatures."""

    @property
    def measures(self) -> set[Measure]:
        """What a column must measure to be read in this unit."""
        if self.name == "C":
            return {"temperature"}
        found = {measure for unit in (self.name, *self.factors) if (measure := measure_of(unit))}
        # A "volume" with no unit may well be one of energy.
        return found | {"count"} if "energy" in found else found

    def detect(self, sheet: Sheet, column: str, assumed: str | None = None) -> str:
        """The unit of a column: from --unit, its header, a column of units, or the notes above it.

        No flag makes a column measure something else than its header says.
        """
        file, known = sheet.file, ", ".join([self.name, *self.factors])
        if measure_of(column) not in (None, *self.measures):
            raise file.error(f"{quoted(column)} {describe_measure(column)}, and this source takes {known}")
        if "price" in self.measures:
            stated = (
                price_unit(column) or _unit_elsewhere(sheet) or _foreign_currency(sheet, column, self.name)
            )
        else:
            stated = named_unit(column)
        flag = file.options.unit and (named_unit(file.options.unit) or file.options.unit)
        found = flag or stated or assumed or self.name
        if found not in (self.name, *self.factors):
            raise file.error(f"{quoted(column)} is in {found}, and this source takes {known}")
        if flag and stated not in (None, flag):
            file.warn(f"The file says that {quoted(column)} is in {stated}. Took {flag}, as --unit says.")
        converted = "." if found == self.name else f", converted to {self.name}."
        if flag or stated:
            file.say(f"The unit is {found}{converted}")
        else:
            file.say(f"It names no unit: assumed {found}{converted} --unit changes that.")
        return found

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


def _unit_elsewhere(sheet: Sheet) -> str | None:
    """The unit that a column of units states, or else the notes above the table."""
    if column := sheet.find("unit", "units", "eenheid", "einheit", "unite"):
        units = {unit for text in sheet.distinct(column) if (unit := _unit_in_cell(text))}
    else:
        units = {unit for note in sheet.notes if (unit := price_unit(note))}
    return " and ".join(sorted(units)) or None


def _foreign_currency(sheet: Sheet, column: str, expected: str) -> str | None:
    """Any other currency than expected that the header, or a column of currencies, states by itself."""
    stated = {
        code
        for code in filter(str.isupper, CURRENCY_PATTERNS)
        if re.search(whole_word(CURRENCY_PATTERNS[code]), column)
    }
    currencies = sheet.distinct(sheet.find("currency", "ccy", "valuta", "wahrung", "devise"))
    stated |= set(map(str.upper, currencies))
    own = {"GBP", "GBX"} if expected.startswith("p/") else {expected[:3]}
    return " and ".join(sorted(code for code in stated - own if re.fullmatch("[A-Z]{3}", code))) or None


def _unit_in_cell(text: str) -> str | None:
    """The unit that a cell names. A bare `MWh` is none: beside a currency it is what is paid for."""
    return None if measure_of(text) == "energy" else named_unit(text)
