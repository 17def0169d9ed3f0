"""Parsing contract symbols as people and exchanges write them."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

from ttf_pipeline.market.calendar import Hub, front_contract
from ttf_pipeline.market.contract import MONTH_CODES, Contract
from ttf_pipeline.market.products import Kind as ProductKind
from ttf_pipeline.market.products import Product, Tenor
from ttf_pipeline.sources.reading.dates import MONTHS, parse_day
from ttf_pipeline.sources.reading.names import fold_text

Kind = Literal["month", "continuation", "quarter", "season", "year", "spread", "other product", "unreadable"]

OTHER_DELIVERY = "other delivery"
"""The symbol that stands for days, weeks and strips of months that are no usual product."""
_LETTERS = MONTH_CODES.lower()
_HUB_OF_ROOT: dict[str, Hub] = {
    **dict.fromkeys(("tfm", "ttf", "tfmbm", "tzt", "tg", "g3bm", "trnlttf", "trnlttfm"), "ttf"),
    **dict.fromkeys(("gwm", "nbp", "m", "nglnm", "fn", "nf", "ukg", "trgbnbp", "trgbnbpm"), "nbp"),
    **dict.fromkeys(("the", "ncg", "pncgm", "g0bm"), "the"),
    **dict.fromkeys(("ng", "hh"), "henry_hub"),
    **dict.fromkeys(("debm", "f1bm"), "de_power"),
}
_EXCHANGE = re.compile(r"^(?:ice(?:eur|endex)?|e?ndex|nymex|cme|eex):+(?:f:)?")
_ROOT = r"(?:(?P<root>[a-z][a-z0-9]{0,7}?)[\s_:/-]*)??"
_NAME = rf"(?P<name>{'|'.join(sorted(MONTHS, key=len, reverse=True))})"
_GAP = r"[\s_./'-]*"
_YEAR = "(?P<year>(?:19|20)?[0-9]{2})"
_NUMBER = "(?P<number>0?[1-9]|1[0-2])"
_MONTH_FORMS = tuple(
    re.compile(form)
    for form in (
        rf"(?:(?P<root>[a-z0-9]+)[\s_]+)?fm(?P<letter>[{_LETTERS}])00(?P<year>[0-9]{{2}})!?",
        rf"{_ROOT}{_NAME}{_GAP}{_YEAR}",
        rf"{_ROOT}{_YEAR}{_GAP}{_NAME}",
        rf"{_ROOT}(?P<year>(?:199|20[0-9])[0-9])[\s_./m-]?{_NUMBER}",
        rf"{_ROOT}{_NUMBER}[_./-](?P<year>(?:199|20[0-9])[0-9])",
        rf"{_ROOT}(?P<letter>[{_LETTERS}])[ -]?(?P<year>(?:19|20)?[0-9]{{2}}|[0-9])"
        r"(?:\^[0-9]|\.[a-z]+| comdty)?",
    )
)
_CONTINUATION = re.compile(
    r"(?:[a-z]+:)?(?P<root>[a-z]+?)(?:=f|(?:c|\.c\.)(?P<ric>[0-9]{1,2})|(?P<rank>[0-9]{1,2})(?: comdty|!))"
)
# ICE names a strip by its first and last month, as in TFM FQN0026.U0026.
_ICE_STRIP = re.compile(
    rf"(?:(?P<root>[a-z0-9]+)[\s_]+)?f(?P<kind>[qsy])(?P<letter>[{_LETTERS}])00(?P<year>[0-9]{{2}})"
    rf"(?:\.[{_LETTERS}]00[0-9]{{2}})?!?"
)
# Refinitiv names one by its last month, as in TFMBQU7, or by its place on the curve, as in TFMBQc1.
_RIC_STRIP = re.compile(
    rf"(?P<stem>tfmb|ngln|trnlttf|trgbnbp)(?P<kind>[qsy])"
    rf"(?:z?c(?P<rank>[1-9][0-9]?)|(?P<letter>[{_LETTERS}])(?P<year>[0-9]{{1,2}})(?:\^[0-9])?)"
)
_FIRST_YEAR_OF_TWO_DIGITS = 1990
_FIRST_YEAR_IN_A_FILE_NAME = 2001
_LONGEST_SYMBOL = 100
_STRIP_KINDS: dict[str, ProductKind] = {"q": "quarter", "s": "season", "y": "year"}
_KIND_PATTERNS: tuple[tuple[Kind, str], ...] = (
    (
        "spread",
        r"f[a-z]{2}[0-9]{4}.*[-:/].*f[a-z]{2}[0-9]{4}|spread"
        r"|[a-z]{1,3}.?[0-9]{1,4}\s?[-/]\s?[a-z]+.?[0-9]",
    ),
    (
        "quarter",
        r"\bfq[a-z][0-9]{4}|(?<![a-z])q[1-4](?:[\s_/'-]+[0-9]{2}|[0-9]{2}$|20[0-9]{2})|[0-9].?q[1-4]$"
        r"|^[1-4]q|^q\+?[1-4]$|quart|kwart",
    ),
    ("season", r"\bfs[a-z][0-9]{4}|(?<![a-z])(?:sum(?:mer)?|win(?:ter)?|season|zomer|sommer)(?![a-z])"),
    ("year", r"\bf[yc][a-z][0-9]{4}|(?<![a-z])(?:cal|calendar|year|yr|gy|jaar|jahr)\W*[0-9]|^y?20[0-9]{2}$"),
)
_OTHER_PRODUCT = (
    r"^[a-z]+ +f[a-z]{2}[0-9]{4}[\w.!-]*$|^[a-z]{2}y00$|^tr[a-z]+(?:d1|da|we|wd)$|^other delivery$"
    r"|(?<![a-z])(?:da|wd|we|bom|bow|day|week|weekend|spot|cash)(?![a-z])"
)


class _RicStrip(NamedTuple):
    """A quarter, season or year that only a day makes definite."""

    kind: ProductKind
    rank: int = 0
    last_month: int = 0
    year_digit: int = 0

    def on(self, day: date) -> Product:
        if not self.rank:
            return Product.containing(Contract(_year_from(day, self.year_digit), self.last_month), self.kind)
        return Product.containing(front_contract(day).shifted(-1), self.kind).shifted(self.rank)


def _year_from(day: date, digit: int) -> int:
    """The first year that ends in `digit`, from that of `day` on."""
    return day.year + (digit - day.year) % 10


def _full_year(digits: str) -> int:
    """A year from its digits. A single digit stays as it is, since only a day can resolve it."""
    first = _FIRST_YEAR_OF_TWO_DIGITS
    return first + (int(digits) - first) % 100 if len(digits) == 2 else int(digits)


@dataclass(frozen=True)
class Symbol:
    kind: Kind
    root: str = ""
    month: int = 0
    year: int = 0
    """The year in full, or its last digit alone."""
    rank: int = 0
    """A continuation's place on the curve, where 1 is the front month."""
    product: Product | Tenor | _RicStrip | None = None
    """The quarter, season or year, where the text tells which."""

    @property
    def is_outright(self) -> bool:
        """Whether the symbol names one delivery period, given a day."""
        return self.kind in ("month", "continuation") or self.product is not None

    @property
    def hub(self) -> Hub | None:
        return _HUB_OF_ROOT.get(self.root)

    @property
    def fixed(self) -> Product | None:
        """The product, if the symbol means the same one on every day."""
        if self.year > 9:
            return Product(Contract(self.year, self.month))
        return self.product if isinstance(self.product, Product) else None

    def on(self, day: date, hub: Hub = "ttf") -> Product:
        """The product that the symbol means on a day."""
        if isinstance(self.product, Tenor | _RicStrip):
            return self.product.on(day)
        if self.rank:
            return Product(front_contract(day, hub).shifted(self.rank - 1))
        return self.fixed or Product(Contract(_year_from(day, self.year), self.month))


