"""Build stamps: the record of what each table was built from, and of its failures and warnings."""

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
    """The data version that Dagster shows. All partitions of one run share it."""
    status: Sequence[StatusRow] = ()
    """The status rows inherited from the table's inputs, and then its own."""
    content: str = ""
    """A hash of the rows alone."""
    built_at: float = field(default_factory=time.time)
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The version of each upstream asset, by name and regime, as in `forecasts/high`."""


def read_stamp(lake: Lake, name: str, regime: str = "") -> Stamp:
    """A table's stamp. An absent or damaged stamp reads as blank, so that the table is rebuilt."""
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
    """The tables' own status rows from their last builds, without inherited ones. By default all tables."""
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
    """One warning if any input, however far upstream, has changed since a table was built; else none."""
    files, stamp_of = raw_files(lake), cache(partial(read_stamp, lake))

    @cache
    def changed_inputs(table: str, regime: str) -> frozenset[str]:
        changed: set[str] = set()
        for key, version in stamp_of(table, regime).inputs.items():
            parent, _, parent_regime = key.partition("/")
            if parent.startswith("raw_"):
                source = parent.removeprefix("raw_")
                if version != files_version(file for file in files if file.source == source):
                    changed.add(f"the {source} files")
            elif parent not in all_tables():
                # `intake` holds every file, and most of them bear on nothing downstream of this table.
                if table == name and version != files_version(files):
                    changed.add("the files")
            elif not stamp_of(parent, parent_regime).version:
                changed |= {f"the {file.source} files" for file in files if parent in file.tables}
            elif upstream := changed_inputs(parent, parent_regime):
                changed |= upstream
            elif version != stamp_of(parent, parent_regime).version:
                changed.add(parent)
        return frozenset(changed)

    parts = (regimes or lake.settings().partition_keys) if all_tables()[name].by_regime else [""]
    causes = ", ".join(sorted({cause for regime in parts for cause in changed_inputs(name, regime)}))
    return [f"{name} is older than its inputs: {causes} changed. `ttf run` builds it anew."] if causes else []


def failure_texts(status: Iterable[StatusRow]) -> list[str]:
    return list(dict.fromkeys(row.text for row in status if row.failed))


def _key(name: str, regime: str) -> str:
    return f"out/stamps/{name}/{regime}.json" if regime else f"out/stamps/{name}.json"
