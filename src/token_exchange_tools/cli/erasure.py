"""Defines `token-exchange tenants erase`."""

import sys

import click

from token_exchange.tenants.access_rules import AccessStatus
from token_exchange_tools.cli.output import show, show_result
from token_exchange_tools.cli.stack_options import with_deployment
from token_exchange_tools.cli.tenant_formatting import rule_summary, tenant_argument
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.rules.erasing import Erasure
from token_exchange_tools.operations.rules.records import ItemKind
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.tenants import erasure as operations


@click.command()
@tenant_argument("tenant")
@click.option("--yes", is_flag=True, help="Do not ask for confirmation.")
@with_deployment
def erase(deployment: Deployment, tenant: str, yes: bool, as_json: bool) -> None:
    """Permanently delete what the service stores about a tenant that has uninstalled.

    If TENANT is a URL that has no tenant, the command deletes the record that you allowed, blocked
    or paired that URL. It shows what it will delete, and asks you to confirm.
    """
    operator = deployment.read_write()
    plan = operations.plan_erasure(operator, tenant)
    show(_describe(plan), err=True)
    if not (yes or _is_confirmed()):
        raise ToolError("Nothing was erased. Answer yes, or give --yes.")
    operations.erase(operator, plan)
    result = rule_summary(operator, plan.rule) | {
        "tenant_id": plan.tenant and plan.tenant.id,
        "widgets": plan.count(ItemKind.WIDGET),
        "address_erased": plan.erases_tenant_url,
    }
    text = "Erased. Copies remain in logs and backups for a time: see docs/guides/backup.md."
    show_result(text, result, as_json)


def _is_confirmed() -> bool:
    try:
        return sys.stdin is not None and click.confirm("Erase this permanently?", err=True)
    except click.Abort:  # Standard input has ended, or the user pressed Ctrl-C.
        return False


def _describe(plan: Erasure) -> str:
    rule, lines = plan.rule, ["This deletes:"]
    if plan.tenant:
        lines += [
            f"  the tenant {plan.tenant.id}. Another tenant can then use this id.",
            f"  its past installations ({len(plan.tenant.installations)}), "
            f"widgets ({plan.count(ItemKind.WIDGET)}) "
            f"and sets of API credentials ({plan.count(ItemKind.CREDENTIALS)}).",
        ]
    if not plan.erases_tenant_url:
        others = ", ".join(plan.other_tenant_ids)
        lines.append(f"The access rule of {rule.tenant_url} stays, because it applies to {others}.")
        return "\n".join(lines)
    lines.append(
        f"  the access rule of {rule.tenant_url}. "
        "The URL is then allowed only if it matches AllowedIssuers."
    )
    if rule.status is AccessStatus.BLOCKED:
        lines.append("  its block.")
    if rule.codes:
        lines.append("  its pairing codes.")
    return "\n".join(lines)
