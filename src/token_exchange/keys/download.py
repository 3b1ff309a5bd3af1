"""Downloads a key document from a whitelisted host.

The request verifies TLS, follows no redirects, and is limited in both time and response size.
"""

import socket
import ssl
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from functools import cache
from http.client import HTTPException, HTTPResponse, HTTPSConnection, IncompleteRead

from token_exchange import __version__
from token_exchange.core.deadline import finish_within, stretched
from token_exchange.core.errors import quoted
from token_exchange.keys.documents import MAX_DOCUMENT_BYTES, parse_key_document
from token_exchange.keys.key_set import KeySet
from token_exchange.keys.whitelist import TrustedUrl

DOWNLOAD_SECONDS = 3
_HEADERS = {
    "User-Agent": f"haiilo-token-exchange/{__version__}",
    "Accept": "application/json, */*",
}
# These are OpenSSL's X509_V_ERR codes for a certificate that is self-signed or from an unknown CA.
_UNKNOWN_AUTHORITY = (2, 18, 19, 20, 21)
Connect = Callable[[str, ssl.SSLContext], HTTPSConnection]


class HostDown(Exception):
    """The key host gave no usable response, so we cannot tell whether it still serves the key."""


class ConnectionDropped(HostDown):
    """The connection broke during the download. An immediate retry is likely to work."""


class UnusableDocument(HostDown):
    """The key host responded, but not with a usable key document. Retrying will not help."""


def tls_trusting(certificates: Iterable[bytes]) -> ssl.SSLContext:
    return ssl.create_default_context(cadata=b"".join(certificates))


@cache
def _system_tls() -> ssl.SSLContext:
    """Returns a TLS context that trusts the system's CAs.

    The CAs are loaded on first use, because that is slow and most Lambda instances never need them.
    """
    return ssl.create_default_context()


def direct(host: str, tls: ssl.SSLContext) -> HTTPSConnection:
    return HTTPSConnection(host, timeout=DOWNLOAD_SECONDS, context=tls)


def download_keys(url: TrustedUrl, tls: ssl.SSLContext | None, connect: Connect = direct) -> KeySet:
    """Downloads and returns the keys at `url`.

    Returns an empty set if the key host responds with 404 or 410. Any other failure raises
    HostDown.
    """
    connection = connect(url.origin.removeprefix("https://"), tls or _system_tls())
    response, body = _Get(connection, url.target).run()
    status = response.status
    if status in (404, 410):
        return KeySet()
    if 300 <= status < 400:
        target = quoted(response.getheader("Location", "").partition("?")[0])
        raise UnusableDocument(
            f"it redirects to {target} (HTTP {status}), and redirects are not followed"
        )
    if status != 200:
        is_temporary = status >= 500 or status in (408, 429)
        raise (HostDown if is_temporary else UnusableDocument)(f"it answered HTTP {status}")
    try:
        return parse_key_document(body)
    except ValueError as error:
        encoding = response.getheader("Content-Encoding", "identity")
        note = "" if encoding == "identity" else f", sent with Content-Encoding {quoted(encoding)},"
        raise UnusableDocument(f"its key document{note} {error}") from None


class _Get:
    def __init__(self, connection: HTTPSConnection, target: str) -> None:
        self._connection, self._target = connection, target
        self._seconds = connection.timeout or DOWNLOAD_SECONDS
        connection.timeout = stretched(self._seconds)
        self._socket: socket.socket | None = None

    def run(self) -> tuple[HTTPResponse, bytes]:
        try:
            return finish_within(self._seconds, self._request)
        except TimeoutError:
            self._hang_up()
            raise HostDown(f"it did not answer within {self._seconds} seconds") from None
        except (OSError, HTTPException, ValueError) as error:
            raise _explained(error) from None

    def _request(self) -> tuple[HTTPResponse, bytes]:
        with closing(self._connection) as connection:
            connection.request("GET", self._target, headers=_HEADERS)
            self._socket = connection.sock
            with connection.getresponse() as response:
                if response.status != 200:
                    return response, b""
                body = response.read(MAX_DOCUMENT_BYTES + 1)
                if response.length and len(body) <= MAX_DOCUMENT_BYTES:
                    # The body is shorter than its Content-Length. `read(size)` does not raise
                    # IncompleteRead in that case, so we do.
                    raise IncompleteRead(body)
                return response, body

    def _hang_up(self) -> None:
        # After a time-out, the worker thread may still be reading from a slow host. Shutting the
        # socket down stops that thread.
        if self._socket:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)


def _explained(error: Exception) -> HostDown:
    match error:
        case ssl.SSLCertVerificationError(verify_code=code) if code in _UNKNOWN_AUTHORITY:
            return HostDown(
                "its TLS certificate is from an unknown CA (set JKU_CA_BUNDLE to trust that CA)"
            )
        case ssl.SSLCertVerificationError(verify_message=cause):
            return HostDown(f"its TLS certificate was refused ({cause})")
        case ConnectionRefusedError():
            return HostDown("it refused the connection")
        case ConnectionError() | IncompleteRead() | ssl.SSLEOFError():
            return ConnectionDropped("it dropped the connection")
        case ssl.SSLError(reason=cause):
            return HostDown(f"the TLS handshake failed ({cause})")
        case socket.gaierror():
            return HostDown("its name was not found in DNS")
        case HTTPException():
            return HostDown("its response is not valid HTTP")
    return HostDown(f"the connection failed with {type(error).__name__}")
