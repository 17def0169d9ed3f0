"""How up to date each source is, and what to do about it."""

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
    """The first day on which it is stale, if nothing is added. None if it never is."""


def how_to_add(source: str) -> str:
    fetched = f" or `ttf fetch {source}`" if all_sources()[source].fetch else ""
    return f"Add it with `ttf add {source} FILE`{fetched}."


def _last_day(file: RawFile) -> date:
    """A price dated in the future keeps no source fresh."""
    if (guard := GUARDS.get(file.tables[0])) is None:
        return file.last_date
    added = file.added_at.astimezone(ZoneInfo(MARKET_ZONE)).date()
    return min(file.last_date, added + timedelta(days=guard.days_ahead))


def freshness(files: Sequence[RawFile], source: str, today: date, simulated: bool = False) -> Freshness:
    always = all_sources()[source].is_snapshot
    days = [_last_day(f) for f in files if f.source == source and (always or f.first_date <= today)]
    if not days:
        return Freshness(source, None, advice=how_to_add(source))
    # Power is priced a day ahead; but a replay knows of no later day.
    last = max(days) if today >= date.today() else min(max(days), today)
    # Every forecast starts from TTF, so there a single missed close counts.
    allowed = timedelta(days=all_sources()[source].stale_after_days)
    stale_from = (add_trading_days(last, 1) if source == "ttf" else last + allowed) + timedelta(days=1)
    late = today >= stale_from and not simulated
    advice = f"It is {(today - last).days} days old. {how_to_add(source).replace('Add it', 'Update it')}"
    return Freshness(source, last, late, advice if late else "", None if simulated else stale_from)


def all_freshness(files: Sequence[RawFile], today: date, simulated: bool = False) -> list[Freshness]:
    """TTF first."""
    return [
        freshness(files, name, today, simulated) for name in sorted(all_sources(), key=lambda n: n != "ttf")
    ]


def followed_sources(lake: Lake) -> list[str]:
    """What the schedule fetches. It calls no service that the user has not called or named."""
    if lake.simulated:
        return []
    if (named := lake.settings().daily.fetch) is not None:
        return list(named)
    return list(dict.fromkeys(file.source for file in raw_files(lake) if file.fetched))


def settling_sources(lake: Lake) -> list[str]:
    """Of those, the ones whose evening bars are provisional until the next morning."""
    return [source for source in followed_sources(lake) if source in ("ttf", "brent")]
