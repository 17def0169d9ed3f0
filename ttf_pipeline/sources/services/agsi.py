"""GIE's AGSI+ service for gas storage."""

import os
import re

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.sources.services.client import (
    MAX_REASON_CHARACTERS,
    ServiceError,
    TransientError,
    json_object,
)
from ttf_pipeline.sources.source import Reply, Request

KEY_VARIABLE = "AGSI_API_KEY"
REGIONS = ("EU", "AT", "DE", "FR", "IT", "NL")
_PAGE_SIZE = 300
_SMALLEST_PAGE, _SPARE_PAGES = 30, 20
"""These bound the paging, should the service ignore the page size or never report a last page."""
_CALLS_PER_MINUTE = 60


def fetch_storage(request: Request) -> list[Reply]:
    key = os.environ.get(KEY_VARIABLE, "").strip()
    if not key:
        raise MissingInputError(f"it needs a key in {KEY_VARIABLE}, which is free at agsi.gie.eu")
    if not re.fullmatch("[!-~]+", key):
        raise ServiceError(f"{KEY_VARIABLE} holds spaces or other characters that no key has")
    return [reply for region in REGIONS for reply in _fetch_pages(request, region, key)]


def _fetch_pages(request: Request, region: str, key: str) -> list[Reply]:
    place = {"type": "eu"} if region == "EU" else {"country": region}
    span = {"from": request.since.isoformat(), "to": request.today.isoformat(), "size": str(_PAGE_SIZE)}
    replies = []
    for page in range(1, 2 * (request.today - request.since).days // _SMALLEST_PAGE + _SPARE_PAGES):
        body = request.client.get(
            f"{request.services.agsi_url}/api",
            {**place, **span, "page": page},
            secret_headers={"x-key": key},
            check=_last_page,
            calls_per_minute=_CALLS_PER_MINUTE,
        )
        replies.append(Reply(f"agsi-{region}-{page:03d}.json", body))
        if page >= _last_page(body):
            return replies
    raise ServiceError(f"AGSI+ offers more pages for {region} than the days that were asked for can fill")


def _last_page(body: bytes) -> int:
    """The number of a reply's last page. Raises on an error, which AGSI+ sends as HTTP 200."""
    page = json_object(body)
    if error := page.get("error"):
        message = f"{error}: {page.get('message', '')}"[:MAX_REASON_CHARACTERS]
        if "denied" in message.lower():
            raise ServiceError(f"{message}. Check {KEY_VARIABLE}")
        raise TransientError(message)
    if not isinstance(page.get("data"), list) or not str(page.get("last_page")).isdecimal():
        raise TransientError("the reply is not a page of storage data")
    return int(page["last_page"])