@lru_cache(maxsize=65_536)
def parse_symbol(text: str) -> Symbol:
    text = _EXCHANGE.sub("", fold_text(text).strip()[:_LONGEST_SYMBOL]).replace("\\", " ")
    # Barchart explains a symbol, as in TGZ25 (Dec '25).
    text = re.sub(r"(?<=[0-9]) \([a-z]{3} '[0-9]{2}\)$", "", text)
    # A spreadsheet turns Feb-20 into the first of that month.
    first = re.sub(r"[ t]0[056]:00(:00)?(\.0+)?(z|\+0[012]:?00)?$", "", text)
    if days := [day for order in ("dmy", "mdy") if (day := parse_day(first, order)) and day.day == 1]:
        return Symbol("month", "", days[0].month, days[0].year)
    if found := _RIC_STRIP.fullmatch(text):
        return _parse_ric_strip(found)
    if found := _CONTINUATION.fullmatch(text):
        # Databento counts from 0, as in TFM.c.0.
        rank = int(found["ric"] or found["rank"] or 1) + (".c." in text)
        if found["root"] in _HUB_OF_ROOT or "=" in text or found["ric"]:
            return Symbol("continuation", found["root"], rank=rank)
    if longer := _parse_strip(text):
        return longer
    for kind, form in _KIND_PATTERNS:
        if re.search(form, text):
            return Symbol(kind)
    if month := _parse_month(text):
        return month
    if text in _HUB_OF_ROOT:
        return Symbol("continuation", text, rank=1)
    return Symbol("other product" if re.search(_OTHER_PRODUCT, text) else "unreadable")


