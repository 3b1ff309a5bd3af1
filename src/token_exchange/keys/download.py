"""One GET to a whitelisted key host: verified TLS, no redirect, no proxy, bounded in every way."""

import re
import socket
import ssl
from contextlib import closing, suppress
from functools import cache
from http.client import HTTPException, HTTPSConnection

from token_exchange import __version__
from token_exchange.core.deadline import finish_within
from token_exchange.keys.documents import MAX_DOCUMENT_BYTES, Keys, parse_key_document
from token_exchange.keys.whitelist import TrustedUrl

DOWNLOAD_SECONDS = 3
_HEADERS = {
    "User-Agent": f"haiilo-token-exchange/{__version__}",
    "Accept": "application/json, */*",
}


class HostDown(Exception):
    """The host gave no usable answer, which says nothing about the key."""


def tls_trusting(pem: str) -> ssl.SSLContext:
    # Bundles carry comments in any language, and OpenSSL takes ASCII only.
    blocks = re.findall(r"-----BEGIN CERTIFICATE-----([\sA-Za-z0-9+/=]+)-----END", pem, re.ASCII)
    if not blocks:
        raise ValueError("it holds no PEM certificate")
    certificates = (
        "\n".join(["-----BEGIN CERTIFICATE-----", *block.split(), "-----END CERTIFICATE-----\n"])
        for block in blocks
    )
    return ssl.create_default_context(cadata="".join(certificates))


@cache
def _system_tls() -> ssl.SSLContext:
    return ssl.create_default_context()  # Slow, and most instances never download.


def download_keys(url: TrustedUrl, tls: ssl.SSLContext | None) -> Keys:
    """The keys at `url`, or none if the host says that there are none."""
    status, body = _Get(url, tls or _system_tls()).run()
    if status in (404, 410):
        return ()
    if status != 200:  # A redirect too: it could lead off the whitelist.
        raise HostDown(f"it answered HTTP {status}")
    try:
        return parse_key_document(body)
    except ValueError as error:
        raise HostDown(f"its key document {error}") from None


class _Get:
    def __init__(self, url: TrustedUrl, tls: ssl.SSLContext) -> None:
        host = url.origin.removeprefix("https://")
        self._connection = HTTPSConnection(host, timeout=DOWNLOAD_SECONDS, context=tls)
        self._target = url.target
        self._socket: socket.socket | None = None

    def run(self) -> tuple[int, bytes]:
        try:
            return finish_within(DOWNLOAD_SECONDS, self._request)
        except TimeoutError:
            self._hang_up()
            raise HostDown(f"it did not answer within {DOWNLOAD_SECONDS} seconds") from None
        except ssl.SSLCertVerificationError:
            raise HostDown("its TLS certificate is not trusted; see JKU_CA_BUNDLE") from None
        except (OSError, HTTPException, ValueError) as error:
            raise HostDown(f"the connection failed with {type(error).__name__}") from None

    def _request(self) -> tuple[int, bytes]:
        with closing(self._connection) as connection:
            connection.request("GET", self._target, headers=_HEADERS)
            self._socket = connection.sock
            with connection.getresponse() as response:
                body = response.read(MAX_DOCUMENT_BYTES + 1) if response.status == 200 else b""
                return response.status, body

    def _hang_up(self) -> None:
        # Ends the thread that is still reading from a dripping host.
        if self._socket:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
