"""The error that names all of a file's faulty rows. The readers and the pricing of a book raise it."""

from collections.abc import Mapping

from ttf_pipeline.errors import InputError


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
