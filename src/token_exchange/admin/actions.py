"""Carries out an admin request, and writes each change to the audit log."""

from collections.abc import Callable, Mapping
from typing import Any, assert_never

from token_exchange.admin.change_days import change_day_write
from token_exchange.admin.request import (
    Action,
    AdminFailure,
    AdminReason,
    AdminRequest,
    read_request,
)
from token_exchange.aws.calls import retry_on_conflict
from token_exchange.core.audit import audit_line
from token_exchange.core.errors import Outage, Refusal
from token_exchange.service import Service
from token_exchange.tenants.access_rules import AccessRule, AccessStatus, Block
from token_exchange.tenants.pairing import PairingStatus, new_code, pairing_status
from token_exchange.tenants.rule_changes import (
    has_code,
    paired,
    pairing_fields,
    rule_audit_fields,
    rule_writes,
)

# Lambda does not tell a function who has invoked it, so all entries have the same author.
AUTHOR = "admin_api"


def handle_admin_request(service: Service, payload: Mapping[str, Any]) -> dict[str, Any]:
    try:
        if not service.settings.admin_api:
            raise AdminFailure(
                AdminReason.ADMIN_API_OFF,
                "The admin API is off. Deploy the stack with AdminApi=true.",
            )
        return {"ok": True} | _run(service, read_request(payload))
    except AdminFailure as failure:
        return _failure(failure.reason, failure.description)
    except Outage as outage:
        return _failure(AdminReason.STORAGE_UNAVAILABLE, outage.description)


def _failure(reason: AdminReason, description: str) -> dict[str, Any]:
    is_retryable = reason is AdminReason.STORAGE_UNAVAILABLE
    return {"ok": False, "reason": reason, "description": description, "retryable": is_retryable}


def _run(service: Service, request: AdminRequest) -> dict[str, Any]:
    extra_fields = {}
    match request.action:
        case Action.STATUS:
            rule = service.access_rules.get(request.tenant_url)
        case Action.ALLOW:
            rule = _change(service, request, lambda rule: _allowed(rule, service.clock()))
        case Action.BLOCK:
            rule = _change(service, request, lambda rule: _blocked(rule, service.clock()))
        case Action.PAIR:
            extra_fields["pairing_code"] = code = new_code()
            rule = _change(service, request, lambda rule: _paired(service, request, rule, code))
        case _:
            assert_never(request.action)
    pairing = pairing_fields(service.settings.access_control, rule, service.clock())
    return {"tenant_url": rule.tenant_url, "access": rule.status, **pairing, **extra_fields}


def _allowed(rule: AccessRule, now: float) -> AccessRule:
    if rule.block is Block.BY_OPERATOR:
        raise AdminFailure(
            AdminReason.TENANT_BLOCKED,
            f"An operator has blocked {rule.tenant_url}, and only an operator can lift that block.",
        )
    if rule.status is AccessStatus.ALLOWED:
        return rule
    return rule.with_status(AccessStatus.ALLOWED, now, by_admin_api=True)


def _blocked(rule: AccessRule, now: float) -> AccessRule:
    # If an operator has already blocked the URL, change nothing. Replacing that block with the
    # admin API's own would let the next `allow` lift it.
    if rule.status is AccessStatus.BLOCKED:
        return rule
    return rule.with_status(AccessStatus.BLOCKED, now, by_admin_api=True)


def _paired(service: Service, request: AdminRequest, rule: AccessRule, code: str) -> AccessRule:
    now = service.clock()
    try:
        with_code = paired(
            service.access_control,
            rule,
            code,
            now,
            replace_earlier=request.replace,
            enforce_on_first_use=request.enforce_on_first_use,
        )
    except Refusal:
        raise AdminFailure(
            AdminReason.ISSUER_NOT_ALLOWED,
            f"{rule.tenant_url} is not allowed. Send 'allow' before 'pair'.",
        ) from None
    is_confirmed = pairing_status(rule.codes, now) is PairingStatus.CONFIRMED
    if is_confirmed and not request.replace and not has_code(rule, code):
        raise AdminFailure(
            AdminReason.ALREADY_PAIRED,
            f"{rule.tenant_url} already signs in with a pairing code. 'replace' revokes that code, "
            "and locks the tenant's users out until the new code is pasted.",
        )
    return with_code


def _change(
    service: Service, request: AdminRequest, change: Callable[[AccessRule], AccessRule]
) -> AccessRule:
    """Applies `change` to the URL's access rule, and returns the rule as it is then stored."""
    attempted: AccessRule | None = None

    def attempt() -> AccessRule:
        nonlocal attempted
        before = service.access_rules.get(request.tenant_url)
        after = change(before)
        if after != before:
            attempted, now = after, service.clock()
            day = change_day_write(request.tenant_url, now)
            service.table.transact([*rule_writes(before, after, now), day])
        return after

    def record(rule: AccessRule, **more: object) -> None:
        fields = rule_audit_fields(rule) | {"reference": request.reference, **more}
        line = audit_line(f"admin {request.action}", AUTHOR, service.clock(), fields)
        service.request_log.write_line(line)
        service.access_control.invalidate_all()

    # A write that seemed to fail may have been applied, because DynamoDB's response can get lost.
    # So every attempted write is logged, even if the next attempt finds nothing left to do.
    try:
        rule = retry_on_conflict(attempt)
    except (AdminFailure, Outage):
        if attempted:
            record(attempted, in_doubt=True)
        raise
    if attempted:
        record(rule)
    return rule
