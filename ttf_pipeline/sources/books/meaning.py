"""A position's side, market and status, and whether it is of a kind that can be priced."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.sources.reading.markets import NAMED_MARKETS
from ttf_pipeline.sources.reading.names import quoted
from ttf_pipeline.sources.reading.roles import Qualifier
from ttf_pipeline.sources.reading.terms import Facts

Cells = Mapping[str, str | None]
"""A row's text in each column."""

DEFAULT_HUB: Hub = "ttf"
_HUBS = tuple(MARKETS)
_LABELS = [market.label for market in MARKETS.values()]
_HUB_LABELS = f"{', '.join(_LABELS[:-1])} and {_LABELS[-1]}"
_ONLY_FUTURES = "and only futures and forwards are priced. Delete the row"
_UNPRICED_CAUSES = {
    "option": "is an option, and options are not priced. Give its delta as a future, or delete the row",
    "spread": "is a spread. Give each leg as a future, in a row of its own",
    "floating": f"has no fixed price, {_ONLY_FUTURES}",
    "quote": "is a quote, and no position. Delete the row",
    "shaped": "is not base load, which alone is priced. Give it as base load in MWh, or delete the row",
    "hypothetical": "may not be held. Write confirmed or cancelled, or delete the row",
} | dict.fromkeys(("spot", "within-day", "weekend"), f"is a spot trade, {_ONLY_FUTURES}")
_UNCLEAR_CAUSES = {
    "side": "is no side. It must be buy or sell",
    "status": "does not say whether the row counts. Write confirmed or cancelled, or delete the column",
    "market": f"is no known market. Only {_HUB_LABELS} are priced: name one, or delete the row",
    "instrument": "is no known instrument. Write future or forward, or delete the row",
    "profile": "is no known profile. Write base, or delete the row",
}


@dataclass(frozen=True)
class _Attribute:
    """One cell of a column that describes positions, and the facts that its text states."""

    teller: Qualifier
    text: str | None
    facts: Facts

    def fault(self, cause: str) -> str:
        cell = "an empty cell" if self.text is None else quoted(self.text)
        return f"in column {quoted(self.teller.column)}, {cell} {cause}"


class RowMeaning:
    """What all of a row's cells say together."""

    def __init__(self, tellers: Sequence[Qualifier], cells: Cells) -> None:
        self._attributes = [
            _Attribute(teller, cells[teller.column], teller.facts.get(cells[teller.column] or "", Facts()))
            for teller in tellers
        ]
        self.facts = Facts(
            frozenset(pair for attribute in self._attributes for pair in attribute.facts.pairs)
        )

    @property
    def is_cancelled(self) -> bool:
        return any(attribute.facts["status"] == {"cancelled"} for attribute in self._attributes)

    @property
    def sign(self) -> int | None:
        return {"buy": 1, "sell": -1}.get("".join(self.facts["side"]))

    @property
    def markets(self) -> list[str]:
        """The keys of the markets that fit the row. TTF wins wherever it fits."""
        facts = self.facts
        fitting = [key for key in NAMED_MARKETS if facts.fits(key)]
        if DEFAULT_HUB in fitting:
            return [DEFAULT_HUB]
        if facts["area"] and not facts["market"]:
            located = [key for key in fitting if NAMED_MARKETS[key].area]
            return located if facts["commodity"] and located else fitting
        return fitting

    @property
    def hub(self) -> Hub | None:
        return next((hub for hub in _HUBS if self.markets == [hub]), None)

    def faults(self) -> Iterator[str]:
        """Each reason why the row cannot be priced."""
        for attribute in self._attributes:
            meanings = sorted(meaning for _, meaning in attribute.facts.pairs)
            yield from dict.fromkeys(
                attribute.fault(_UNPRICED_CAUSES[m]) for m in meanings if m in _UNPRICED_CAUSES
            )
            if attribute.teller.topic and self._is_unclear(attribute):
                yield attribute.fault(_UNCLEAR_CAUSES[attribute.teller.topic])
        if len(self.facts["side"]) > 1:
            yield "it is called both a purchase and a sale"
        if self.hub is None:
            yield self._market_fault()

    def _is_unclear(self, attribute: _Attribute) -> bool:
        teller = attribute.teller
        if attribute.text is None or attribute.text not in teller.facts:
            return teller.topic == "side" and not self.facts["side"]
        # Once another column names the market, a column of places that names none is only a location.
        is_place_beside_market = teller.role == "place" and self.facts["market"]
        if is_place_beside_market and not any(facts["market"] for facts in teller.facts.values()):
            return False
        is_provisional = teller.topic == "status" and "provisional" in attribute.facts["status"]
        return teller.is_unclear(attribute.text) or is_provisional

    def _market_fault(self) -> str:
        cells = " and ".join(
            quoted(attribute.text) for attribute in self._attributes if attribute.facts.names_market
        )
        if len(keys := self.markets) == 1:
            return (
                f"its market is {NAMED_MARKETS[keys[0]].label} ({cells}), and only {_HUB_LABELS} are priced"
            )
        if not set(keys) & set(_HUBS) and len(self.facts["market"]) < 2:
            return f"its market ({cells}) is none of {_HUB_LABELS}, which alone are priced"
        return f"{cells} can mean several markets. Name one in a column 'hub', and give a spread as two rows"
