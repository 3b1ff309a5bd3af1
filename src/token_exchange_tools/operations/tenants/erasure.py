"""Implements `tenants erase`: deletes a tenant, or the access rule of a URL that has no tenant."""

import time

from token_exchange.aws.table import Item, Write
from token_exchange.tenants.outbox import unpublished_keys
from token_exchange.tenants.state import Tenant
from token_exchange.tenants.updates import revision_at
from token_exchange.tenants.waiting import Waiting
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.urls import parse_tenant_url
from token_exchange_tools.operations.rules.erasing import Erasure
from token_exchange_tools.operations.stack.changes import Plan, apply_change
from token_exchange_tools.operations.stack.operator import Operator
from token_exchange_tools.operations.table.directory import Directory
from token_exchange_tools.operations.table.items import child_items_of
from token_exchange_tools.operations.table.tombstones import (
    erased_at,
    tenant_tombstone,
    tombstone_write,
    url_tombstone,
)
from token_exchange_tools.operations.table.writes import erasure_transactions
from token_exchange_tools.operations.tenants.lookup import NoSuchTenant, find_tenant

_MAX_PAUSE_SECONDS = 10


def plan_erasure(operator: Operator, name: str) -> Erasure:
    try:
        tenant = find_tenant(operator, name)
    except NoSuchTenant:
        plan = Erasure(None, [], operator.access_rules.get(parse_tenant_url(name)), [])
        if not plan.rule.revision and not _waiting(operator, plan):
            raise ToolError(
                f"The table has nothing on {plan.rule.tenant_url}. See: token-exchange tenants list"
            ) from None
        return plan
    rule = operator.access_rules.get(tenant.tenant_url)
    other_tenant_ids = Directory(operator).others_at(tenant.tenant_url, tenant.id)
    plan = Erasure(tenant, child_items_of(operator, tenant.id), rule, other_tenant_ids)
    if not plan.is_allowed:
        raise ToolError(
            f"{tenant.id} is still installed. Have it uninstalled, or run 'tenants remove' first."
        )
    return plan


def erase(operator: Operator, plan: Erasure) -> None:
    if plan.tenant:
        # Back ends ignore events with a lower revision than they have seen. A reinstalled tenant's
        # revision starts at the current time in seconds, so wait until the time has passed the
        # erased tenant's last revision.
        lead = plan.tenant.revision + 1 - revision_at(operator.clock())
        time.sleep(min(max(lead, 0), _MAX_PAUSE_SECONDS))
    apply_change(operator, lambda: _deletion(operator, plan))


def _deletion(operator: Operator, plan: Erasure) -> Plan[None]:
    tenant = operator.tenants.get(plan.tenant.id) if plan.tenant else None
    rule = operator.access_rules.get(plan.rule.tenant_url)
    audit_fields = {
        "tenant_id": plan.tenant and plan.tenant.id,
        "issuer": rule.tenant_url,
        "address_erased": plan.erases_tenant_url,
    }
    if not tenant and (plan.tenant or (plan.rule.revision and not rule.revision)):
        # Everything that we planned to erase is already gone. This happens on a retry, if our first
        # attempt timed out but DynamoDB applied it anyway.
        return Plan(None, None, audit_fields)
    revisions = [(tenant and tenant.revision), rule.revision]
    other_tenant_ids = Directory(operator).others_at(rule.tenant_url, tenant.id if tenant else None)
    planned = [(plan.tenant and plan.tenant.revision), plan.rule.revision]
    # The table may have changed while the operator was being asked to confirm the plan.
    if revisions != planned or other_tenant_ids != plan.other_tenant_ids:
        raise ToolError(
            f"{rule.tenant_url} has just changed, so nothing was erased. Run this again."
        )

    unpublished = _publish_queued_events(operator, tenant) if tenant else []
    waiting, tombstones = _waiting(operator, plan), _tombstone_writes(operator, plan)

    def write() -> None:
        for writes in erasure_transactions(plan, waiting, unpublished, tombstones):
            operator.table.transact(writes)

    return Plan(None, write, audit_fields)


def _tombstone_writes(operator: Operator, plan: Erasure) -> list[Write]:
    """Returns the writes that record the erasure, so that a later import cannot undo it."""
    tombstones = [tenant_tombstone(plan.tenant.id)] if plan.tenant else []
    if plan.erases_tenant_url:
        tombstones.append(url_tombstone(plan.rule.tenant_url))
    return [
        tombstone_write(
            tombstone, plan.timestamp_ms(erased_at(operator.table, tombstone), operator.clock())
        )
        for tombstone in tombstones
    ]


def _waiting(operator: Operator, plan: Erasure) -> list[Waiting]:
    return list(filter(plan.covers, operator.waiting_list.entries(also_expired=True)))


def _publish_queued_events(operator: Operator, tenant: Tenant) -> list[Item]:
    """Publishes the events that are queued in the table, before the tenant is erased.

    Raises ToolError if EventBridge does not accept all of this tenant's events. If the stack has no
    event bus, returns the table keys of those events, so that the caller can delete them.
    """
    outbox = operator.tenant_writer.outbox
    if outbox:
        outbox.publish_pending()
    keys = unpublished_keys(operator.table, tenant.id)
    if outbox and keys:
        raise ToolError(
            f"EventBridge has not accepted all events about {tenant.id}, so your back end may not "
            "know of the uninstall. Nothing was erased. Run this again when the bus works."
        )
    return keys
