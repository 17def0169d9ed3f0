"""Finding the columns that qualify a row, such as its side or status, by their names or their cells."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from ttf_pipeline.sources.reading.names import spaced_name
from ttf_pipeline.sources.reading.numbers import MISSING, looks_like_number
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.terms import Facts, Topic, fact, facts_in

Role = Literal[
    "harmless",
    "remark",
    "description",
    "kind",
    "side",
    "market",
    "place",
    "status",
    "instrument",
    "profile",
    "option term",
    "cancellation",
    "snapshot",
    "start",
    "end",
]

_DELIVERY = r"(?:(?:delivery|deliv|del|contract|period|supply|flow|term|strip|liefer\w*?|lever\w*?) ?)?"
_WHEN = r"(?: ?(?:date|day|month|time|dt|datum|tag|monat|maand|utc|cet|local|incl|excl))*"
# Each is searched as whole words in a column's name, and the first that is found counts.
_ROLE_PATTERNS: tuple[tuple[Role, str], ...] = (
    (
        "harmless",
        r"counter ?part\w*|cpt?y|cp|gegenpartei|kontrahent|tegenpartij|customer|client|kunde|klant|trader"
        r"|broker|invoic\w+|payment|billing|emir|remit|mifid|regulatory|credit|kyc|aggressor|initiator"
        r"|office|entity|company|currency|ccy|risk|user|margin|collateral|accounting|rechnung\w*|factuur\w*",
    ),
    ("remark", r"(?:confirmation|confirm|clearing|settlement|reporting|nomination|matching) status"),
    (
        "remark",
        r"comments?|notes?|remarks?|memo|reason|kommentar|\w*merkung\w*|notiz|opmerking\w*|toelichting",
    ),
    (
        "cancellation",
        r"(?:cancel\w*|deleted|deletion|voided) (?:date|time|at|on)|(?:storno|annulerings) ?datum",
    ),
    (
        "option term",
        r"strike\w*|(?:exercise|option) (?:price|style|expiry)|(?:basis|ausubungs)preis"
        r"|uitoefen\w+",
    ),
    (
        "snapshot",
        r"as ?(?:of|at)|snapshot|cob|\w*stichtag|peildatum|^stand$|(?:report(?:ing)?|positions?|valuation|eod"
        r"|business|run|extract|export|berichts"
        r"|bewertungs|positie|rapportage|waarderings) ?(?:date|day|datum)",
    ),
    (
        "start",
        rf"^(?:{_DELIVERY}(?:start|begin+|from|von|ab|van|vanaf){_WHEN}|first (?:delivery \w+|month))$",
    ),
    (
        "end",
        rf"^(?:{_DELIVERY}(?:ende?|einde?|to|until|till|thru|through|stop|bis|tot|tot en met|t m){_WHEN}"
        r"|last (?:delivery \w+|month)|(?:end|ende|einde) (?:of )?(?:delivery|lieferung|levering))$",
    ),
    (
        "side",
        r"side|direction|buy ?(?:or )?sell|sell ?buy|long ?short|kauf verkauf|koop verkoop|\w*richtung"
        r"|\w*richting|^(?:b ?s|l s|k v|sign|seite|kant|sens|way|vorzeichen|pay rec\w*)$",
    ),
    ("status", r"\w*status|^(?:(?:trade|deal|order) )?state$|life ?cycle|zustand|toestand|statut"),
    (
        "instrument",
        r"(?:instrument|security|sec|derivative|option|ins)s? ?(?:type?|class|kind|art|soort)|put ?call"
        r"|call ?put|^(?:p ?c|c p|option|optie|instrument)$",
    ),
    ("profile", r"\w*profi(?:le?|el)|shape|load ?(?:type|shape)|^(?:load|lastart|lasttyp|base peak)$"),
    ("market", r"hub|commodity|underlying|(?:delivery|trading) point|vtp|marktgebiet|handelspunkt|basiswert"),
    (
        "place",
        r"market|markt|marche|location|locatie|area|zone|region|regio|country|land|city|station|grid|sparte"
        r"|liefer(?:ort|punkt|gebiet)|lever\w*(?:punt|plaats|gebied)|handelsplaats|grondstof|rohstoff|^ort$",
    ),
    (
        "harmless",
        r"id|no|nr|num|number|\w*nummer|ref|reference|referen[zt]\w*|uti|isin|lei|by|book|portfolio|desk|team"
        r"|strategy|strategie|account|owner|source|quelle|bron|venue|exchange|unit|uom|term|purpose|horizon|rating"
        r"|created|updated|modified|handler|handelaar|url|(?:trade|deal|execution) ?(?:date|time)",
    ),
    (
        "kind",
        r"\w*(?:type?|art|soort)|kind|class|category|action|transaction|flag|pricing|product|produkt|contract"
        r"|kontrakt|instrument|security|symbol|ticker|identifier|curve|condition|tenor|period",
    ),
    ("description", r"name|description|desc|series|label|title|bezeichnung|beschreibung|omschrijving|naam"),
)
_TOPIC_OF_ROLE: dict[Role | None, Topic] = {
    "side": "side",
    "status": "status",
    "instrument": "instrument",
    "profile": "profile",
    "market": "market",
    "place": "market",
}
_YES = {"y", "yes", "true", "t", "1", "1.0", "x", "j", "ja", "wahr", "waar"}
_NO = {"n", "no", "false", "f", "0", "0.0", "nein", "nee", "falsch", "onwaar"}
_OPPOSITES = {"buy": fact("side", "sell"), "sell": fact("side", "buy"), "base": fact("profile", "shaped")}
_OPPOSITES |= dict.fromkeys(
    ("active", "live", "valid", "aktiv", "gultig", "actief", "geldig"), fact("status", "cancelled")
)
_SIDE_LETTERS = ({"b", "s"}, {"l", "s"}, {"k", "v"})
_MOST_TEXTS = 20_000
"""With more different texts, a column that has no telling name identifies its rows."""
_LEAST_TOPIC_SHARE = 0.5
"""The share of a column's distinct texts that must speak of a topic to make it the column's."""


@dataclass(frozen=True)
class Qualifier:
    """A column whose cells qualify their rows: by side, market, status, instrument or profile."""

    column: str
    role: Role | None
    topic: Topic | None
    """The topic that every cell should speak of, if there is one."""
    facts: Mapping[str, Facts]
    """The facts in each distinct text that is not blank."""

    def is_unclear(self, text: str) -> bool:
        """Whether a cell's text fails to give one clear value of the column's topic."""
        facts = self.facts[text]
        if self.topic in ("side", "status"):
            return len(facts[self.topic]) != 1 or not facts.has_only_terms
        if self.topic == "market":
            return not facts.names_market and not (facts.pairs and facts.has_only_terms)
        return self.topic is not None and not (
            facts.pairs or (self.topic == "instrument" and facts.has_only_terms)
        )


@lru_cache(maxsize=4096)
def role_of(column: str) -> Role | None:
    name = spaced_name(column)
    if re.search(r"time ?zone", name):
        return "harmless"
    return next((role for role, form in _ROLE_PATTERNS if re.search(rf"\b(?:{form})\b", name)), None)


def columns_in_role(sheet: Sheet, role: Role) -> list[str]:
    return [column for column in sheet.columns if role_of(column) == role]


def find_qualifiers(sheet: Sheet, columns: Iterable[str], trusts_descriptions: bool) -> list[Qualifier]:
    """The qualifying columns among `columns`.

    A description counts only with `trusts_descriptions`: a vendor's names the series, while a trader's may
    speak of anything.
    """
    found = []
    for column in columns:
        role = role_of(column)
        role = "kind" if role == "description" and trusts_descriptions else role
        if role == "harmless" or not (texts := _candidate_texts(sheet, column, role)):
            continue
        qualifier = _read_flags(column, role, texts) or _read_terms(column, role, texts)
        if qualifier.topic or any(facts.pairs for facts in qualifier.facts.values()):
            found.append(qualifier)
    return found


def _candidate_texts(sheet: Sheet, column: str, role: Role | None) -> list[str]:
    """A column's distinct texts that may hold terms. Numbers and dates hold none, unless they are codes."""
    sample = sheet.sample(column)
    is_coded = role in ("side", "status", "option term", "cancellation") or _are_flags(sample)
    if not is_coded and (all(map(looks_like_number, sample)) or sheet.has_dates(column)):
        return []
    texts = sheet.distinct_texts(column)
    if len(texts) > _MOST_TEXTS and role in (None, "remark", "description"):
        return []
    return [text for text in texts if text.lower() not in MISSING or (role, text) == ("side", "-")]


