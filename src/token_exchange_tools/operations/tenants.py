"""What an operator can do about a tenant."""

import secrets
from collections.abc import Iterator
from dataclasses import dataclass

from token_exchange.aws.calls import ConditionFailed
from token_exchange.haiilo.messages import EventKind, LifecycleEvent
from token_exchange.service import Service
from token_exchange.tenants.access import Access
from token_exchange.tenants.state import UNKNOWN_PLUGIN, Tenant, Widget
from token_exchange_tools.errors import ToolError
from token_exchange_tools.operations.access import carry_over


@dataclass(frozen=True)
class TenantDetails:
    tenant: Tenant
    access: Access
    widgets: list[Widget]
    held_uninstalls: list[LifecycleEvent]


def list_tenants(service: Service, after_tenant_id: str | None) -> Iterator[Tenant]:
    return service.tenants.all(after_tenant_id)


def describe_tenant(service: Service, tenant_id: str) -> TenantDetails:
    tenant = _existing(service, tenant_id)
    return TenantDetails(
        tenant,
        service.accesses.get(tenant.issuer),
        list(service.tenants.widgets(tenant)),
        list(service.turned_away.held_uninstalls(tenant_id)),
    )


def add_tenant(service: Service, tenant_id: str, issuer: str, plugin_id: str | None) -> Tenant:
    service.admission.check_issuer(issuer)
    _apply(service, EventKind.INSTALL, issuer, tenant_id, plugin_id or UNKNOWN_PLUGIN)
    return _existing(service, tenant_id)


def remove_tenant(service: Service, tenant_id: str) -> Tenant:
    tenant = _existing(service, tenant_id)
    live = {plugin_id for plugin_id, p in tenant.installations.items() if p.is_present}
    for plugin_id in sorted(live | tenant.credentials.keys()):
        _apply(service, EventKind.UNINSTALL, tenant.issuer, tenant_id, plugin_id)
    return _existing(service, tenant_id)


def move_tenant(service: Service, tenant_id: str, issuer: str) -> tuple[Tenant, int]:
    """Also applies the uninstalls that came from there, and counts them. Safe to run again."""
    service.admission.check_issuer(issuer, even_if_blocked=True)
    carry_over(service, _existing(service, tenant_id).issuer, issuer)
    try:
        service.tenants.move(tenant_id, issuer)
    except ConditionFailed:
        raise ToolError("An event changed the tenant just now. Run this again.") from None
    held = [e for e in service.turned_away.held_uninstalls(tenant_id) if e.issuer == issuer]
    for uninstall in held:
        service.lifecycle.apply(uninstall)
        service.turned_away.release(uninstall)
    return _existing(service, tenant_id), len(held)


def _apply(service: Service, kind: EventKind, issuer: str, tenant_id: str, plugin_id: str) -> None:
    # Undated, so it counts as later than every event so far.
    service.lifecycle.apply(LifecycleEvent(secrets.token_hex(), kind, issuer, tenant_id, plugin_id))


def _existing(service: Service, tenant_id: str) -> Tenant:
    tenant = service.tenants.get(tenant_id)
    if tenant is None:
        raise ToolError(f"There is no tenant {tenant_id}. See: token-exchange tenants list")
    return tenant
