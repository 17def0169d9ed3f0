"""The optional webhook, in the format that its receiver shows."""

import json
import logging
import re
from collections.abc import Callable
from typing import Any

from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.services.proxy import http_client, proxy_for

_TIMEOUT_SECONDS, _ATTEMPTS, _PAUSE_SECONDS = 10.0, 3, 0.25
_LONGEST_TEXT = 3000
"""Well within what Slack and Teams take."""
_LONGEST_IN_DISCORD, _DISCORD_NO_PREVIEWS = 2000, 4
_Event = dict[str, Any]


def notify(lake: Lake, event: str, text: str, **details: Any) -> str | None:
    """POST an event, if a webhook is set. It never fails a run: what went wrong is returned."""
    try:
        daily = lake.settings().daily
    except UserError as error:
        return str(error)
    if (url := daily.webhook_url) is None:
        return None
    import httpx
    import tenacity

    message = {"event": event, "text": f"SIMULATED: {text}" if lake.simulated else text, **details}
    body = _FORMATS[daily.webhook_format or format_of(url)](message)
    # The address is a secret, and httpx would log it.
    logging.getLogger("httpx").setLevel(logging.WARNING)
    # Only a message that cannot have arrived is sent again.
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type((httpx.ConnectError, httpx.ConnectTimeout)),
        stop=tenacity.stop_after_attempt(_ATTEMPTS),
        wait=tenacity.wait_fixed(_PAUSE_SECONDS),
        reraise=True,
    )
    content, headers = json.dumps(body, default=str), {"content-type": "application/json"}
    try:
        with http_client(proxy_for(url), _TIMEOUT_SECONDS) as client:
            reply = retrying(client.post, url, content=content, headers=headers)
    except UserError as error:
        return f"The webhook could not be reached: {error}."
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        return f"The webhook could not be reached ({type(error).__name__})."
    return None if reply.is_success else f"The webhook answered with status {reply.status_code}."


def format_of(url: str) -> str:
    found = (name for name, start in _ADDRESSES.items() if re.match(rf"(?i)https?://([\w-]+\.)*{start}", url))
    return next(found, "json")


def _for_slack(event: _Event) -> _Event:
    """Slack's links and mentions stand in angle brackets, which count even without `mrkdwn`."""
    text = _cut(event["text"], _LONGEST_TEXT).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}


def _for_teams(event: _Event) -> _Event:
    """A TextRun takes no Markdown. The event's fields stay, for a flow of the user's own that reads them."""
    lines = [
        {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]}
        for line in _cut(event["text"], _LONGEST_TEXT).splitlines()
    ]
    card = {"type": "AdaptiveCard", "version": "1.2", "body": lines}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return event | {"type": "message", "attachments": [attachment]}


def _for_discord(event: _Event) -> _Event:
    escaped = re.sub(r"(?m)[\\*_~`|<>\[\]@]|^ *[#-]", lambda m: f"{m[0][:-1]}\\{m[0][-1]}", event["text"])
    return {
        "content": _cut(escaped, _LONGEST_IN_DISCORD),
        "allowed_mentions": {"parse": []},
        "flags": _DISCORD_NO_PREVIEWS,
    }


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


_FORMATS: dict[str, Callable[[_Event], _Event]] = {
    "json": dict,
    "slack": _for_slack,
    "teams": _for_teams,
    "discord": _for_discord,
}
_ADDRESSES = {
    # Discord takes Slack's format at an address that ends in /slack.
    "slack": r"(hooks\.slack(-gov)?\.com/services/|discord(app)?\.com/api/[^?]*/slack\b)",
    "teams": r"(logic\.azure\.com|api\.powerplatform\.com|webhook\.office\.com)(:\d+)?/",
    "discord": r"discord(app)?\.com/api/",
}
