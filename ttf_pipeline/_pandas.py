"""Conversion of pandas arguments to polars for the public functions, without importing pandas."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, Protocol, TypeVar, cast

import polars as pl
import polars.selectors as cs

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Pandas(Protocol):
    """A pandas Series or DataFrame."""

    @property
    def iloc(self) -> Any: ...


def is_pandas(value: object) -> bool:
    return any(kind.__module__.partition(".")[0] == "pandas" for kind in type(value).__mro__)


def takes_pandas(function: _Function) -> _Function:
    """Decorate a function so that each pandas argument, or mapping of them, arrives as polars."""

    @wraps(function)
    def converting(*arguments: Any, **named: Any) -> Any:
        keywords = {name: _as_polars(value) for name, value in named.items()}
        return function(*map(_as_polars, arguments), **keywords)

    return cast(_Function, converting)


def _as_polars(value: Any) -> Any:
    if isinstance(value, Mapping) and any(map(is_pandas, value.values())):
        return {name: _as_polars(each) for name, each in value.items()}
    if not is_pandas(value):
        return value
    frame = pl.DataFrame(pl.from_pandas(value.reset_index() if any(value.index.names) else value))
    # pandas has no date type, so the columns that we name as dates arrive as naive datetimes.
    days = cs.datetime(time_zone=None) & (cs.by_name("date", require_all=False) | cs.ends_with("_date"))
    return frame.with_columns(days.cast(pl.Date)).with_columns(cs.datetime().dt.cast_time_unit("us"))
