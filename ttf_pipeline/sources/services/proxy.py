"""One reading of HTTPS_PROXY, HTTP_PROXY, ALL_PROXY and NO_PROXY for every call that we make.

httpx and curl each have their own: httpx knows no address ranges, and curl ignores HTTP_PROXY in capitals.
"""

from contextlib import suppress
from ipaddress import ip_address, ip_network
from typing import TYPE_CHECKING
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

from ttf_pipeline.errors import UserError

if TYPE_CHECKING:
    import httpx


def proxy_for(url: str) -> str | None:
    """The address of the proxy for a URL, or None for a direct connection."""
    parts, proxies = urlsplit(url), getproxies()
    proxy = proxies.get(parts.scheme) or proxies.get("all")
    if not proxy or proxy_bypass(parts.netloc.rpartition("@")[2]):
        return None
    for exempt in map(str.strip, proxies.get("no", "").split(",")):
        with suppress(ValueError):
            if exempt == "*" or ip_address(parts.hostname or "") in ip_network(exempt, strict=False):
                return None
    return proxy if "://" in proxy else f"http://{proxy}"


def http_client(proxy: str | None, timeout: float) -> "httpx.Client":
    import httpx

    try:
        # Given a transport, httpx reads no proxy from the environment itself.
        return httpx.Client(timeout=timeout, transport=httpx.HTTPTransport(proxy=proxy))
    except (ValueError, ImportError, httpx.InvalidURL):
        # The proxy's address may hold a password.
        raise UserError("the environment's proxy cannot be used: give it as http://host:port") from None
    except OSError as error:
        raise UserError(f"the certificates of SSL_CERT_FILE cannot be read: {error.strerror}") from None