def contract_in_name(name: str) -> Product | None:
    """The one contract that a file's name gives. A full date, a range of them or a bare year gives none."""
    stem = re.sub(r"(\.[a-z][a-z0-9]{1,6})+$", "", fold_text(name))
    stem = re.sub(r"[0-9]{4}[-_.][0-9]{1,2}[-_.][0-9]{1,2}|[0-9]{1,2}[-_.][0-9]{1,2}[-_.][0-9]{4}", " ", stem)
    words, found = re.findall("[a-z0-9]+", stem), set()
    while words:
        # Two words, as in `Jan 23`, come before one.
        pair = _contract_in_words(" ".join(words[:2])) if len(words) > 1 else None
        if contract := pair or _contract_in_words(words[0]):
            found.add(contract)
        words = words[2 if pair else 1 :]
    return found.pop() if len(found) == 1 else None


def _contract_in_words(text: str) -> Product | None:
    is_version = re.fullmatch("v[0-9]+", text)
    symbol = _parse_month(text) or (None if text.isdigit() else _parse_strip(text, may_have_root=False))
    if is_version or symbol is None or symbol.fixed is None or (symbol.root and not symbol.hub):
        return None
    return symbol.fixed if symbol.fixed.first.year >= _FIRST_YEAR_IN_A_FILE_NAME else None


def _parse_ric_strip(found: re.Match[str]) -> Symbol:
    kind, root = _STRIP_KINDS[found["kind"]], f"{found['stem']}m"
    if found["rank"]:
        return Symbol(kind, root, product=_RicStrip(kind, rank=int(found["rank"])))
    last = Contract(_full_year(found["year"]), _LETTERS.index(found["letter"]) + 1)
    # A season's letter could as well be that of its first month, and no source says which.
    if kind == "season" or Product.containing(last, kind).months[-1] != last:
        return Symbol(kind)
    strip = Product.containing(last, kind) if last.year > 9 else _RicStrip(kind, 0, last.month, last.year)
    return Symbol(kind, root, product=strip)


def _parse_strip(text: str, may_have_root: bool = True) -> Symbol | None:
    """Parse a quarter, season or year."""
    if found := _ICE_STRIP.fullmatch(text):
        first = Contract(2000 + int(found["year"]), _LETTERS.index(found["letter"]) + 1)
        kind = _STRIP_KINDS[found["kind"]]
        # A gas year starts in October, and is no calendar year.
        is_usual = Product.containing(first, kind).first == first
        return Symbol(kind, found["root"] or "", product=Product(first, kind) if is_usual else None)
    root, *rest = re.split(r"[\s_:/-]+", text, maxsplit=1)
    readings = [("", text)]
    if rest and may_have_root and (root in _HUB_OF_ROOT or (root.isalpha() and not rest[0].isdigit())):
        readings.append((root, rest[0]))
    for root, name in readings:
        product = Tenor.parse(re.sub(r"^(?:cal|year)", "y", name)) or Product.parse(name)
        if product and product.kind != "month":
            return Symbol(product.kind, root, product=product)
    return None


def _is_root(text: str | None) -> bool:
    """Whether a text may stand before a year of one digit. M1 is not June, and Column2 is not July."""
    return text is not None and (text in _HUB_OF_ROOT or len(text) <= 2)


def _parse_month(text: str) -> Symbol | None:
    for form in _MONTH_FORMS:
        if (found := form.fullmatch(text)) and (len(found["year"]) > 1 or _is_root(found["root"])):
            part = found.groupdict()
            month = int(part.get("number") or MONTHS.get(part.get("name", ""), 0))
            year = _full_year(part["year"])
            return Symbol("month", part["root"] or "", month or _LETTERS.index(part["letter"]) + 1, year)
    return None
