"""Bidding zones, under the names that publishers give them."""

import re

from ttf_pipeline.sources.reading.names import fold_text, words

_NAMES = {
    "de": "deu, germany, deutschland, de lu, de at lu, ger, deutschland luxemburg, germany luxembourg, "
    "duitsland",
    "nl": "nld, netherlands, the netherlands, niederlande, nederland",
    "dk1": "danemark 1, denmark 1, dk west",
    "dk2": "danemark 2, denmark 2, dk east",
    "at": "aut, austria, osterreich, oostenrijk",
    "be": "bel, belgium, belgien, belgie",
    "ch": "che, switzerland, schweiz, zwitserland",
    "cz": "cze, czechia, czech republic, tschechien, tsjechie",
    "fr": "fra, france, frankreich, frankrijk",
    "hu": "hun, hungary, ungarn, hongarije",
    "pl": "pol, poland, polen",
    "si": "svn, slovenia, slowenien, slovenie",
    "no2": "norwegen 2, norway 2, kr sand",
    "se4": "schweden 4, sweden 4",
    "it_north": "italien nord, italy north, northern italy",
    "al": "alb, albania, albanien, albanie",
    "bg": "bgr, bulgaria, bulgarien, bulgarije",
    "dk": "dnk, denmark, danemark, denemarken",
    "ee": "est, estonia, estland",
    "es": "esp, spain, spanien, spanje, espana",
    "fi": "fin, finland, finnland",
    "gb": "gbr, uk, united kingdom, great britain, grossbritannien, verenigd koninkrijk",
    "gr": "grc, greece, griechenland, griekenland",
    "hr": "hrv, croatia, kroatien, kroatie",
    "ie": "irl, ireland, irland, ierland",
    "it": "ita, italy, italien, italie, italia",
    "lt": "ltu, lithuania, litauen, litouwen",
    "lu": "lux, luxembourg, luxemburg",
    "lv": "lva, latvia, lettland, letland",
    "me": "mne, montenegro",
    "mk": "mkd, north macedonia, nordmazedonien, noord macedonie",
    "no": "nor, norway, norwegen, noorwegen",
    "pt": "prt, portugal",
    "ro": "rou, romania, rumanien, roemenie",
    "rs": "srb, serbia, serbien, servie",
    "se": "swe, sweden, schweden, zweden",
    "sk": "svk, slovakia, slowakei, slowakije",
}
_NORDIC = ("sys", "no1", "no3", "no4", "no5", "se1", "se2", "se3")
_ZONES: dict[str, str] = {
    **{zone: zone for zone in _NORDIC},
    **{"".join(words(name)): zone for zone, names in _NAMES.items() for name in (zone, *names.split(","))},
}


def zone_key(name: str) -> str:
    """A zone's one name: `BZN|DE-LU`, `DE-AT-LU`, `Germany (DE)` and `Deutschland` all give `de`."""
    name = re.sub(r"^\w+\||.* \((?=[A-Z]{2}\)$)", "", name)
    return _ZONES.get("".join(words(name)), "_".join(re.findall(r"[a-z0-9]+", fold_text(name))))


def zone_in(header: str) -> str | None:
    """The zone that a column's name mentions. A short word within it, as in `Prix de base`, is no code."""
    parts = words(re.sub(r"(?<= )[a-z]{2,3}(?= )", " ", header))
    if re.search(r"(?i)anrainer|neighbou?rs", header):
        return "neighbours"
    phrases = ("".join(parts[at : at + size]) for size in (3, 2, 1) for at in range(len(parts) - size + 1))
    return next((_ZONES[phrase] for phrase in phrases if phrase in _ZONES), None)


def is_within(zone: str, wanted: str) -> bool:
    """Whether a zone is the one wanted or, as `it_north` is, a part of it."""
    return zone_key(wanted) in (zone, zone.split("_")[0])


def is_known_zone(zone: str) -> bool:
    return zone_key(zone) in _ZONES.values()


def power_market(zone: str | None) -> str:
    """The name of a zone's market in the source `power`."""
    return f"power_{zone_key(zone or '')}".rstrip("_")


def market_of(zone: str) -> str:
    """The market that `ttf fetch` fills for a zone."""
    return "dk1" if zone_key(zone) == "dk1" else power_market(zone)
