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
_RUNNING_HASHES: WeakKeyDictionary[Observations, dict[str, NDArray[np.uint64]]] = WeakKeyDictionary()
"""Observations are read-only, and every model of a series asks for the hashes of the same feeds."""


def model_key(model: object) -> str:
    """Changes with a model's settings and with its code, also where that is a user's own."""
    return digest(code_key(), own_key(model))


def own_key(model: object) -> str:
    """The same without this package's code. An address in memory differs from process to process."""
    return digest(_ADDRESS.sub("", repr(model)), list(_foreign_code(model, {})))


def _foreign_code(part: Any, seen: dict[int, Any]) -> Iterator[object]:
    """The code outside this package and the installed libraries that a model is made of, or calls."""
    if isinstance(part, str | bytes | int | float | None):
        yield part
    elif isinstance(part, np.ndarray):
        yield hashlib.sha256(part.tobytes()).hexdigest()
    elif id(part) not in seen:
        # Kept alive, so that no later object gets its id.
        seen[id(part)] = part
        for inner in _parts(part):
            yield from _foreign_code(inner, seen)


def _parts(part: Any) -> list[Any]:
    if isinstance(part, Mapping):
        return list(part.values())
    if isinstance(part, list | tuple):
        return list(part)
    if isinstance(part, CodeType):
        return [part.co_code, *part.co_names, *part.co_consts]
    if isinstance(part, property | staticmethod | classmethod):
        return [part.fget if isinstance(part, property) else part.__func__]
    if inspect.isfunction(part):
        if not _is_foreign(part):
            return []
        used = [part.__globals__.get(name) for name in _names(part.__code__)]
        captured = [*used, *(cell.cell_contents for cell in part.__closure__ or ())]
        # A list or a dict that it reaches is taken for scratch space, which changes as it runs.
        constants = (c for c in captured if not isinstance(c, list | dict))
        return [part.__code__, part.__defaults__, _plugin_source(part), *constants]
    if inspect.isclass(part) or inspect.ismodule(part):
        owners = [owner for owner in getattr(part, "__mro__", [part]) if _is_foreign(owner)]
        members = (value for owner in owners for name, value in vars(owner).items() if name[:2] != "__")
        return [*members, *filter(None, map(_plugin_source, owners))]
    if hasattr(part, "get_params"):
        # scikit-learn shortens a long `repr`.
        return [type(part), type(part).__name__, *part.get_params(deep=False).values()]
    is_plain = not is_dataclass(part) and _is_foreign(type(part)) and " at 0x" in repr(part)
    return [
        type(part),
        *(getattr(part, "__dict__", {}).values() if is_plain else ()),
        *(getattr(part, field.name) for field in (fields(part) if is_dataclass(part) else ())),
    ]


def _names(code: CodeType) -> list[str]:
    inner = (
        name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant)
    )
    return [*code.co_names, *inner]


def _module_of(thing: Any) -> str:
    return str(thing.__name__ if inspect.ismodule(thing) else thing.__module__ or "")


def _plugin_source(thing: Any) -> str | None:
    """A hash of the files of the plug-in that it is part of, if it is."""
    return plugins().sources.get(_module_of(thing).partition(".")[0])


def _is_foreign(thing: Any) -> bool:
    name = _module_of(thing)
    package = name.partition(".")[0]
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    if package == "ttf_pipeline" or package in sys.stdlib_module_names:
        return False
    return "site-packages" not in file or _plugin_source(thing) is not None


def origin_keys(dataset: "Dataset") -> NDArray[np.uint64]:
    """For each origin, a hash of what was known then and of the steps that it is asked for."""
    moments, keys = dataset.origin_times, dataset.step_keys.copy()
    if dataset.protocol == LOOK_AHEAD:
        moments = np.full_like(moments, moments[-1] + np.timedelta64(36500, "D"))
    made = {str(name): rows for name, rows in dataset.decompositions.items()}
    made |= {"corrections": dataset.corrections} if dataset.corrections else {}
    for name, rows in {"": dataset.target, **dataset.feeds, **made}.items():
        keys += _known_by(name, rows, moments)
    return keys


def _known_by(name: str, rows: Observations, moments: Times) -> NDArray[np.uint64]:
    if name not in (known := _RUNNING_HASHES.setdefault(rows, {})):
        known[name] = _running_hashes(name, rows)
    return known[name][rows.known_at.searchsorted(moments, side="right")]


def _running_hashes(name: str, rows: Observations) -> NDArray[np.uint64]:
    # An aligned driver follows from its feed, which has its own hash.
    own = sorted(column for column in rows.columns if not column.startswith("driver:"))
    times = (column.astype("datetime64[us]").view(np.uint64) for column in (rows.times, rows.known_at))
    numbers = (
        np.where(np.isnan(rows[c]), np.nan, rows[c]).reshape(len(rows), -1).view(np.uint64) for c in own
    )
    bits = np.column_stack([*times, *numbers])
    salts = np.random.default_rng(int(digest(name, own), 16)).integers(
        2**64, size=bits.shape[1], dtype=np.uint64
    )
    hashes = pl.Series(
        pl.Series((bits ^ salts).ravel()).hash().to_numpy().reshape(bits.shape).sum(axis=1)
    ).hash()
    return np.concatenate([np.zeros(1, np.uint64), np.cumsum(hashes.to_numpy(), dtype=np.uint64)])
