"""Every table of the lake. Each module here declares its own in `TABLES`."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from ttf_pipeline.errors import unknown_name
from ttf_pipeline.lake.table import Table


@cache
def all_tables() -> dict[str, Table]:
    modules = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
    return {table.name: table for module in modules for table in module.TABLES}


def table_named(name: str) -> Table:
    if name not in all_tables():
        raise unknown_name("table", name, all_tables())
    return all_tables()[name]
