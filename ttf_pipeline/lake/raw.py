"""The files that a lake was given, as received. A file counts once the manifest lists it."""

import hashlib
import json
import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from ttf_pipeline.errors import InputError, UserError
from ttf_pipeline.lake.lake import MANIFEST_KEY, Lake

LOCK = "raw"
"""Held by whoever changes the manifest."""
_SPARE_KEY = "raw/manifest.spare.json"
_ORIGINAL = re.compile(r"raw/[^/]+/[0-9a-f]{12}-[^/]+")


class RawFile(BaseModel):
    model_config = ConfigDict(frozen=True)

    source: str
    name: str
    sha256: str
    added_at: datetime
    fetched: bool
    """A service's reply, and not a user's file."""
    options: dict[str, Any]
    """The flags that it was added with."""
    timezone: str
    """The lake's setting at the time, so that the file always reads the same."""
    tables: tuple[str, ...]
    rows: int
    first_date: date
    last_date: date
    reader: str = ""
    """The version of the readers that parsed it. The first release recorded none."""
    refused_by: str = ""
    """A later version that could not parse it, so that its earlier rows stay."""
    refusal: str = ""

    @property
    def key(self) -> str:
        """Where the original lies."""
        return f"raw/{self.source}/{self.sha256[:12]}-{_safe(self.name)}"

    def parsed_key(self, table: str) -> str:
        """Where its rows for a table lie. They can be made again from the original."""
        reading = [self.name, self.options, self.timezone, self.fetched and self.added_at.isoformat()]
        reading += [self.reader] if self.reader else []
        tag = hashlib.sha256(json.dumps(reading, sort_keys=True).encode()).hexdigest()[:8]
        return f"raw/{self.source}/parsed/{self.sha256[:12]}-{tag}-{table}.parquet"

    @property
    def keys(self) -> list[str]:
        return [self.key, *map(self.parsed_key, self.tables)]


_MANIFEST = TypeAdapter(list[RawFile])
# A run asks for the files hundreds of times.
_parsed = lru_cache(maxsize=1)(_MANIFEST.validate_json)


def raw_files(lake: Lake, source: str | None = None) -> list[RawFile]:
    """Oldest first."""
    return [file for file in read_manifest(lake)[0] if source in (None, file.source)]


def read_manifest(lake: Lake) -> tuple[list[RawFile], bool]:
    """The files, and whether the manifest is damaged, so that they come from its spare copy."""
    if (files := _listed_in(lake, MANIFEST_KEY)) is not None:
        return list(files), False
    originals = set(filter(_ORIGINAL.fullmatch, lake.store.keys("raw")))
    # Another command may have begun the lake meanwhile.
    if (files := _listed_in(lake, MANIFEST_KEY)) is not None or not originals:
        return list(files or ()), False
    if (spare := _listed_in(lake, _SPARE_KEY)) is None:
        remedy = "or move the folder raw/ out of the lake and add the files in it again"
    elif unlisted := sorted(originals - {file.key for file in spare}):
        remedy = f"or copy {_SPARE_KEY} in its place and add again what that lacks: {', '.join(unlisted)}"
    else:
        return list(spare), True
    cause = f"is damaged or missing, and nothing was changed. Restore it from a backup, {remedy}"
    raise InputError(lake.store.locate(MANIFEST_KEY), cause)


def begin(lake: Lake) -> None:
    """Call this before a file is stored, so that files without a manifest always mean damage."""
    if not lake.store.exists(MANIFEST_KEY) and not raw_files(lake):
        lake.store.write(MANIFEST_KEY, b"[]")


def commit(lake: Lake, before: Sequence[RawFile], after: Sequence[RawFile]) -> None:
    """Replace the manifest in one write, then delete what it no longer lists. Hold `LOCK` around this."""
    content, store = _MANIFEST.dump_json(list(after), indent=1), lake.store
    is_damaged = read_manifest(lake)[1]
    if is_damaged:
        if remains := store.read(MANIFEST_KEY):
            store.write(f"{MANIFEST_KEY}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S}", remains)
        store.write(MANIFEST_KEY, store.read(_SPARE_KEY) or b"")
        logging.getLogger(__name__).warning(
            "Warning: %s was damaged or missing, and is restored from its spare copy.",
            store.locate(MANIFEST_KEY),
        )
    # The spare copy goes first, so that it is never the older one.
    store.write(_SPARE_KEY, content)
    try:
        store.write(MANIFEST_KEY, content)
    except BaseException:
        with suppress(OSError, UserError):
            store.delete(_SPARE_KEY)
        raise
    delete_unlisted(lake, before, after)


def is_intact(lake: Lake, file: RawFile) -> bool:
    return lake.store.sha256(file.key) == file.sha256


def lost_original(lake: Lake, file: RawFile) -> InputError:
    remove = f"`ttf remove {file.source} {file.name}`"
    remedy = (
        f"Restore it from a backup, or run {remove} and `ttf fetch --full {file.source}`"
        if file.fetched
        else f"Add {file.name} again, or run {remove}"
    )
    return InputError(lake.store.locate(file.key), f"is missing or was changed. {remedy}")


def _listed_in(lake: Lake, key: str) -> list[RawFile] | None:
    with suppress(ValidationError):
        return _parsed(lake.store.read(key) or b"")
    return None


def delete_unlisted(lake: Lake, files: Sequence[RawFile], listed: Sequence[RawFile]) -> None:
    for key in {key for file in files for key in file.keys} - {key for file in listed for key in file.keys}:
        lake.store.delete(key)


def _safe(name: str) -> str:
    return re.sub(r"[^\w.\- ]", "_", name).replace(".partial", "_partial")[-60:].lstrip(". ") or "file"
