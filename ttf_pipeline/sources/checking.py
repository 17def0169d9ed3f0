"""`ttf fetch --check`: calls each service and parses its reply, without storing anything."""

import zipfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.settings import Settings
from ttf_pipeline.settings.services import Services
from ttf_pipeline.sources.fetching import FetchOutcome, cause_of, public_sources, reply_file
from ttf_pipeline.sources.merging import day_of
from ttf_pipeline.sources.parsing import parse
from ttf_pipeline.sources.services.client import Client
from ttf_pipeline.sources.source import Reply, Request, Service, Source, zip_replies

_CHECK_DAYS = 7
_TIMEOUT_SECONDS = 8.0


def check_services(
    settings: Settings, sources: Sequence[str] | None = None, now: datetime | None = None
) -> Iterator[FetchOutcome]:
    """Run each source's own `fetch` and `read` on the last few days, with all services in parallel."""
    moment, named = now or datetime.now(UTC), sources is not None
    pairs = [(source, service) for source in public_sources(sources) for service in source.services]
    with ThreadPoolExecutor(len(pairs) or 1) as pool:
        checks = [pool.submit(_check, source, service, settings, moment, named) for source, service in pairs]
        yield from (check.result() for check in checks)


class _ReplayingClient(Client):
    """A client that calls each address once and then replays that reply, so that it meets no rate limit."""

    def __init__(self, services: Services) -> None:
        timeout = min(services.timeout_seconds, _TIMEOUT_SECONDS)
        super().__init__(services.model_copy(update={"attempts": 1, "timeout_seconds": timeout}))
        self.replies: dict[str, bytes] = {}

    def get(self, url: str, *query: Any, **options: Any) -> bytes:
        if not self.replies.get(url):
            options.pop("calls_per_minute", None)
            self.replies[url] = super().get(url, *query, **options)
        return self.replies[url]


def _drop_replayed(path: Path) -> None:
    """Remove the replayed replies from an archive, where they pose as those of another place or zone."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            first_name_of = {archive.read(name): name for name in reversed(archive.namelist())}
        replies = [Reply(name, body) for body, name in first_name_of.items()]
        path.write_bytes(zip_replies(path.name, replies).content)


def _check(source: Source, service: Service, settings: Settings, now: datetime, named: bool) -> FetchOutcome:
    if not service.is_on(settings.services):
        return FetchOutcome(source.name, True, f"off; see services.{service.switch}.", service=service.name)
    ok, skipped, warnings = True, False, list[str]()
    since = now.date() - timedelta(days=_CHECK_DAYS)
    services = settings.services.model_copy(update={"history_start": since})
    with closing(_ReplayingClient(services)) as client:
        request = Request(client, services, since, now, warnings)
        try:
            with reply_file(service, service.fetch(request), request, settings) as file:
                _drop_replayed(file.path)
                frames = parse(source, file)
            last = max(f.select(day_of(table_named(name)).max()).item() for name, f in frames.items())
            hosts = ", ".join(dict.fromkeys(str(urlsplit(url).hostname) for url in client.replies))
            message = f"ok: {hosts} answers in the expected shape, with rows up to {last}."
        except MissingInputError as error:
            ok, skipped, message = not named, True, f"skipped: {error}."
        except Exception as error:
            ok, message = False, f"failed: {cause_of(error)}."
    return FetchOutcome(source.name, ok, message, skipped, service.name, warnings)
