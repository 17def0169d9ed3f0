"""The markets that a file may speak of, under the names that trade systems and vendors give them."""

from dataclasses import dataclass

from ttf_pipeline import markets


@dataclass(frozen=True)
class Market:
    label: str
    commodity: str
    """A key of `COMMODITIES`."""
    area: str = ""
    """A key of `AREAS`. With the commodity, it tells the market without its name."""
    names: str = ""
    """Separated by commas, in lower case and without accents."""


MARKETS = {
    "ttf": Market("TTF", "gas", "nl", "ttf, title transfer facility, tfm, ttfm, g3bm, g3bq, g3bs, g3by"),
    "nbp": Market("NBP", "gas", "gb", "nbp, national balancing point, gwm"),
    "the": Market("THE", "gas", "de", "the, trading hub europe, ncg, netconnect, gaspool, gpl, g0bm"),
    "henry_hub": Market("Henry Hub", "gas", "us", "henry hub, henry, hh, ng"),
    "peg": Market("PEG", "gas", "fr", "peg, trf"),
    "psv": Market("PSV", "gas", "it", "psv"),
    "ztp": Market("ZTP", "gas", "be", "ztp, zeebrugge, zee"),
    "cegh": Market("CEGH", "gas", "at", "cegh, baumgarten"),
    "pvb": Market("PVB", "gas", "es", "pvb, mibgas"),
    "jkm": Market("JKM", "lng", names="jkm"),
    "de_power": Market("German power", "power", "de", "de power, phelix, debm, debq, deby, f1bm"),
    "power": Market("power", "power"),
    "brent": Market("Brent", "oil", names="brent, lcoc1, bz f"),
    "wti": Market("WTI", "oil", names="wti, west texas intermediate, clc1, cl f"),
    "eua": Market("EUA", "carbon", names="eua, euas, eu ets"),
    "uka": Market("UKA", "carbon", names="uka, uk ets"),
    "coal": Market("API 2 coal", "coal", names="api 2"),
    "other_coal": Market("other coal", "coal", names="api 4, newcastle, richards bay"),
}
# A market that is only declared is known by its own names.
MARKETS |= {
    name: Market(market.label, market.commodity, names=f"{name.replace('_', ' ')}, {market.label.lower()}")
    for name, market in markets.MARKETS.items()
    if name not in MARKETS
}
COMMODITIES = {
    "gas": "gas, natural gas, nat gas, erdgas, aardgas, gaz, gaz naturel",
    "lng": "lng",
    "power": "power, pwr, electricity, elec, strom, elektrizitat, stroom, elektriciteit, elektra",
    "oil": "oil, crude, rohol, erdol, olie, petrole",
    "oil products": "gas oil, fuel oil, diesel, heizol",
    "carbon": "carbon, co2, emission, emissions, emissionen, emissierechten",
    "coal": "coal, kohle, steinkohle, kolen, steenkool, charbon",
}
AREAS = {
    "nl": "nl, nld, netherlands, dutch, holland, nederland, niederlande",
    "gb": "gb, uk, gbr, united kingdom, great britain, british, grossbritannien, verenigd koninkrijk",
    "de": "de, de lu, deu, ger, germany, german, deutschland, duitsland",
    "us": "us, usa, united states",
    "fr": "fr, france, french, frankreich, frankrijk",
    "it": "it, italy, italian, italien, italie",
    "be": "be, belgium, belgian, belgien, belgie",
    "at": "at, austria, austrian, osterreich, oostenrijk",
    "es": "es, spain, spanish, spanien, spanje",
}
