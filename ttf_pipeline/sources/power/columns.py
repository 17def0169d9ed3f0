"""Which rows and columns of a power file hold what."""

import re

import polars as pl

from ttf_pipeline.sources.reading.names import listed, mentions, quoted, words
from ttf_pipeline.sources.reading.sheet import Sheet

_PRICE_NAMES = (
    *("spotpriceeur", "dayaheadpriceeur", "day ahead price", "price da", "da price", "spot price"),
    *("price", "prices", "base", "base price", "baseload", "prijs", "preis", "prix", "pris"),
)
_AREA_NAMES = (
    *("price area", "bidding zone", "zone", "area", "map code", "region", "market"),
    *("country", "country code", "iso3 code", "iso2 code"),
)
_COUNTRY_CODES = (
    "AL ALB AT AUT BE BEL BG BGR CH CHE CZ CZE DE DEU DK DNK EE EST ES ESP FI FIN FR FRA "
    "GB GBR GR GRC HR HRV HU HUN IE IRL IT ITA LT LTU LU LUX LV LVA ME MNE MK MKD NL NLD "
    "NO NOR PL POL PT PRT RO ROU RS SRB SE SWE SI SVN SK SVK"
)
_THREE_LETTERS: dict[str, str] = dict(re.findall(r"(\w\w) (\w\w\w)", _COUNTRY_CODES.lower()))
_OTHER_CURRENCIES = ("dkk", "nok", "sek", "gbp", "usd", "chf", "pln", "czk")
_EUR_MWH_PER_UNIT = {"eur mwh": 1.0, "eur kwh": 1000.0, "ct kwh": 10.0}

_IN_ADVANCE = ("forecast", "forecasts", "da", "day ahead", "dayahead", "prognosis", "prognose")
_NEVER = ("actual", "ac", "intraday", "current", "residual", "error", "price")
_SOLAR, _WIND = ("solar", "sol", "pv"), ("wind",)
_ITEMS = {
    "wind_offshore": ("offshore", "woff"),
    "wind_onshore": ("onshore", "won"),
    "wind": _WIND,
    "solar": _SOLAR,
    "load": ("load", "demand", "consumption"),
}


def select_area(sheet: Sheet, wanted: str | None) -> tuple[Sheet, str | None]:
    """The rows of one country or bidding zone, and its name if anything gives one."""
    columns = list(dict.fromkeys(column for name in _AREA_NAMES for column in sheet.matching(name)))
    if not columns:
        # ENTSO-E's exports name their zone in the header.
        named = re.search(r"BZN\|([\w-]+)", " ".join(sheet.columns))
        if named and wanted and _area_key(wanted) not in (_area_key(named[1]), words(named[1])[0]):
            raise sheet.file.error(f"is of {quoted(named[1])}, and not of {quoted(wanted)}")
        return sheet, wanted or (named[1] if named else None)
    areas = sheet.text(columns[0]).drop_nulls().unique().sort().to_list()
    if wanted is None:
        if len(areas) > 1:
            raise sheet.file.error(f"holds several areas. Choose with --region from {listed(areas, 40)}")
        return sheet, areas[0].removeprefix("BZN|") if areas else None
    for column in columns:
        cells = sheet.text(column)
        if same := [area for area in cells.drop_nulls().unique() if _area_key(area) == _area_key(wanted)]:
            sheet.file.say(f"Took the rows of {same[0]}.")
            return sheet.filter(cells.is_in(same).fill_null(False)), wanted
    raise sheet.file.error(f"has no rows of {quoted(wanted)}. Its areas are {listed(areas, 40)}")


def price_column(sheet: Sheet, optional: bool = False) -> str | None:
    """A file of forecasts need not have one."""
    if optional and not sheet.file.options.column and not sheet.matching(*_PRICE_NAMES):
        if not (priced := [c for c in sheet.numeric_columns() if mentions(c, "price", "eur")]):
            return None
        if len(priced) == 1:
            return priced[0]
    found = sheet.file.options.column is None and sheet.matching(*_PRICE_NAMES)
    return (
        found[0] if found and len(found) == 1 else sheet.value_column("price", *_PRICE_NAMES, about=("eur",))
    )


def prices_in_eur_mwh(sheet: Sheet, column: str, meaning: str = "price") -> pl.Series:
    file, stated = sheet.file, sheet.file.options.unit
    currency = sheet.find("currency")
    named = " ".join(
        [
            stated or column,
            file.options.currency or "",
            *(sheet.text(currency).drop_nulls().unique() if currency else []),
        ]
    )
    if other := next((code for code in _OTHER_CURRENCIES if mentions(named, code)), None):
        raise file.error(f"{quoted(column)} is in {other.upper()}, and prices are needed in EUR")
    text = (stated or column).replace("€", " eur ")
    unit = next((unit for unit in _EUR_MWH_PER_UNIT if mentions(text, unit)), None)
    if unit is None and (stated or mentions(text, "kwh")):
        raise file.error(f"the unit of {quoted(text)} is unknown. Say --unit EUR/MWh, EUR/kWh or ct/kWh")
    factor = _EUR_MWH_PER_UNIT[unit or "eur mwh"]
    file.say(
        f"Took '{column}' as the {meaning} in EUR/MWh" + (f", times {factor:g}." if factor != 1 else ".")
    )
    return sheet.numbers(column, at_most=10_000 / factor) * factor


def forecast_columns(sheet: Sheet) -> dict[str, str]:
    """By item. Only a column that calls itself a forecast counts: actual load is not known in advance."""
    found: dict[str, str] = {}
    for column in sheet.numeric_columns():
        if not mentions(column, *_IN_ADVANCE) or mentions(column, *_NEVER):
            continue
        if mentions(column, *_WIND) and mentions(column, *_SOLAR):
            found.setdefault("wind_and_solar", column)
        elif item := next((item for item, names in _ITEMS.items() if mentions(column, *names)), None):
            found.setdefault(item, column)
    # A total beside its parts would count twice.
    if {"wind_onshore", "wind_offshore"} <= found.keys():
        found.pop("wind", None)
    if "solar" in found and found.keys() & {"wind", "wind_onshore"}:
        found.pop("wind_and_solar", None)
    return found


def _area_key(area: str) -> str:
    key = "".join(words(area.removeprefix("BZN|")))
    return _THREE_LETTERS.get(key, key)
