"""What a position delivers: a named product, or the months from a start to an end."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from ttf_pipeline.market.contract import Contract
from ttf_pipeline.market.positions import STRIP_SEPARATOR
from ttf_pipeline.market.products import Product, Tenor
from ttf_pipeline.sources.books.meaning import Cells
from ttf_pipeline.sources.futures.symbols import parse_symbol
from ttf_pipeline.sources.reading.faults import CellError
from ttf_pipeline.sources.reading.names import listed, mentions, name_key, quoted
from ttf_pipeline.sources.reading.periods import (
    are_ends_exclusive,
    first_month,
    last_months,
    possible_days,
    product_between,
    product_kind_in,
)
from ttf_pipeline.sources.reading.roles import Qualifier, columns_in_role, role_of
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.terms import Facts, fact, facts_in

PRODUCT_NAMES = (
    *("product", "contract", "instrument", "delivery", "delivery period", "tenor", "period", "produkt"),
    *("delivery month", "contract month", "strip", "kontrakt", "lieferperiode", "lieferzeitraum"),
    *("liefermonat", "leveringsperiode", "leverperiode", "leveringsmaand", "periode", "delivery start"),
    *("start", "start date", "from", "begin", "lieferbeginn", "von", "van", "startdatum", "begindatum"),
)
_MONTH_COUNT_NAMES = {
    "months",
    "numberofmonths",
    "durationmonths",
    "duration",
    "laufzeit",
    "looptijd",
    "monate",
}
_SUBYEAR_NAMES = {"month", "quarter", "season", "monat", "quartal", "maand", "kwartaal"}
_UNRELATED_ROLES = ("harmless", "remark", "description", "snapshot", "cancellation", "option term")
_SPELLING_ADVICE = "Write it as 2026-03, Mar-26, Q3 26, Win26, Cal27 or M+2"
_WHOLE_MONTHS_ADVICE = (
    "Only whole months are priced: give the first and the last month, as in Jan-27 and Mar-27"
)


def parse_product(text: str | None) -> Product | Tenor | None:
    """The product that a text names. Words like `TTF` or `Base` beside it are judged by `RowMeaning`."""
    for form in filter(None, (text, facts_in(text or "").rest)):
        if product := Tenor.parse(form) or Product.parse(form):
            return product
        symbol = parse_symbol(form)
        # Another root is another market's contract.
        named = symbol.product if isinstance(symbol.product, Tenor) else symbol.fixed
        if named and (symbol.hub or not symbol.root):
            return named
    month = first_month(text or "")
    return Product(month) if month else None


@dataclass(frozen=True)
class Delivery:
    """The columns that say what is delivered."""

    product: str
    ends: Sequence[str]
    others: Sequence[str]
    """The other columns that can contradict the product."""
    excludes_ends: bool | None
    """Whether an end on the first of a month is no longer delivered."""

    @classmethod
    def from_sheet(cls, sheet: Sheet) -> "Delivery":
        named = [column for name in PRODUCT_NAMES for column in sheet.matching(name)]
        named += columns_in_role(sheet, "start")
        readable = (column for column in named if any(map(parse_product, sheet.sample(column))))
        product = next(readable, None) or sheet.require(*PRODUCT_NAMES)
        ends = [
            column
            for column in columns_in_role(sheet, "end")
            if name_key(column) not in ("to", "bis", "tot")
            or any(last_months(text) or possible_days(text) for text in sheet.sample(column))
        ]
        others = [
            c for c in sheet.columns if c not in (product, *ends) and role_of(c) not in _UNRELATED_ROLES
        ]
        sheet.use(product, *ends)
        periods = []
        for end in ends:
            periods += (
                pl.DataFrame({"start": sheet.text(product), "end": sheet.text(end)}).drop_nulls().rows()
            )
        if (is_excluded := are_ends_exclusive(periods)) is not None:
            meant = "no longer delivered" if is_excluded else "that whole month, as a spreadsheet writes it"
            sheet.file.warn(
                f"Took an end on the first of a month as {meant}. The last day would leave no doubt."
            )
        return cls(product, ends, others, is_excluded)

    def product_attributes(self, sheet: Sheet) -> Qualifier:
        """What the product's own text says, as `NBP Mar-26` and `Q1-27 Peak` do."""
        facts = {}
        for text in sheet.distinct(self.product):
            hub = parse_symbol(text).hub
            facts[text] = facts_in(text) | (fact("market", hub) if hub else Facts())
        return Qualifier(self.product, None, None, facts)

    def parse(self, cells: Cells) -> str:
        """A row's product in its canonical text, or its months as a strip."""
        if not (text := cells[self.product]):
            raise CellError(f"the product is empty. {_SPELLING_ADVICE}")
        if not (product := parse_product(text)):
            if possible_days(text):
                raise CellError(f"{quoted(text)} is not the first of a month. {_WHOLE_MONTHS_ADVICE}")
            raise CellError(f"{quoted(text)} is no known product. {_SPELLING_ADVICE}")
        ends = {column: end for column in self.ends if (end := cells[column])}
        if isinstance(product, Tenor):
            if any(Tenor.parse(end) != product for end in ends.values()):
                raise CellError(f"{quoted(text)} moves with the day, and has an end. {_WHOLE_MONTHS_ADVICE}")
            return str(product)
        if self.ends and not ends and possible_days(text):
            raise CellError(f"the delivery has a start, and no end in {listed(list(self.ends))}")
        lasts = {self._last_month(product, text, column, end) for column, end in ends.items()}
        if len(lasts) > 1:
            raise CellError(f"{listed(list(ends))} give different ends of the delivery")
        first, last = product.first, lasts.pop() if lasts else product.months[-1]
        for column in self._contradictions(
            cells, first, last, is_open=not ends and bool(possible_days(text))
        ):
            raise CellError(
                f"in column {quoted(column)}, {quoted(cells[column])} does not fit {quoted(text)}. "
                "Give the whole delivery as the product, or its end in a column 'delivery end'"
            )
        return str(product_between(first, last) or f"{first}{STRIP_SEPARATOR}{last}")

    def _last_month(self, product: Product, text: str, column: str, end: str) -> Contract:
        place = f"in column {quoted(column)}, {quoted(end)}"
        if not (possible := last_months(end)):
            raise CellError(f"{place} is not the end of a month. {_WHOLE_MONTHS_ADVICE}")
        if not (lasts := [last for last in possible if last >= product.first]):
            raise CellError(f"{place} is before the delivery starts")
        if product.months[-1] in lasts and not possible_days(text):
            return product.months[-1]
        if product.kind != "month" and (len(lasts) > 1 or lasts[0] < product.months[-1]):
            raise CellError(f"{place} is not the end of {quoted(text)}")
        if len(lasts) > 1 and self.excludes_ends is None:
            raise CellError(f"{place} may or may not be delivered. Write the last day of delivery")
        return lasts[0 if self.excludes_ends else -1]

    def _contradictions(self, cells: Cells, first: Contract, last: Contract, is_open: bool) -> Iterator[str]:
        """The columns that contradict a delivery. `is_open` says that only its first day is given."""
        month_count = last.number - first.number + 1
        for column in self.others:
            text, key = cells[column] or "", name_key(column).removeprefix("delivery")
            named = None if text.isdigit() or possible_days(text) else parse_product(text)
            is_period = role_of(column) in ("kind", "instrument") or mentions(column, "delivery", "maturity")
            if role_of(column) == "start":
                contradicts = bool(named or possible_days(text)) and first_month(text) != first
            elif isinstance(named, Product):
                # A report may group months under their quarter, season or year.
                contradicts = not {first, last} <= set(named.months) or (is_open and named.kind != "month")
            elif key in _MONTH_COUNT_NAMES and text.isdigit():
                contradicts = int(text) != month_count
            elif key in _SUBYEAR_NAMES:
                contradicts = bool(text) and month_count == len(Product(first, "year").months)
            else:
                ends = last_months(text) if possible_days(text) else []
                contradicts = len(ends) == 1 and ends[0] > last and role_of(column) is None
                contradicts |= is_open and is_period and product_kind_in(text) is not None
            if contradicts:
                yield column
