"""Downloads the service's JWKS.

PyJWT's own client cannot do this job: it sends loopback requests to a proxy, and keeps reading for
as long as a server keeps sending.
"""

import io
import ipaddress
import json
import urllib.request
from collections.abc import Callable
from functools import partial
from http.client import HTTPConnection, HTTPResponse
from socket import socket
from typing import Any
from urllib.error import URLError
from urllib.parse import urlsplit

import jwt

from token_exchange import __version__
from token_exchange.backend.threads import finish_in_own_thread, real_monotonic
from token_exchange.core.deadline import stretched

FETCH_SECONDS = 3
_MAX_BYTES = 1024 * 1024
# CDNs and firewalls often block urllib's default User-Agent, so we send our own.
_HEADERS = {"User-Agent": f"haiilo-token-exchange/{__version__}"}


class DownloadFailed(Exception):
    """The JWKS could not be downloaded. The message names the URL, any proxy, and the cause."""


def download_signing_keys(url: str) -> dict[str, jwt.PyJWK]:
    """Returns the signing keys at `url` by their `kid`, or raises DownloadFailed."""
    request = urllib.request.Request(url, headers=_HEADERS)  # noqa: S310 - it is an HTTP(S) URL
    key_host = request.host
    try:
        return _signing_keys_in(finish_in_own_thread(FETCH_SECONDS, partial(_get, request)))
    except Exception as error:  # noqa: BLE001 - a garbled response can raise anything
        # When urllib uses a proxy, it replaces the request's host with the proxy's host and port.
        route = "" if request.host == key_host else f" through the proxy {request.host}"
        problem = f"Could not download the keys from {url}{route}: {_cause_of(error)}."
        raise DownloadFailed(problem) from None


def _get(request: urllib.request.Request) -> bytes:
    seconds = stretched(FETCH_SECONDS)
    # This opener has no handler for redirects, because a redirect could lead to plain HTTP.
    opener = urllib.request.OpenerDirector()
    opener.add_handler(_TimeLimitedHandler(ends_at=real_monotonic() + seconds))
    opener.add_handler(urllib.request.UnknownHandler())
    if not _is_loopback(urlsplit(request.full_url).hostname or ""):
        opener.add_handler(_ProxyHandler())
    with opener.open(request, timeout=seconds) as response:
        if response.status != 200:
            raise DownloadFailed(f"the response was HTTP {response.status}")
        return bytes(response.read(_MAX_BYTES))


def _signing_keys_in(body: bytes) -> dict[str, jwt.PyJWK]:
    try:
        published = jwt.PyJWKSet(json.loads(body)["keys"]).keys
    except (ValueError, LookupError, TypeError, jwt.PyJWTError):
        published = []
    keys = {k.key_id: k for k in published if k.key_id and k.public_key_use in ("sig", None)}
    if not keys:
        raise DownloadFailed("the response is not a JWKS with a signing key")
    return keys


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"


def _cause_of(error: Exception) -> str:
    cause = error.reason if isinstance(error, URLError) else error
    if isinstance(cause, TimeoutError):
        return f"there was no complete response within {FETCH_SECONDS} seconds"
    return str(cause)[:200].strip() or type(cause).__name__


class _ProxyHandler(urllib.request.ProxyHandler):
    def proxy_open(self, req: urllib.request.Request, proxy: str, type: str) -> Any:
        try:
            return super().proxy_open(req, proxy, type)
        except ValueError:
            # Do not pass urllib's message on, because it could contain the proxy's password.
            raise DownloadFailed(f"the variable {type}_proxy is not a valid URL") from None


class _TimeLimitedHandler(urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
    """Opens connections that stop reading at `ends_at`, which ends the download's thread.

    A socket time-out alone would not do that, because it restarts with every byte received.
    """

    def __init__(self, ends_at: float) -> None:
        super().__init__()
        self._ends_at = ends_at

    def do_open(self, http_class: Callable[..., HTTPConnection], req: Any, **options: Any) -> Any:
        def connection(host: str, **settings: Any) -> HTTPConnection:
            new = http_class(host, **settings)
            new.response_class = self._response  # type: ignore[assignment]
            return new

        return super().do_open(connection, req, **options)

    def _response(self, sock: socket, *arguments: Any, **options: Any) -> HTTPResponse:
        response = HTTPResponse(sock, *arguments, **options)
        response.fp = io.BufferedReader(_TimeLimitedReader(response.fp.detach(), self._ends_at))
        return response


class _TimeLimitedReader(io.RawIOBase):
    def __init__(self, source: Any, ends_at: float) -> None:
        self._source, self._ends_at = source, ends_at

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> Any:
        if real_monotonic() > self._ends_at:
            raise TimeoutError
        return self._source.readinto(buffer)

    def close(self) -> None:
        self._source.close()
        super().close()
