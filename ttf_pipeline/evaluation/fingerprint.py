"""Keys for stored results. Each covers everything that its result can depend on, and nothing later."""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from types import CodeType
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ttf_pipeline._arrays import Times
from ttf_pipeline.lake.keys import code_key, digest
from ttf_pipeline.lake.tables.results import LOOK_AHEAD
from ttf_pipeline.models.history import Observations
from ttf_pipeline.plugins import plugins

if TYPE_CHECKING:
    from ttf_pipeline.targets.dataset import Dataset

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_A_CENTURY = np.timedelta64(36500, "D")
_RUNNING_HASHES: WeakKeyDictionary[Observations, dict[str, NDArray[np.uint64]]] = WeakKeyDictionary()
"""Observations are read-only, and every model of a series asks for the hashes of the same feeds."""


def model_key(model: object) -> str:
    """A hash of a model's settings and code, also where that is a user's own."""
    return digest(code_key(), user_code_key(model))


def user_code_key(model: object) -> str:
    """`model_key` without this package's code. Memory addresses are left out, as they vary by process."""
    return digest(_ADDRESS.sub("", repr(model)), list(_user_code(model, {})))


def _user_code(part: Any, seen: dict[int, Any]) -> Iterator[object]:
    """The user's code and constants that a model is made of, or calls: not ours, and no library's."""
    if isinstance(part, str | bytes | int | float | None):
        yield part
    elif isinstance(part, np.ndarray):
        yield hashlib.sha256(part.tobytes()).hexdigest()
    elif id(part) not in seen:
        # Kept alive, so that no later object gets its id.
        seen[id(part)] = part
        for inner in _children(part):
            yield from _user_code(inner, seen)


def _children(part: Any) -> list[Any]:
    if isinstance(part, Mapping):
        return list(part.values())
    if isinstance(part, list | tuple):
        return list(part)
    if isinstance(part, CodeType):
        return [part.co_code, *part.co_names, *part.co_consts]
    if isinstance(part, property | staticmethod | classmethod):
        return [part.fget if isinstance(part, property) else part.__func__]
    if inspect.isfunction(part):
        if not _is_user_code(part):
            return []
        used = [part.__globals__.get(name) for name in _global_names(part.__code__)]
        captured = [*used, *(cell.cell_contents for cell in part.__closure__ or ())]
        # A list or a dict that it reaches is taken for scratch space, which changes as it runs.
        constants = (c for c in captured if not isinstance(c, list | dict))
        return [part.__code__, part.__defaults__, _plugin_source(part), *constants]
    if inspect.isclass(part) or inspect.ismodule(part):
        owners = [owner for owner in getattr(part, "__mro__", [part]) if _is_user_code(owner)]
        members = (value for owner in owners for name, value in vars(owner).items() if name[:2] != "__")
        return [*members, *filter(None, map(_plugin_source, owners))]
    if hasattr(part, "get_params"):
        # scikit-learn shortens a long `repr`.
        return [type(part), type(part).__name__, *part.get_params(deep=False).values()]
    has_default_repr = not is_dataclass(part) and _is_user_code(type(part)) and " at 0x" in repr(part)
    return [
        type(part),
        *(getattr(part, "__dict__", {}).values() if has_default_repr else ()),
        *(getattr(part, field.name) for field in (fields(part) if is_dataclass(part) else ())),
    ]


def _global_names(code: CodeType) -> list[str]:
    nested = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for inner in nested for name in _global_names(inner))]


def _module_of(definition: Any) -> str:
    return str(definition.__name__ if inspect.ismodule(definition) else definition.__module__ or "")


def _plugin_source(definition: Any) -> str | None:
    """A hash of the files of the plug-in that defines this, if one does."""
    return plugins().source_hashes.get(_module_of(definition).partition(".")[0])


def _is_user_code(definition: Any) -> bool:
    name = _module_of(definition)
    package = name.partition(".")[0]
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    if package == "ttf_pipeline" or package in sys.stdlib_module_names:
        return False
    return "site-packages" not in file or _plugin_source(definition) is not None


def origin_keys(dataset: "Dataset") -> NDArray[np.uint64]:
    """For each origin, a hash of what was known then and of the steps that it is asked for."""
    moments, keys = dataset.origin_times, dataset.step_keys.copy()
    if dataset.protocol == LOOK_AHEAD:
        moments = np.full_like(moments, moments[-1] + _A_CENTURY)
    derived = {str(name): rows for name, rows in dataset.decompositions.items()}
    derived |= {"corrections": dataset.corrections} if dataset.corrections else {}
    for name, rows in {"": dataset.target, **dataset.feeds, **derived}.items():
        keys += _hash_known_by(name, rows, moments)
    return keys


def _hash_known_by(name: str, rows: Observations, moments: Times) -> NDArray[np.uint64]:
    if name not in (cached := _RUNNING_HASHES.setdefault(rows, {})):
        cached[name] = _running_hashes(name, rows)
    return cached[name][rows.known_at.searchsorted(moments, side="right")]


def _running_hashes(name: str, rows: Observations) -> NDArray[np.uint64]:
    """At index n, a hash of the first n rows."""
    # An aligned driver follows from its feed, which has its own hash.
    columns = sorted(column for column in rows.columns if not column.startswith("driver:"))
    times = (column.astype("datetime64[us]").view(np.uint64) for column in (rows.times, rows.known_at))
    numbers = (
        np.where(np.isnan(rows[c]), np.nan, rows[c]).reshape(len(rows), -1).view(np.uint64) for c in columns
    )
    bits = np.column_stack([*times, *numbers])
    random = np.random.default_rng(int(digest(name, columns), 16))
    salted = bits ^ random.integers(2**64, size=bits.shape[1], dtype=np.uint64)
    cell_hashes = pl.Series(salted.ravel()).hash().to_numpy().reshape(bits.shape)
    row_hashes = pl.Series(cell_hashes.sum(axis=1)).hash().to_numpy()
    return np.concatenate([np.zeros(1, np.uint64), np.cumsum(row_hashes, dtype=np.uint64)])
