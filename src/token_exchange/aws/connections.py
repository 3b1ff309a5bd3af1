"""Creates the Lambda function's boto3 clients, with two changes to botocore's connection pool.

All connections share one TLS context, because loading the CA certificates for each connection takes
longer than an AWS call. Idle connections are closed before use, because they may have died while
the Lambda instance was frozen.
"""

import logging
import os
import socket
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import boto3
import botocore.session
from botocore.httpsession import URLLib3Session, create_urllib3_context, get_cert_path
from botocore.utils import get_environ_proxies

from token_exchange.aws.calls import Clients, client_config
from token_exchange.core.deadline import in_background

# Idle connections can die silently, so a pool that was unused for this long closes all of them.
# Keep the value below 60. Otherwise the scheduled call, which runs once a minute on a single
# connection, would keep resetting the idle time, and the other connections would never be closed.
MAX_IDLE_SECONDS = 50


def function_clients(clock: Callable[[], float] = time.time) -> Clients:
    """Returns a function that gives the cached boto3 client for a service name."""
    # At the DEBUG level, these libraries would log whole KMS responses, including signatures and
    # data keys.
    for library in ("boto3", "botocore", "urllib3"):
        logging.getLogger(library).setLevel(logging.WARNING)
    core = botocore.session.Session()
    bundle = core.get_config_variable("ca_bundle") or os.environ.get("REQUESTS_CA_BUNDLE")
    tls = _SharedTls(bundle or get_cert_path(True))
    session = boto3.Session(botocore_session=core)

    @cache
    def client(service: str) -> Any:
        new_client = session.client(service, config=client_config())
        pool = _Pool(tls, get_environ_proxies(new_client.meta.endpoint_url), clock)
        new_client.meta.events.register_last("before-send", pool.send)
        return new_client

    return client


class _SharedTls:
    """A TLS context that loads its CA certificates in a background thread during the cold start."""

    def __init__(self, bundle: str) -> None:
        self.context = create_urllib3_context()
        self.loaded = in_background(lambda: self.context.load_verify_locations(bundle))


class _Pool(URLLib3Session):  # type: ignore[misc]
    """A connection pool that uses the shared TLS context and drops idle connections."""

    def __init__(
        self, tls: _SharedTls, proxies: dict[str, str], clock: Callable[[], float]
    ) -> None:
        self._tls = tls
        self._clock = clock
        self._last_used = clock()
        config = client_config()
        super().__init__(
            proxies=proxies,
            timeout=(config.connect_timeout, config.read_timeout),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],  # As in botocore.
        )

    def send(self, request: Any, **_: Any) -> Any:
        self._tls.loaded.result()
        if self._clock() - self._last_used > MAX_IDLE_SECONDS:
            self.close()
        self._last_used = self._clock()
        try:
            return super().send(request)
        except Exception:
            # The pool's other connections may be dead too. botocore retries only once, so close
            # them all to make sure that the retry gets a new connection.
            self.close()
            raise

    # botocore has no public way to pass in a TLS context, so we override two of its private
    # methods.

    def _get_ssl_context(self) -> Any:
        return self._tls.context

    def _setup_ssl_cert(self, conn: Any, url: str, verify: object) -> None:
        # botocore's version of this method also sets the path of the CA file, which makes every new
        # connection load that file. We skip that step, because the shared TLS context already holds
        # the CA certificates.
        conn.cert_reqs = "CERT_REQUIRED"
