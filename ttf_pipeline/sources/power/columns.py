"""The rules that choose a power file's columns: by auction, then by zone, then as price or forecast."""

from dataclasses import replace
from typing import NamedTuple

import polars as pl

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.power.auctions import is_exaa
from ttf_pipeline.sources.power.issued import issue_column
from ttf_pipeline.sources.power.labels import (
    DAY_AHEAD_WORDS,
    FORECAST_WORDS,
    PowerColumn,
    item_in,
    items_by_type,
    label_column,
)
from ttf_pipeline.sources.power.publishers import subject_of
from ttf_pipeline.sources.power.zones import is_known_zone, is_within
from ttf_pipeline.sources.reading.measures import describe_measure, measure_of
from ttf_pipeline.sources.reading.names import OTHER_PRICE_COLUMNS, listed, mentions, name_key, quoted
from ttf_pipeline.sources.reading.sheet import Sheet

MAX_ZONES_LISTED = 40
_MAX_COLUMNS_EXPLAINED = 3
_PRICE_NAMES = (
    *("spotpriceeur", "dayaheadpriceeur", "day ahead price", "price da", "da price", "spot price"),
    *("price", "prices", "base", "base price", "baseload", "prijs", "preis", "prix", "pris"),
)
"""The usual names of the price, in order of preference."""
_OTHER_MARKET_WORDS = ("intraday", "imbalance", "balancing", "co2", "id1", "id3")
_STATISTIC_KEYS = frozenset(map(name_key, OTHER_PRICE_COLUMNS))
_OTHER_SERIES_WORDS = (
    *("actual", "actuals", "ac", "intraday", "current", "week", "month", "year"),
    *("residual", "error", "scheduled", "pumped", "capacity"),
)

Columns = list[PowerColumn]


class Selection(NamedTuple):
    prices: Columns
    """At most one column, unless a zone changed its name within the file."""
    forecasts: Columns


def select_columns(sheet: Sheet, zone: str | None, of_exaa: bool = False) -> Selection:
    """The columns of one zone's price and forecasts. Raises if there are neither."""
    chosen = sheet.column_for_flag(sheet.file.options.column) if sheet.file.options.column else None
    bookkeeping = (issue_column(sheet), sheet.find("sequence"))
    names = [name for name in sheet.numeric_columns() if name not in bookkeeping]
    if chosen and chosen not in names:
        names.append(chosen)
    columns = [label_column(sheet, name) for name in names]
    columns = keep_exaa(columns, chosen) if of_exaa else drop_exaa(sheet, columns, chosen)
    if zone is not None and is_known_zone(zone):
        columns = keep_zone(sheet, columns, zone, chosen)
    elif not chosen:
        refuse_several_zones(sheet, columns)
    forecasts = _select_forecasts(sheet, columns)
    if chosen:
        columns = [column for column in columns if column.name == chosen]
        selection = apply_choice(sheet, columns[0], forecasts)
    else:
        selection = Selection(_select_prices(sheet, columns, has_forecasts=bool(forecasts)), forecasts)
    if not selection.prices and not selection.forecasts:
        raise _nothing_usable_error(sheet, columns)
    return selection


def apply_choice(sheet: Sheet, chosen: PowerColumn, forecasts: Columns) -> Selection:
    """--column names the price, or else the one forecast to read. It never makes a price of a forecast."""
    as_forecast = _select_forecasts(sheet, [chosen])
    if chosen.can_be_price and not as_forecast:
        return Selection([chosen], forecasts)
    return Selection([], as_forecast)


def keep_exaa(columns: Columns, chosen: str | None) -> Columns:
    """Where some columns are named as EXAA's, the source `exaa` reads only those."""
    named = [column for column in columns if is_exaa(column.name)]
    return named if named and not chosen else columns


def drop_exaa(sheet: Sheet, columns: Columns, chosen: str | None) -> Columns:
    """A column that is named as EXAA's is never the main auction's."""
    named = [column.name for column in columns if is_exaa(column.name)]
    others = [column for column in columns if column.name not in named]
    if named and (chosen in named or not others):
        raise sheet.file.error(f"{quoted(chosen or named[0])} is EXAA's price. Use `ttf add exaa`")
    return others


def refuse_several_zones(sheet: Sheet, columns: Columns) -> None:
    """A file of several zones needs --region, unless a column has a usual name of the price."""
    zones = _zone_names(columns)
    priced_zones = {column.zone for column in columns if column.is_zone_price}
    if len(priced_zones or zones) > 1 and not sheet.find(*_PRICE_NAMES):
        choices = listed(zones, MAX_ZONES_LISTED)
        raise sheet.file.error(f"holds several zones. Choose with --region from {choices}")


def keep_zone(sheet: Sheet, columns: Columns, zone: str, chosen: str | None) -> Columns:
    """The columns of the wanted zone stay, and so do those of no zone."""
    in_zone = [column for column in columns if column.zone and is_within(column.zone, zone)]
    if any(column.name == chosen and column.zone and column not in in_zone for column in columns):
        raise sheet.file.error(f"{quoted(chosen)} is not of {quoted(zone)}")
    kept = [
        column
        for column in columns
        if column in in_zone
        or column.name == chosen
        or not (column.zone or is_unknown_zone_price(column, columns, in_zone))
    ]
    if not kept and (zones := _zone_names(columns)):
        choices = listed(zones, MAX_ZONES_LISTED)
        raise sheet.file.error(f"has no column of {quoted(zone)}. Its zones are {choices}")
    return kept


