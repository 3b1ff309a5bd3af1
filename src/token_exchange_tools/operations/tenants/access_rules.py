"""Allows, blocks, pairs and unpairs tenant URLs.

In these functions, `name` is what the operator typed: a tenant URL or a known tenant's id.
"""

import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from token_exchange.tenants.access_rules import AccessRule, AccessStatus
from token_exchange.tenants.pairing import new_code
from token_exchange.tenants.rule_changes import paired, rule_audit_fields, rule_writes
from token_exchange.tenants.waiting import Waiting
from token_exchange_tools.operations.stack.changes import Plan, apply_change
from token_exchange_tools.operations.stack.failures import AwsFailure
from token_exchange_tools.operations.stack.operator import Operator
from token_exchange_tools.operations.table.directory import Directory
from token_exchange_tools.operations.table.writes import tenant_unchanged
from token_exchange_tools.operations.tenants.lookup import find_tenant_url


def allow(operator: Operator, names: Sequence[str]) -> list[AccessRule]:
    directory = Directory(operator)
    # Validate the URLs and ids first, so that nothing is written if one of them is invalid. The
    # first name needs no check here, because `set_access_status` validates it before any write.
    for name in names[1:]:
        find_tenant_url(directory, name)
    return [set_access_status(operator, name, AccessStatus.ALLOWED, directory) for name in names]


def next_step_after_allow(operator: Operator, name: str) -> str:
    """Returns advice on what the operator should do after allowing the tenant URL.

    Call this before `allow`. The advice depends on the URL's entry in `tenants waiting`, and
    `allow` deletes that entry.
    """
    tenant_url, _ = find_tenant_url(Directory(operator), name)
    move = "token-exchange tenants move {} " + tenant_url
    with suppress(AwsFailure):
        if operator.access_rules.get(tenant_url).status is AccessStatus.BLOCKED:
            return "Its block is lifted."
        for entry in operator.waiting_list.entries():
            if entry.tenant_url != tenant_url:
                continue
            tenant = operator.tenants.get(entry.tenant_id)
            if not (tenant and tenant.belongs_to_other_url(tenant_url)):
                return "Its install was refused, so ask its administrator to install again."
            return (
                f"Its tenant id is registered at {tenant.tenant_url}. Only if that is the same "
                f"customer's old URL, run: {move.format(shlex.quote(tenant.id))}"
            )
    return (
        "A new customer can now install the plug-in. If an existing tenant has changed to this "
        f"URL, run: {move.format('OLD_URL')}"
    )


def block(operator: Operator, name: str) -> tuple[AccessRule, list[str] | None]:
    """Blocks a tenant URL. Returns its access rule and the ids of the tenants at that URL.

    If the tenants could not be looked up, the URL is still blocked, and None replaces the ids.
    """
    directory = Directory(operator)
    rule = set_access_status(operator, name, AccessStatus.BLOCKED, directory)
    try:
        return rule, [tenant.id for tenant in directory.tenants_at(rule.tenant_url)]
    except AwsFailure as failure:
        operator.warn(f"The URL is blocked, but its tenants could not be looked up. {failure}")
        return rule, None


def set_access_status(
    operator: Operator, name: str, status: AccessStatus, directory: Directory | None = None
) -> AccessRule:
    def with_status(rule: AccessRule) -> AccessRule:
        return rule.with_status(status, operator.clock())

    return _change_rule(directory or Directory(operator), name, with_status)


def list_waiting(operator: Operator) -> list[Waiting]:
    allowed = operator.settings.access_control.allowed_tenant_urls
    waiting = (
        entry for entry in operator.waiting_list.entries() if entry.tenant_url not in allowed
    )
    return sorted(waiting, key=lambda entry: entry.refused_at, reverse=True)


def pair(
    operator: Operator,
    name: str,
    *,
    replace_earlier_codes: bool = False,
    enforce_on_first_use: bool = False,
) -> tuple[AccessRule, str]:
    code = new_code()

    def with_code(rule: AccessRule) -> AccessRule:
        return paired(
            operator.access_control,
            rule,
            code,
            operator.clock(),
            replace_earlier=replace_earlier_codes,
            enforce_on_first_use=enforce_on_first_use,
        )

    return _change_rule(Directory(operator), name, with_code), code


def warn_if_no_tenant_is_at(operator: Operator, tenant_url: str) -> None:
    """Warns if no tenant has this URL, because the operator may have mistyped it."""
    with suppress(AwsFailure):
        if not Directory(operator).tenants_at(tenant_url):
            operator.warn(
                f"Warning: No tenant is known at {tenant_url}. Unless the customer has yet to "
                "install the plug-in, check the URL's spelling with 'tenants list'."
            )


def unpair(operator: Operator, name: str) -> AccessRule:
    def without_codes(rule: AccessRule) -> AccessRule:
        return rule.with_codes((), operator.clock()) if rule.codes else rule

    return _change_rule(Directory(operator), name, without_codes)


def _change_rule(
    directory: Directory, name: str, change: Callable[[AccessRule], AccessRule]
) -> AccessRule:
    operator = directory.operator

    def plan() -> Plan[AccessRule]:
        tenant_url, tenant = find_tenant_url(directory, name)
        before = operator.access_rules.get(tenant_url)
        after = change(before)
        audit_fields = rule_audit_fields(after) | {"tenant_id": tenant and tenant.id}
        if after == before:
            return Plan(after, None, audit_fields)
        writes = rule_writes(before, after, operator.clock())
        # If the operator gave a tenant id, make the write fail if that tenant has just moved to
        # another URL. `apply_change` then calls this function again, which finds the new URL.
        if tenant:
            writes.append(tenant_unchanged(tenant))
        if len(writes) == 1:
            return Plan(after, partial(operator.table.write, writes[0]), audit_fields)
        return Plan(after, partial(operator.table.transact, writes), audit_fields)

    return apply_change(operator, plan)
