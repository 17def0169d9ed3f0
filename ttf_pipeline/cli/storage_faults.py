"""Recognising a full or failing disk from an error's text, which is all that Dagster passes on."""

import errno
import os

_DISK_FULL = (os.strerror(errno.ENOSPC), "disk quota exceeded", "database or disk is full")
_SQLITE_FAULTS = ("disk I/O error", "unable to open database file", "attempt to write a readonly database")
_SQLITE_DAMAGE = ("database disk image is malformed", "file is not a database")


def storage_fault(text: str) -> str | None:
    """A line for the user if an error's text points to the disk, and otherwise None."""
    if any(phrase.lower() in text.lower() for phrase in _DISK_FULL):
        return (
            "The disk is full (no space left on device). What was stored is intact: "
            "free some space, and give the command again."
        )
    if phrase := next((phrase for phrase in _SQLITE_FAULTS if phrase in text), None):
        return f"Dagster's history cannot be written ({phrase}). The disk may be full, or read-only."
    if any(phrase in text for phrase in _SQLITE_DAMAGE):
        return "Dagster's history is damaged. Move the folder .dagster out of the lake: no table needs it."
    return None


def exception_chain_text(error: BaseException | None) -> str:
    return f"{error} {exception_chain_text(error.__cause__ or error.__context__)}" if error else ""
