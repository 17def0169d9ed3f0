"""The age of each source's data, and the sources that the schedules fetch."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from zoneinfo import ZoneInfo

from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import RawFile, raw_files
from ttf_pipeline.market.calendar import MARKET_ZONE, add_trading_days
from ttf_pipeline.sources.guard.limits import GUARDS
from ttf_pipeline.sources.registry import all_sources


@dataclass(frozen=True)
class Freshness:
    source: str
    last_day: date | None
    stale: bool = False
    advice: str = ""
    stale_from: date | None = None
    """The first day on which the source is stale, if nothing is added; None if it never is."""


def how_to_add(source: str) -> str:
    fetched = f" or `ttf fetch {source}`" if all_sources()[source].fetch else ""
    return f"Add it with `ttf add {source} FILE`{fetched}."


def _last_day(file: RawFile) -> date:
    """A file's last day, capped so that a price dated in the future keeps no source fresh."""
    if (guard := GUARDS.get(file.tables[0])) is None:
        return file.last_date
    added = file.added_at.astimezone(ZoneInfo(MARKET_ZONE)).date()
    return min(file.last_date, added + timedelta(days=guard.days_ahead))


def freshness(files: Sequence[RawFile], source: str, today: date, simulated: bool = False) -> Freshness:
    declared = all_sources()[source]
    days = [
        _last_day(file)
        for file in files
        if file.source == source and (declared.is_snapshot or file.first_date <= today)
    ]
    if not days:
        return Freshness(source, None, advice=how_to_add(source))
    # Power is priced a day ahead, but a replay knows of no later day.
    is_replay = today < date.today()
    last = min(max(days), today) if is_replay else max(days)
    if simulated:
        return Freshness(source, last)
    # Every forecast starts from TTF, so there a single missed close counts.
    due = add_trading_days(last, 1) if source == "ttf" else last + timedelta(days=declared.stale_after_days)
    advice = f"It is {(today - last).days} days old. {how_to_add(source).replace('Add it', 'Update it')}"
    is_stale = today > due
    return Freshness(source, last, is_stale, advice if is_stale else "", due + timedelta(days=1))


def all_freshness(files: Sequence[RawFile], today: date, simulated: bool = False) -> list[Freshness]:
    """The freshness of every source, TTF first."""
    return [
        freshness(files, name, today, simulated) for name in sorted(all_sources(), key=lambda n: n != "ttf")
    ]


def followed_sources(lake: Lake) -> list[str]:
    """The sources that the schedule fetches: only those that the user has named, or fetched before."""
    if lake.simulated:
        return []
    if (named := lake.settings().daily.fetch) is not None:
        return list(named)
    return list(dict.fromkeys(file.source for file in raw_files(lake) if file.fetched))


def settling_sources(lake: Lake) -> list[str]:
    """The followed sources whose evening bars are provisional until the next morning."""
    return [source for source in followed_sources(lake) if source in ("ttf", "brent")]
