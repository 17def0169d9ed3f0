"""The traded products (months, quarters, seasons and calendar years) and the parsing of their names."""

import re
from datetime import date, datetime
from functools import cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.markets import MARKETS

Kind = Literal["month", "quarter", "season", "year"]
LENGTHS: dict[Kind, int] = {"month": 1, "quarter": 3, "season": 6, "year": 12}
"""The months of delivery of each kind of product."""

_LONGEST_NAME = 40
_SUMMER_START = 4
_KIND_OF_LETTER = {kind[0]: kind for kind in LENGTHS}
_MONTH_NAMES = "january february march april may june july august september october november december"
_FIRST_MONTHS: dict[Kind, dict[str, int]] = {
    "month": {
        name[:letters]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for letters in (3, None)
    }
    | {"sept": 9},
    "quarter": {form.format(n): 3 * n - 2 for n in range(1, 5) for form in ("q{}", "{}q")},
    "season": {"sum": 4, "summer": 4, "win": 10, "winter": 10},
    "year": dict.fromkeys(("cal", "calendar", "cy", "year", "yr"), 1),
}
"""For each kind of product, the first delivery month that each word for it stands for."""
_SEPARATOR = r"[\s_./'\u2019\u2010-\u2015-]*"
_YEAR = "(?P<year>(?:20)?[0-9]{2})"
_WORD = "(?P<word>[a-z]{2,}|q[1-4]|[1-4]q)"
_MONTH = "(?P<number>0?[1-9]|1[0-2])"
_NAME_PATTERNS = (
    rf"{_WORD}{_SEPARATOR}{_YEAR}",
    rf"{_YEAR}{_SEPARATOR}{_WORD}",
    rf"(?P<word>win|winter){_SEPARATOR}{_YEAR}[/-](?P<end>(?:20)?[0-9]{{2}})",
    rf"(?P<year>20[0-9]{{2}})[\s_./m-]{_MONTH}",
    rf"{_MONTH}[\s_./-](?P<year>20[0-9]{{2}})",
    "y?(?P<year>20[0-9]{2})",
)


class Product(NamedTuple):
    """A delivery period, written `2026-03`, `2026-Q3`, `2026-SUM`, `2026-WIN` (from October) or `2027`."""

    first: Contract
    kind: Kind = "month"

    @classmethod
    def parse(cls, text: str, day: date | None = None) -> "Product | None":
        """The product that a text names, if any. A tenor such as `M+2` counts from `day`, and needs it."""
        text = text.strip().lower()[:_LONGEST_NAME]
        if tenor := Tenor.parse(text):
            return tenor.on(day) if day else None
        for pattern in _NAME_PATTERNS:
            if not (match := re.fullmatch(pattern, text)):
                continue
            groups = match.groupdict()
            year = 2000 + int(groups["year"]) % 100
            # A winter such as 26/27 must end in the next year.
            if "end" in groups and int(groups["end"]) % 100 != (year + 1) % 100:
                return None
            if "number" in groups:
                return cls(Contract(year, int(groups["number"])))
            for kind, first_months in _FIRST_MONTHS.items():
                if month := first_months.get(groups.get("word", "cal")):
                    return cls(Contract(year, month), kind)
        return None

    @classmethod
    def from_text(cls, text: str) -> "Product":
        """The inverse of `str`, for the text of a table."""
        year, _, rest = text.partition("-")
        if rest.isdigit():
            return cls(Contract(int(year), int(rest)))
        kind: Kind = "quarter" if rest.startswith("Q") else "season" if rest else "year"
        return cls(Contract(int(year), _FIRST_MONTHS[kind][rest.lower() or "cal"]), kind)

    @classmethod
    def containing(cls, month: Contract, kind: Kind) -> "Product":
        starts_in = _SUMMER_START if kind == "season" else 1
        return cls(month.shifted(-((month.month - starts_in) % LENGTHS[kind])), kind)

    def shifted(self, count: int) -> "Product":
        return Product(self.first.shifted(count * LENGTHS[self.kind]), self.kind)

    @property
    def months(self) -> tuple[Contract, ...]:
        return _months(self)

    @property
    def mid_delivery(self) -> float:
        """The middle of the delivery period, in months since January 1970."""
        return self.first.number + LENGTHS[self.kind] / 2

    def hours(self, hub: Hub = "ttf") -> int:
        return sum(delivery_hours(month, hub) for month in self.months)

    def lot_mwh(self, hub: Hub) -> float:
        """The energy of one lot."""
        lot = MARKETS[hub].lot
        return lot.mwh * {"hour": self.hours(hub), "day": self.days, "month": LENGTHS[self.kind]}[lot.per]

    @property
    def days(self) -> int:
        return (self.shifted(1).first.first_day - self.first.first_day).days

    def __str__(self) -> str:
        year, month = self.first
        season = "-SUM" if month == _SUMMER_START else "-WIN"
        suffixes = {"month": f"-{month:02d}", "quarter": f"-Q{month // 3 + 1}", "season": season, "year": ""}
        return f"{year:04d}{suffixes[self.kind]}"


class Tenor(NamedTuple):
    """A product relative to a day: `M+2` is the second calendar month after it, `Q+1` the next quarter."""

    kind: Kind
    ahead: int

    @classmethod
    def parse(cls, text: str) -> "Tenor | None":
        found = re.fullmatch(r"([mqsy])\s*\+\s*([0-9]{1,3})", text.strip().lower())
        return cls(_KIND_OF_LETTER[found[1]], int(found[2])) if found else None

    @classmethod
    def of(cls, product: Product, day: date) -> "Tenor":
        now = cls(product.kind, 0).on(day).first
        return cls(product.kind, (product.first.number - now.number) // LENGTHS[product.kind])

    def on(self, day: date) -> Product:
        return Product.containing(Contract.containing(day), self.kind).shifted(self.ahead)

    def __str__(self) -> str:
        return f"{self.kind[0].upper()}+{self.ahead}"


@cache
def _months(product: Product) -> tuple[Contract, ...]:
    return tuple(product.first.shifted(later) for later in range(LENGTHS[product.kind]))


@cache
def delivery_hours(month: Contract, hub: Hub = "ttf") -> int:
    """The hours in a month's delivery. In Europe the clock change takes one from March, for October."""
    market = MARKETS[hub]
    start, stop = (
        datetime.combine(edge.first_day, market.delivery_starts, ZoneInfo(market.zone)).timestamp()
        for edge in (month, month.shifted(1))
    )
    return round((stop - start) / 3600)
