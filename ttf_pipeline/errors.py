"""The errors that a user can fix. The command line prints them plainly and exits with status 2."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches

__all__ = ["InputError", "MissingExtraError", "MissingInputError", "UserError"]

_MOST_CAUSES_SHOWN, _MOST_NAMES_SHOWN = 50, 40
_LEAST_NAME_SIMILARITY = 0.55


class UserError(Exception):
    """A mistake in a command, a setting or a file."""


class InputError(UserError):
    """A file that is invalid or unreadable. `row` counts from 1, as an editor shows it."""

    def __init__(self, file: object, cause: str, row: int | None = None) -> None:
        super().__init__(str(file), cause, row)
        self.file, self.cause, self.row = str(file), cause, row

    def __str__(self) -> str:
        place = self.file if self.row is None else f"{self.file}, row {self.row}"
        return f"{place}: {self.cause}"


class RowsError(InputError):
    """Several invalid rows of one file. The message gives the first, then a line for each other cause."""

    def __init__(self, file: object, causes: Mapping[int, str], row: int | None = None) -> None:
        row = row or min(causes)
        grouped: dict[str, list[int]] = {}
        for other in sorted(causes.keys() - {row}):
            cause = causes[other]
            is_shown = cause in grouped or len(grouped) < _MOST_CAUSES_SHOWN
            grouped.setdefault(cause if is_shown else "also faulty", []).append(other)
        lines = [
            f"  row{'s' * (len(rows) > 1)} {_format_ranges(rows)}: {cause}" for cause, rows in grouped.items()
        ]
        super().__init__(file, "\n".join([causes[row], *lines]), row)
        self.args, self.causes = (str(file), causes, row), causes


def _format_ranges(rows: list[int]) -> str:
    """Sorted row numbers as text, with consecutive ones joined: `2, 5-9`."""
    members = set(rows)
    firsts = [row for row in rows if row - 1 not in members]
    lasts = [row for row in rows if row + 1 not in members]
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))


class MissingInputError(UserError):
    """An input is absent or too short. An asset is then skipped, with this message as its reason."""


class MissingExtraError(UserError):
    """A feature needs the packages of an optional extra."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(feature, extra)

    def __str__(self) -> str:
        feature, extra = self.args
        return f"{feature} needs the '{extra}' extra. In the project's folder, run: pip install '.[{extra}]'"


def unknown_name(kind: str, name: str, known: Iterable[str]) -> UserError:
    """The error for a mistyped name, with the nearest known one."""
    names = list(known)
    nearest = get_close_matches(name.lower(), names, n=1, cutoff=_LEAST_NAME_SIMILARITY)
    if nearest:
        return UserError(f"Unknown {kind} '{name}'. Did you mean '{nearest[0]}'?")
    listed = ", ".join(names[:_MOST_NAMES_SHOWN]) + (", ..." if len(names) > _MOST_NAMES_SHOWN else "")
    return UserError(f"Unknown {kind} '{name}'. Choose from: {listed}.")
