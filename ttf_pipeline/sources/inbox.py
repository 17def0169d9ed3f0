"""The inbox: a folder whose files are added as `ttf add` would add them.

A file goes in `inbox/SOURCE/`, or in the inbox itself with a name that starts with its source.
Further folders are flags: `inbox/storage/DE/`, or `inbox/storage/region=DE/unit=GWh/`.
"""

import re
import time
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import available_timezones

from pydantic import TypeAdapter, ValidationError

from ttf_pipeline.errors import InputError, UserError, unknown_name
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.store import LocalStore
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.sources.futures.symbols import read_symbol
from ttf_pipeline.sources.ingest import add_files
from ttf_pipeline.sources.options import AddOptions
from ttf_pipeline.sources.reading.measures import price_unit
from ttf_pipeline.sources.registry import all_sources

SETTLING_SECONDS = 3.0
"""A file that changed more recently may still be being copied."""

_ADDED, _REFUSED = "_added", "_refused"
_UNFINISHED = (".part", ".partial", ".tmp", ".crdownload")
_FLAGS_AS_FOLDERS = (
    "\nIn the inbox a flag is a folder, as in inbox/storage/region=DE/ or inbox/ttf/day-first/."
)
_SWITCHES = {"day-first": ("day_first", True), "month-first": ("day_first", False)}
_PICKS = {
    "fx": "currency",
    **dict.fromkeys(("storage", "temperature", "power", "dk1", "exaa", "weather"), "region"),
}
"""The flag that a bare folder's name stands for."""


@dataclass(frozen=True)
class InboxOutcome:
    ok: bool
    message: str


def inbox_folder(lake: Lake) -> Path | None:
    root = lake.store.root if isinstance(lake.store, LocalStore) else None
    if chosen := lake.settings().daily.inbox:
        return (root or Path()) / Path(chosen).expanduser()
    return root and root / "inbox"


def make_inbox(lake: Lake) -> None:
    """With a folder for each source. One that cannot be made is no reason to stop."""
    if folder := inbox_folder(lake):
        with suppress(OSError):
            for source in all_sources():
                (folder / source).mkdir(parents=True, exist_ok=True)


def waiting_sources(lake: Lake) -> set[str]:
    folder, found = inbox_folder(lake), set()
    for file in waiting_files(lake):
        assert folder is not None
        with suppress(UserError):
            found.add(_source_of(file, folder))
    return found


def waiting_files(lake: Lake) -> list[Path]:
    """Oldest first, so that the later of two files wins."""
    folder = inbox_folder(lake)
    if folder is None:
        return []
    settled = time.time() - SETTLING_SECONDS
    # The inbox may be a folder that is also used for other things.
    deeper = [
        path for own in folder.glob("*") if own.name.lower() in all_sources() for path in own.glob("*/**/*")
    ]
    files = [
        path
        for path in (*folder.glob("*"), *folder.glob("*/*"), *deeper)
        if path.is_file()
        and path.parent.name not in (_ADDED, _REFUSED)
        and not any(part.startswith((".", "~$", "__MACOSX")) for part in path.relative_to(folder).parts)
        and path.suffix not in _UNFINISHED
        and path.stat().st_mtime < settled
    ]
    return sorted(files, key=lambda path: (path.stat().st_mtime, path.name))


def refused_files(lake: Lake) -> list[Path]:
    """The reason beside each file that was refused and has not been cleared away."""
    folder = inbox_folder(lake)
    return sorted((folder / _REFUSED).glob("*.why.txt")) if folder else []


def take_inbox(lake: Lake) -> list[InboxOutcome]:
    """Add each waiting file and move it aside. A refused one gets its reason beside it."""
    folder, taken = inbox_folder(lake), []
    for file in waiting_files(lake):
        assert folder is not None
        try:
            source = _source_of(file, folder)
            reports = add_files(lake, source, [file], _flags_of(file, folder, source))
            outcome = InboxOutcome(True, "\n".join(map(str, reports)))
        except UserError as error:
            # A full disk or a damaged lake is not the file's fault, so it stays for the next run.
            raw_files(lake)
            if isinstance(error.__cause__, OSError):
                raise
            outcome = InboxOutcome(False, str(error) + (_FLAGS_AS_FOLDERS if " --" in str(error) else ""))
        moved = folder / (_ADDED if outcome.ok else _REFUSED) / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}"
        moved = moved.with_name(f"{moved.name}_{file.name}")
        moved.parent.mkdir(exist_ok=True)
        file.rename(moved)
        if not outcome.ok:
            moved.with_name(f"{moved.name}.why.txt").write_text(outcome.message + "\n", encoding="utf-8")
        taken.append(outcome)
    return taken


def _source_of(file: Path, inbox: Path) -> str:
    if file.parent != inbox:
        return file.relative_to(inbox).parts[0].lower()
    name = re.sub(r"[^a-z0-9]+", "_", file.name.lower())
    if fitting := [source for source in all_sources() if name.startswith(f"{source}_")]:
        return max(fitting, key=len)
    raise InputError(
        file, "its source is unknown. Put it in a folder named after the source, such as inbox/ttf/"
    )


def _flags_of(file: Path, inbox: Path, source: str) -> AddOptions:
    """A folder that says nothing, such as inbox/ttf/downloads/, only keeps files together."""
    flags: dict[str, object] = {}
    known, last = [field.name for field in fields(AddOptions)], ""
    for folder in file.relative_to(inbox).parts[1:-1]:
        flag, is_stated, value = folder.removeprefix("--").partition("=")
        is_contract = folder == "front" or (read_symbol(folder).fixed and not folder.isdigit())
        if is_stated:
            last = flag.replace("-", "_").replace("country", "region")
            if last not in known:
                raise unknown_name("flag", flag, known)
            flags[last] = value
        elif flag in _SWITCHES:
            flags.update([_SWITCHES[flag]])
        elif (
            last in ("timezone", "unit")
            and "/" not in str(flags[last])
            and _goes_on(str(flags[last]), folder)
        ):
            # No folder's name holds a slash, so Europe/London and ct/kWh are two.
            flags[last] = f"{flags[last]}/{folder}"
        elif source in _PICKS:
            flags.setdefault(_PICKS[source], folder)
        elif source in MARKETS and is_contract:
            flags.setdefault("contract", folder)
    try:
        return TypeAdapter(AddOptions).validate_python(flags)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(file, f"its folder sets {fault['loc'][0]} wrongly: {fault['msg']}") from None


def _goes_on(value: str, folder: str) -> bool:
    return (
        value == "EUR"
        or price_unit(f"{value}/{folder}") is not None
        or f"{value}/{folder}" in available_timezones()
    )
