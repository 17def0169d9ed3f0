"""The input files of a lake, as received, and their manifest. A file counts once it is listed there."""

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
"""The name of the lock that guards the manifest."""
_SPARE_KEY = "raw/manifest.spare.json"
_ORIGINAL = re.compile(r"raw/[^/]+/[0-9a-f]{12}-[^/]+")
_LONGEST_STORED_NAME = 60


class RawFile(BaseModel):
    """One entry of the manifest."""

    model_config = ConfigDict(frozen=True)

    source: str
    name: str
    sha256: str
    added_at: datetime
    fetched: bool
    """The file is a service's reply, and was not added by the user."""
    options: dict[str, Any]
    """The flags of `ttf add` that the file was added with."""
    timezone: str
    """The lake's time zone setting when the file was added, so that it always parses the same."""
    tables: tuple[str, ...]
    rows: int
    first_date: date
    last_date: date
    reader: str = ""
    """The version of the readers that parsed the file. The first release recorded none."""
    refused_by: str = ""
    """A later version of the readers that could not parse the file. The earlier rows then stay."""
    refusal: str = ""
    """Why the file could not be parsed again."""

    @property
    def fetched_at(self) -> datetime | None:
        return self.added_at if self.fetched else None

    @property
    def key(self) -> str:
        """The store's key of the original."""
        return f"raw/{self.source}/{self.sha256[:12]}-{_safe_name(self.name)}"

    def parsed_key(self, table: str) -> str:
        """The store's key of the file's parsed rows for a table, which can be rebuilt from the original."""
        reading = [self.name, self.options, self.timezone, self.fetched and self.added_at.isoformat()]
        reading += [self.reader] if self.reader else []
        tag = hashlib.sha256(json.dumps(reading, sort_keys=True).encode()).hexdigest()[:8]
        return f"raw/{self.source}/parsed/{self.sha256[:12]}-{tag}-{table}.parquet"

    @property
    def keys(self) -> list[str]:
        return [self.key, *map(self.parsed_key, self.tables)]


_MANIFEST = TypeAdapter(list[RawFile])
# A run asks for the files hundreds of times.
_parse_manifest = lru_cache(maxsize=1)(_MANIFEST.validate_json)


def raw_files(lake: Lake, source: str | None = None) -> list[RawFile]:
    """The lake's files, of all sources or of one, oldest first."""
    files, _ = read_manifest(lake)
    return [file for file in files if source in (None, file.source)]


def read_manifest(lake: Lake) -> tuple[list[RawFile], bool]:
    """The lake's files, and whether they come from the spare copy because the manifest is damaged."""
    if (files := _read_copy(lake, MANIFEST_KEY)) is not None:
        return list(files), False
    originals = set(filter(_ORIGINAL.fullmatch, lake.store.keys("raw")))
    # Another command may have created the lake meanwhile.
    if (files := _read_copy(lake, MANIFEST_KEY)) is not None or not originals:
        return list(files or ()), False
    if (spare := _read_copy(lake, _SPARE_KEY)) is None:
        remedy = "or move the folder raw/ out of the lake and add the files in it again"
    elif unlisted := sorted(originals - {file.key for file in spare}):
        remedy = f"or copy {_SPARE_KEY} in its place and add again what that lacks: {', '.join(unlisted)}"
    else:
        return list(spare), True
    cause = f"is damaged or missing, and nothing was changed. Restore it from a backup, {remedy}"
    raise InputError(lake.store.locate(MANIFEST_KEY), cause)


def ensure_manifest(lake: Lake) -> None:
    """Write an empty manifest before the first file, so that files without one always mean damage."""
    if not lake.store.exists(MANIFEST_KEY) and not raw_files(lake):
        lake.store.write(MANIFEST_KEY, b"[]")


def commit(lake: Lake, before: Sequence[RawFile], after: Sequence[RawFile]) -> None:
    """Replace the manifest in one write, then delete what it no longer lists. Hold `LOCK` around this."""
    content, store = _MANIFEST.dump_json(list(after), indent=1), lake.store
    _, is_damaged = read_manifest(lake)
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


def _read_copy(lake: Lake, key: str) -> list[RawFile] | None:
    """The files that one copy of the manifest lists; None if that copy is absent or damaged."""
    with suppress(ValidationError):
        return _parse_manifest(lake.store.read(key) or b"")
    return None


def delete_unlisted(lake: Lake, files: Sequence[RawFile], listed: Sequence[RawFile]) -> None:
    in_use = {key for file in listed for key in file.keys}
    for key in {key for file in files for key in file.keys} - in_use:
        lake.store.delete(key)


def _safe_name(name: str) -> str:
    safe = re.sub(r"[^\w.\- ]", "_", name).replace(".partial", "_partial")
    return safe[-_LONGEST_STORED_NAME:].lstrip(". ") or "file"
