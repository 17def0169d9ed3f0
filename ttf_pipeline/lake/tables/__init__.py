"""Every table of the lake. Each module here declares its own in `TABLES`."""

from ttf_pipeline.errors import unknown_name
from ttf_pipeline.lake.table import Table
from ttf_pipeline.lake.tables import (
    book,
    curve,
    drivers,
    futures,
    guard,
    power,
    power_results,
    probabilistic,
    results,
    storage,
    thesis,
    wavelet,
)

_MODULES = (
    *(curve, book, drivers, futures, guard, power, power_results),
    *(probabilistic, results, storage, thesis, wavelet),
)
_TABLES = {table.name: table for module in _MODULES for table in module.TABLES}


def all_tables() -> dict[str, Table]:
    return _TABLES


def table_named(name: str) -> Table:
    if name not in all_tables():
        raise unknown_name("table", name, all_tables())
    return all_tables()[name]
