"""What one column of a power file holds, going by its header and by what the file says around it."""

import re
from dataclasses import dataclass

from ttf_pipeline.sources.power.publishers import subject_of
from ttf_pipeline.sources.power.zones import zone_in, zone_key
from ttf_pipeline.sources.reading.measures import measure_of
from ttf_pipeline.sources.reading.names import mentions, words
from ttf_pipeline.sources.reading.sheet import Sheet

DAY_AHEAD_WORDS = ("da", "day ahead", "dayahead")
FORECAST_WORDS = ("forecast", "forecasts", "forecasted", "prognosis", "prognose")
_PRICE_WORDS = ("price", "prices", "prijs", "preis", "prix", "pris", "auction")
_ITEM_WORDS = {
    "wind_offshore": ("offshore", "woff"),
    "wind_onshore": ("onshore", "won"),
    "wind": ("wind",),
    "solar": ("solar", "sol", "pv", "photovoltaik", "photovoltaics"),
    "load": ("load", "demand", "consumption", "netzlast"),
}
_GENERIC_WORDS = {"column", "2", "value", "values", "da", "day", "ahead", *FORECAST_WORDS, "mw", "mwh", "gw"}


@dataclass(frozen=True)
class PowerColumn:
    name: str
    label: str
    """The name, followed by what the file says of a column whose name says too little."""
    item: str | None = None
    """What a column of forecasts is of, such as `load` or `solar`."""
    row_type: str | None = None
    """In a file with a row for each type of forecast, the type of the rows to read."""

    @property
    def zone(self) -> str | None:
        return zone_in(self.label)

    @property
    def is_price(self) -> bool:
        """The unit is a price's or, without a unit, the label says price."""
        measure = measure_of(self.label)
        return measure == "price" if measure else mentions(self.label, *_PRICE_WORDS)

    @property
    def can_be_price(self) -> bool:
        """Nothing says that the column holds something else. `Base load` names a product, and no load."""
        label = re.sub(r"(?i)(base|peak)[ _-]load", "", self.label)
        is_power = item_in(label) or mentions(label, "generation", "gen", "production")
        return self.is_price or not (measure_of(self.label) or is_power)

    @property
    def is_zone_price(self) -> bool:
        """The column is a price that names its zone, or is named after a zone alone."""
        return self.zone is not None and (self.is_price or zone_key(self.label) == self.zone)


def label_column(sheet: Sheet, name: str) -> PowerColumn:
    context = stated_beside_table(sheet, name)
    if items_by_type(sheet):
        context.append("generation")
    elif is_generic(name):
        context.append(subject_of(sheet) or item_in_file_name(sheet.file.name, name) or "")
    return PowerColumn(name, " ".join([name, *context]).strip())


def stated_beside_table(sheet: Sheet, name: str) -> list[str]:
    """The unit and production type that notes or a column `unit` give to a column without a unit."""
    stated = [
        note.partition(" ")[2] for note in sheet.notes if note.startswith(("unit ", "production_type "))
    ]
    if len(units := sheet.distinct(sheet.find("unit"))) == 1:
        stated.append(units[0])
    # Beside a column of currencies, `MWh` is what is paid for.
    return [] if measure_of(name) or sheet.find("currency") else stated


def is_generic(name: str) -> bool:
    """A name such as `Day-ahead (MW)` or `value` does not say what its column is of."""
    return set(words(name)) <= _GENERIC_WORDS


def item_in_file_name(file_name: str, name: str) -> str | None:
    """A file's name gives the item only with a unit or as a forecast's: prices may be in `wind.csv` too."""
    names_forecast = mentions(file_name, *FORECAST_WORDS) and not mentions(file_name, *_PRICE_WORDS)
    return item_in(file_name) if measure_of(name) or names_forecast else None


def item_in(text: str) -> str | None:
    """The item of `power_fundamentals` that a text names."""
    item = next((item for item, names in _ITEM_WORDS.items() if mentions(text, *names)), None)
    return "wind_and_solar" if item == "wind" and mentions(text, *_ITEM_WORDS["solar"]) else item


def type_column(sheet: Sheet) -> str | None:
    """The column that may say which type of forecast each row holds."""
    return sheet.find("forecast type", "production type", "type", "item")


def has_row_per_type(sheet: Sheet) -> bool:
    column = type_column(sheet)
    return column is not None and any(map(item_in, sheet.peek(column).drop_nulls().unique()))


def items_by_type(sheet: Sheet) -> dict[str, str]:
    """In a file with a row for each type of forecast, the item of each type that names one."""
    row_types = sheet.distinct(type_column(sheet)) if has_row_per_type(sheet) else []
    return {row_type: item for row_type in row_types if (item := item_in(row_type))}
