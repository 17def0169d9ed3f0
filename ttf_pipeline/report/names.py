"""Plain names for what the tables call by a code."""

from datetime import date

from ttf_pipeline.market.products import Product
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.settings import OTHER, POOLED, Regime, Settings
from ttf_pipeline.settings.regimes import DEFAULT_REGIMES
from ttf_pipeline.targets.power import POWER
from ttf_pipeline.targets.registry import target_of

_SOURCES = {
    "ttf_day_ahead": "Day-ahead gas",
    "eua": "Carbon",
    "fx": "Exchange rates",
    "gb_demand": "British demand",
    "dk1": "DK1 power",
    "exaa": "EXAA",
}
_REGIMES = {
    "low_1": "Before the crisis",
    "intermediary_1": "The run-up",
    "high": "The crisis",
    "intermediary_2": "After the peak",
    "low_2": "Calmer again",
    "recent": "Since the crisis",
    "entire": "The thesis's whole span",
}


def short_day(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def source_name(source: str) -> str:
    if source in MARKETS:
        return MARKETS[source].label
    return _SOURCES.get(source, source.replace("_", " ").capitalize())


def series_name(series: str) -> str:
    if (target := target_of(series)) is POWER:
        return f"Power {series.removeprefix('power').strip('_').upper()}".strip()
    return target.title_of(series) + " month-ahead" * series.endswith("_month_ahead")


def product_name(text: str) -> str:
    """As `Nov 2026`, `Q1 2027`, `Summer 2027`, `Winter 2027/28` or `Cal 2028`."""
    first, kind = Product.from_text(text)
    season = (
        f"Summer {first.year}"
        if text.endswith("SUM")
        else f"Winter {first.year}/{(first.year + 1) % 100:02d}"
    )
    return {
        "month": f"{first.first_day:%b %Y}",
        "quarter": f"{text[-2:]} {first.year}",
        "season": season,
        "year": f"Cal {first.year}",
    }[kind]


def regime_title(regime: Regime) -> str:
    """A user's regime keeps its own name, also where that is a default's with other days."""
    is_default = (regime.name, regime.start) in {(each.name, each.start) for each in DEFAULT_REGIMES}
    return _REGIMES[regime.name] if is_default else regime.name.replace("_", " ")


def dated_regime(name: str, settings: Settings) -> str:
    """The title and days of a value of the column `regime`."""
    for regime in settings.regimes:
        if regime.name == name:
            first = short_day(regime.start)
            days = f"{first} to {short_day(regime.end)}" if regime.end else f"from {first}"
            return f"{regime_title(regime)}, {days}"
    return {POOLED: "All days", OTHER: "Days outside the named regimes"}.get(name, name)
