"""What the words in a cell say of its row: the side, market, status, instrument or profile."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from ttf_pipeline.sources.reading.dates import MONTHS
from ttf_pipeline.sources.reading.markets import AREAS, COMMODITIES, NAMED_MARKETS
from ttf_pipeline.sources.reading.names import fold_text, words

Topic = Literal["side", "market", "commodity", "area", "venue", "status", "instrument", "profile"]

_TERMS: dict[Topic, dict[str, str]] = {
    "side": {
        "buy": "buy, buys, buyer, buying, bought, bot, long, purchase, purchased, kauf, kaufen, gekauft, "
        "einkauf, ankauf, koop, kopen, gekocht, inkoop, aankoop, achat",
        "sell": "sell, sells, seller, selling, sold, sld, short, sale, sales, verkauf, verkaufen, verkauft, "
        "verkoop, verkopen, verkocht, vente",
    },
    "status": {
        "live": "live, active, open, new, valid, ok, confirmed, verified, validated, approved, accepted, "
        "booked, executed, filled, done, cleared, matched, complete, completed, final, official, settled, "
        "normal, actual, published, in delivery, aktiv, offen, neu, gultig, bestatigt, bestaetigt, gebucht, "
        "ausgefuhrt, freigegeben, endgultig, actief, nieuw, geldig, bevestigd, geboekt, uitgevoerd, "
        "goedgekeurd, definitief, confirme, valide",
        "cancelled": "cancelled, canceled, cancel, cancellation, cxl, cxld, void, voided, deleted, rejected, "
        "busted, bust, withdrawn, invalid, inactive, storniert, storno, stornierung, annulliert, geloscht, "
        "geloescht, abgelehnt, ungultig, inaktiv, geannuleerd, annulering, verwijderd, afgewezen, "
        "ingetrokken, ongeldig, inactief, annule, annulee",
        "provisional": "provisional, preliminary, estimated, estimate, indicative, unvalidated, unconfirmed, "
        "pending, revised, corrected, amended, closed, expired, missing, holiday, vorlaufig, geschatzt, "
        "voorlopig, geschat",
        "hypothetical": "draft, what if, simulated, simulation, hypothetical, proposed, superseded, "
        "replaced, reversed, terminated, entwurf, vervallen",
    },
    "instrument": {
        "future": "future, futures, fut, forward, forwards, fwd, swap, swaps, month ahead, front month, "
        "year ahead, termin, termingeschaft, terminkontrakt, termijn, termijncontract",
        "outright": "outright, physical, phys, financial, fixed, fixed price, linear, physisch, finanziell, "
        "festpreis, fysiek, financieel, vaste prijs",
        "option": "option, options, opt, oof, put, puts, call, calls, swaption, straddle, strangle, collar, "
        "cap, floor, swing, tfo, optionen, kaufoption, verkaufsoption, optie, opties, putoptie, calloptie",
        "spread": "spread, spreads, basis swap, butterfly",
        "floating": "floating, float, index, indexed, indexiert, variabel",
        "spot": "spot, day ahead, da",
        "within-day": "within day, intraday, wd",
        "weekend": "weekend, wkend, wochenende",
        "quote": "bid, ask, offer, best bid, best ask",
        "off-market": "block, efp, efs, efrp, off market, off exchange, off book",
    },
    "profile": {
        "base": "base, base load, bl, flat, band, grundlast, basislast",
        "shaped": "peak, peaks, peak load, off peak, on peak, shaped, spitzenlast, spitze, fahrplan, piek, "
        "pieklast, dal",
    },
    "market": {key: market.names for key, market in NAMED_MARKETS.items()},
    "commodity": COMMODITIES,
    "area": AREAS,
    "venue": {
        "any": "ice, endex, ndex, ifeu, eex, epex, pegas, powernext, cme, nymex, otc, exchange, "
        "bilateral, energy, commodity, europe, eu"
    },
}
# These say too little to count anywhere but alone, in a column that is named for their topic.
_CODES: dict[Topic, dict[str, str]] = {
    "side": {"buy": "b, l, k, p, +, 1, +1, 1.0", "sell": "s, v, -, -1, -1.0"},
    "status": {"live": "a", "provisional": "e, p, f"},
    "instrument": {"future": "f", "option": "o, c, p"},
    "profile": {"base": "b", "shaped": "p, op"},
}
_FILLERS = {
    *("trade", "deal", "contract", "hub", "vtp", "market", "price", "prices", "settlement", "leg", "and"),
    *("european", "american", "asian", "month", "monthly", "quarter", "season", "year", "calendar"),
    *("cal", "sum", "win", "summer", "winter", "strike", "eur", "mwh", *MONTHS),
}
_MEANINGS = {
    "".join(words(term)): (topic, meaning)
    for topic, meanings in _TERMS.items()
    for meaning, terms in meanings.items()
    for term in filter(None, terms.split(", "))
}
_PHRASES = (term for meanings in _TERMS.values() for terms in meanings.values() for term in terms.split(", "))
_TERM = re.compile(
    r"(?<![^\W_])(?:{})(?![^\W_])".format(
        "|".join(term.replace(" ", r"[\W_]*") for term in sorted(filter(None, _PHRASES), key=len)[::-1])
    )
)
_LONGEST_CELL = 200


@dataclass(frozen=True)
class Facts:
    """What a cell says, as pairs of a topic and a meaning, such as `side` and `buy`."""

    pairs: frozenset[tuple[Topic, str]] = frozenset()
    rest: str = ""
    """The cell's text without its terms."""

    def __getitem__(self, topic: Topic) -> set[str]:
        return {meaning for own, meaning in self.pairs if own == topic}

    def __or__(self, other: "Facts") -> "Facts":
        return Facts(self.pairs | other.pairs)

    def without(self, *topics: Topic) -> "Facts":
        return Facts(frozenset(pair for pair in self.pairs if pair[0] not in topics), self.rest)

    @property
    def has_only_terms(self) -> bool:
        """Whether the cell has no other word that could change its terms, as `not cancelled` has."""
        return all(word in _FILLERS or re.search("[0-9]", word) for word in words(self.rest))

    @property
    def names_market(self) -> bool:
        """Whether the cell names a market, a commodity or an area."""
        return bool(self["market"] or self["commodity"] or self["area"])

    def fits(self, key: str) -> bool:
        """Whether the row can be of this market. Beside a market's name, a country is someone's address."""
        return key in _fitting_markets(self)


