"""Reads a tenant's credentials for Haiilo's API in a plug-in's own back end."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from logging import getLogger
from typing import Any

from token_exchange.backend.threads import finish_in_own_thread
from token_exchange.core.errors import Reason
from token_exchange.haiilo.messages import ApiCredentials

# boto3 imports `concurrent.futures.thread`, and that import fails after the main thread has ended.
# Import it now, in case a worker thread that outlives the main thread is the first to need boto3.
with suppress(RuntimeError):
    import concurrent.futures.thread  # noqa: F401


# boto3 is imported inside the functions, so that a back end that only verifies tokens does not need
# it.
def _default_client(service: str) -> Any:
    # Each process gets its own clients, so that a forked child never uses its parent's connections.
    return _cached_client(service, os.getpid())


@cache
def _cached_client(service: str, process_id: int) -> Any:
    import boto3

    from token_exchange.aws.calls import client_config

    # `boto3.client` would set up the process's default session, and is not thread-safe while it
    # does so. So use the default session if it already exists, and a new session otherwise.
    session = boto3.DEFAULT_SESSION or boto3.Session()
    return session.client(service, config=client_config())


@dataclass(frozen=True)
class _BorrowedClient:
    """Makes time-limited AWS calls with a client that the back end may also use.

    We cannot use TimeLimitedService here. It registers botocore event handlers on the client, which
    would then also affect the back end's own calls.
    """

    client: Any

    def call(self, operation: str, **parameters: Any) -> dict[str, Any]:
        from token_exchange.aws.calls import CALL_SECONDS, failures_as_outages

        # botocore reads a garbled response as an empty result, which would look like a missing
        # item. A real response is never empty if we also ask for the consumed capacity.
        if operation == "get_item":
            parameters["ReturnConsumedCapacity"] = "TOTAL"
        send = partial(getattr(self.client, operation), **parameters)
        warn = getLogger(__package__).warning
        with failures_as_outages(self.client, operation, Reason.STORAGE_UNAVAILABLE, warn):
            response = dict(finish_in_own_thread(CALL_SECONDS, send))
            if response.keys() == {"ResponseMetadata"}:
                raise GarbledResponse
            return response


class GarbledResponse(Exception):
    """AWS responded with HTTP 200, but without a result. The Outage quotes this class's name."""


def read_api_credentials(
    table_name: str,
    tenant_id: str,
    plugin_id: str | None = None,
    *,
    clients: Callable[[str], Any] = _default_client,
) -> ApiCredentials | None:
    """Returns a tenant's credentials for Haiilo's API, as delivered by the `access_token` event.

    Returns None if that event has not arrived, or if the tenant has uninstalled the plug-in. Raises
    Outage if AWS fails or denies access. Take `tenant_id` from a verified backend token, so that
    one customer cannot ask for another's credentials.
    """
    from token_exchange.aws.table import Table
    from token_exchange.tenants.credentials import decrypt_credentials

    table = Table(_BorrowedClient(clients("dynamodb")), table_name)
    return decrypt_credentials(table, _BorrowedClient(clients("kms")), tenant_id, plugin_id)
