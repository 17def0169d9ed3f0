"""Display names for the codes in tables: sources, series, products and regimes."""

from datetime import date

from ttf_pipeline.market.products import Product
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.settings import OTHER, POOLED, Regime, Settings
from ttf_pipeline.settings.regimes import DEFAULT_REGIMES
from ttf_pipeline.targets.power import POWER
from ttf_pipeline.targets.registry import target_of

_SOURCE_NAMES = {
    "ttf_day_ahead": "Day-ahead gas",
    "eua": "Carbon",
    "fx": "Exchange rates",
    "gb_demand": "British demand",
    "dk1": "DK1 power",
    "exaa": "EXAA",
}
_REGIME_TITLES = {
    "low_1": "Before the crisis",
    "intermediary_1": "The run-up",
    "high": "The crisis",
    "intermediary_2": "After the peak",
    "low_2": "Calmer again",
    "recent": "Since the crisis",
    "entire": "The thesis's whole span",
}


def format_date(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def source_name(source: str) -> str:
    if source in MARKETS:
        return MARKETS[source].label
    return _SOURCE_NAMES.get(source, source.replace("_", " ").capitalize())


def series_name(series: str) -> str:
    if (target := target_of(series)) is POWER:
        return f"Power {series.removeprefix('power').strip('_').upper()}".strip()
    return target.title_of(series) + (" month-ahead" if series.endswith("_month_ahead") else "")


def product_name(text: str) -> str:
    """A product's name, like `Nov 2026`, `Q1 2027`, `Summer 2027`, `Winter 2027/28` or `Cal 2028`."""
    first, kind = Product.from_text(text)
    if kind == "month":
        return f"{first.first_day:%b %Y}"
    if kind == "quarter":
        return f"{text[-2:]} {first.year}"
    if kind == "year":
        return f"Cal {first.year}"
    if text.endswith("SUM"):
        return f"Summer {first.year}"
    return f"Winter {first.year}/{(first.year + 1) % 100:02d}"


def regime_title(regime: Regime) -> str:
    """A default regime's title. A user's regime keeps its name, even one that a default has too."""
    is_default = (regime.name, regime.start) in {(default.name, default.start) for default in DEFAULT_REGIMES}
    return _REGIME_TITLES[regime.name] if is_default else regime.name.replace("_", " ")


def regime_with_dates(name: str, settings: Settings) -> str:
    """A regime's title with its first and last day, from a value of the column `regime`."""
    for regime in settings.regimes:
        if regime.name == name:
            first = format_date(regime.start)
            days = f"{first} to {format_date(regime.end)}" if regime.end else f"from {first}"
            return f"{regime_title(regime)}, {days}"
    return {POOLED: "All days", OTHER: "Days outside the named regimes"}.get(name, name)
