"""Users' own modules, from the entry-point group `ttf_pipeline` and the paths in `TTF_PLUGINS`.

Only the environment names them. A lake never does, so opening one runs no one's code.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from ttf_pipeline.errors import UserError

GROUP, VARIABLE = "ttf_pipeline", "TTF_PLUGINS"


@dataclass(eq=False)
class Plugins:
    modules: dict[str, ModuleType] = field(default_factory=dict)
    """By the entry point's name or the path."""
    sources: dict[str, str] = field(default_factory=dict)
    """For the top-level package of each, a hash of its files as they were imported."""
    failures: dict[str, UserError] = field(default_factory=dict)
    """By what is left out for them."""

    @contextmanager
    def containing(self, what: str) -> Iterator[None]:
        """Whatever goes wrong within is recorded, and stops nothing else."""
        try:
            yield
        except (Exception, SystemExit) as error:
            self.failures[what] = UserError(f"The plug-in {what} is left out: {described(error)}")


_LOADED: dict[str, Plugins] = {}


def plugins() -> Plugins:
    """They are imported once in a process, when they are first needed."""
    if (paths := os.environ.get(VARIABLE, "")) not in _LOADED:
        # It is listed first, as a plug-in may ask for the models while it is imported.
        found = _LOADED[paths] = Plugins()
        for name, load in _loaders():
            with found.containing(name):
                _take(found, name, load())
        _LOADED[paths] = Plugins(found.modules, found.sources, found.failures)
    return _LOADED[paths]


def described(error: BaseException) -> str:
    return str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"


def make_paths_absolute() -> None:
    """For processes that start in another folder, as Dagster's do."""
    if paths := _paths():
        os.environ[VARIABLE] = os.pathsep.join(map(str, paths))


def _paths() -> list[Path]:
    given = filter(None, os.environ.get(VARIABLE, "").split(os.pathsep))
    return list(dict.fromkeys(Path(path).expanduser().absolute() for path in given))


def _loaders() -> Iterator[tuple[str, Callable[[], ModuleType]]]:
    from importlib.metadata import entry_points

    for point in sorted(entry_points(group=GROUP), key=lambda point: point.name):
        yield point.name, point.load
    for path in _paths():
        is_folder = path.is_dir() and not (path / "__init__.py").exists()
        for file in (sorted(path.glob("[!_.]*.py")) if is_folder else None) or [path]:
            yield str(file), partial(_imported, file)


def _imported(path: Path) -> ModuleType:
    file = path / "__init__.py" if path.is_dir() else path
    if not file.is_file() or (spec := spec_from_file_location(f"ttf_plugin_{path.stem}", file)) is None:
        raise UserError(f"{VARIABLE} names it, and it is no Python file, package or folder of them.")
    module = sys.modules[spec.name] = module_from_spec(spec)
    # Cached bytecode would miss an edit that keeps the file's size within one second.
    exec(compile(file.read_bytes(), file, "exec"), vars(module))
    return module


def _take(found: Plugins, name: str, module: ModuleType) -> None:
    if not hasattr(module, "MODELS") and not hasattr(module, "TARGETS"):
        raise UserError("it has neither MODELS nor TARGETS.")
    package = sys.modules[module.__name__.partition(".")[0]]
    files = sorted(file for folder in getattr(package, "__path__", ()) for file in Path(folder).rglob("*.py"))
    content = b"".join(file.read_bytes() for file in files or [Path(module.__file__ or "")])
    found.modules[name], found.sources[package.__name__] = module, hashlib.sha256(content).hexdigest()
