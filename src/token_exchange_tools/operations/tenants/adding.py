"""Implements `tenants add --file`: allows each customer's URL, and adds the tenant."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from token_exchange.haiilo.messages import EventKind
from token_exchange.tenants.access_rules import AccessStatus
from token_exchange.tenants.rule_changes import rule_audit_fields, rule_writes
from token_exchange.tenants.state import NEVER, UNKNOWN_PLUGIN, Tenant
from token_exchange.tenants.updates import Update
from token_exchange_tools.common.ids import is_uuid
from token_exchange_tools.operations.rules.adding import SkipReason, needs_an_allow, reason_to_skip
from token_exchange_tools.operations.stack.batches import Progress, apply_each
from token_exchange_tools.operations.stack.changes import Plan
from token_exchange_tools.operations.stack.failures import AwsFailure
from token_exchange_tools.operations.stack.operator import Operator
from token_exchange_tools.operations.table.directory import Directory
from token_exchange_tools.operations.table.tombstones import (
    erased_at,
    not_erased_after,
    tenant_tombstone,
    url_tombstone,
)
from token_exchange_tools.operations.table.writes import tenant_unchanged
from token_exchange_tools.operations.tenants.customer_list import Customer, CustomerList
from token_exchange_tools.operations.tenants.installations import (
    operator_event,
    tenant_audit_fields,
)
from token_exchange_tools.operations.tenants.lookup import resolve_plugin_id, resolve_tenant_id


@dataclass(frozen=True)
class Row:
    """The result for one customer in the CSV file."""

    tenant_id: str
    tenant_url: str
    skip: SkipReason | None = None
    is_added: bool = False
    is_allowed: bool = False  # True only if this row changed the URL's status to allowed.


def add_customers(operator: Operator, listed: CustomerList, progress: Progress) -> list[Row]:
    rows = apply_each(operator, partial(_plan, operator), listed.customers, progress)
    added = {row.tenant_id: row.tenant_url for row in rows.values() if row.is_added}
    warn_of_unusual_ids(operator, added)
    return sorted(rows.values(), key=lambda row: row.tenant_id)


def warn_of_unusual_ids(operator: Operator, added: Mapping[str, str]) -> None:
    """Warns if an added tenant's id may be wrong. `added` maps each tenant id to its tenant URL."""
    if not_uuids := sorted(tenant_id for tenant_id in added if not is_uuid(tenant_id)):
        operator.warn(
            "Warning: Haiilo's tenant ids are UUIDs, but these ids are not. If an id is wrong, the "
            f"customer's users are still refused: {', '.join(not_uuids)}"
        )
    try:
        stored = {t.id: t.tenant_url for t in Directory(operator).tenants} if added else {}
    except AwsFailure as failure:
        operator.warn(f"Could not check whether other tenants have the same URLs. {failure}")
        stored = {}
    ids_at: dict[str, list[str]] = {tenant_url: [] for tenant_url in sorted(added.values())}
    for tenant_id, tenant_url in sorted({**stored, **added}.items()):
        ids_at.get(tenant_url, []).append(tenant_id)
    for tenant_url, ids in ids_at.items():
        if len(ids) > 1:
            operator.warn(
                f"Warning: {tenant_url} has more than one tenant id: {', '.join(ids)}. A Haiilo "
                "site normally has one id, so check them."
            )


def _plan(operator: Operator, customer: Customer) -> Plan[Row]:
    """Plans the changes for one customer in the CSV file.

    One transaction allows the URL and adds the tenant. With two separate writes, the URL would stay
    allowed even if the tenant could not be added.
    """
    tenant_id, tenant_url = resolve_tenant_id(operator, customer.typed_id), customer.tenant_url
    stored, rule = operator.tenants.get(tenant_id), operator.access_rules.get(tenant_url)
    id_was_erased = erased_at(operator.table, tenant_tombstone(tenant_id)) != NEVER
    url_erased_at = erased_at(operator.table, url_tombstone(tenant_url))
    url_was_erased = url_erased_at != NEVER
    row = Row(tenant_id, tenant_url, reason_to_skip(stored, rule, id_was_erased, url_was_erased))
    if row.skip:
        return Plan(row)

    now, allowed = operator.clock(), rule
    if needs_an_allow(rule, url_was_erased):
        row, allowed = replace(row, is_allowed=True), rule.with_status(AccessStatus.ALLOWED, now)
    writes = rule_writes(rule, allowed, now)
    writes.append(not_erased_after(url_tombstone(tenant_url), url_erased_at))
    if stored and stored.is_installed:
        write = partial(operator.table.transact, [*writes, tenant_unchanged(stored)])
        audit_fields = tenant_audit_fields(stored) | rule_audit_fields(allowed)
        return Plan(row, write if row.is_allowed else None, audit_fields)

    update = Update(stored, stored or Tenant(tenant_id, tenant_url), other_writes=tuple(writes))
    plugin_ids = {resolve_plugin_id(stored, typed) for typed in customer.plugin_ids}
    for plugin_id in sorted(plugin_ids) or [UNKNOWN_PLUGIN]:
        update = update.with_event(operator_event(EventKind.INSTALL, update.after, plugin_id), now)
    audit_fields = tenant_audit_fields(update.after) | rule_audit_fields(allowed)
    return Plan(
        replace(row, is_added=True), partial(operator.tenant_writer.commit, update), audit_fields
    )
