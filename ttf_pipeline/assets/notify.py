"""Posting events to the optional webhook, as plain JSON or in the format of Slack, Teams or Discord."""

import html
import json
import logging
import re
from collections.abc import Callable
from typing import Any

from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.services.proxy import http_client, proxy_for

_TIMEOUT_SECONDS, _ATTEMPTS, _PAUSE_SECONDS = 10.0, 3, 0.25
_MAX_CHARACTERS = 3000
"""A length well within the limits of Slack and Teams."""
_DISCORD_MAX_CHARACTERS, _DISCORD_SUPPRESS_EMBEDS = 2000, 4
_Event = dict[str, Any]


def notify(lake: Lake, event: str, text: str, **details: Any) -> str | None:
    """POST an event to the webhook, if one is set. A failure is returned as a sentence, and never raised."""
    try:
        daily = lake.settings().daily
    except UserError as error:
        return str(error)
    if (url := daily.webhook_url) is None:
        return None
    import httpx
    import tenacity

    message = {"event": event, "text": f"SIMULATED: {text}" if lake.simulated else text, **details}
    body = _PAYLOADS[daily.webhook_format or detect_format(url)](message)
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


def detect_format(url: str) -> str:
    """The payload format that a webhook's address calls for."""
    for name, pattern in _URL_PATTERNS.items():
        if re.match(rf"(?i)https?://([\w-]+\.)*{pattern}", url):
            return name
    return "json"


def _slack_payload(event: _Event) -> _Event:
    """Slack's payload. Angle brackets are escaped, as they make links and mentions even without `mrkdwn`."""
    text = html.escape(_truncate(event["text"], _MAX_CHARACTERS), quote=False)
    return {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}


def _teams_payload(event: _Event) -> _Event:
    """An Adaptive Card of TextRuns, which take no Markdown, beside the event's fields for users' flows."""
    lines = [
        {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]}
        for line in _truncate(event["text"], _MAX_CHARACTERS).splitlines()
    ]
    card = {"type": "AdaptiveCard", "version": "1.2", "body": lines}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return event | {"type": "message", "attachments": [attachment]}


def _discord_payload(event: _Event) -> _Event:
    # A backslash goes before each character that is markup, and before a line's leading # or -.
    escaped = re.sub(r"(?m)[\\*_~`|<>\[\]@]|^ *[#-]", lambda m: f"{m[0][:-1]}\\{m[0][-1]}", event["text"])
    return {
        "content": _truncate(escaped, _DISCORD_MAX_CHARACTERS),
        "allowed_mentions": {"parse": []},
        "flags": _DISCORD_SUPPRESS_EMBEDS,
    }


def _truncate(text: str, max_length: int) -> str:
    return text if len(text) <= max_length else f"{text[: max_length - 1]}…"


_PAYLOADS: dict[str, Callable[[_Event], _Event]] = {
    "json": dict,
    "slack": _slack_payload,
    "teams": _teams_payload,
    "discord": _discord_payload,
}
_URL_PATTERNS = {
    # Discord takes Slack's format at an address that ends in /slack.
    "slack": r"(hooks\.slack(-gov)?\.com/services/|discord(app)?\.com/api/[^?]*/slack\b)",
    "teams": r"(logic\.azure\.com|api\.powerplatform\.com|webhook\.office\.com)(:\d+)?/",
    "discord": r"discord(app)?\.com/api/",
}