def _are_flags(texts: list[str]) -> bool:
    return {text.lower() for text in texts} <= _YES | _NO


def _meaning_of_yes(column: str) -> Facts:
    """What a yes means in a column like `Cancelled` or `is_option`."""
    facts = facts_in(_flag_name(column))
    return facts.without("venue", "area") if len(facts.pairs) == 1 and not facts.rest else Facts()


def _flag_name(column: str) -> str:
    return re.sub(r"\b(?:is|ist|has|flag|trade|deal|y n|j n)\b", "", spaced_name(column)).strip()


def _read_flags(column: str, role: Role | None, texts: list[str]) -> Qualifier | None:
    """Read a column in which a strike, a day of cancellation or a ticked box means what its name says."""
    if role in ("option term", "cancellation"):
        meaning = fact("instrument", "option") if role == "option term" else fact("status", "cancelled")
        return Qualifier(column, role, None, {t: meaning if t.strip("0.,") else Facts() for t in texts})
    if (meaning := _meaning_of_yes(column)).pairs and _are_flags(texts):
        name = _flag_name(column)
        opposite = _OPPOSITES.get(name if meaning["status"] else next(iter(meaning.pairs))[1], Facts())
        return Qualifier(column, role, None, {t: meaning if t.lower() in _YES else opposite for t in texts})
    return None


