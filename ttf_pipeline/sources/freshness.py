"""How up to date each source is, and what to do about it."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.market.calendar import add_trading_days
from ttf_pipeline.sources.clean import clean_table, holes
from ttf_pipeline.sources.registry import all_sources


@dataclass(frozen=True)
class Freshness:
    source: str
    last_day: date | None
    stale: bool = False
    holes: tuple[tuple[date, date], ...] = ()
    advice: str = ""


def how_to_add(source: str) -> str:
    fetched = f" or `ttf fetch {source}`" if all_sources()[source].fetch else ""
    return f"Add it with `ttf add {source} FILE`{fetched}."


def freshness(lake: Lake, source: str, today: date) -> Freshness:
    declared = all_sources()[source]
    files = raw_files(lake, source)
    tables = {table for file in files for table in file.tables}
    days = [clean_table(lake, table, today).select("date") for table in tables]
    if not days or (frame := pl.concat(days)).is_empty():
        return Freshness(source, None, advice=how_to_add(source))
    # Two sources can fill one table.
    last = min(max(frame["date"].unique()), max(file.last_date for file in files))
    stale = not lake.simulated and (today - last).days > declared.stale_after_days
    if source == "ttf" and not lake.simulated:
        # Every forecast starts from this one, so a single missed close counts.
        stale = add_trading_days(last, 1) < today
    advice = f"It is {(today - last).days} days old. {how_to_add(source).replace('Add it', 'Update it')}"
    return Freshness(source, last, stale, tuple(holes(frame)), advice if stale else "")


def all_freshness(lake: Lake, today: date) -> list[Freshness]:
    """TTF first."""
    return [
        freshness(lake, source, today) for source in sorted(all_sources(), key=lambda name: name != "ttf")
    ]


def followed_sources(lake: Lake) -> list[str]:
    """What the schedule fetches. It calls no service that the user has not called or named."""
    if lake.simulated:
        return []
    if (named := lake.settings().daily.fetch) is not None:
        return list(named)
    return list(dict.fromkeys(file.source for file in raw_files(lake) if file.fetched))
