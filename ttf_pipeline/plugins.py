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

ENTRY_POINT_GROUP, PATHS_VARIABLE = "ttf_pipeline", "TTF_PLUGINS"


@dataclass(eq=False)
class Plugins:
    modules: dict[str, ModuleType] = field(default_factory=dict)
    """Each imported plug-in, by its entry point's name or its path."""
    source_hashes: dict[str, str] = field(default_factory=dict)
    """A hash of each plug-in's files as they were imported, by its top-level package."""
    failures: dict[str, UserError] = field(default_factory=dict)
    """The error of each module, model or target that is left out, by its description."""

    @contextmanager
    def isolating(self, what: str) -> Iterator[None]:
        """Record any error of the block as the failure of `what`, and go on."""
        try:
            yield
        except (Exception, SystemExit) as error:
            self.failures[what] = UserError(f"The plug-in {what} is left out: {error_text(error)}")


_LOADED: dict[str, Plugins] = {}


def plugins() -> Plugins:
    """The environment's plug-ins, which a process imports once, when it first needs them."""
    if (paths := os.environ.get(PATHS_VARIABLE, "")) not in _LOADED:
        # The entry is cached before the imports, as a plug-in may ask for the models while it is imported.
        loaded = _LOADED[paths] = Plugins()
        for name, load in _loaders():
            with loaded.isolating(name):
                _register(loaded, name, load())
        # A new object empties the caches that were filled from the incomplete one.
        _LOADED[paths] = Plugins(loaded.modules, loaded.source_hashes, loaded.failures)
    return _LOADED[paths]


def error_text(error: BaseException) -> str:
    return str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"


def make_paths_absolute() -> None:
    """Make the paths in `TTF_PLUGINS` absolute, as Dagster's processes start in another folder."""
    if paths := _paths():
        os.environ[PATHS_VARIABLE] = os.pathsep.join(map(str, paths))


def _paths() -> list[Path]:
    given = filter(None, os.environ.get(PATHS_VARIABLE, "").split(os.pathsep))
    return list(dict.fromkeys(Path(path).expanduser().absolute() for path in given))


def _loaders() -> Iterator[tuple[str, Callable[[], ModuleType]]]:
    from importlib.metadata import entry_points

    for point in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda point: point.name):
        yield point.name, point.load
    for path in _paths():
        is_folder = path.is_dir() and not (path / "__init__.py").exists()
        for file in (sorted(path.glob("[!_.]*.py")) if is_folder else None) or [path]:
            yield str(file), partial(_import_path, file)


def _import_path(path: Path) -> ModuleType:
    file = path / "__init__.py" if path.is_dir() else path
    if not file.is_file() or (spec := spec_from_file_location(f"ttf_plugin_{path.stem}", file)) is None:
        raise UserError(f"{PATHS_VARIABLE} names it, and it is no Python file, package or folder of them.")
    module = sys.modules[spec.name] = module_from_spec(spec)
    # Cached bytecode would miss an edit that keeps the file's size within one second.
    exec(compile(file.read_bytes(), file, "exec"), vars(module))
    return module


def _register(loaded: Plugins, name: str, module: ModuleType) -> None:
    if not hasattr(module, "MODELS") and not hasattr(module, "TARGETS"):
        raise UserError("it has neither MODELS nor TARGETS.")
    package = sys.modules[module.__name__.partition(".")[0]]
    files = sorted(file for folder in getattr(package, "__path__", ()) for file in Path(folder).rglob("*.py"))
    content = b"".join(file.read_bytes() for file in files or [Path(module.__file__ or "")])
    loaded.modules[name], loaded.source_hashes[package.__name__] = module, hashlib.sha256(content).hexdigest()
