"""Every source, found by its module's `SOURCES`."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from ttf_pipeline import sources
from ttf_pipeline.errors import unknown_name
from ttf_pipeline.sources.source import Source


@cache
def all_sources() -> dict[str, Source]:
    modules = (import_module(f"{sources.__name__}.{found.name}") for found in iter_modules(sources.__path__))
    return {source.name: source for module in modules for source in getattr(module, "SOURCES", ())}


def source_named(name: str) -> Source:
    if name not in all_sources():
        raise unknown_name("source", name, all_sources())
    return all_sources()[name]


def source_of_table(table: str) -> Source:
    owners = {name: source for source in all_sources().values() for name in source.tables}
    if table not in owners:
        raise unknown_name("clean table", table, owners)
    return owners[table]
