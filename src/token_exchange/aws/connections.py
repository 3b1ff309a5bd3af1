"""The function's connections to AWS. botocore still builds, signs, sends and retries each call.

Left alone, it loads its CAs anew for every connection, which takes longer than the call. And it
cannot tell that a connection died in silence while the instance was frozen.
"""

import logging
import os
import socket
import ssl
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache
from typing import Any

import boto3
import botocore.session
from botocore.exceptions import ConnectionClosedError, ReadTimeoutError, SSLError
from botocore.httpsession import URLLib3Session, create_urllib3_context, get_cert_path
from botocore.utils import get_environ_proxies

from token_exchange.aws.calls import CLIENT_CONFIG, Clients
from token_exchange.core.deadline import in_background

# A connection that has been idle gets only a short time to answer, before a new one is tried.
DOUBTED_AFTER_SECONDS = 0.5
LEAST_PATIENCE_SECONDS, MOST_PATIENCE_SECONDS = 0.3, 0.75
# Over the schedule's minute, and well under the 350 s after which AWS's NAT forgets a connection.
GIVEN_UP_AFTER_SECONDS = 150

_NO_DELAY = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]  # As botocore sets it.


def function_clients(clock: Callable[[], float] = time.time) -> Clients:
    # At DEBUG these print whole replies from KMS: signatures and data keys.
    for library in ("boto3", "botocore", "urllib3"):
        logging.getLogger(library).setLevel(logging.WARNING)
    core = botocore.session.Session()
    bundle = core.get_config_variable("ca_bundle") or os.environ.get("REQUESTS_CA_BUNDLE")
    tls = in_background(lambda: _trusting(bundle or get_cert_path(True)))
    session = boto3.Session(botocore_session=core)

    @cache
    def client(service: str) -> Any:
        made = session.client(service, config=CLIENT_CONFIG)
        connections = _Connections(tls, get_environ_proxies(made.meta.endpoint_url), clock)
        made.meta.events.register_last("before-send", connections.send)
        return made

    return client


def _trusting(bundle: str) -> ssl.SSLContext:
    tls: ssl.SSLContext = create_urllib3_context()
    tls.load_verify_locations(bundle)
    return tls


class _Connection(URLLib3Session):  # type: ignore[misc]
    """For one call at a time. Should botocore rename these hooks, it loads its CAs itself."""

    def __init__(self, tls: ssl.SSLContext, proxies: dict[str, str]) -> None:
        self._tls = tls
        self.last_used = 0.0
        timeout = (CLIENT_CONFIG.connect_timeout, CLIENT_CONFIG.read_timeout)
        super().__init__(proxies=proxies, timeout=timeout, socket_options=_NO_DELAY)

    def _get_ssl_context(self) -> ssl.SSLContext:
        return self._tls

    def _setup_ssl_cert(self, conn: Any, url: str, verify: object) -> None:
        super()._setup_ssl_cert(conn, url, verify)
        conn.ca_certs = None  # They are in the context already.


class _Connections:
    def __init__(
        self, tls: Future[ssl.SSLContext], proxies: dict[str, str], clock: Callable[[], float]
    ) -> None:
        self._tls = tls
        self._proxies = proxies
        self._clock = clock
        self._idle: list[_Connection] = []
        self._lock = threading.Lock()
        self._quickest_answer = MOST_PATIENCE_SECONDS

    def send(self, request: Any, **_: Any) -> Any:
        """Sending twice is safe: the SDK's own retries do it too."""
        if connection := self._take_idle():
            is_doubted = self._clock() > connection.last_used + DOUBTED_AFTER_SECONDS
            try:
                return self._send_on(connection, request, self._patience() if is_doubted else None)
            except (ConnectionClosedError, SSLError, ReadTimeoutError) as error:
                self._close_unused_since(self._clock())  # What ended this one has ended them too.
                if isinstance(error, ReadTimeoutError) and not is_doubted:
                    raise
        return self._send_on(_Connection(self._tls.result(), self._proxies), request, None)

    def _patience(self) -> float:
        return min(max(3 * self._quickest_answer, LEAST_PATIENCE_SECONDS), MOST_PATIENCE_SECONDS)

    def _send_on(self, connection: _Connection, request: Any, patience: float | None) -> Any:
        request.context["read_timeout"], started = patience, time.monotonic()
        response = connection.send(request)
        self._quickest_answer = min(self._quickest_answer, time.monotonic() - started)
        connection.last_used = self._clock()
        with self._lock:
            self._idle.append(connection)
        return response

    def _take_idle(self) -> _Connection | None:
        self._close_unused_since(self._clock() - GIVEN_UP_AFTER_SECONDS)
        with self._lock:
            return self._idle.pop() if self._idle else None

    def _close_unused_since(self, moment: float) -> None:
        with self._lock:
            while self._idle and self._idle[0].last_used <= moment:
                self._idle.pop(0).close()
