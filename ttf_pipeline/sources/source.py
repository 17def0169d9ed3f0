"""The declaration of a source. A module declares its own in `SOURCES`, and `registry.py` lists the modules.

A source's `read` turns one file into rows of its tables. The reader has dealt with the format, the encoding,
the header and the footer by then, and reports a bad cell with its row:

    def read(file: InputFile) -> Tables:
        sheet = Sheet.whole(file)
        price = sheet.value_column("price", "spot price")  # --column comes first
        frame = sheet.frame(date=sheet.days(), price_eur_mwh=sheet.numbers(price, at_most=10_000))
        frame = one_row_each(file, without_blanks(file, frame, "price_eur_mwh"), "date")
        file.say(f"Took '{price}' as the price.")
        return {"spot": frame.with_columns(known_at=published_at(pl.col("date"), time(14), -1))}

    SOURCES = (Source("spot", "Spot prices.", ("spot",), stale_after_days=3, read=read),)

Rows within the day come from `sheet.instants()` (UTC) or `sheet.wall_times()` (as written). Values are
checked against the table's declaration afterwards; the `row` column of `sheet.frame` lets that name the row.

`read` may be called again: a long file goes on without the few rows that `sheet.numbers`, `sheet.days`,
`sheet.refuse` or `one_row_each` refuse, and they are named. So are the columns of numbers that `read` never
asked for. `sheet.value_column` and `Unit.of` take no column whose header shows another kind of unit.

A source's `fetch` returns the service's replies as they came. They are kept in `raw/` and go through `read`
like any file, JSON included; rows whose `known_at` is still to come are left out:

    def fetch(request: Request) -> list[Reply]:
        url = f"{request.services.spot_url}/prices"
        return [Reply("spot.json", request.client.get(url, {"start": request.since.isoformat()}))]
"""

import io
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from enum import IntEnum
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.settings import Settings
from ttf_pipeline.settings.services import Services
from ttf_pipeline.sources.reading.file import InputFile

if TYPE_CHECKING:
    from ttf_pipeline.sources.services.client import Client


@dataclass(frozen=True)
class Request:
    client: "Client"
    services: Services
    since: date
    """The first day to ask for, some weeks before the newest fetched row, to catch revisions."""
    now: datetime
    warnings: list[str] = field(default_factory=list)
    """A fetch appends a warning here for whatever it leaves out without failing."""

    @property
    def today(self) -> date:
        return self.now.astimezone(ZoneInfo(MARKET_ZONE)).date()


@dataclass(frozen=True)
class Reply:
    name: str
    """A file name, with the ending of its format."""
    content: bytes


def zip_replies(name: str, replies: Sequence[Reply]) -> Reply:
    """Several replies as one archive, so that they count together or not at all."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for reply in replies:
            archive.writestr(zipfile.ZipInfo(reply.name), reply.content, zipfile.ZIP_DEFLATED)
    return Reply(name, content.getvalue())


class Standing(IntEnum):
    """A row's precedence: of two rows for one key, the higher wins. A reader may set `standing`."""

    PROVISIONAL = 1
    CLOSE = 2
    """The default."""
    CONTRACT_CLOSE = 3
    """The close of a named contract, which outranks the one that a continuous series implies."""
    SETTLEMENT = 4
    OWN = 5
    """A user's row, in a source whose `own_files_win`."""


@dataclass(frozen=True)
class Service:
    name: str
    fetch: Callable[[Request], Sequence[Reply]]
    switch: str | None = None
    """The setting in `[services]` that must be true for the service to be called."""

    def is_on(self, settings: Services) -> bool:
        return self.switch is None or bool(getattr(settings, self.switch))


@dataclass(frozen=True)
class Source:
    name: str
    description: str
    tables: tuple[str, ...]
    """The clean tables that the source fills. A file need not fill them all."""
    stale_after_days: int
    """How old the newest row may be, weekends and holidays allowed for."""
    read: Callable[[InputFile], Tables]
    fetch: Callable[[Request], Sequence[Reply]] | None = None
    """The main service. It raises `ServiceError` on a failure, and `MissingInputError` without an API key."""
    fetch_zone: Callable[[Request, str], Iterable[Reply]] | None = None
    """One bidding zone's replies. If set, `ttf fetch` uses it, and `fetch` serves only `--check`."""
    more_services: tuple[Service, ...] = ()
    """Further services, called after `fetch`. Each succeeds or fails alone."""
    always_fetched: bool = False
    """A bare `ttf fetch` includes the source, even if the lake has none of its files yet."""
    own_files_win: bool = False
    """The service only stands in for the user's own data, so a fetched row never replaces an added one."""
    revisions_move_known_at: bool = True
    """A revised row moves its `known_at` to the fetch that revised it, as suits a driver. Otherwise, as for
    prices that are forecast, the row stays as first known: see `market/revisions.py` for showing both."""
    replaces_whole_rows: bool = False
    """A later row replaces an earlier one whole. Otherwise its blanks keep the earlier values."""
    detail_tables: tuple[str, ...] = ()
    """Tables that only break down another's rows, so that `ttf add` need not report their changes."""
    join_parts: Callable[[pl.DataFrame], tuple[pl.DataFrame, list[str]]] | None = None
    """A hook before the merge: from all files' rows, oldest first, to the rows to merge and any warnings."""
    is_snapshot: bool = False
    """The rows are a current state and no time series, so the newest file replaces all earlier ones."""
    admit: Callable[[InputFile, Tables, Callable[[str], pl.DataFrame], Settings], None] | None = None
    """A hook that validates a new file's tables against the lake's clean ones, which it reads by name."""

    @property
    def services(self) -> tuple[Service, ...]:
        return (Service("", self.fetch), *self.more_services) if self.fetch else ()