def is_unknown_zone_price(column: PowerColumn, columns: Columns, in_zone: Columns) -> bool:
    """Beside zones' prices, `Oslo` is another zone's. So is `price`, if the wanted zone has its own."""
    if not column.can_be_price or not any(other.is_zone_price for other in columns):
        return False
    return not column.is_price or any(other.is_zone_price for other in in_zone)


def _zone_names(columns: Columns) -> list[str]:
    return sorted({column.zone.upper() for column in columns if column.zone} - {"NEIGHBOURS"})


def _select_prices(sheet: Sheet, columns: Columns, has_forecasts: bool) -> Columns:
    candidates = [column for column in columns if column.can_be_price and not is_other_price(column)]
    prices = with_usual_price_name(sheet, candidates) or [column for column in candidates if column.is_price]
    if not prices and not has_forecasts:
        prices = candidates
    prices = prefer_day_ahead(prefer_euros(prices))
    if len(prices) > 1 and not is_renamed_zone(sheet, prices):
        names = listed([column.name for column in prices])
        raise sheet.file.error(f"several columns could hold the price. Choose with --column from {names}")
    return prices


def is_other_price(column: PowerColumn) -> bool:
    """The column is another market's price, or a statistic such as a high, a change or a volume."""
    return mentions(column.label, *_OTHER_MARKET_WORDS) or name_key(column.name) in _STATISTIC_KEYS


def with_usual_price_name(sheet: Sheet, columns: Columns) -> Columns:
    """The columns with the first of the usual names that any has."""
    for name in _PRICE_NAMES:
        matching = sheet.matching(name)
        if named := [column for column in columns if column.name in matching]:
            return named
    return []


def prefer_euros(prices: Columns) -> Columns:
    return [column for column in prices if mentions(column.label.replace("€", " eur "), "eur")] or prices


def prefer_day_ahead(prices: Columns) -> Columns:
    return [column for column in prices if mentions(column.label, *DAY_AHEAD_WORDS)] or prices


def is_renamed_zone(sheet: Sheet, prices: Columns) -> bool:
    """The columns are of one zone and no row fills two of them, as with DE-AT-LU and DE-LU."""
    filled = pl.DataFrame([sheet.peek(column.name).str.contains(r"\d") for column in prices]).sum_horizontal()
    zones = {column.zone for column in prices}
    return len(zones) == 1 and None not in zones and not (filled > 1).any()


def _select_forecasts(sheet: Sheet, columns: Columns) -> Columns:
    """Only what is called a forecast counts, as actual load is not known in advance."""
    subject = subject_of(sheet) or sheet.file.name
    amounts = [column for column in columns if is_amount(column) and not is_other_series(column.label)]
    forecasts = [column for column in amounts if is_called_forecast(column)]
    if not forecasts and is_forecast_file(sheet, subject):
        forecasts = amounts
    return drop_totals(one_column_per_item(sheet, [] if is_actuals_export(subject) else forecasts))


def is_amount(column: PowerColumn) -> bool:
    """The column can hold power or energy."""
    return not column.is_price and measure_of(column.label) in (None, "power", "energy")


def is_other_series(text: str) -> bool:
    """The text names a measurement, a forecast at another horizon, or a derived series."""
    return mentions(text, *_OTHER_SERIES_WORDS)


def is_called_forecast(column: PowerColumn) -> bool:
    return mentions(column.label, *DAY_AHEAD_WORDS, *FORECAST_WORDS)


def is_forecast_file(sheet: Sheet, subject: str) -> bool:
    """The file has an issue time, or its name or publisher says that it holds forecasts."""
    has_issue_time = bool(sheet.file.options.issued_at or issue_column(sheet))
    return has_issue_time or (mentions(subject, *FORECAST_WORDS) and not is_other_series(subject))


def is_actuals_export(subject: str) -> bool:
    """The publisher marks the file as actual or intraday values, whatever its columns are called."""
    return subject == "actual"


def one_column_per_item(sheet: Sheet, forecasts: Columns) -> Columns:
    """Each item takes its first column that is called day-ahead, or else its first column."""
    by_type = {name: item for name, item in items_by_type(sheet).items() if not is_other_series(name)}
    by_item: dict[str, PowerColumn] = {}
    for column in sorted(forecasts, key=lambda column: not mentions(column.label, *DAY_AHEAD_WORDS)):
        if by_type and not item_in(column.name):
            for row_type, type_item in by_type.items():
                by_item.setdefault(type_item, replace(column, item=type_item, row_type=row_type))
        elif item := item_in(column.label):
            by_item.setdefault(item, replace(column, item=item))
    return list(by_item.values())


def drop_totals(forecasts: Columns) -> Columns:
    """A total beside its parts would count twice."""
    items, totals = {column.item for column in forecasts}, set()
    if {"wind_onshore", "wind_offshore"} <= items:
        totals.add("wind")
    if "solar" in items and items & {"wind", "wind_onshore"}:
        totals.add("wind_and_solar")
    return [column for column in forecasts if column.item not in totals]


def _nothing_usable_error(sheet: Sheet, columns: Columns) -> InputError:
    """The error advises no flag, as none makes a price of power, or a forecast of a measurement."""
    causes = [
        f"{quoted(c.name)} {describe_measure(c.label) if measure_of(c.label) else 'is load or generation'}"
        for c in columns
        if not c.can_be_price
    ]
    if not causes:
        return sheet.file.error(
            f"no column holds the day-ahead price. Its columns are {listed(sheet.columns)}"
        )
    return sheet.file.error(
        f"holds no price: {', '.join(causes[:_MAX_COLUMNS_EXPLAINED])}. Nor does the header or the file's "
        "name call a column a day-ahead forecast of load, solar, wind, onshore or offshore"
    )
