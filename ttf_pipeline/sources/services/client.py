"""HTTP with time-outs, bounded retries, rate limits and a secret that never shows."""

import json
import logging
import re
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote, urlsplit

from ttf_pipeline.errors import UserError
from ttf_pipeline.settings.services import Services
from ttf_pipeline.sources.reading.limits import LARGEST_WHOLE_FILE, in_megabytes
from ttf_pipeline.sources.services.proxy import http_client, proxy_for

if TYPE_CHECKING:
    import httpx

_USER_AGENT = "Mozilla/5.0 (compatible; ttf_pipeline)"
_REDACTED = b"[hidden]"
MAX_REASON_CHARACTERS = 200
"""How much of a service's own error message is shown."""
_REASON_SEARCH_BYTES = 10_000
_LOGGED_WAIT_SECONDS = 10
_RATE_WINDOW_SECONDS = 61
"""A minute, and a second's margin for the service's clock."""
_TRANSIENT_STATUSES = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_Query = Mapping[str, str | int | float]


class _Response(NamedTuple):
    status: int
    body: bytes
    retry_after: str


class ServiceError(UserError):
    """A service gave no usable reply."""


class TransientError(ServiceError):
    """A failure that is worth a retry. `wait` is the pause that the service asked for."""

    def __init__(self, message: str, wait: float | None = None) -> None:
        super().__init__(message)
        self.wait = wait


