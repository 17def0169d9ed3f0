"""Reshapes a power file into a sheet of one zone and one auction, with a time in each row."""

import re
from dataclasses import replace
from typing import Any

import polars as pl

from ttf_pipeline.errors import InputError
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.sources.power.auctions import select_auction
from ttf_pipeline.sources.power.columns import MAX_ZONES_LISTED
from ttf_pipeline.sources.power.hours import is_hourly
from ttf_pipeline.sources.power.issued import issue_column
from ttf_pipeline.sources.power.labels import has_row_per_type, type_column
from ttf_pipeline.sources.power.numbered import period_numbers, unpivot_hours, with_numbered_times
from ttf_pipeline.sources.power.publishers import publisher_of
from ttf_pipeline.sources.power.zones import is_within, zone_key
from ttf_pipeline.sources.reading.accounting import Subject, own_rows_of_file
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import listed, mentions, quoted
from ttf_pipeline.sources.reading.numbers import detect_decimal_mark
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.stamps import looks_like_stamp

_AREA_NAMES = (
    *("price area", "bidding zone", "zone", "area", "map code", "area map code", "delivery area"),
    *("region", "market", "country", "country code", "iso3 code", "iso2 code"),
    *("bzn", "hub", "land", "gebotszone", "marktgebiet", "biedzone"),
)
_CLOCK_NAMES = (
    *(
        "hours",
        "hour",
        "stunde",
        "uur",
        "anfang",
        "start",
        "time of day",
        "delivery period",
        "period",
        "time",
    ),
)
_END_WORDS = ("end", "ending", "bis", "ende", "until")
_CLOCK_SPAN = r"^(\d\d?)(?::(\d\d))?\D{0,3}[-\u2013]\D{0,3}\d\d?(?::\d\d)?$"
_TIMEZONES = {r"\bEES?T\b": "Europe/Helsinki", r"\bWES?T\b": "Europe/Lisbon", r"\bCES?T\b": MARKET_ZONE}
_DECIMAL_SAMPLE_ROWS = 5000


def power_sheet(
    file: InputFile, wanted: str | None, timezone: str | None = None, of_exaa: bool = False
) -> tuple[Sheet, str | None]:
    """The sheet of the `wanted` bidding zone, and that zone's name if anything gives one.

    `timezone` is the default for times that state none.
    """
    if file.options.stamps == "end":
        raise file.error("power needs the start of each row's delivery, so --stamps end does not apply")
    sheet = unpivot_hours(delivery_sheet(file))
    sheet = _apply_notation(_parse_clock_column(sheet))
    sheet, area = _select_area(sheet, wanted)
    sheet = with_numbered_times(select_auction(sheet, of_exaa), timezone)
    sheet.use(*filter(None, (issue_column(sheet), type_column(sheet) if has_row_per_type(sheet) else None)))
    # Beside an hour's price, `peak` only says which part of the day it lies in.
    others = ("future", "within-day") if is_hourly(sheet) else ("future", "within-day", "shaped")
    return own_rows_of_file(sheet, Subject(("power", "de_power"), others, is_prompt=True)), area


def delivery_sheet(file: InputFile) -> Sheet:
    """The file's sheet, dated by the start of delivery even where its end or an issue time stands first."""
    sheet = Sheet.whole(file)
    if file.options.date_column:
        return sheet
    if (publisher := publisher_of(sheet)) and publisher.date_column:
        return with_options(sheet, date_column=publisher.date_column)
    issue, first = issue_column(sheet), sheet.head(1)
    others = [column for column in sheet.columns if column == issue or mentions(column, *_END_WORDS)]
    if sheet.date_column not in others:
        return sheet
    if starts := [c for c in sheet.columns if c not in others and looks_like_stamp(first.peek(c)[0] or "")]:
        return with_options(sheet, date_column=starts[0])
    file.warn(f"Took {quoted(sheet.date_column)} as the start of each row's delivery, despite its name.")
    return sheet


