"""The markets that a file may speak of, under the names that trade systems and vendors give them."""

from dataclasses import dataclass

from ttf_pipeline import markets


@dataclass(frozen=True)
class NamedMarket:
    """A market that a file may name, whether or not it is one that we price."""

    label: str
    commodity: str
    """A key of `COMMODITIES`."""
    area: str = ""
    """A key of `AREAS`. An area and a commodity identify a market without its name."""
    names: str = ""
    """The market's aliases, separated by commas, in lower case and without accents."""


NAMED_MARKETS = {
    "ttf": NamedMarket("TTF", "gas", "nl", "ttf, title transfer facility, tfm, ttfm, g3bm, g3bq, g3bs, g3by"),
    "nbp": NamedMarket("NBP", "gas", "gb", "nbp, national balancing point, gwm"),
    "the": NamedMarket("THE", "gas", "de", "the, trading hub europe, ncg, netconnect, gaspool, gpl, g0bm"),
    "henry_hub": NamedMarket("Henry Hub", "gas", "us", "henry hub, henry, hh, ng"),
    "peg": NamedMarket("PEG", "gas", "fr", "peg, trf"),
    "psv": NamedMarket("PSV", "gas", "it", "psv"),
    "ztp": NamedMarket("ZTP", "gas", "be", "ztp, zeebrugge, zee"),
    "cegh": NamedMarket("CEGH", "gas", "at", "cegh, baumgarten"),
    "pvb": NamedMarket("PVB", "gas", "es", "pvb, mibgas"),
    "jkm": NamedMarket("JKM", "lng", names="jkm"),
    "de_power": NamedMarket("German power", "power", "de", "de power, phelix, debm, debq, deby, f1bm"),
    "power": NamedMarket("power", "power"),
    "brent": NamedMarket("Brent", "oil", names="brent, lcoc1, bz f"),
    "wti": NamedMarket("WTI", "oil", names="wti, west texas intermediate, clc1, cl f"),
    "eua": NamedMarket("EUA", "carbon", names="eua, euas, eu ets"),
    "uka": NamedMarket("UKA", "carbon", names="uka, uk ets"),
    "coal": NamedMarket("API 2 coal", "coal", names="api 2"),
    "other_coal": NamedMarket("other coal", "coal", names="api 4, newcastle, richards bay"),
}
# A market that is only declared is known by its own names.
NAMED_MARKETS |= {
    name: NamedMarket(
        market.label, market.commodity, names=f"{name.replace('_', ' ')}, {market.label.lower()}"
    )
    for name, market in markets.MARKETS.items()
    if name not in NAMED_MARKETS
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
