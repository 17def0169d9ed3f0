"""A full or failing disk reaches us from Python, polars or SQLite, and through Dagster only as text."""

import errno
import os

_FULL = (os.strerror(errno.ENOSPC), "disk quota exceeded", "database or disk is full")
_SQLITE_FAULTS = ("disk I/O error", "unable to open database file", "attempt to write a readonly database")
_SQLITE_DAMAGE = ("database disk image is malformed", "file is not a database")


def storage_fault(text: str) -> str | None:
    """One line for the user, if an error's text speaks of the disk."""
    if any(sign.lower() in text.lower() for sign in _FULL):
        return (
            "The disk is full (no space left on device). What was stored is intact: "
            "free some space, and give the command again."
        )
    if sign := next((sign for sign in _SQLITE_FAULTS if sign in text), None):
        return f"Dagster's history cannot be written ({sign}). The disk may be full, or read-only."
    if any(sign in text for sign in _SQLITE_DAMAGE):
        return "Dagster's history is damaged. Move the folder .dagster out of the lake: no table needs it."
    return None


def with_its_causes(error: BaseException | None) -> str:
    return f"{error} {with_its_causes(error.__cause__ or error.__context__)}" if error else ""