def with_options(sheet: Sheet, **options: Any) -> Sheet:
    """The sheet as if the user had given these flags. The manifest keeps only the user's own."""
    return Sheet(replace(sheet.file, options=replace(sheet.file.options, **options)), sheet.block)


def _parse_clock_column(sheet: Sheet) -> Sheet:
    """Beside a column of days, the start of a span like `00 - 01` becomes the time."""
    for column in (c for name in _CLOCK_NAMES for c in sheet.matching(name) if c != sheet.date_column):
        start = sheet.peek(column).str.replace(_CLOCK_SPAN, "$1:$2").str.replace(":$", ":00")
        if start.str.contains(r"^\d\d?:\d\d").sum() > len(start) / 2:
            sheet.use(column)
            label = "time"
            if (numbers := period_numbers(start)) is not None:
                sheet.file.say(f"{quoted(column)} runs to 24:00, so each time ends its period.")
                label, start = "period", numbers
            labels = [(label,) if name == column else labels for name, labels in sheet.labels.items()]
            header = replace(sheet.block.header, labels=labels)
            cells = sheet.block.cells.with_columns(start)
            return Sheet(sheet.file, replace(sheet.block, header=header, cells=cells))
    return sheet


def _apply_notation(sheet: Sheet) -> Sheet:
    """Sets the time zone, decimal mark and date order: by flag, else by the file, else by its publisher."""
    options, header = sheet.file.options, sheet.date_column
    timezones = (zone for pattern, zone in _TIMEZONES.items() if re.search(pattern, header))
    if not options.timezone and (zone := next(timezones, None)):
        sheet = with_options(sheet, timezone=zone)
    if not (publisher := publisher_of(sheet)):
        return sheet
    if publisher.decimal and not options.decimal and sheet.numeric_columns():
        samples = [sheet.peek(column).head(_DECIMAL_SAMPLE_ROWS) for column in sheet.numeric_columns()]
        if not detect_decimal_mark(pl.concat(samples)):
            sheet = with_options(sheet, decimal=publisher.decimal)
    if options.day_first is None:
        try:
            sheet.stamps()
        except InputError as error:
            if "ambiguous" not in error.cause:
                raise
            sheet.file.say(f"{publisher.name} writes the day before the month.")
            return with_options(sheet, day_first=True)
    return sheet


def _select_area(sheet: Sheet, wanted: str | None) -> tuple[Sheet, str | None]:
    """The rows of one country or bidding zone. Zones that have a column each are told apart later."""
    columns = list(dict.fromkeys(column for name in _AREA_NAMES for column in sheet.matching(name)))
    if not columns:
        named = _named_area(sheet)
        if named and wanted and not is_within(zone_key(named), wanted):
            raise sheet.file.error(f"is of {quoted(named)}, and not of {quoted(wanted)}")
        return sheet, wanted or named
    areas = sheet.distinct(columns[0])
    if wanted is None:
        if len(set(map(zone_key, areas))) > 1:
            raise sheet.file.error(
                f"holds several areas. Choose with --region from {listed(areas, MAX_ZONES_LISTED)}"
            )
        return sheet, areas[0] if areas else None
    for column in columns:
        if same := [area for area in sheet.distinct(column) if zone_key(area) == zone_key(wanted)]:
            sheet.file.say(f"Took the rows of {' and '.join(same)}.")
            return sheet.filter(sheet.text(column).is_in(same).fill_null(False)), wanted
    raise sheet.file.error(
        f"has no rows of {quoted(wanted)}. Its areas are {listed(areas, MAX_ZONES_LISTED)}"
    )


def _named_area(sheet: Sheet) -> str | None:
    """The one zone that the header names as `BZN|NL`, or a reply beside its table."""
    names = [name for column in sheet.columns for name in re.findall(r"BZN\|([\w-]+)", column)]
    names += [note.split()[-1] for note in sheet.notes if re.fullmatch(r"(bidding_zone|country) \S+", note)]
    return names[0] if len(set(map(zone_key, names))) == 1 else None
