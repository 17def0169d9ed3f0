"""Column names as people write them, reduced to a form that can be compared."""

import re
import unicodedata
from functools import lru_cache

# In order of preference: a file can have several.
DATE_NAMES = (
    *("ts event", "timestamp", "time stamp", "datetime", "date time", "trade time", "trade timestamp"),
    *("hour utc", "time utc", "gas day start", "gas day", "gasdag", "gastag", "journee gaziere"),
    *("trade date", "trading date", "trading day", "handelsdag", "handelstag", "exchange date"),
    *("settlement date", "time period", "date", "dates", "datum", "日期", "交易日期", "yyyymmdd"),
    *("observation date", "day", "dag", "tag", "jour", "tijdstip", "zeitstempel", "zeitpunkt"),
    *("horodatage", "time", "tijd", "zeit", "时间", "ts recv", "ts", "mtu", "unix seconds"),
)
CLOCK_NAMES = ("time", "trade time", "tijd", "zeit", "uhrzeit", "heure", "时间")
SETTLEMENT_NAMES = (
    *("settlement", "settle", "settlement price", "settle price", "px settle", "abrechnungspreis", "结算价"),
    *("close", "closing", "close price", "closing price", "close last", "slot", "slotkoers", "slotprijs"),
    *("schluss", "schlusskurs", "schlusspreis", "cloture", "cours de cloture", "收盘", "收盘价"),
)
PRICE_NAMES = (
    *SETTLEMENT_NAMES,
    *("last", "last price", "px last", "latest", "trdprc 1", "laatste", "zuletzt", "letzter", "dernier"),
    *("price", "trade price", "px", "prijs", "koers", "preis", "kurs", "prix", "cours", "价格", "成交价"),
    *("value", "obs value", "waarde", "wert", "valeur", "adj close", "vwap"),
)
OPEN_NAMES = (
    *("open", "open price", "open prc", "px open", "opening", "openingskoers", "eroffnung", "eroffn"),
    *("eroeffnung", "eroffnungskurs", "erster", "ouverture", "ouv", "开盘", "开盘价"),
)
HIGH_NAMES = (
    *("high", "high price", "high 1", "px high", "hoog", "hoogste", "hoch", "tageshoch", "haut", "plus haut"),
    *("高", "最高", "最高价"),
)
LOW_NAMES = (
    *("low", "low price", "low 1", "px low", "laag", "laagste", "tief", "tagestief", "bas", "plus bas"),
    *("低", "最低", "最低价"),
)
QUANTITY_NAMES = (
    *("quantity", "qty", "size", "trade size", "lots", "amount", "hoeveelheid", "aantal", "menge"),
    *("quantite", "数量"),
)
VOLUME_NAMES = (
    *QUANTITY_NAMES,
    *("volume", "vol", "total volume", "px volume", "acvol uns", "volumen", "umsatz", "交易量", "成交量"),
)
COUNT_NAMES = (*VOLUME_NAMES, "open interest", "open int", "oi", "opint 1", "trades", "持仓量")
PRICE_WORDS = (
    *("price", "prices", "prijs", "preis", "prix", "pris", "close", "settlement", "settle", "last", "vwap"),
    *("open", "high", "low", "eur", "euro"),
)
OTHER_PRICE_COLUMNS = (
    *OPEN_NAMES,
    *HIGH_NAMES,
    *LOW_NAMES,
    *COUNT_NAMES,
    *("change", "chg", "change pct", "return", "涨跌幅", "index", "unnamed 0", "id"),
)

HOUR_LABEL = re.compile(
    r"(?i)(?:(?:h|he|hr|hour|stunde|uur|heure|hora|ora)[ _]?)?"
    r"([0-9]{1,3}(?::[0-9]{2}){0,2}(?: ?[-\u2013] ?[0-9]{1,2}(?::[0-9]{2})?)?)"
    r" ?(?:[abh]|uhr)?(?: ?[(\[].*)?$"
)
"""The name of a column that holds one time of the day, such as `7`, `Hour 3B` or `06:00-07:00`."""
FEWEST_HOURS = 23
"""The hours of the shortest day, and so the fewest columns of a table that has one for each."""
_LONGEST_QUOTE = 60

_BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]")
_WORD_BREAK = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_UNIT_WORDS = frozenset(
    {"eur", "euro", "usd", "gbp", "gbx", "pence", "p", "ct", "per", "pro", "par", "in", "en", "mwh", "mwhe"}
    | {"kwh", "mw", "twh", "gwh", "therm", "thm", "th", "mmbtu", "bbl", "t", "tonne", "ton"}
)


def fold_text(text: str) -> str:
    """A text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold_text(text))


@lru_cache(maxsize=4096)
def name_key(label: str) -> str:
    """A label without case, spacing and unit: `Gas in storage (TWh)` gives `gasinstorage`."""
    parts = words(_BRACKETS.sub(" ", label)) or words(label)
    while len(parts) > 1 and parts[-1] in _UNIT_WORDS:
        parts.pop()
    return "".join(parts)


def spaced_name(label: str) -> str:
    """A label as lower-case words: `BuySell`, `buy_sell` and `Buy/Sell (B/S)` all give `buy sell`."""
    return " ".join(words(_WORD_BREAK.sub(" ", _BRACKETS.sub(" ", label))) or words(label))


def mentions(text: str, *names: str) -> bool:
    """Whether one of the names stands in a text as whole words."""
    spaced = (f" {' '.join(words(form))} " for form in (text, _WORD_BREAK.sub(" ", text)))
    return any(f" {name} " in form for form in spaced for name in names)


def is_date_name(label: str) -> bool:
    return name_key(label) in _DATE_KEYS


def listed(names: list[str], most: int = 12) -> str:
    return ", ".join(map(quoted, names[:most])) + (", ..." if len(names) > most else "")


def quoted(value: object) -> str:
    text = str(value)
    return f"'{text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + '...'}'"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


_DATE_KEYS = frozenset(map(name_key, DATE_NAMES))
