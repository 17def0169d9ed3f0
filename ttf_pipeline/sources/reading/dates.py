"""Calendar days as people write them. Day-first or month-first is decided from a whole column."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

from ttf_pipeline.sources.reading.faults import CellError
from ttf_pipeline.sources.reading.names import fold_text, quoted

Order = Literal["dmy", "mdy", "ymd"]
FIRST_YEAR, LAST_YEAR = 1900, 2100
FRIDAY, SATURDAY, SUNDAY = 5, 6, 7
"""Weekdays as polars numbers them."""
_CENTURY_PIVOT = 70
"""A year of two digits is in the 1900s from this one on."""
_LONGEST_DAY_TEXT = 49
_WRONG_ORDER_SPAN_RATIO = 10

_MONTH_NAMES = (
    "january jan januari januar janner janvier janv",
    "february feb februari februar fevrier fevr fev",
    "march mar maart mrt marz mrz maerz mars",
    "april apr avril avr",
    "may mei mai",
    "june jun juni juin",
    "july jul juli juillet juil",
    "august aug augustus aout",
    "september sep sept septembre",
    "october oct oktober okt octobre",
    "november nov novembre",
    "december dec dezember dez decembre",
)
MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|[a-z]+(?:dag|tag|di)|mittwoch"
    r"|dimanche|ma|di|wo|do|vr|za|zo|mo|mi|fr|sa|so|lun|mer|jeu|ven|sam|dim)\b[.,]*\s*"
)
_GAP = r"[-/.,\s]"
_NUMERIC = re.compile(r"([0-9]{1,4})([-/. 年])\s?([0-9]{1,2})[-/. 月]\s?([0-9]{1,4})[.日]?")
_COMPACT = re.compile(r"((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])")
_DAY, _MONTH, _YEAR = r"(?P<d>[0-9]{1,2})(?:st|nd|rd|th|er)?", "(?P<m>[a-z]+)", "'?(?P<y>[0-9]{4}|[0-9]{2})"
_NAMED = (
    re.compile(rf"{_DAY}{_GAP}*{_MONTH}{_GAP}*{_YEAR}"),
    re.compile(rf"{_MONTH}{_GAP}*{_DAY}{_GAP}+{_YEAR}"),
    re.compile(rf"(?P<y>[0-9]{{4}}){_GAP}*{_MONTH}{_GAP}*{_DAY}"),
)


class _WrittenDate(NamedTuple):
    numbers: tuple[int, int, int]
    order: Order | None
    """The order of `numbers`, or None where the spelling does not tell."""
    dotted: bool = False


@lru_cache(maxsize=65_536)
def _split_date(text: str) -> _WrittenDate | None:
    text = _WEEKDAY.sub("", fold_text(text).strip(" ,'"))
    if found := _COMPACT.fullmatch(text):
        return _WrittenDate((int(found[1]), int(found[2]), int(found[3])), "ymd")
    if found := _NUMERIC.fullmatch(text):
        first, mark, second, third = found.groups()
        if (len(first), len(third)) not in {(4, 1), (4, 2), (1, 2), (2, 2), (1, 4), (2, 4)}:
            return None
        numbers = (int(first), int(second), int(third))
        return _WrittenDate(numbers, "ymd" if len(first) == 4 else None, dotted=mark == ".")
    for pattern in _NAMED:
        if (found := pattern.fullmatch(text)) and found["m"] in MONTHS:
            return _WrittenDate((int(found["y"]), MONTHS[found["m"]], int(found["d"])), "ymd")
    return None


def looks_like_day(text: str) -> bool:
    return len(text) <= _LONGEST_DAY_TEXT and _split_date(text) is not None


def looks_like_month(text: str) -> bool:
    return looks_like_day(f"{text}-01") or looks_like_day(f"01-{text}")


def parse_day(text: str, order: Order | None) -> date | None:
    written = _split_date(text)
    if written is None:
        return None
    part = dict(zip(written.order or order or "dmy", written.numbers, strict=True))
    year = part["y"] if part["y"] >= 100 else part["y"] + (2000 if part["y"] < _CENTURY_PIVOT else 1900)
    try:
        return date(year, part["m"], part["d"]) if FIRST_YEAR <= year <= LAST_YEAR else None
    except ValueError:
        return None


def needs_order(texts: Iterable[str]) -> bool:
    return any((written := _split_date(text)) and written.order is None for text in texts)


def decide_order(
    texts: Iterable[str], day_first: bool | None = None, default_day_first: bool | None = None
) -> Order:
    """The order under which a column of dates reads best. Cells that disagree with it are refused later.

    `default_day_first` is the publisher's habit. It only breaks a tie, as a spreadsheet may have saved the
    file since.
    """
    ambiguous = {text: written for text in texts if (written := _split_date(text)) and written.order is None}
    orders: tuple[Order, ...] = ("dmy", "mdy", "ymd")
    days = {order: [day for text in ambiguous if (day := parse_day(text, order))] for order in orders}
    for order in orders[:2]:
        # Up to twelve such dates could also be the first days of January.
        if len(days[order]) == len(ambiguous) > 12 and all(day.day == 1 for day in days[order]):
            raise CellError(
                "the dates are firsts of months: these are monthly rows, and daily ones are needed"
            )
    if day_first is not None:
        return "dmy" if day_first else "mdy"
    best = max(orders[:2], key=lambda order: len(days[order]))
    # Read with the year at the wrong end, consecutive days fall years apart.
    if len(days["ymd"]) == len(ambiguous) and (
        not days[best] or _WRONG_ORDER_SPAN_RATIO * _span_days(days["ymd"]) < _span_days(days[best])
    ):
        return "ymd"
    if len(days["dmy"]) != len(days["mdy"]) or days["dmy"] == days["mdy"]:
        return best
    if all(written.dotted for written in ambiguous.values()):
        return "dmy"
    if default_day_first is not None:
        return "dmy" if default_day_first else "mdy"
    example = next(text for text in ambiguous if parse_day(text, "dmy") != parse_day(text, "mdy"))
    raise CellError(
        f"dates like {quoted(example)} are ambiguous: the day or the month could come first. "
        "Say which with --day-first or --month-first"
    )


def _span_days(days: list[date]) -> int:
    return (max(days) - min(days)).days
