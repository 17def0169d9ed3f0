"""Warnings for a user's own program. The package's commands say the same things in their own output."""

import inspect
import warnings
from collections.abc import Callable, Iterable


def warn_external_caller(texts: Callable[[], Iterable[str]]) -> None:
    """Issue `texts()` as Python warnings, if the calling function was called from outside the package."""
    frame = inspect.currentframe()
    caller = frame and frame.f_back and frame.f_back.f_back
    if caller and caller.f_globals.get("__name__", "").partition(".")[0] != "ttf_pipeline":
        for text in texts():
            warnings.warn(text, stacklevel=3)
