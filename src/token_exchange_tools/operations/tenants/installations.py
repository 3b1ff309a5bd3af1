"""Lists, shows, adds and removes tenants, and reads their API credentials."""

import secrets
from dataclasses import dataclass
from functools import partial

from token_exchange.haiilo.messages import ApiCredentials, EventKind, LifecycleEvent
from token_exchange.tenants.access_rules import AccessRule, AccessStatus
from token_exchange.tenants.credentials import decrypt_credentials
from token_exchange.tenants.state import UNKNOWN_PLUGIN, Tenant, Widget
from token_exchange.tenants.updates import Update
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.urls import parse_tenant_url
from token_exchange_tools.operations.stack.changes import Plan, apply_change
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.stack.operator import Operator
from token_exchange_tools.operations.table.directory import Directory
from token_exchange_tools.operations.tenants.lookup import (
    NoSuchTenant,
    find_tenant,
    get_tenant,
    resolve_plugin_id,
    resolve_tenant_id,
    search_for,
)


@dataclass(frozen=True)
class TenantDetails:
    tenant: Tenant | None  # This is None for a URL at which no tenant has installed yet.
    rule: AccessRule
    widgets: list[Widget]
    pending_uninstalls: list[LifecycleEvent]


@dataclass(frozen=True)
class Listing:
    tenants: list[tuple[Tenant, AccessRule]]  # Sorted by tenant id.
    unused_rules: list[AccessRule]  # The access rules of URLs that have no tenant.


def list_tenants(operator: Operator, text: str = "") -> Listing:
    """Lists the tenants, and also the access rules of URLs that have no tenant.

    Both lists include only entries whose tenant id or URL contains `text`.
    """
    directory, matches = Directory(operator), search_for(text)
    tenants, rules = directory.tenants, {rule.tenant_url: rule for rule in directory.access_rules}
    unused = (rules[url] for url in sorted(rules.keys() - {t.tenant_url for t in tenants}))
    return Listing(
        [
            (tenant, rules.get(tenant.tenant_url, AccessRule(tenant.tenant_url)))
            for tenant in tenants
            if matches(tenant.id) or matches(tenant.tenant_url)
        ],
        [rule for rule in unused if matches(rule.tenant_url) and _is_set(rule)],
    )


def _is_set(rule: AccessRule) -> bool:
    return bool(rule.codes) or rule.status is not AccessStatus.UNDECIDED


def describe_tenant(operator: Operator, name: str) -> TenantDetails:
    try:
        tenant = find_tenant(operator, name)
    except NoSuchTenant:
        rule = operator.access_rules.get(parse_tenant_url(name))
        if not (_is_set(rule) or operator.settings.access_control.allows(rule)):
            raise
        return TenantDetails(None, rule, [], [])
    return TenantDetails(
        tenant,
        operator.access_rules.get(tenant.tenant_url),
        list(operator.tenants.widgets(tenant)),
        list(operator.pending_uninstalls.of(tenant.id)),
    )


def add_tenant(operator: Operator, typed_id: str, tenant_url: str, plugin_id: str | None) -> Tenant:
    tenant_id = resolve_tenant_id(operator, typed_id)
    plugin_id = plugin_id and resolve_plugin_id(operator.tenants.get(tenant_id), plugin_id)
    install = operator_event(
        EventKind.INSTALL, Tenant(tenant_id, tenant_url), plugin_id or UNKNOWN_PLUGIN
    )

    audit_fields = {"tenant_id": tenant_id, "issuer": tenant_url, "installed": True}
    apply_change(
        operator, lambda: Plan(None, partial(operator.lifecycle.apply, install), audit_fields)
    )
    return get_tenant(operator, tenant_id)


def remove_tenant(operator: Operator, name: str) -> Tenant:
    tenant_id = find_tenant(operator, name).id

    def plan() -> Plan[Tenant]:
        tenant = get_tenant(operator, tenant_id)
        live = {plugin_id for plugin_id, p in tenant.installations.items() if p.is_present}
        plugin_ids = sorted(live | tenant.credentials.keys())
        if tenant.has_uninstalled and not plugin_ids:
            return Plan(tenant, None, tenant_audit_fields(tenant))
        update = Update(tenant, tenant)
        for plugin_id in plugin_ids or [UNKNOWN_PLUGIN]:
            uninstall = operator_event(EventKind.UNINSTALL, tenant, plugin_id)
            update = update.with_event(uninstall, operator.clock())
        commit = partial(operator.tenant_writer.commit, update)
        return Plan(update.after, commit, tenant_audit_fields(update.after))

    return apply_change(operator, plan)


def read_credentials(deployment: Deployment, name: str, plugin_id: str | None) -> ApiCredentials:
    operator = deployment.read_only()
    tenant = find_tenant(operator, name)
    plugin_id = plugin_id and resolve_plugin_id(tenant, plugin_id)
    found = decrypt_credentials(operator.table, operator.kms, tenant.id, plugin_id)
    if found is None:
        raise ToolError(
            f"{tenant.id} has no API credentials. Check that the manifest has apiAccess."
        )
    deployment.record(**tenant_audit_fields(tenant), plugin_id=plugin_id)
    return found


def operator_event(kind: EventKind, tenant: Tenant, plugin_id: str) -> LifecycleEvent:
    """Creates a lifecycle event for a change that the operator makes.

    The event has no `iat`, so the service chooses the timestamp when it applies the event. That
    timestamp is always later than those of the tenant's earlier events.
    """
    return LifecycleEvent(
        secrets.token_hex(), kind, tenant.tenant_url, tenant.id, plugin_id, by_operator=True
    )


def tenant_audit_fields(tenant: Tenant) -> dict[str, object]:
    """Returns the fields of an audit entry that show the tenant's state after a change."""
    return {"tenant_id": tenant.id, "issuer": tenant.tenant_url, "installed": tenant.is_installed}
