"""What a column's name says of its unit, and so of what the column can be."""

import re
from functools import lru_cache
from typing import Literal

from ttf_pipeline.sources.reading.names import COUNT_NAMES, PRICE_WORDS, mentions, name_key

Measure = Literal["price", "power", "energy", "percentage", "temperature", "gas volume", "count", "change"]

CURRENCY_PATTERNS = {
    "ct": r"(?:eur\s?|€\s?)?(?:ct|cents?)",
    "EUR": "euros?|eur|€",
    "p": "pence|gbx|(?-i:GBp)|p",
    "GBP": "gbp|£",
    "USD": r"usd|us\$|\$|dollars?",
    **{code: code for code in ("DKK", "NOK", "SEK", "PLN", "CZK", "CHF")},
}
_QUANTITY_PATTERNS = {
    "MWh": "mwhe?",
    "kWh": "kwh",
    "therm": "therms?|thm|th",
    "MMBtu": "mmbtu",
    "MW": "mw",
    "m3": "[ns]?m[3³]|scm",
    "1000 m3": r"1[ .,]?000\s?m[3³]|[kt]cm",
    "GJ": "gj",
    "bbl": "bbl|barrel",
    "t": "tonnes?|tons?|tco2e?|mt|t",
}
_PHYSICAL_UNITS: dict[str, tuple[Measure, str]] = {
    "GWh/d": ("power", r"gwh\s?(?:/|per|_)\s?d(?:ay)?"),
    **{unit: ("energy", unit) for unit in ("TWh", "GWh", "MWh", "kWh")},
    **{unit: ("power", unit) for unit in ("GW", "MW", "kW")},
    **{unit: ("gas volume", unit) for unit in ("bcm", "mcm")},
    "%": ("percentage", "[a-z]*%[a-z]*|pct|percent(?:age)?|pro[cz]ent"),
    "0.1C": ("temperature", r"0[.,]1\s?(?:°\s?)?c"),
    "F": ("temperature", r"(?:°\s?|deg\s?)f|fahrenheit|(?<=[(\[_])f|^f$"),
    "K": ("temperature", r"kelvin|(?<=[(\[_])k|^k$"),
    "C": ("temperature", r"(?:°\s?|deg\s?)c|celsius|^c$"),
}
# SpotIndexEUR_MWh and LoadMW, but not kWh or GBp.
_BEFORE_A_UNIT = re.compile(
    r"(?<=[a-z]{2})(?=EUR|USD|GBP|DKK|[TGM]W|Pct|Percent)|(?i:(?<=[a-z])(?=eur[_/]mwh))"
)
_COUNT_KEYS = frozenset(map(name_key, COUNT_NAMES))
_CHANGE_KEYS = frozenset(("change", "chg", "netchange", "netchg", "return", "涨跌幅", "涨跌"))


def whole_word(pattern: str) -> str:
    """A pattern that matches in any case, and not within a longer word."""
    return rf"(?i)(?<![a-z])(?:{pattern})(?![a-z])"


def price_unit(text: str) -> str | None:
    """The unit of price that a text names, such as `EUR/MWh`."""
    text = _BEFORE_A_UNIT.sub(" ", text)
    for currency, currency_form in CURRENCY_PATTERNS.items():
        for quantity, quantity_form in _QUANTITY_PATTERNS.items():
            form = rf"(?:{currency_form})[\s_]*(?:/|per|pro|par|_|\s)[\s_]*(?:{quantity_form})"
            if re.search(whole_word(form), text):
                return f"{currency}/{quantity}"
    return None


@lru_cache(maxsize=4096)
def named_unit(text: str) -> str | None:
    """The unit of any kind that a text names."""
    spaced = _BEFORE_A_UNIT.sub(" ", text)
    plain = (name for name, (_, form) in _PHYSICAL_UNITS.items() if re.search(whole_word(form), spaced))
    return price_unit(text) or next(plain, None)


def measure_of(name: str) -> Measure | None:
    """What a column or a unit measures, or None if its name does not tell."""
    unit = named_unit(name)
    measure = _PHYSICAL_UNITS[unit][0] if unit in _PHYSICAL_UNITS else None
    if name_key(name) in _CHANGE_KEYS and measure != "percentage":
        return "change"
    # `Price per MWh` and `Close (MWh)` name what is paid for.
    is_paid_for = measure == "energy" and (
        mentions(name, *PRICE_WORDS) or re.search(r"(?i)(?:/|\bper |\bpro )\s*[km]wh", name)
    )
    if (unit and not measure) or is_paid_for:
        return "price"
    # A lone letter is also a close, a contract's month, or thousands.
    is_lone_letter = measure == "temperature" and not re.search("(?i)°|deg|celsius|fahr|kelvin", name)
    if measure and not is_lone_letter:
        return measure
    if name_key(name) in _COUNT_KEYS or mentions(name, "open interest", "open int", "volume"):
        return None if mentions(name, "price", "weighted") else "count"
    has_money = re.search(whole_word("eur|euros?|usd|gbp|dkk|[€£$]"), _BEFORE_A_UNIT.sub(" ", name))
    return "price" if has_money else None


def describe_measure(name: str) -> str:
    """What a column measures, as part of a message: `is in MW`, or `is a count`."""
    measure = measure_of(name)
    return f"is a {measure}" if measure in ("count", "change", "price") else f"is in {named_unit(name)}"
