"""The errors that a user can mend. The command line prints them plainly and exits with status 2."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches

__all__ = ["InputError", "MissingExtraError", "MissingInputError", "UserError"]


class UserError(Exception):
    """A mistake in a command, a setting or a file."""


class InputError(UserError):
    """A file that cannot be taken. `row` counts from 1, as an editor shows it."""

    def __init__(self, file: object, cause: str, row: int | None = None) -> None:
        super().__init__(str(file), cause, row)
        self.file, self.cause, self.row = str(file), cause, row

    def __str__(self) -> str:
        place = self.file if self.row is None else f"{self.file}, row {self.row}"
        return f"{place}: {self.cause}"


class RowsError(InputError):
    """Several faulty rows of one file. It reads as the first, with a line for each other cause."""

    _MOST_LINES = 50

    def __init__(self, file: object, causes: Mapping[int, str], row: int | None = None) -> None:
        row = row or min(causes)
        rows_of: dict[str, list[int]] = {}
        for other in sorted(causes.keys() - {row}):
            cause = causes[other]
            is_shown = cause in rows_of or len(rows_of) < self._MOST_LINES
            rows_of.setdefault(cause if is_shown else "also faulty", []).append(other)
        lines = [f"  row{'s' * (len(rows) > 1)} {_ranges(rows)}: {cause}" for cause, rows in rows_of.items()]
        super().__init__(file, "\n".join([causes[row], *lines]), row)
        self.args, self.causes = (str(file), causes, row), causes


def _ranges(rows: list[int]) -> str:
    """Sorted numbers as in `2, 5-9`."""
    known = set(rows)
    firsts, lasts = ([row for row in rows if row + step not in known] for step in (-1, 1))
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))


class MissingInputError(UserError):
    """Work lacks its input or has too few days. An asset is then skipped, with this as its reason."""


class MissingExtraError(UserError):
    """A feature needs packages that are installed on request only."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(feature, extra)

    def __str__(self) -> str:
        feature, extra = self.args
        return f"{feature} needs the '{extra}' extra. In the project's folder, run: pip install '.[{extra}]'"


def unknown_name(kind: str, name: str, known: Iterable[str]) -> UserError:
    """The error for a mistyped name, with the nearest known one."""
    names = list(known)
    nearest = get_close_matches(name.lower(), names, n=1, cutoff=0.55)
    if nearest:
        return UserError(f"Unknown {kind} '{name}'. Did you mean '{nearest[0]}'?")
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return UserError(f"Unknown {kind} '{name}'. Choose from: {listed}.")