@lru_cache(maxsize=4096)
def _fitting_markets(facts: Facts) -> frozenset[str]:
    return frozenset(
        key
        for key, market in NAMED_MARKETS.items()
        if facts["market"] <= {key} and facts["commodity"] <= {market.commodity}
        if facts["market"] or not market.area or facts["area"] <= {market.area}
    )


def fact(topic: Topic, meaning: str) -> Facts:
    return Facts(frozenset({(topic, meaning)}))


@lru_cache(maxsize=65_536)
def facts_in(cell: str, topic: Topic | None = None) -> Facts:
    """The facts that a cell's words state. `topic`, that of the column's name, also admits short codes."""
    if topic in _CODES:
        for meaning, codes in _CODES[topic].items():
            if cell.lower() in codes.split(", "):
                return fact(topic, meaning)
    # Before a product, even a `the` in lower case is the hub.
    cell = re.sub(r"\b[Tt]he (?=\D+$)", "", cell[:_LONGEST_CELL])
    text = fold_text(cell)
    if not _TERM.search(text):
        # The words may be joined, as in `DutchGas`.
        text = fold_text(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell))
    pairs = frozenset(_MEANINGS["".join(words(term))] for term in _TERM.findall(text))
    return Facts(pairs, " ".join(_TERM.sub(" ", text).split()).strip(" -_/,:()"))
