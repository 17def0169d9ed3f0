"""Which columns of a power file hold what. A column's unit decides what it can be."""

import re
from dataclasses import dataclass, replace

import polars as pl

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.power.auctions import is_exaa
from ttf_pipeline.sources.power.issued import issue_column
from ttf_pipeline.sources.power.publishers import subject_of
from ttf_pipeline.sources.power.zones import is_known, is_within, zone_in, zone_key
from ttf_pipeline.sources.reading.measures import described, measure_of
from ttf_pipeline.sources.reading.names import OTHER_PRICE_COLUMNS, listed, mentions, name_key, quoted, words
from ttf_pipeline.sources.reading.sheet import Sheet

_PRICE_NAMES = (
    *("spotpriceeur", "dayaheadpriceeur", "day ahead price", "price da", "da price", "spot price"),
    *("price", "prices", "base", "base price", "baseload", "prijs", "preis", "prix", "pris"),
)
_PRICE_WORDS = ("price", "prices", "prijs", "preis", "prix", "pris", "auction")
_OTHER_PRICES = ("intraday", "imbalance", "balancing", "co2", "id1", "id3")

_DAY_AHEAD = ("da", "day ahead", "dayahead")
_FORECAST = ("forecast", "forecasts", "forecasted", "prognosis", "prognose")
_NEVER = (
    *("actual", "actuals", "ac", "intraday", "current", "week", "month", "year"),
    *("residual", "error", "scheduled", "pumped", "capacity"),
)
_SOLAR = ("solar", "sol", "pv", "photovoltaik", "photovoltaics")
_ITEMS = {
    "wind_offshore": ("offshore", "woff"),
    "wind_onshore": ("onshore", "won"),
    "wind": ("wind",),
    "solar": _SOLAR,
    "load": ("load", "demand", "consumption", "netzlast"),
}
_EMPTY_WORDS = {"column", "2", "value", "values", "da", "day", "ahead", *_FORECAST, "mw", "mwh", "gw"}


@dataclass(frozen=True)
class Content:
    """What a column holds."""

    column: str
    label: str
    """Its name, with what the file says of a column whose name says too little."""
    item: str | None = None
    of_type: str | None = None
    """In a file with a row for each type of forecast, the one that is meant."""

    @property
    def zone(self) -> str | None:
        return zone_in(self.label)

    @property
    def can_be_price(self) -> bool:
        label = re.sub(r"(?i)(base|peak)[ _-]load", "", self.label)
        is_power = _item_in(label) or mentions(label, "generation", "gen", "production")
        return self.is_price or not (measure_of(self.label) or is_power)

    @property
    def is_zones_price(self) -> bool:
        return self.zone is not None and (self.is_price or zone_key(self.label) == self.zone)

    @property
    def is_price(self) -> bool:
        measure = measure_of(self.label)
        return measure == "price" if measure else mentions(self.label, *_PRICE_WORDS)


def contents(sheet: Sheet, zone: str | None, of_exaa: bool = False) -> tuple[list[Content], list[Content]]:
    """The columns of the price, and those of the forecasts. Raises if there are neither."""
    chosen = sheet.chosen(sheet.file.options.column) if sheet.file.options.column else None
    apart = (issue_column(sheet), sheet.find("sequence"))
    columns = [column for column in sheet.numeric_columns() if column not in apart]
    every = [_content(sheet, column) for column in dict.fromkeys([*columns, *filter(None, [chosen])])]
    own = _of_zone(sheet, _of_auction(sheet, every, of_exaa, chosen), zone, chosen)
    forecasts = _forecasts(sheet, own)
    if chosen:
        own = [content for content in own if content.column == chosen]
        prices = [] if _forecasts(sheet, own) or not own[0].can_be_price else own
        forecasts = forecasts if prices else _forecasts(sheet, own)
    else:
        prices = _prices(sheet, own, optional=bool(forecasts))
    if not prices and not forecasts:
        raise _nothing_usable(sheet, own)
    return prices, forecasts


def type_column(sheet: Sheet) -> str | None:
    """Of a file with a row for each type of forecast."""
    return sheet.find("forecast type", "production type", "type", "item")


def is_by_type(sheet: Sheet) -> bool:
    column = type_column(sheet)
    return column is not None and any(map(_item_in, sheet.peek(column).drop_nulls().unique()))


def _items_by_type(sheet: Sheet) -> list[tuple[str, str]]:
    if not is_by_type(sheet):
        return []
    return [(item, name) for name in sheet.distinct(type_column(sheet)) if (item := _item_in(name))]


def _content(sheet: Sheet, column: str) -> Content:
    said = [note.partition(" ")[2] for note in sheet.notes if note.startswith(("unit ", "production_type "))]
    if len(units := sheet.distinct(sheet.find("unit"))) == 1:
        said.append(units[0])
    # Beside a column of currencies, `MWh` is what is paid for.
    said = [] if measure_of(column) or sheet.find("currency") else said
    if _items_by_type(sheet):
        said.append("generation")
    elif set(words(column)) <= _EMPTY_WORDS:
        name = sheet.file.name
        # A file of prices may well have `wind` in its name.
        by_name = measure_of(column) or (mentions(name, *_FORECAST) and not mentions(name, *_PRICE_WORDS))
        said.append(subject_of(sheet) or (by_name and _item_in(name)) or "")
    return Content(column, " ".join([column, *said]).strip())


