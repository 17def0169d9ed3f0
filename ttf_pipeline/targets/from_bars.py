"""The month-ahead tables from the bars, by the functions that their assets call."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.futures import NBP_MONTH_AHEAD, TTF_INTRADAY, TTF_MONTH_AHEAD
from ttf_pipeline.market.nbp import find_nbp_rolls, in_euros, nbp_series
from ttf_pipeline.market.rolls import find_rolls, month_ahead
from ttf_pipeline.market.session import hourly_prices
from ttf_pipeline.settings import Settings
from ttf_pipeline.targets.dataset import Dataset, Recipe

_SOURCE_TABLES = {
    TTF_INTRADAY.name: ("ttf_intraday_bars",),
    TTF_MONTH_AHEAD.name: ("ttf_bars",),
    NBP_MONTH_AHEAD.name: ("nbp_bars", "fx"),
}


def unrolled_tables(names: Iterable[str]) -> tuple[str, ...]:
    """These tables, with each rolled series replaced by what it is made from."""
    return tuple(dict.fromkeys(source for name in names for source in _SOURCE_TABLES.get(name, (name,))))


def from_bars(build: Callable[[Tables], Dataset], tables: Tables, settings: Settings) -> Dataset:
    """A dataset whose recipe starts from the bars, so that the audit covers the rolls and the pound too."""
    return Recipe(lambda given: build(with_rolled_series(given, settings)), tables).dataset()


def with_rolled_series(tables: Tables, settings: Settings) -> Tables:
    rolled = dict(tables)
    if (bars := tables.get("ttf_bars")) is not None:
        rolled[TTF_MONTH_AHEAD.name] = month_ahead(bars, find_rolls(bars, "ttf", settings.gap_day))
    if "nbp_bars" in tables and "fx" in tables:
        with suppress(MissingInputError):
            priced = in_euros(tables["nbp_bars"], tables["fx"], settings.fx_max_age_days)
            rolled[NBP_MONTH_AHEAD.name] = nbp_series(priced, find_nbp_rolls(priced, settings.gap_day))
    if "ttf_intraday_bars" in tables:
        rolled[TTF_INTRADAY.name] = hourly_prices(tables["ttf_intraday_bars"])
    return rolled
