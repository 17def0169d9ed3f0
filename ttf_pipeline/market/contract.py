"""A delivery month."""

from datetime import date
from typing import NamedTuple

MONTH_CODES = "FGHJKMNQUVXZ"


class Contract(NamedTuple):
    """A month's futures contract. Tables hold it as text, `2021-03`, which sorts in time order."""

    year: int
    month: int

    @classmethod
    def containing(cls, day: date) -> "Contract":
        return cls(day.year, day.month)

    @classmethod
    def from_text(cls, text: str) -> "Contract":
        return cls(int(text[:4]), int(text[5:]))

    @classmethod
    def from_number(cls, number: int) -> "Contract":
        return cls(1970, 1).shifted(number)

    @property
    def number(self) -> int:
        """The months since January 1970, as numpy counts them."""
        return 12 * (self.year - 1970) + self.month - 1

    @property
    def first_day(self) -> date:
        return date(self.year, self.month, 1)

    def shifted(self, months: int) -> "Contract":
        year, month = divmod(self.year * 12 + self.month - 1 + months, 12)
        return Contract(year, month + 1)

    def __str__(self) -> str:
        return f"{self.year:04d}-{self.month:02d}"
