"""The flags of `ttf add`: what a user can say when a file does not."""

import re
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ttf_pipeline.errors import UserError
from ttf_pipeline.lake.tables.drivers import BUILT_IN_DRIVERS, OWN_NAME

_LONGEST_DELAY_DAYS, _LONGEST_SHIFT_DAYS = 366, 31


@dataclass(frozen=True)
class AddOptions:
    column: str | None = None
    """The column that holds the values, by its name or its number from 1."""
    date_column: str | None = None
    region: str | None = None
    """The country or area of a file that names none, or the one to take from a file with several."""
    currency: str | None = None
    day_first: bool | None = None
    decimal: Literal["point", "comma"] | None = None
    contract: str | None = None
    """The month, quarter, season or year of a file with one contract, or `front` for a front-month series."""
    curve: Literal["calendar", "front"] | None = None
    """Whether a curve's M1 is the next calendar month, or the nearest contract that still trades."""
    unit: str | None = None
    sheet: str | None = None
    timezone: str | None = None
    """The zone of timestamps that name none; by default the source's own, else that of the settings."""
    shift_days: int = 0
    """Days to add to every date of a daily file."""
    issued_at: str | None = None
    """When a file's forecasts come out on the day before delivery, as 08:30 in Central European time."""
    stamps: Literal["start", "end"] | None = None
    """Whether an intraday bar's time is its start, as by default, or its end."""
    name: str | None = None
    """The name of a user's own series."""
    delay_days: float | None = None
    """The publication lag of a user's own series, from the start of a value's date. It can be negative."""

    def __post_init__(self) -> None:
        try:
            ZoneInfo(self.timezone or "UTC")
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise UserError(
                f"'{self.timezone}' is no time zone. Write one like Europe/Amsterdam or UTC."
            ) from None
        if self.issued_at is not None and not re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]", self.issued_at):
            raise UserError("--issued-at takes a clock time on the day before delivery, like 08:30.")
        if abs(self.shift_days) > _LONGEST_SHIFT_DAYS:
            raise UserError(f"--shift-days moves dates by at most {_LONGEST_SHIFT_DAYS} days.")
        if self.delay_days is not None and not abs(self.delay_days) <= _LONGEST_DELAY_DAYS:
            raise UserError(f"--delay-days is at most {_LONGEST_DELAY_DAYS} days, either way.")
        if self.name is not None and (not re.fullmatch(OWN_NAME, self.name) or "_with_" in self.name):
            raise UserError("--name takes up to 40 small letters, digits and _, like lng, and no _with_.")
        if self.name in (*BUILT_IN_DRIVERS, "price"):
            raise UserError(f"'{self.name}' is the name of a built-in input. Choose another --name.")
