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
from ttf_pipeline.sources.futures.symbols import parse_symbol
from ttf_pipeline.sources.ingest import add_files
from ttf_pipeline.sources.options import AddOptions
from ttf_pipeline.sources.reading.measures import price_unit
from ttf_pipeline.sources.registry import all_sources

SETTLING_SECONDS = 3.0
"""A file that changed more recently may still be being copied."""

_ADDED, _REFUSED = "_added", "_refused"
_HIDDEN_PREFIXES = (".", "~$", "__MACOSX")
_UNFINISHED_SUFFIXES = (".part", ".partial", ".tmp", ".crdownload")
_FLAGS_AS_FOLDERS = (
    "\nIn the inbox a flag is a folder, as in inbox/storage/region=DE/ or inbox/ttf/day-first/."
)
_SWITCHES = {"day-first": ("day_first", True), "month-first": ("day_first", False)}
_BARE_FOLDER_FLAGS = {
    "fx": "currency",
    **dict.fromkeys(("storage", "temperature", "power", "dk1", "exaa", "weather"), "region"),
}
"""For each source, the flag whose value is the name of a folder without `=`, as in inbox/storage/DE/."""


@dataclass(frozen=True)
class InboxOutcome:
    ok: bool
    message: str


def inbox_folder(lake: Lake) -> Path | None:
    """The inbox's path; None for a lake on S3 whose settings name no inbox."""
    root = lake.store.root if isinstance(lake.store, LocalStore) else None
    if chosen := lake.settings().daily.inbox:
        return (root or Path()) / Path(chosen).expanduser()
    return root and root / "inbox"


def make_inbox(lake: Lake) -> None:
    """Create the inbox with a folder for each source. A failure to do so is ignored."""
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
    """The complete files in the inbox, oldest first, so that the later of two files wins."""
    folder = inbox_folder(lake)
    if folder is None:
        return []
    paths = [*folder.glob("*"), *folder.glob("*/*")]
    # The inbox may also be used for other things, so only the sources' folders are searched in depth.
    for child in folder.glob("*"):
        if child.name.lower() in all_sources():
            paths += child.glob("*/**/*")
    settled = time.time() - SETTLING_SECONDS
    files = [
        path
        for path in paths
        if path.is_file()
        and path.parent.name not in (_ADDED, _REFUSED)
        and not any(part.startswith(_HIDDEN_PREFIXES) for part in path.relative_to(folder).parts)
        and path.suffix not in _UNFINISHED_SUFFIXES
        and path.stat().st_mtime < settled
    ]
    return sorted(files, key=lambda path: (path.stat().st_mtime, path.name))


def refused_files(lake: Lake) -> list[Path]:
    """The `.why.txt` file beside each refused file that is still in the inbox."""
    folder = inbox_folder(lake)
    return sorted((folder / _REFUSED).glob("*.why.txt")) if folder else []


def take_inbox(lake: Lake) -> list[InboxOutcome]:
    """Add each waiting file and move it aside. A refused one gets its reason beside it."""
    folder, outcomes = inbox_folder(lake), []
    for file in waiting_files(lake):
        assert folder is not None
        try:
            source = _source_of(file, folder)
            reports = add_files(lake, source, [file], _flags_of(file, folder, source))
            outcome = InboxOutcome(True, "\n".join(map(str, reports)))
        except UserError as error:
            # A full disk or a damaged lake is not the file's fault, so it stays for the next run.
            # Listing the lake's files raises if its manifest is damaged.
            raw_files(lake)
            if isinstance(error.__cause__, OSError):
                raise
            outcome = InboxOutcome(False, str(error) + (_FLAGS_AS_FOLDERS if " --" in str(error) else ""))
        stamped_name = f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}_{file.name}"
        moved = folder / (_ADDED if outcome.ok else _REFUSED) / stamped_name
        moved.parent.mkdir(exist_ok=True)
        file.rename(moved)
        if not outcome.ok:
            moved.with_name(f"{moved.name}.why.txt").write_text(outcome.message + "\n", encoding="utf-8")
        outcomes.append(outcome)
    return outcomes


def _source_of(file: Path, inbox: Path) -> str:
    if file.parent != inbox:
        return file.relative_to(inbox).parts[0].lower()
    name = re.sub(r"[^a-z0-9]+", "_", file.name.lower())
    if matches := [source for source in all_sources() if name.startswith(f"{source}_")]:
        return max(matches, key=len)
    raise InputError(
        file, "its source is unknown. Put it in a folder named after the source, such as inbox/ttf/"
    )


def _flags_of(file: Path, inbox: Path, source: str) -> AddOptions:
    """The flags that a file's folders stand for. Other folders, like inbox/ttf/downloads/, are ignored."""
    flags: dict[str, object] = {}
    known, last_flag = [field.name for field in fields(AddOptions)], ""
    for folder in file.relative_to(inbox).parts[1:-1]:
        flag, has_value, value = folder.removeprefix("--").partition("=")
        is_contract = folder == "front" or (parse_symbol(folder).fixed and not folder.isdigit())
        if has_value:
            last_flag = flag.replace("-", "_").replace("country", "region")
            if last_flag not in known:
                raise unknown_name("flag", flag, known)
            flags[last_flag] = value
        elif flag in _SWITCHES:
            flags.update([_SWITCHES[flag]])
        elif last_flag in ("timezone", "unit") and _continues_value(str(flags[last_flag]), folder):
            # No folder's name holds a slash, so Europe/London and ct/kWh are two.
            flags[last_flag] = f"{flags[last_flag]}/{folder}"
        elif source in _BARE_FOLDER_FLAGS:
            flags.setdefault(_BARE_FOLDER_FLAGS[source], folder)
        elif source in MARKETS and is_contract:
            flags.setdefault("contract", folder)
    try:
        return TypeAdapter(AddOptions).validate_python(flags)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(file, f"its folder sets {fault['loc'][0]} wrongly: {fault['msg']}") from None


def _continues_value(value: str, folder: str) -> bool:
    """Whether a folder's name is the part of a unit or a time zone that follows its slash."""
    if "/" in value:
        return False
    joined = f"{value}/{folder}"
    return value == "EUR" or price_unit(joined) is not None or joined in available_timezones()
