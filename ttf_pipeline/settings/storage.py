"""Settings: the dates and levels that the storage outlook reports on."""

from datetime import date
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ttf_pipeline.settings.section import Section

_COMMON_YEAR = 2001


def _check_day(text: str) -> str:
    try:
        return f"{date.fromisoformat(f'{_COMMON_YEAR}-{text}'):%m-%d}"
    except ValueError:
        raise ValueError(f"'{text}' is no day of every year; write its month and day, as in 11-01") from None


DayOfYear = Annotated[str, AfterValidator(_check_day)]


class StorageLevel(Section):
    event: Literal["reaches", "falls_under"]
    """What the fill does on at least one day of the half-year that ends with `by`."""
    full_pct: float = Field(gt=0, le=150)
    """The level, in % full."""
    by: DayOfYear
    """The last day that counts, as month and day."""


class StorageSettings(Section):
    """The storage outlook."""

    dates: tuple[DayOfYear, ...] = ("04-01", "11-01")
    """The days, as month and day, whose fill `storage_milestones` and the report give."""
    levels: tuple[StorageLevel, ...] = (
        StorageLevel(event="falls_under", full_pct=30, by="04-01"),
        StorageLevel(event="reaches", full_pct=90, by="11-01"),
    )
    """The levels whose probability `storage_milestones` gives. Your list replaces the whole default one."""
