"""The registry of sources, by name and by the tables that they fill."""

from ttf_pipeline.errors import unknown_name
from ttf_pipeline.sources import (
    exaa,
    fuels,
    futures,
    fx,
    gb_demand,
    positions,
    power,
    series,
    storage,
    temperature,
    weather,
    weather_forecasts,
)
from ttf_pipeline.sources.source import Source

_MODULES = (
    *(fuels, futures, fx, gb_demand, positions, power, exaa),
    *(series, storage, temperature, weather, weather_forecasts),
)


def all_sources() -> dict[str, Source]:
    return {source.name: source for module in _MODULES for source in module.SOURCES}


def source_named(name: str) -> Source:
    if name not in all_sources():
        raise unknown_name("source", name, all_sources())
    return all_sources()[name]


def source_of_table(table: str) -> Source:
    owners = {name: source for source in all_sources().values() for name in source.tables}
    if table not in owners:
        raise unknown_name("clean table", table, owners)
    return owners[table]
