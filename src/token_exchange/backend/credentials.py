"""Reads a tenant's credentials for Haiilo's API in a plug-in's own back end."""

from collections.abc import Callable
from functools import cache
from logging import getLogger
from typing import Any

from token_exchange.core.errors import Reason
from token_exchange.haiilo.messages import ApiCredentials


# boto3 is imported inside the functions, so that a back end that only verifies tokens does not
# spend time loading it.
@cache
def _default_client(service: str) -> Any:
    import boto3

    from token_exchange.aws.calls import CLIENT_CONFIG

    return boto3.client(service, config=CLIENT_CONFIG)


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
    from token_exchange.aws.calls import TimeLimitedService
    from token_exchange.aws.table import Table
    from token_exchange.tenants.credentials import decrypt_credentials

    warn = getLogger(__package__).warning
    dynamodb = TimeLimitedService(clients("dynamodb"), Reason.STORAGE_UNAVAILABLE, warn)
    kms = TimeLimitedService(clients("kms"), Reason.STORAGE_UNAVAILABLE, warn)
    return decrypt_credentials(Table(dynamodb, table_name), kms, tenant_id, plugin_id)