def _read_terms(column: str, role: Role | None, texts: list[str]) -> Qualifier:
    """Read a column by the terms in its cells, which also give its topic if its name does not."""
    topic, letters = _TOPIC_OF_ROLE.get(role), {text.lower() for text in texts}
    if role == "kind" and letters == {"s"}:
        # Alone, it may be a sale or a swap.
        return Qualifier(column, role, "side", dict.fromkeys(texts, Facts()))
    if role in (None, "kind") and letters in _SIDE_LETTERS:
        topic = "side"
    elif role in (None, "kind") and letters - {"f"} == {"c", "p"}:
        topic = "instrument"
    facts = {text: _reliable_facts(facts_in(text, topic), role, topic) for text in texts}
    if topic is None and role not in ("remark", "description"):
        topic = _prevailing_topic(list(facts.values()))
    if topic is None and any(each["side"] for each in facts.values()):
        topic = "side" if role != "remark" or all(each["side"] for each in facts.values()) else None
        facts = {text: each if topic else each.without("side") for text, each in facts.items()}
    return Qualifier(column, role, topic, facts)


def _prevailing_topic(cells: list[Facts]) -> Topic | None:
    has_cancellation = any("cancelled" in facts["status"] for facts in cells)
    topics: list[Topic] = ["side", "market", "status"] if has_cancellation else ["side", "market"]
    for topic in topics:
        if sum(bool(facts[topic]) for facts in cells) >= _LEAST_TOPIC_SHARE * len(cells):
            return topic
    return None


def _reliable_facts(facts: Facts, role: Role | None, topic: Topic | None) -> Facts:
    """The facts of a cell that count. The less its column's name says, the plainer the cell must be."""
    if topic != "market" and not facts["commodity"]:
        facts = facts.without("area")
    if not facts.has_only_terms:
        return facts.without("side", "status") if topic or role == "kind" else Facts()
    return facts.without("instrument") if role == "remark" and "option" not in facts["instrument"] else facts
