"""The key-value store under a lake, and its implementation on a local disk. Every write is atomic."""

import hashlib
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

from ttf_pipeline.errors import UserError

LOCK_WAIT_SECONDS = 1800.0
_PARTIAL = ".partial"
_COPY_BUFFER_BYTES = 1 << 20
_CACHES = ("out/stamps/", "out/models/")
"""Files under these keys are rebuilt if damaged, so they are written without an fsync."""
_IRREPLACEABLE = ("raw/", "out/ledger_entries/", "out/book_entries/", "lake.json", "settings.toml")
"""Files under these keys cannot be rebuilt, so their folders get an fsync too."""


class Store(ABC):
    """Bytes under keys such as `core/fx.parquet`."""

    address: str

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """The bytes under a key, or None if there are none."""

    @abstractmethod
    def write(self, key: str, content: bytes) -> None: ...

    @abstractmethod
    def write_file(self, key: str, file: Path) -> None:
        """Copy a file in, without holding it in memory."""

    @abstractmethod
    def delete(self, key: str) -> None: ...

    @abstractmethod
    def exists(self, key: str) -> bool: ...

    @abstractmethod
    def sizes(self, folder: str) -> dict[str, int]:
        """Every key below a folder, with its size in bytes."""

    def keys(self, folder: str) -> list[str]:
        """Every key below a folder, sorted."""
        return sorted(self.sizes(folder))

    def sha256(self, key: str) -> str | None:
        content = self.read(key)
        return None if content is None else hashlib.sha256(content).hexdigest()

    def source(self, key: str) -> Path | bytes:
        """A key's path or content, for `pl.scan_parquet`."""
        return self.read(key) or b""

    @abstractmethod
    def lock(self, name: str) -> AbstractContextManager[None]:
        """Hold a named lock against other processes, waiting for it if need be. Not re-entrant."""

    @abstractmethod
    def is_locked(self, name: str) -> bool:
        """Whether a running process holds the named lock."""

    def clear_partial_files(self) -> None:  # noqa: B027
        """Delete the temporary files that killed writers left behind, if the store has any."""

    def locate(self, key: str) -> str:
        return f"{self.address}/{key}"


class LocalStore(Store):
    def __init__(self, root: Path) -> None:
        self.root = root.expanduser().absolute()
        self.address = str(self.root)
        if self.root.exists() and not self.root.is_dir():
            raise UserError(f"{self.root} is a file, and a lake is a folder.")

    def read(self, key: str) -> bytes | None:
        try:
            return (self.root / key).read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise UserError(f"Cannot read {self.root / key}: {error.strerror}.") from error

    def write(self, key: str, content: bytes) -> None:
        self._replace(key, lambda stream: stream.write(content))

    def write_file(self, key: str, file: Path) -> None:
        def copy(stream: BinaryIO) -> None:
            with file.open("rb") as source:
                shutil.copyfileobj(source, stream, _COPY_BUFFER_BYTES)

        self._replace(key, copy)

    def delete(self, key: str) -> None:
        (self.root / key).unlink(missing_ok=True)

    def exists(self, key: str) -> bool:
        return (self.root / key).is_file()

    def sizes(self, folder: str) -> dict[str, int]:
        found: dict[str, int] = {}
        with suppress(FileNotFoundError, NotADirectoryError), os.scandir(self.root / folder) as entries:
            for entry in entries:
                if entry.is_dir():
                    found |= self.sizes(f"{folder}/{entry.name}")
                elif not entry.name.endswith(_PARTIAL):
                    # Another command may have deleted it meanwhile.
                    with suppress(FileNotFoundError):
                        found[f"{folder}/{entry.name}"] = entry.stat().st_size
        return found

    def sha256(self, key: str) -> str | None:
        with suppress(OSError), (self.root / key).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
        return None

    def source(self, key: str) -> Path:
        return self.root / key

    def clear_partial_files(self) -> None:
        for folder in ("raw/**/", "core/", "out/**/", ""):
            for partial in self.root.glob(f"{folder}.*{_PARTIAL}"):
                partial.unlink(missing_ok=True)

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        # The system frees a file lock when its holder dies, so a killed command blocks nobody.
        lock = FileLock(self.root / ".locks" / name, timeout=LOCK_WAIT_SECONDS)
        try:
            (self.root / ".locks").mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise UserError(f"Another command is still working in {self.root}. Try again later.") from None
        except OSError as error:
            raise UserError(f"Cannot write in {self.root}: {error.strerror}.") from error
        try:
            yield
        finally:
            lock.release()

    def is_locked(self, name: str) -> bool:
        try:
            with FileLock(self.root / ".locks" / name, timeout=0):
                return False
        except OSError:
            return True

    def _replace(self, key: str, fill: Callable[[BinaryIO], object]) -> None:
        """Let `fill` write a temporary file beside the target, and rename that into place."""
        target = self.root / key
        partial = target.with_name(f".{uuid.uuid4().hex}{_PARTIAL}")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                while True:
                    with partial.open("wb") as stream:
                        fill(stream)
                        stream.flush()
                        if not key.startswith(_CACHES):
                            os.fsync(stream.fileno())
                    # A concurrent `clear_partial_files` may have deleted the file, which is then rewritten.
                    with suppress(FileNotFoundError):
                        partial.replace(target)
                        break
            finally:
                partial.unlink(missing_ok=True)
        except OSError as error:
            raise UserError(f"Cannot write {target}: {error.strerror}. What was stored is intact.") from error
        if key.startswith(_IRREPLACEABLE):
            for folder in Path(key).parents:
                _fsync_folder(self.root / folder)


def _fsync_folder(folder: Path) -> None:
    """Until its folder is flushed, a power cut can undo a rename. Windows and some shares cannot do it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
