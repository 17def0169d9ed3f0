"""Beside each built table lies a stamp: what it was built from, and status rows that say how that went."""

import json
import time
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Literal

from ttf_pipeline.lake.lake import Lake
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


def failure_texts(status: Iterable[StatusRow]) -> list[str]:
    return list(dict.fromkeys(row.text for row in status if row.failed))


def warning_texts(status: Iterable[StatusRow]) -> list[str]:
    return list(dict.fromkeys(f"{row.table}: {row.text}" for row in status if not row.failed))


def _key(name: str, regime: str) -> str:
    return f"out/stamps/{name}{regime and '/'}{regime}.json"
