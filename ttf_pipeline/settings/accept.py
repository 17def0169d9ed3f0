"""Settings: the date ranges in which the user overrules the price guard."""

from datetime import date
from typing import Annotated

from pydantic import BeforeValidator

DateRange = tuple[date, date]
"""A range's first and last day."""


def parse_date_range(text: str) -> DateRange:
    first, _, last = text.partition("..")
    try:
        days = date.fromisoformat(first.strip()), date.fromisoformat((last or first).strip())
    except ValueError:
        raise ValueError(f"'{text}' is no day like 2024-03-21, or 2024-03-21..2024-03-28") from None
    if days[1] < days[0]:
        raise ValueError(f"'{text}' ends before it begins")
    return days


def _validate_date_range(value: object) -> str:
    parse_date_range(str(value))
    return str(value)


DateRangeText = Annotated[str, BeforeValidator(_validate_date_range)]
