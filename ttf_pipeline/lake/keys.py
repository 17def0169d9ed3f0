"""The hashes that stored results are keyed by: of values, of tables and of the code."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

from ttf_pipeline.lake.table import Tables

_PACKAGE = Path(__file__).parents[1]
_PRESENTATION = ("cli", "definitions.py", "assets", "report")
_COMPUTING_LIBRARIES = (
    *("numpy", "scipy", "numba", "polars", "scikit-learn", "torch", "arch"),
    *("statsmodels", "modewise", "vmdpy", "holidays", "fastexcel", "pyarrow"),
)


def digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=12).hexdigest()


def tables_key(tables: Tables) -> str:
    return digest(sorted((name, frame.height, frame.hash_rows().sum()) for name, frame in tables.items()))


@cache
def code_key(without: tuple[str, ...] = _PRESENTATION) -> str:
    """A hash of the package and its libraries, so that an upgrade never serves older results.

    `without` names the folders to exclude, so that a new folder is covered by default.
    """
    files = (file for file in _PACKAGE.rglob("*.py") if file.relative_to(_PACKAGE).parts[0] not in without)
    sources = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()
    return digest(sources, _library_versions())


def reader_version() -> str:
    """A hash of the code that parses files: the sources, and every folder that they may import."""
    above_sources = ("studies", "forecasting", "curve", "book", "evaluation", "targets", "models")
    return code_key((*_PRESENTATION, *above_sources))[:12]


@cache
def _library_versions() -> list[str]:
    return [version(name) for name in _COMPUTING_LIBRARIES]
