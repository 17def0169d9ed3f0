"""The optional webhook."""

import json
import logging
from typing import Any

from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake

_TIMEOUT_SECONDS, _CONNECT_RETRIES = 10.0, 2


def notify(lake: Lake, event: str, text: str, **details: Any) -> str | None:
    """POST an event, if a webhook is set. It never fails a run: what went wrong is returned."""
    try:
        url = lake.settings().daily.webhook_url
    except UserError as error:
        return str(error)
    if url is None:
        return None
    import httpx

    # Chat services show `text`.
    body = {"event": event, "text": f"SIMULATED: {text}" if lake.simulated else text, **details}
    # The address is a secret, and httpx would log it.
    logging.getLogger("httpx").setLevel(logging.WARNING)
    try:
        with httpx.Client(
            timeout=_TIMEOUT_SECONDS, transport=httpx.HTTPTransport(retries=_CONNECT_RETRIES)
        ) as client:
            reply = client.post(
                url, content=json.dumps(body, default=str), headers={"content-type": "application/json"}
            )
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return f"The webhook could not be reached ({type(error).__name__})."
    return None if reply.is_success else f"The webhook answered with status {reply.status_code}."
