"""Builds the CLI's conditional writes, which fail if an item has changed since it was read."""

from collections.abc import Iterator
from dataclasses import replace

from token_exchange.aws.table import Item, Write
from token_exchange.tenants.access_rules import AccessRule, access_rule_key
from token_exchange.tenants.change_markers import change_marker_key
from token_exchange.tenants.rule_changes import rule_writes
from token_exchange.tenants.state import Tenant
from token_exchange.tenants.store import tenant_key
from token_exchange.tenants.updates import Update
from token_exchange.tenants.waiting import Waiting, waiting_key
from token_exchange_tools.operations.rules.erasing import Erasure
from token_exchange_tools.operations.table.items import child_item_key

_MAX_TRANSACTION_ITEMS = 100  # DynamoDB's limit for one transaction.


def tenant_unchanged(tenant: Tenant) -> Write:
    return Write.unchanged(tenant_key(tenant.id), tenant.revision)


def move_update(
    tenant: Tenant,
    old: tuple[AccessRule, AccessRule],
    new: tuple[AccessRule, AccessRule],
    now: float,
) -> Update:
    """Returns the update that moves a tenant to a new URL.

    `old` belongs to the old URL, and `new` to the new URL. Each is a pair: the URL's access rule
    before the move, and its access rule after the move.
    """
    leaving, arriving = rule_writes(*old, now)[0], rule_writes(*new, now)[0]
    revision = arriving.item.get("revision", new[0].revision)
    moved = replace(tenant, tenant_url=new[0].tenant_url, access_rule_revision=revision)
    return Update(tenant, moved, other_writes=(leaving, arriving))


def erasure_transactions(
    erasure: Erasure, waiting: list[Waiting], unpublished: list[Item], tombstones: list[Write]
) -> Iterator[list[Write]]:
    tenant, rule, last = erasure.tenant, erasure.rule, [*tombstones]
    keys = [waiting_key(entry.tenant_url) for entry in waiting] + unpublished
    if tenant:
        keys += [child_item_key(tenant.id, child) for child in erasure.children]
        last.append(Write(tenant_key(tenant.id), delete=True).if_revision_is(tenant.revision))
        last.append(Write(change_marker_key(tenant.id), delete=True))
    if erasure.erases_tenant_url:
        last.append(
            Write(access_rule_key(rule.tenant_url), delete=True).if_revision_is(rule.revision)
        )

    # Delete the tenant's main item last, after items such as its widgets. If the command is
    # interrupted, a second run can then still find the tenant and finish the erasure.
    deletes, size = [Write(key, delete=True) for key in keys], _MAX_TRANSACTION_ITEMS - len(last)
    while tenant and len(deletes) > size:
        yield [*deletes[:size], tenant_unchanged(tenant)]
        del deletes[:size]
    yield deletes + last
