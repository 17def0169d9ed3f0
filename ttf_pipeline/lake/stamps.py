"""Beside each built table lies a stamp: what it was built from, and status rows that say how that went."""

import json
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cache, partial
from typing import Literal

from ttf_pipeline.lake.keys import digest
from ttf_pipeline.lake.lake import Lake
from ttf_pipeline.lake.raw import RawFile, raw_files
from ttf_pipeline.lake.tables import all_tables


@dataclass(frozen=True)
class StatusRow:
    table: str
    level: Literal["failed", "warning"]
    text: str
    series: str = ""
    """The series that a failure holds back; empty if it is the whole table."""
    user_error: bool = False

    @property
    def failed(self) -> bool:
        return self.level == "failed"


@dataclass(frozen=True)
class Stamp:
    built_from: str = ""
    """A hash of the code, the options and the versions of the inputs."""
    version: str = ""
    """A hash of the stored file, which shows a file that was changed since."""
    data_version: str = ""
    """The version that Dagster was told. All partitions of one run share it."""
    status: Sequence[StatusRow] = ()
    """The table's own rows, after those that it took over from its inputs."""
    content: str = ""
    """A hash of the rows alone."""
    built_at: float = field(default_factory=time.time)
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The version of each asset that it was built from, by name and regime, as in `forecasts/high`."""


def read_stamp(lake: Lake, name: str, regime: str = "") -> Stamp:
    """A stamp that is absent or damaged is a blank one, and its table is built again."""
    try:
        found = json.loads(lake.store.read(_key(name, regime)) or b"{}")
        return Stamp(**found | {"status": [StatusRow(**row) for row in found["status"]]})
    except (ValueError, TypeError, KeyError):
        return Stamp(built_at=0)


def write_stamp(lake: Lake, name: str, regime: str, stamp: Stamp) -> None:
    lake.store.write(_key(name, regime), json.dumps(asdict(stamp)).encode())


def status_rows(
    lake: Lake, names: Collection[str] | None = None, regimes: Sequence[str] | None = None
) -> list[StatusRow]:
    """What the last builds of these tables, by default of all, had to say of themselves."""
    regimes = regimes or lake.settings().partition_keys
    stamps = (
        (name, read_stamp(lake, name, regime))
        for name, table in all_tables().items()
        if names is None or name in names
        for regime in (regimes if table.by_regime else [""])
    )
    return list(dict.fromkeys(row for name, stamp in stamps for row in stamp.status if row.table == name))


def files_version(files: Iterable[RawFile]) -> str:
    return digest([(file.sha256, file.added_at.timestamp(), file.reader, file.refusal) for file in files])


def outdated_warnings(lake: Lake, name: str, regimes: Sequence[str] | None = None) -> list[str]:
    """A sentence if an input has changed since a table was built, however far upstream that is."""
    files, stamp = raw_files(lake), cache(partial(read_stamp, lake))

    @cache
    def changed(table: str, regime: str) -> frozenset[str]:
        found: set[str] = set()
        for key, version in stamp(table, regime).inputs.items():
            parent, _, own = key.partition("/")
            if parent.startswith("raw_"):
                source = parent.removeprefix("raw_")
                moved = version != files_version(file for file in files if file.source == source)
                found |= {f"the {source} files"} if moved else set()
            elif parent not in all_tables():
                # `intake` holds every file, and most of them bear on nothing that follows from this table.
                found |= {"the files"} if table == name and version != files_version(files) else set()
            elif not stamp(parent, own).version:
                found |= {f"the {file.source} files" for file in files if parent in file.tables}
            else:
                found |= changed(parent, own) or (
                    {parent} if version != stamp(parent, own).version else set()
                )
        return frozenset(found)

    parts = (regimes or lake.settings().partition_keys) if all_tables()[name].by_regime else [""]
    causes = ", ".join(sorted({cause for regime in parts for cause in changed(name, regime)}))
    return [f"{name} is older than its inputs: {causes} changed. `ttf run` builds it anew."] if causes else []


def failure_texts(status: Iterable[StatusRow]) -> list[str]:
    return list(dict.fromkeys(row.text for row in status if row.failed))


def warning_texts(status: Iterable[StatusRow]) -> list[str]:
    return list(dict.fromkeys(f"{row.table}: {row.text}" for row in status if not row.failed))


def _key(name: str, regime: str) -> str:
    return f"out/stamps/{name}{regime and '/'}{regime}.json"
