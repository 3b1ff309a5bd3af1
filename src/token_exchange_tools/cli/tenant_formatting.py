"""Parses the `tenants` commands' arguments, and formats tenants and access rules."""

import shlex
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import click

from token_exchange.core.text import trim
from token_exchange.haiilo.verifier import MAX_ID_BYTES, is_id
from token_exchange.tenants.access_rules import AccessRule, AccessStatus, Block
from token_exchange.tenants.admission import sign_in_obstacles
from token_exchange.tenants.pairing import PairingStatus, pairing_status
from token_exchange.tenants.rule_changes import pairing_fields
from token_exchange.tenants.state import Tenant
from token_exchange_tools.cli.output import format_table, iso_time
from token_exchange_tools.operations.stack.operator import Operator
from token_exchange_tools.operations.tenants.lookup import state_of


def tenant_argument(name: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Declares a TENANT argument, which is a known tenant's id or a tenant URL."""
    return click.argument(name, metavar="TENANT", type=trim)


def checked_id(
    _context: click.Context, _parameter: click.Parameter, text: str | None
) -> str | None:
    if text is not None and not is_id(text.strip()):
        raise click.BadParameter(f"must be printable text of at most {MAX_ID_BYTES} bytes")
    return text and text.strip()


def tenant_summary(tenant: Tenant) -> dict[str, Any]:
    return {
        "tenant_id": tenant.id,
        "tenant_url": tenant.tenant_url,
        "installed": tenant.is_installed,
    }


def tenant_details(tenant: Tenant) -> dict[str, Any]:
    return tenant_summary(tenant) | (
        {"may_have_uninstalled": True} if tenant.may_have_uninstalled else {}
    )


def doubt_about(tenant: Tenant) -> str:
    """Returns the advice for a tenant that may have uninstalled."""
    return (
        f"{tenant.tenant_url} has uninstalled a copy of the plug-in. It still counts as installed, "
        "because it was added without a pluginId. Ask the customer whether it still has the "
        f"plug-in. If it does not, run: token-exchange tenants remove {shlex.quote(tenant.id)}"
    )


def tenant_line(tenant: Tenant) -> str:
    return f"{tenant.id}  {state_of(tenant):<11}  {tenant.tenant_url}"


def rule_summary(operator: Operator, rule: AccessRule) -> dict[str, Any]:
    summary = {"tenant_url": rule.tenant_url, "standing": rule.status, "paired": bool(rule.codes)}
    return summary | pairing_fields(operator.settings.access_control, rule, operator.clock())


def describe_rule(operator: Operator, rule: AccessRule) -> str:
    return f"{_access_status(operator, rule)}, {_pairing(operator, rule)}"


def tenant_table(operator: Operator, rows: Iterable[tuple[Tenant | None, AccessRule]]) -> str:
    table = [("CAN SIGN IN", "URL", "TENANT ID", "ACCESS", "INSTALLATION", "PAIRING")]
    settings, now = operator.settings.access_control, operator.clock()
    for tenant, rule in rows:
        table.append(
            (
                "no" if sign_in_obstacles(settings, rule, tenant, now) else "yes",
                rule.tenant_url,
                tenant.id if tenant else "(no tenant)",
                _access_status(operator, rule),
                state_of(tenant) if tenant else "-",
                _pairing(operator, rule),
            )
        )
    return format_table(table)


def _access_status(operator: Operator, rule: AccessRule) -> str:
    if rule.block is Block.BY_ADMIN_API:
        return "blocked by the admin API"
    if rule.status is not AccessStatus.UNDECIDED:
        return str(rule.status)
    is_allowed = operator.settings.access_control.allows(rule)
    return "allowed by AllowedIssuers" if is_allowed else "not allowed"


def _pairing(operator: Operator, rule: AccessRule) -> str:
    match pairing_status(rule.codes, operator.clock()):
        case PairingStatus.NONE:
            return "codes expired" if rule.codes else "not paired"
        case PairingStatus.WAITING:
            is_required = operator.settings.access_control.requires_code(rule)
            return f"paired, waiting for first use ({'required' if is_required else 'optional'})"
        case PairingStatus.CONFIRMED:
            return "paired"


def since(rule: AccessRule) -> dict[str, str | None]:
    """Returns the times at which the access status and the pairing codes were set.

    A time is None if it is unknown. `paired_since` is also None if the rule has no pairing codes.
    """
    timestamps_ms = {
        "standing_since": rule.status_set_at_ms,
        "paired_since": rule.codes_set_at_ms if rule.codes else 0,
    }
    return {name: iso_time(at / 1000) if at > 0 else None for name, at in timestamps_ms.items()}


def describe_since(rule: AccessRule) -> Iterator[str]:
    status, pairing = (time or "an unknown time" for time in since(rule).values())
    if rule.status is not AccessStatus.UNDECIDED:
        yield f"{rule.status} since {status}"
    if rule.codes:
        yield f"paired with these codes since {pairing}"
