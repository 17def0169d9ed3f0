"""The report's input, and the parts that it is made of: sections, charts and tables."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.report.notices import Notices
from ttf_pipeline.settings import Settings
from ttf_pipeline.sources.freshness import Freshness

AMOUNT, CHANGE = "{:z,.0f}", "{:+z,.0f}"
QUOTE, MOVE = "{:z.2f}", "{:+z.2f}"
WHOLE_PERCENT = "{:.0f} %"
_NO_DECIMALS_FROM, _ONE_DECIMAL_FROM = 1000, 50


@dataclass(frozen=True, eq=False)
class ReportData:
    """Everything that a report is made from. Indexing it by a table's name gives that table."""

    tables: Tables
    settings: Settings
    today: date
    simulated: bool
    inputs: Sequence[Freshness]
    failures: Sequence[str] = ()
    notices: Notices = field(default_factory=Notices)

    @property
    def now(self) -> date | None:
        """The day against which a forecast is out of date. A simulated market has none."""
        return None if self.simulated else self.today

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self.tables[name]


@dataclass(frozen=True)
class Chart:
    title: str
    figure: Mapping[str, Any]
    caption: str = ""
    half: bool = False
    """Whether the chart shares its row with another on a wide screen."""
    last_day: date | None = None
    """After this day, the page marks the forecast that it draws as out of date."""


@dataclass(frozen=True)
class HtmlTable:
    title: str
    headings: Sequence[str]
    numeric: Sequence[bool]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    folded: bool = False
    alarms: frozenset[int] = frozenset()
    """The numbers of the rows that are marked as breaches."""


Part = Chart | HtmlTable


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    intro: str = ""
    parts: Sequence[Part] = field(default_factory=list)
    missing: str = ""
    """What to add for the section, or a part of it, to be shown. A section without parts is left out."""
    hindsight: bool = False


def html_table(
    title: str,
    frame: pl.DataFrame,
    caption: str = "",
    folded: bool = False,
    formats: Mapping[str, str] | str | None = None,
    alarms: Iterable[bool | None] = (),
) -> HtmlTable:
    """Format a frame, whose column names are the headings. `formats` is for all floats, or by column."""
    numeric = [dtype.is_numeric() for dtype in frame.dtypes]
    by_column = [formats if isinstance(formats, str) else (formats or {}).get(name) for name in frame.columns]
    rows = [list(map(format_cell, row, by_column)) for row in frame.rows()]
    alarm_rows = frozenset(row for row, alarm in enumerate(alarms) if alarm)
    return HtmlTable(title, frame.columns, numeric, rows, caption, folded, alarm_rows)


def format_cell(value: object, float_format: str | None) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and float_format:
        # A zero gets no plus sign.
        return re.sub(r"^\+(?=[0.]+$)", "", float_format.format(value))
    if isinstance(value, float):
        decimals = 0 if abs(value) >= _NO_DECIMALS_FROM else 1 if abs(value) >= _ONE_DECIMAL_FROM else 3
        return f"{value:,.{decimals}f}"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    return "" if value is None else str(value)
