"""Binds a tenant to a new address.

Codes and blocks belong to an address, and hold for every tenant there. So a move has two rules:
the tenant keeps its block and its pairing, and nothing changes for any other tenant.
"""

from dataclasses import replace
from typing import NamedTuple

from token_exchange.aws.table import Write
from token_exchange.service import Service
from token_exchange.tenants.access import Access, Standing, access_key, access_write
from token_exchange.tenants.pairing import still_valid
from token_exchange.tenants.state import Tenant
from token_exchange.tenants.updates import Update
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack.changes import carry_out
from token_exchange_tools.operations.tenants.names import tenant_named, tenant_with_id

_LONG_AGO = 1


class Move(NamedTuple):
    tenant: Tenant
    old_access: Access
    ended_an_installation: bool


def move_tenant(service: Service, name: str, issuer: str) -> Move:
    """One transaction, which also applies the uninstalls that came from the new address."""
    before = tenant_named(service, name)
    after = carry_out(lambda: _move(service, tenant_with_id(service, before.id), issuer))
    ended = after.installations != before.installations
    return Move(after, service.accesses.get(before.issuer), ended)


def _move(service: Service, tenant: Tenant, issuer: str) -> Tenant:
    old, new = service.accesses.get(tenant.issuer), service.accesses.get(issuer)
    service.admission.check_access(new, even_if_blocked=True)
    update = Update(tenant, tenant)
    if issuer != tenant.issuer:
        others = [other for other in service.tenants.all() if other.id != tenant.id]
        now = service.clock()
        leaving = _write(old, _left_behind(old, others, now), now)
        arriving = _write(new, _on_arrival(old, new, others, now), now)
        revision = arriving.item.get("revision", new.revision)
        moved = replace(tenant, issuer=issuer, access_revision=revision)
        update = Update(tenant, moved, also=(leaving, arriving))
    update = service.held.applied_to(update)
    return service.tenant_writer.commit(update) if update.also else tenant


def _left_behind(old: Access, others: list[Tenant], now: float) -> Access:
    if not old.codes or any(other.issuer == old.issuer for other in others):
        return old
    # The codes end, but stay in the list: with an empty list, the address would be open to all.
    return old.with_codes(tuple(replace(code, ends_at=_LONG_AGO) for code in old.codes), now)


def _on_arrival(old: Access, new: Access, others: list[Tenant], now: float) -> Access:
    brings_a_block = old.standing is Standing.BLOCKED and new.standing is not Standing.BLOCKED
    if neighbours := [other.id for other in others if other.issuer == new.issuer]:
        same_codes = new.codes and still_valid(old.codes, now) == still_valid(new.codes, now)
        if brings_a_block or (old.codes and not same_codes):
            raise ToolError(
                f"{new.issuer} is also the address of {', '.join(neighbours)}, which would get "
                f"this tenant's {'block' if brings_a_block else 'pairing codes'} too. Nothing was "
                "changed. If that tenant is gone, run 'tenants erase' for it first."
            )
        return new.with_codes(new.codes, now) if old.codes else new

    if brings_a_block:
        new = new.with_standing(Standing.BLOCKED, now)
    if not old.codes and not new.codes:
        return new
    own_codes = still_valid(new.codes, now)
    if old.codes:
        # A code from before the tenant's last pairing may be a copy of one that it has ended.
        own_codes = tuple(code for code in own_codes if code.made_at > old.codes_set_at)
    return new.with_codes(old.codes + own_codes, now)


def _write(before: Access, after: Access, now: float) -> Write:
    if after == before:
        return Write.unchanged(access_key(before.issuer), before.revision)
    return access_write(after, now)
