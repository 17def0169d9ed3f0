"""The sources that are one daily price: day-ahead gas, oil, carbon and coal."""

from dataclasses import dataclass
from datetime import time
from functools import partial

import polars as pl

from ttf_pipeline.lake.table import Table, Tables
from ttf_pipeline.lake.tables.drivers import BRENT, COAL, EUA, TTF_DAY_AHEAD
from ttf_pipeline.market.calendar import published_at
from ttf_pipeline.sources.reading.accounting import Subject, own_rows_of_file
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.markets import NAMED_MARKETS
from ttf_pipeline.sources.reading.names import PRICE_NAMES, quoted
from ttf_pipeline.sources.reading.rows import (
    require_daily,
    unique_by_key,
    warn_of_jumps,
    without_blanks,
    without_zeros,
)
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.terms import facts_in
from ttf_pipeline.sources.reading.units import Unit
from ttf_pipeline.sources.services import yahoo
from ttf_pipeline.sources.source import Source


@dataclass(frozen=True)
class _Fuel:
    table: Table
    unit: Unit
    keywords: tuple[str, ...]
    """Words that pick the fuel's column from a file with several products."""
    published: time
    """When a day's price is known in Amsterdam. That is after the TTF close, so the driver lags a day."""
    subject: Subject
    yahoo_symbol: str | None = None


_MAX_PRICE = 1000
"""The bound that settles whether a comma marks decimals or thousands."""
_MAX_WEEKEND_SHARE = 0.25
_DAY_AHEAD = Subject(("ttf",), ("future", "weekend", "within-day", "shaped"), is_prompt=True)
_FUELS = (
    _Fuel(
        TTF_DAY_AHEAD,
        Unit("EUR/MWh", (3, 350), {"ct/kWh": 10, "EUR/kWh": 1000}),
        ("ttf",),
        time(19),
        _DAY_AHEAD,
    ),
    _Fuel(BRENT, Unit("USD/bbl", (9, 160)), ("brent", "bz f"), time(23), Subject(("brent",)), "BZ=F"),
    _Fuel(EUA, Unit("EUR/t", (2, 160)), ("eua", "carbon", "co2"), time(19), Subject(("eua",))),
    _Fuel(COAL, Unit("USD/t", (30, 460)), ("coal", "api2"), time(23), Subject(("coal",))),
)


def _read(file: InputFile, fuel: _Fuel) -> Tables:
    sheet, name = own_rows_of_file(Sheet.whole(file), fuel.subject), fuel.table.columns[1].name
    days = sheet.days()
    require_daily(file, days)
    column = sheet.value_column(*PRICE_NAMES, about=fuel.keywords, what="price")
    # Another hub's or grade's column can stand in for the source's own, but only at the user's word.
    named = facts_in(column)["market"]
    if named and not named & set(fuel.subject.markets) and not file.options.column:
        own = NAMED_MARKETS[fuel.subject.markets[0]].label
        raise file.error(
            f"{quoted(column)} is a price of {NAMED_MARKETS[min(named)].label}, and not of {own}"
        )
    file.say(f"Took {quoted(sheet.date_column)} as the date and {quoted(column)} as the price.")
    prices = fuel.unit.convert(
        pl.lit(sheet.numbers(column, at_most=_MAX_PRICE)), fuel.unit.detect(sheet, column)
    )
    rows = without_blanks(file, sheet.frame(date=days, **{name: prices}), name)
    rows = unique_by_key(file, without_zeros(file, rows, name), "date")
    fuel.unit.check_level(sheet, rows[name])
    warn_of_jumps(file, rows, name)
    weekend_rows = (rows["date"].dt.weekday() > 5).sum()
    if fuel.table is TTF_DAY_AHEAD and weekend_rows > max(rows.height * _MAX_WEEKEND_SHARE, 1):
        file.warn(
            "It has prices in weekends, so its dates are no trading days and may run late. "
            "If they do, add it again with --shift-days, as in --shift-days -1."
        )
    rows = yahoo.finished_bars(file, rows)
    return {fuel.table.name: rows.with_columns(known_at=published_at(pl.col("date"), fuel.published))}


SOURCES = tuple(
    Source(
        fuel.table.name,
        fuel.table.description,
        (fuel.table.name,),
        stale_after_days=6,
        read=partial(_read, fuel=fuel),
        fetch=partial(yahoo.fetch_chart, symbol=fuel.yahoo_symbol) if fuel.yahoo_symbol else None,
        always_fetched=True,
        own_files_win=True,
    )
    for fuel in _FUELS
)