class Client:
    def __init__(self, services: Services, sleep: Callable[[float], None] = time.sleep) -> None:
        self._services, self._sleep = services, sleep
        self._http_by_proxy: dict[str | None, httpx.Client] = {}
        self._call_times: dict[str, list[float]] = defaultdict(list)
        self._secrets: set[str] = set()

    def close(self) -> None:
        for http in self._http_by_proxy.values():
            http.close()

    def get(
        self,
        url: str,
        params: _Query | None = None,
        *,
        secret_headers: Mapping[str, str] | None = None,
        check: Callable[[bytes], object] | None = None,
        empty_statuses: Collection[int] = (),
        calls_per_minute: int | None = None,
        as_browser: bool = False,
    ) -> bytes:
        """The body of a good reply, or `ServiceError`.

        Time-outs, broken connections, 408, 429 and 5xx are retried, after the wait that the service names.
        `check` sees each HTTP 200 body, and raises `ServiceError`, or `TransientError` for another attempt.
        A status in `empty_statuses` gives an empty body. `calls_per_minute` paces the calls to this address.
        `as_browser` connects as Chrome does, for a service that refuses other clients by their TLS handshake.
        """
        import tenacity

        self._secrets.update((secret_headers or {}).values())

        def attempt() -> bytes:
            self._throttle(url, calls_per_minute)
            request = self._request_as_browser if as_browser else self._request
            status, body, retry_after = request(url, params or {}, secret_headers or {})
            if status in empty_statuses:
                return b""
            if status != HTTPStatus.OK:
                raise self._status_error(status, body, retry_after)
            if check:
                check(body)
            return body

        def backoff(state: tenacity.RetryCallState) -> float:
            asked = getattr(state.outcome and state.outcome.exception(), "wait", None)
            return float(max(asked or 0, self._services.backoff_seconds * 2 ** (state.attempt_number - 1)))

        retrying = tenacity.Retrying(
            sleep=lambda seconds: self._wait(url, seconds),
            stop=tenacity.stop_after_attempt(self._services.attempts),
            wait=backoff,
            retry=tenacity.retry_if_exception_type(TransientError),
            reraise=True,
        )
        try:
            return retrying(attempt)
        except ServiceError as error:
            attempts = self._services.attempts if isinstance(error, TransientError) else 1
            tried = f" (tried {attempts} times)" if attempts > 1 else ""
            message = self._redact(f"{urlsplit(url).hostname}: {error}{tried}".encode()).decode()
            raise ServiceError(message) from None

    def _request(self, url: str, params: _Query, headers: Mapping[str, str]) -> _Response:
        import httpx

        if (proxy := proxy_for(url)) not in self._http_by_proxy:
            self._http_by_proxy[proxy] = http_client(proxy, self._services.timeout_seconds)
        http, headers = self._http_by_proxy[proxy], {"User-Agent": _USER_AGENT, **headers}
        deadline, body = time.monotonic() + self._services.timeout_seconds, bytearray()
        try:
            # Redirects are not followed: one could carry a key to another host.
            with http.stream("GET", url, params=params or None, headers=headers) as response:
                for chunk in response.iter_bytes():
                    body += chunk
                    if len(body) > LARGEST_WHOLE_FILE:
                        raise _too_large_error()
                    if time.monotonic() > deadline:
                        raise self._timeout_error()
        except httpx.TimeoutException:
            raise self._timeout_error() from None
        except httpx.InvalidURL as error:
            raise ServiceError(f"not a valid address: {error}") from None
        except httpx.HTTPError as error:
            raise TransientError(f"the connection failed: {error}") from None
        return _Response(
            response.status_code, self._redact(bytes(body)), response.headers.get("Retry-After", "")
        )

    def _request_as_browser(self, url: str, params: _Query, headers: Mapping[str, str]) -> _Response:
        from curl_cffi import CurlOpt, curl, requests

        body = bytearray()

        def receive(chunk: bytes) -> int:
            body.extend(chunk)
            return len(chunk) if len(body) <= LARGEST_WHOLE_FILE else curl.CURL_WRITEFUNC_ERROR

        try:
            response = requests.get(
                url,
                params=dict(params),
                headers=dict(headers),
                impersonate="chrome",
                timeout=self._services.timeout_seconds,
                allow_redirects=False,
                content_callback=receive,
                curl_options={CurlOpt.PROXY: proxy_for(url) or "", CurlOpt.NOPROXY: ""},
            )
        except requests.exceptions.Timeout:
            raise self._timeout_error() from None
        except curl.CurlError as error:
            failed = TransientError(f"the connection failed: {str(error).partition(' See http')[0]}")
            raise (_too_large_error() if len(body) > LARGEST_WHOLE_FILE else failed) from None
        return _Response(
            response.status_code, self._redact(bytes(body)), response.headers.get("Retry-After") or ""
        )

    def _timeout_error(self) -> ServiceError:
        return TransientError(f"no whole reply within {self._services.timeout_seconds:g} seconds")

    def _wait(self, url: str, seconds: float) -> None:
        if seconds >= _LOGGED_WAIT_SECONDS:
            logging.getLogger(__name__).warning("Waiting %.0f s for %s.", seconds, urlsplit(url).hostname)
        self._sleep(seconds)

    def _status_error(self, status: int, body: bytes, retry_after: str) -> ServiceError:
        reason = _error_reason(body)
        message = f"HTTP {status}: {reason}" if reason else f"HTTP {status}"
        if status not in _TRANSIENT_STATUSES and status < HTTPStatus.INTERNAL_SERVER_ERROR:
            return ServiceError(message)
        wait = _requested_wait(retry_after, reason)
        if wait is not None and wait > self._services.longest_wait_seconds:
            return ServiceError(f"{message}; it asks for a wait of {wait:.0f} seconds")
        return TransientError(message, wait)

    def _throttle(self, url: str, calls_per_minute: int | None) -> None:
        calls = self._call_times[url]
        if calls_per_minute and len(calls) >= calls_per_minute:
            self._wait(url, max(0.0, calls[-calls_per_minute] + _RATE_WINDOW_SECONDS - time.monotonic()))
        calls.append(time.monotonic())

    def _redact(self, content: bytes) -> bytes:
        for secret in self._secrets:
            escaped = json.dumps(secret)[1:-1]
            for form in (secret, escaped, escaped.replace("/", "\\/"), quote(secret, safe="")):
                content = content.replace(form.encode(), _REDACTED)
        return content


def json_object(body: bytes) -> dict[str, Any]:
    """A body's JSON object. Anything else, such as a proxy's page or a cut reply, is a `TransientError`."""
    with suppress(ValueError, RecursionError):
        if isinstance(document := json.loads(body), dict):
            return document
    raise TransientError(f"the reply is not the expected JSON: {_error_reason(body) or 'it is empty'}")


def _too_large_error() -> ServiceError:
    return ServiceError(f"the reply is past the limit of {in_megabytes(LARGEST_WHOLE_FILE)}")


def _error_reason(body: bytes) -> str:
    text = body[:_REASON_SEARCH_BYTES].decode(errors="replace")
    stated = re.search(r'"(?:reason|message|description)"\s*:\s*"([^"]+)"', text)
    return " ".join((stated[1] if stated else re.sub(r"<[^>]*>", " ", text)).split())[:MAX_REASON_CHARACTERS]


def _requested_wait(retry_after: str, reason: str) -> float | None:
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", retry_after.strip()):
        return float(retry_after)
    if stated := re.search(r"(?:in|after|wait) ([0-9]+|one) (second|minute|hour)", reason):
        return float(stated[1].replace("one", "1")) * {"second": 1, "minute": 60, "hour": 3600}[stated[2]]
    with suppress(ValueError, TypeError):
        return (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds()
    return None
