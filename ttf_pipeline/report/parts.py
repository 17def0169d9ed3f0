"""The parts that a report is made of, and the tables that it is made from."""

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


@dataclass(frozen=True, eq=False)
class Reading:
    """All that a report is made from."""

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
    """It shares its row with another on a wide screen."""
    last_day: date | None = None
    """After this day, the page marks the forecast that it draws as out of date."""


@dataclass(frozen=True)
class Grid:
    title: str
    headings: Sequence[str]
    numeric: Sequence[bool]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    folded: bool = False
    alarms: frozenset[int] = frozenset()
    """The rows that must stand out."""


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    intro: str = ""
    parts: Sequence[Chart | Grid] = field(default_factory=list)
    missing: str = ""
    """What to add, so that the section or a part of it can be shown. One without parts is left out."""
    hindsight: bool = False


def grid(
    title: str,
    frame: pl.DataFrame,
    caption: str = "",
    folded: bool = False,
    forms: Mapping[str, str] | str | None = None,
    alarms: Iterable[bool | None] = (),
) -> Grid:
    """A frame as text, with its column names as headings. `forms` formats all floats, or some columns'."""
    numeric = [dtype.is_numeric() for dtype in frame.dtypes]
    own = [forms if isinstance(forms, str) else (forms or {}).get(name) for name in frame.columns]
    rows = [list(map(formatted, row, own)) for row in frame.rows()]
    marked = frozenset(row for row, alarm in enumerate(alarms) if alarm)
    return Grid(title, frame.columns, numeric, rows, caption, folded, marked)


def formatted(value: object, form: str | None) -> str:
    """A zero has no sign."""
    if form and isinstance(value, float):
        return re.sub(r"^\+(?=[0.]+$)", "", form.format(value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.{0 if abs(value) >= 1000 else 1 if abs(value) >= 50 else 3}f}"
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)
