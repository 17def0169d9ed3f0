"""Updates a lake from the public services. One service's failure never stops the others."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from ttf_pipeline.errors import MissingInputError, UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.tables.power import POWER_HOURLY
from ttf_pipeline.settings import Settings
from ttf_pipeline.settings.services import Services
from ttf_pipeline.sources.changes import AddReport
from ttf_pipeline.sources.ingest import add_inputs
from ttf_pipeline.sources.power.zones import power_market
from ttf_pipeline.sources.reading.faults import NoRowsError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.sources.registry import all_sources, source_named
from ttf_pipeline.sources.services.client import Client
from ttf_pipeline.sources.source import Reply, Request, Service, Source, zip_replies
from ttf_pipeline.sources.stored import parsed_rows


@dataclass(frozen=True)
class FetchOutcome:
    source: str
    ok: bool
    message: str
    skipped: bool = False
    """The service's API key is missing. That is a failure only if the source was asked for by name."""
    service: str = ""
    """The service's name; empty for the source's main service."""
    warnings: Sequence[str] = ()

    @property
    def name(self) -> str:
        return f"{self.source} from {self.service}" if self.service else self.source

    def __str__(self) -> str:
        return "\n  Warning: ".join([f"{self.name}: {self.message}", *self.warnings])


def fetch(
    lake: Lake, sources: Sequence[str] | None = None, now: datetime | None = None, full: bool = False
) -> list[FetchOutcome]:
    """Update the named sources: by default the gas sources, and the others that the lake has files of.

    `full` asks for the whole history again.
    """
    return list(fetch_each(lake, sources, now, full))


def fetch_each(
    lake: Lake, sources: Sequence[str] | None = None, now: datetime | None = None, full: bool = False
) -> Iterator[FetchOutcome]:
    """Yield the outcomes of `fetch` one by one, as each service finishes."""
    chosen, settings = public_sources(sources), lake.settings().services
    if sources is None:
        in_lake = {file.source for file in raw_files(lake)}
        chosen = [source for source in chosen if source.always_fetched or source.name in in_lake]
    if lake.simulated:
        raise UserError(f"The lake {lake.address} holds simulated data, and real data never joins it.")
    enabled = [(source, each) for source in chosen for each in source.services if each.is_on(settings)]
    with closing(Client(settings)) as client:
        for source, service in enabled:
            ok, skipped, warnings = True, False, list[str]()
            try:
                since = _first_day_to_fetch(settings, None if full else _newest_day(lake, source, service))
                moment = (now or datetime.now(UTC)).astimezone(UTC)
                request = Request(client, settings, since, moment, warnings)
                if source.fetch_zone:
                    ok, message = _update_zones(lake, source, request, full)
                else:
                    message = _summarise([_store(lake, source, service, service.fetch(request), request)])
            except MissingInputError as error:
                ok, skipped, message = sources is None, True, f"skipped: {error}."
            except Exception as error:
                ok, message = False, f"failed: {cause_of(error)}. What was stored is unchanged."
            yield FetchOutcome(source.name, ok, message, skipped, service.name, warnings)


def public_sources(names: Sequence[str] | None = None) -> list[Source]:
    """The named sources, which must have a service; by default all that have one, TTF first."""
    public = [source for source in all_sources().values() if source.fetch]
    if names is None:
        return sorted(public, key=lambda source: source.name != "ttf")
    for name in names:
        if not source_named(name).fetch:
            raise UserError(
                f"{name} has no public service: add its files with `ttf add {name} FILE`. "
                f"These can be fetched: {', '.join(source.name for source in public)}."
            )
    return [source_named(name) for name in dict.fromkeys(names)]


@contextmanager
def reply_file(
    service: Service, replies: Sequence[Reply], request: Request, settings: Settings
) -> Iterator[InputFile]:
    """A service's replies to a request, as one temporary input file."""
    if not replies:
        raise NoRowsError("the reply", "is empty")
    reply = replies[0] if len(replies) == 1 else zip_replies("replies.zip", replies)
    with TemporaryDirectory(prefix="ttf-") as folder:
        path = Path(folder) / reply.name
        path.write_bytes(reply.content)
        name = f"{_file_prefix(service)}-{request.now:%Y%m%dT%H%M%S}Z{path.suffix}"
        yield InputFile(
            path,
            name,
            "the reply",
            default_zone=settings.timezone,
            fetched_at=request.now,
            warnings=request.warnings,
        )


def cause_of(error: Exception) -> str:
    if isinstance(error, NoRowsError):
        return "the service sent no rows"
    return (str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}").rstrip(".")


def _file_prefix(service: Service) -> str:
    return f"fetched-{service.name}" if service.name else "fetched"


def _first_day_to_fetch(settings: Services, newest: date | None) -> date:
    """`overlap_days` before the newest fetched day, but no overlap before `history_start`."""
    newest = newest or settings.history_start
    return max(newest - timedelta(days=settings.overlap_days), min(settings.history_start, newest))


def _newest_day(lake: Lake, source: Source, service: Service) -> date | None:
    prefix, files = _file_prefix(service), raw_files(lake, source.name)
    replies = (file for file in files if file.fetched and file.name.rpartition("-")[0] == prefix)
    return max((file.last_date for file in replies), default=None)


def _newest_day_of_zone(lake: Lake, source: Source, zone: str) -> date | None:
    table = POWER_HOURLY.name
    fetched = (file for file in raw_files(lake, source.name) if file.fetched and table in file.tables)
    for file in sorted(fetched, key=lambda file: file.last_date, reverse=True):
        if power_market(zone) in parsed_rows(lake, file, table)["market"]:
            return file.last_date
    return None


def _update_zones(lake: Lake, source: Source, request: Request, full: bool) -> tuple[bool, str]:
    """Fetch each bidding zone from its own newest day, and store each reply as it arrives.

    Returns whether all zones succeeded, and a message.
    """
    assert source.fetch_zone
    ok, messages = True, []
    for zone in request.services.power_zones:
        reports = list[AddReport]()
        try:
            newest = None if full else _newest_day_of_zone(lake, source, zone)
            zone_request = replace(request, since=_first_day_to_fetch(request.services, newest))
            for reply in source.fetch_zone(zone_request, zone):
                # The archive keeps the reply under the name of its zone.
                archive = zip_replies("zones.zip", [reply])
                reports.append(_store(lake, source, source.services[0], [archive], request))
            messages.append(f"{zone}: {_summarise(reports)}")
        except Exception as error:
            kept = f"Its prices up to {reports[-1].last_date} are kept" if reports else "It is unchanged"
            ok = False
            messages.append(f"{zone} failed: {cause_of(error)}. {kept}.")
    return ok, " ".join(messages)


def _store(
    lake: Lake, source: Source, service: Service, replies: Sequence[Reply], request: Request
) -> AddReport:
    with reply_file(service, replies, request, lake.settings()) as file:
        (report,) = add_inputs(lake, source, [file])
    request.warnings[:] = dict.fromkeys([*request.warnings, *report.warnings])
    return report


def _summarise(reports: Sequence[AddReport]) -> str:
    last, added = reports[-1], [report for report in reports if report.added]
    if not added:
        return f"nothing new; the service has rows up to {last.last_date}."
    new, changed = sum(r.new_rows for r in added), sum(r.changed_rows for r in added)
    settled = f", {last.settled_rows:,} settled" if last.settled_rows else ""
    provisional = ", which is provisional" if last.has_provisional_rows else ""
    return f"{counted(new, 'new row')}{settled} and {changed:,} revised, up to {last.last_date}{provisional}."
