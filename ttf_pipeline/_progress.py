"""Progress reporting: long tasks call a listener, and their caller decides how to display it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Listener = Callable[[str, int, int], None]
"""A callback that takes a label, the steps done, and the total steps (0 if unknown)."""

_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)
_Item = TypeVar("_Item")


@contextmanager
def reporting_to(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def track(items: Iterable[_Item], label: str, total: int) -> Iterator[_Item]:
    listener = _listener.get()
    if listener is None or total == 0:
        yield from items
        return
    listener(label, 0, total)
    for done, item in enumerate(items, start=1):
        yield item
        listener(label, done, total)


def announce(label: str) -> None:
    """Report the start of a task of unknown length."""
    if listener := _listener.get():
        listener(label, 0, 0)