def _of_auction(sheet: Sheet, every: list[Content], of_exaa: bool, chosen: str | None) -> list[Content]:
    """Without the columns of the other auction, where some are named as EXAA's."""
    named = [content for content in every if is_exaa(content.column)]
    if of_exaa:
        return every if chosen or not named else named
    others = [content for content in every if content not in named]
    if named and (chosen in [c.column for c in named] or not others):
        raise sheet.file.error(f"{quoted(chosen or named[0].column)} is EXAA's price. Use `ttf add exaa`")
    return others


def _of_zone(sheet: Sheet, every: list[Content], wanted: str | None, chosen: str | None) -> list[Content]:
    """Without the columns of other zones."""
    named = sorted({content.zone.upper() for content in every if content.zone} - {"NEIGHBOURS"})
    priced_zones = {content.zone for content in every if content.is_zones_price}
    if wanted is None or not is_known(wanted):
        if len(priced_zones or named) > 1 and not chosen and not sheet.find(*_PRICE_NAMES):
            raise sheet.file.error(f"holds several zones. Choose with --region from {listed(named, 40)}")
        return every
    fitting = [content for content in every if content.zone and is_within(content.zone, wanted)]
    if any(content.column == chosen and content.zone and content not in fitting for content in every):
        raise sheet.file.error(f"{quoted(chosen)} is not of {quoted(wanted)}")

    def is_common(content: Content) -> bool:
        """Beside the prices of zones, a column like `Oslo` is of a zone too."""
        has_own = any(other.is_zones_price for other in fitting)
        is_rival = priced_zones and content.can_be_price and (has_own or not content.is_price)
        return content.column == chosen or not (content.zone or is_rival)

    own = [content for content in every if content in fitting or is_common(content)]
    if named and not own:
        raise sheet.file.error(f"has no column of {quoted(wanted)}. Its zones are {listed(named, 40)}")
    return own


def _prices(sheet: Sheet, own: list[Content], optional: bool) -> list[Content]:
    """One column, or those of a zone that changed its name."""
    others = set(map(name_key, OTHER_PRICE_COLUMNS))
    possible = [
        c
        for c in own
        if c.can_be_price and not mentions(c.label, *_OTHER_PRICES) and name_key(c.column) not in others
    ]
    by_name = ([c for c in possible if c.column in sheet.matching(name)] for name in _PRICE_NAMES)
    found = next(filter(None, by_name), None) or [c for c in possible if c.is_price]
    found = found or ([] if optional else possible)
    for preferred in (("eur",), _DAY_AHEAD):
        found = [c for c in found if mentions(c.label.replace("€", " eur "), *preferred)] or found
    if len(found) > 1:
        filled = pl.DataFrame([sheet.peek(c.column).str.contains(r"\d") for c in found]).sum_horizontal()
        if (filled > 1).any() or len({c.zone for c in found}) > 1 or not found[0].zone:
            names = listed([c.column for c in found])
            raise sheet.file.error(f"several columns could hold the price. Choose with --column from {names}")
    return found


def _forecasts(sheet: Sheet, own: list[Content]) -> list[Content]:
    """Only what is called a forecast counts: actual load is not known in advance."""
    subject = subject_of(sheet) or sheet.file.name
    amounts = [c for c in own if not c.is_price and measure_of(c.label) in (None, "power", "energy")]
    amounts = [c for c in amounts if subject != "actual" and not mentions(c.label, *_NEVER)]
    all_are = sheet.file.options.issued_at or issue_column(sheet)
    all_are_forecasts = all_are or (mentions(subject, *_FORECAST) and not mentions(subject, *_NEVER))
    called = [c for c in amounts if mentions(c.label, *_DAY_AHEAD, *_FORECAST)]
    typed = [(item, name) for item, name in _items_by_type(sheet) if not mentions(name, *_NEVER)]
    found: dict[str | None, Content] = {}
    possible = called or (amounts if all_are_forecasts else [])
    for content in sorted(possible, key=lambda c: not mentions(c.label, *_DAY_AHEAD)):
        by_type = typed and not _item_in(content.column)
        for item, name in typed if by_type else [(_item_in(content.label), None)]:
            found.setdefault(item, replace(content, item=item, of_type=name))
    # A total beside its parts would count twice.
    if {"wind_onshore", "wind_offshore"} <= found.keys():
        found.pop("wind", None)
    if "solar" in found and found.keys() & {"wind", "wind_onshore"}:
        found.pop("wind_and_solar", None)
    return [content for content in found.values() if content.item]


def _nothing_usable(sheet: Sheet, own: list[Content]) -> InputError:
    """Advises no flag: none makes a price of power, or a forecast of a measurement."""
    unfit = [
        f"{quoted(c.column)} {described(c.label) if measure_of(c.label) else 'is load or generation'}"
        for c in own
        if not c.can_be_price
    ]
    if not unfit:
        return sheet.file.error(
            f"no column holds the day-ahead price. Its columns are {listed(sheet.columns)}"
        )
    return sheet.file.error(
        f"holds no price: {', '.join(unfit[:3])}. Nor does the header or the file's name call a column a "
        "day-ahead forecast of load, solar, wind, onshore or offshore"
    )


def _item_in(text: str) -> str | None:
    found = next((item for item, names in _ITEMS.items() if mentions(text, *names)), None)
    return "wind_and_solar" if found == "wind" and mentions(text, *_SOLAR) else found
