"""What an operator can do about a tenant."""

import secrets
from collections.abc import Iterator

from token_exchange.aws.calls import ConditionFailed
from token_exchange.haiilo.messages import EventKind, LifecycleEvent
from token_exchange.haiilo.verifier import check_issuer
from token_exchange.service import Service
from token_exchange.tenants.state import UNKNOWN_PLUGIN, Tenant, Widget
from token_exchange_tools.errors import ToolError


def list_tenants(service: Service, after_tenant_id: str | None) -> Iterator[Tenant]:
    return service.tenants.all(after_tenant_id)


def describe_tenant(service: Service, tenant_id: str) -> tuple[Tenant, list[Widget]]:
    tenant = _existing(service, tenant_id)
    return tenant, list(service.tenants.widgets(tenant))


def add_tenant(service: Service, tenant_id: str, issuer: str, plugin_id: str | None) -> Tenant:
    check_issuer(issuer, service.settings.allowed_issuers)
    _apply(service, EventKind.INSTALL, issuer, tenant_id, plugin_id or UNKNOWN_PLUGIN)
    return _existing(service, tenant_id)


def remove_tenant(service: Service, tenant_id: str) -> Tenant:
    tenant = _existing(service, tenant_id)
    live = {plugin_id for plugin_id, p in tenant.installations.items() if p.is_present}
    for plugin_id in sorted(live | tenant.credentials.keys()):
        _apply(service, EventKind.UNINSTALL, tenant.issuer, tenant_id, plugin_id)
    return _existing(service, tenant_id)


def move_tenant(service: Service, tenant_id: str, issuer: str) -> Tenant:
    check_issuer(issuer, service.settings.allowed_issuers)
    try:
        service.tenants.move(tenant_id, issuer)
    except ConditionFailed:
        raise ToolError("An event changed the tenant just now. Run this again.") from None
    return _existing(service, tenant_id)


def _apply(service: Service, kind: EventKind, issuer: str, tenant_id: str, plugin_id: str) -> None:
    # Undated, so it counts as later than every event so far.
    service.lifecycle.apply(LifecycleEvent(secrets.token_hex(), kind, issuer, tenant_id, plugin_id))


def _existing(service: Service, tenant_id: str) -> Tenant:
    tenant = service.tenants.get(tenant_id)
    if tenant is None:
        raise ToolError(f"There is no tenant {tenant_id}. See: token-exchange tenants list")
    return tenant
