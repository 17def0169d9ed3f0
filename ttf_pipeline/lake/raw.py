"""The files that a lake was given, as received. A file counts once the manifest lists it."""

import hashlib
import json
import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import lru_cache
from typing import Any

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from ttf_pipeline.errors import InputError
from ttf_pipeline.lake.lake import Lake

LOCK = "raw"
"""Held by whoever changes the manifest."""
MANIFEST_KEY = "raw/manifest.json"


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
    try:
        files = _parsed(lake.store.read(MANIFEST_KEY) or b"[]")
    except ValidationError as error:
        cause = f"damaged ({error.errors()[0]['msg']}). The files as received still lie beside it"
        raise InputError(lake.store.locate(MANIFEST_KEY), cause) from None
    return [file for file in files if source in (None, file.source)]


def commit(lake: Lake, before: Sequence[RawFile], after: Sequence[RawFile]) -> None:
    """Replace the manifest in one write, then delete what it no longer lists. Hold `LOCK` around this."""
    lake.store.write(MANIFEST_KEY, _MANIFEST.dump_json(list(after), indent=1))
    delete_unlisted(lake, before, after)


def delete_unlisted(lake: Lake, files: Sequence[RawFile], listed: Sequence[RawFile]) -> None:
    for key in {key for file in files for key in file.keys} - {key for file in listed for key in file.keys}:
        lake.store.delete(key)


def _safe(name: str) -> str:
    return re.sub(r"[^\w.\- ]", "_", name).replace(".partial", "_partial")[-60:].lstrip(". ") or "file"
