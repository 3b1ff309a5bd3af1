"""Deletes all that the table has on a tenant, or on an address that has no tenant."""

import time
from dataclasses import dataclass

from token_exchange.aws.table import Item, Write
from token_exchange.service import Service
from token_exchange.tenants.access import Access, access_key
from token_exchange.tenants.outbox import unpublished_keys
from token_exchange.tenants.state import Tenant
from token_exchange.tenants.store import tenant_key
from token_exchange.tenants.updates import revision_at
from token_exchange.tenants.waiting import waiting_key
from token_exchange_tools.common.addresses import tenant_origin
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack.changes import carry_out
from token_exchange_tools.operations.tenants.names import NoSuchTenant, tenant_named, tenants_at

_MAX_PAUSE_SECONDS = 10
_MAX_WRITES_TOGETHER = 100  # DynamoDB takes no more in one transaction.


@dataclass(frozen=True)
class Erasure:
    """What will go."""

    tenant: Tenant | None
    access: Access
    neighbours: list[str]  # If the address has other tenants, its decisions stay.
    other_keys: list[Item]

    def count(self, sk_prefix: str) -> int:
        return sum(key["sk"].startswith(sk_prefix) for key in self.other_keys)


def plan_erasure(service: Service, name: str) -> Erasure:
    try:
        tenant = tenant_named(service, name)
    except NoSuchTenant:
        return _plan_for_address(service, tenant_origin(name))
    if tenant.is_live:
        raise ToolError(
            f"{tenant.id} is still installed. Have it uninstalled, or run 'tenants remove' first."
        )
    access = service.accesses.get(tenant.issuer)
    neighbours = [other.id for other in tenants_at(service, tenant.issuer) if other.id != tenant.id]
    items = (item for item in service.tenants.items_of(tenant.id) if item["sk"] != "tenant")
    keys = [tenant_key(tenant.id, item["sk"]) for item in items]
    for entry in service.waiting_list.entries(also_expired=True):
        if entry.tenant_id == tenant.id or (entry.issuer == tenant.issuer and not neighbours):
            keys.append(waiting_key(entry.issuer))
    return Erasure(tenant, access, neighbours, keys)


def _plan_for_address(service: Service, issuer: str) -> Erasure:
    access = service.accesses.get(issuer)
    keys = [waiting_key(issuer)] if service.table.get(waiting_key(issuer)) else []
    if not access.revision and not keys:
        raise ToolError(f"The table has nothing on {issuer}. See: token-exchange tenants list")
    return Erasure(None, access, [], keys)


def erase(service: Service, plan: Erasure) -> None:
    if plan.tenant:
        # After a burst of events the revision is ahead of the clock. A new install starts from
        # the clock, and back ends would ignore it until that has caught up.
        lead = plan.tenant.revision + 1 - revision_at(service.clock())
        time.sleep(min(max(lead, 0), _MAX_PAUSE_SECONDS))
    carry_out(lambda: _delete(service, plan))


def _delete(service: Service, plan: Erasure) -> None:
    tenant = service.tenants.get(plan.tenant.id) if plan.tenant else None
    access = service.accesses.get(plan.access.issuer)
    if not tenant and (plan.tenant or (plan.access.revision and not access.revision)):
        return  # An earlier attempt has done it.
    revisions = [(tenant and tenant.revision), access.revision]
    if revisions != [(plan.tenant and plan.tenant.revision), plan.access.revision]:
        raise ToolError(f"Something changed at {access.issuer} just now. Run this again.")

    keys = plan.other_keys + (_after_publishing(service, tenant) if tenant else [])
    last, guards = [], []
    if tenant:
        last.append(Write(tenant_key(tenant.id), delete=True).if_still_at(tenant.revision))
        guards.append(Write.unchanged(tenant_key(tenant.id), tenant.revision))
    if not plan.neighbours:
        last.append(Write(access_key(access.issuer), delete=True).if_still_at(access.revision))

    # The tenant goes last, so that the command still finds it if it has to be run again.
    deletes, size = [Write(key, delete=True) for key in keys], _MAX_WRITES_TOGETHER - len(last)
    while len(deletes) > size:
        service.table.write_together(deletes[:size] + guards)
        del deletes[:size]
    service.table.write_together(deletes + last)


def _after_publishing(service: Service, tenant: Tenant) -> list[Item]:
    """The keys of the tenant's events that can no longer be published, for lack of a bus."""
    outbox = service.tenant_writer.outbox
    if outbox:
        outbox.publish_pending()
    keys = unpublished_keys(service.table, tenant.id)
    if outbox and keys:
        raise ToolError(
            f"The bus has not taken all events about {tenant.id}, so your back end may not know "
            "that it has left. Nothing was erased. Run this again when the bus works."
        )
    return keys
