"""Implements `tenants move`: registers a tenant at a new URL."""

from functools import partial
from typing import NamedTuple

from token_exchange.tenants.access_rules import AccessRule
from token_exchange.tenants.rule_changes import rule_audit_fields
from token_exchange.tenants.state import Tenant
from token_exchange.tenants.updates import Update
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.rules import moving as rules
from token_exchange_tools.operations.stack.changes import Plan, apply_change
from token_exchange_tools.operations.stack.operator import Operator
from token_exchange_tools.operations.table.directory import Directory
from token_exchange_tools.operations.table.writes import move_update
from token_exchange_tools.operations.tenants.installations import tenant_audit_fields
from token_exchange_tools.operations.tenants.lookup import find_tenant, get_tenant


class Move(NamedTuple):
    tenant: Tenant
    old_rule: AccessRule
    applied_an_uninstall: bool


def move_tenant(operator: Operator, name: str, tenant_url: str) -> Move:
    """Moves the tenant to `tenant_url`.

    If an uninstall arrived from that URL before the move, the service refused it but saved it as a
    pending uninstall. The move applies that uninstall in the same transaction.
    """
    tenant_id = find_tenant(operator, name).id
    return apply_change(
        operator, lambda: _plan(operator, get_tenant(operator, tenant_id), tenant_url)
    )


def _plan(operator: Operator, tenant: Tenant, tenant_url: str) -> Plan[Move]:
    old, new = operator.access_rules.get(tenant.tenant_url), operator.access_rules.get(tenant_url)
    operator.access_control.check_rule(new, even_if_blocked=True)
    update, left, arrived = Update(tenant, tenant), old, new
    if tenant_url != tenant.tenant_url:
        directory = Directory(operator)
        at_old, at_new = (directory.others_at(a.tenant_url, tenant.id) for a in (old, new))
        now = operator.clock()
        if at_new and rules.would_affect_other_tenants(old, new, now):
            raise ToolError(
                f"{tenant_url} is also the URL of {', '.join(at_new)}, which would get this "
                f"tenant's {'block' if rules.brings_a_block(old, new) else 'pairing codes'} too. "
                "Nothing was changed. If that tenant is gone, run 'tenants erase' for it first."
            )
        left = rules.rule_for_old_url(old, bool(at_old), now)
        arrived = rules.rule_for_new_url(old, new, bool(at_new), now)
        update = move_update(tenant, (old, left), (new, arrived), now)
    update = operator.pending_uninstalls.applied_to(update)
    move = Move(update.after, left, update.after.installations != tenant.installations)
    audit_fields = tenant_audit_fields(update.after) | rule_audit_fields(arrived)
    if not update.other_writes:
        return Plan(move, None, audit_fields)
    audit_fields["old_issuer"] = old.tenant_url
    return Plan(move, partial(operator.tenant_writer.commit, update), audit_fields)
