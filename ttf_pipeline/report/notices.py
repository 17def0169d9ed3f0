"""A run's warnings as a user reads them: under plain names, with the news apart from what was so before."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from ttf_pipeline.lake.stamps import StatusRow
from ttf_pipeline.lake.tables.guard import CAUSES
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.report.names import series_name, source_name
from ttf_pipeline.sources.guard.warnings import OLDER_PRICES
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.sources.registry import all_sources

_DAY = r"(\d{4}-\d\d-\d\d)"
_NEWS_FOR = {
    re.compile(rf"It has a hole from \S+ to {_DAY}"): timedelta(days=14),
    # Many files have prices on every weekend and holiday.
    re.compile(
        rf"Set aside: .*? on {_DAY} .*{CAUSES['closed_day']}\.(?: The same .*? up to {_DAY})?"
    ): timedelta(),
}
"""Warnings of a certain day, and for how long after it they are news."""
_STANDING = re.compile(
    rf"{OLDER_PRICES}|Days left out for lack of |In the replay of |\w+ has \d+ \w+, and these need more"
    r"|No forecast of \w+ from (?!.*\bensemble\b)|Expired months are fixed "
)
"""What repeats every day and leaves the recommended forecast as it is. Any other warning counts as news."""
_SERIES = re.compile(r"(?<=^No forecast of )\w+|^\w+(?= has \d+ \w+, and these need more)")
_SUBJECTS = {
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
        """For the terminal."""
        lines = [f"Warning, {text}" for text in self.news]
        if unfolded or not self.standing:
            return lines + [f"Note, {text}" for text in self.standing]
        return [*lines, f"Folded: {counted(len(self.standing), 'older note')}. See `ttf status --all`."]


def notices(status: Iterable[StatusRow], last_day: date | None, said: Sequence[str] = ()) -> Notices:
    """`last_day` is that of the newest TTF price. Texts that were `said` more loudly are left out."""
    first_rows: dict[str, StatusRow] = {}
    for row in status:
        if not row.failed and row.text not in said:
            text = _SERIES.sub(lambda name: series_name(name[0]), row.text)
            first_rows.setdefault(f"{_subject(row.table)}: {text}", row)
    standing = [text for text, row in first_rows.items() if _is_standing(row.text, last_day)]
    return Notices([text for text in first_rows if text not in standing], standing)


def _is_standing(text: str, last_day: date | None) -> bool:
    for pattern, span in _NEWS_FOR.items():
        if last_day and (found := pattern.match(text)):
            return date.fromisoformat(max(filter(None, found.groups()))) + span < last_day
    return bool(_STANDING.match(text))


def _subject(table: str) -> str:
    """What a table is about."""
    if table.endswith("_month_ahead"):
        return series_name(table)
    for name, source in all_sources().items():
        if table in source.tables:
            return source_name(name) + " prices" * (name in MARKETS)
    named = (subject for start, subject in _SUBJECTS.items() if table.startswith(start))
    return next(named, table.replace("_", " ").capitalize())
