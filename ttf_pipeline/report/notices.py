"""A run's warnings as a user reads them: under display names, with the new apart from the standing ones."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from ttf_pipeline.lake.stamps import StatusRow
from ttf_pipeline.lake.tables.guard import CAUSES
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.report.names import series_name, source_name
from ttf_pipeline.sources.clean import find_holes
from ttf_pipeline.sources.freshness import Freshness
from ttf_pipeline.sources.guard.warnings import OLDER_PRICES_PATTERN
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.sources.registry import all_sources

DAYS_LEFT_OUT = "Days left out for lack of"
_HOLES_SHOWN = 3
_DAY = r"(\d{4}-\d\d-\d\d)"
_DATED_WARNINGS = {
    rf"It has a hole from \S+ to {_DAY}": timedelta(days=14),
    # Many files have prices on every weekend and holiday.
    rf"Set aside: .*? on {_DAY} .*{CAUSES['closed_day']}\.(?: The same .*? up to {_DAY})?": timedelta(),
}
"""The start of each warning about certain days, and for how long after the last of them it is new."""
_STANDING_WARNINGS = (
    OLDER_PRICES_PATTERN,
    DAYS_LEFT_OUT,
    "In the replay of ",
    "Expired months are fixed ",
    r"\w+ has \d+ \w+, and these need more",
    r"No forecast of \w+ from (?!.*\bensemble\b)",
)
"""The start of each warning that repeats daily and spares the recommended forecast. Any other is new."""
_SERIES_IN_WARNING = r"(?<=^No forecast of )\w+|^\w+(?= has \d+ \w+, and these need more)"
_SUBJECT_BY_PREFIX = {
    "next_forecast": "Forecast",
    "curve": "Curve",
    "risk_limits": "Limits",
    "risk": "Risk",
    "stress": "Stress tests",
    "pnl": "Profit",
    "held_positions": "Profit",
    "power": "Power",
    "storage": "Storage",
}


@dataclass(frozen=True)
class Notices:
    news: Sequence[str] = ()
    """The warnings that are recent or call for action."""
    standing: Sequence[str] = ()

    def lines(self, unfolded: bool = False) -> list[str]:
        """The lines for a terminal, on which the standing warnings are only counted unless `unfolded`."""
        lines = [f"Warning, {text}" for text in self.news]
        if unfolded or not self.standing:
            return lines + [f"Note, {text}" for text in self.standing]
        return [*lines, f"Folded: {counted(len(self.standing), 'older note')}. See `ttf status --all`."]


def notices(status: Iterable[StatusRow], last_day: date | None, exclude: Sequence[str] = ()) -> Notices:
    """Sort warnings into new and standing ones as of `last_day`, the day of the newest TTF price."""
    first_rows: dict[str, StatusRow] = {}
    for row in status:
        if not row.failed and row.text not in exclude:
            text = re.sub(_SERIES_IN_WARNING, lambda match: series_name(match[0]), row.text)
            first_rows.setdefault(f"{_subject(row.table)}: {text}", row)
    standing = [text for text, row in first_rows.items() if _is_standing(row.text, last_day)]
    return Notices([text for text in first_rows if text not in standing], standing)


def hole_sentences(series: pl.DataFrame) -> list[str]:
    """A sentence, without its full stop, for each of the last holes in a frame's column `date`."""
    return [f"It has a hole from {first} to {last}" for first, last in find_holes(series)[-_HOLES_SHOWN:]]


def stale_source_sentence(state: Freshness) -> str:
    return f"{source_name(state.source)}: the data runs to {state.last_day}. {state.advice}"


def _is_standing(text: str, last_day: date | None) -> bool:
    for pattern, new_for in _DATED_WARNINGS.items():
        if last_day and (match := re.match(pattern, text)):
            return date.fromisoformat(max(filter(None, match.groups()))) + new_for < last_day
    return any(re.match(pattern, text) for pattern in _STANDING_WARNINGS)


def _subject(table: str) -> str:
    """The heading under which a table's warnings are shown."""
    if table.endswith("_month_ahead"):
        return series_name(table)
    for name, source in all_sources().items():
        if table in source.tables:
            return source_name(name) + (" prices" if name in MARKETS else "")
    subjects = (subject for prefix, subject in _SUBJECT_BY_PREFIX.items() if table.startswith(prefix))
    return next(subjects, table.replace("_", " ").capitalize())
