"""Defines the `token-exchange tenants` group, and its commands that have no module of their own."""

import shlex
from dataclasses import asdict

import click

from token_exchange.core.text import trim
from token_exchange.tenants.access_rules import AccessStatus
from token_exchange.tenants.state import Tenant
from token_exchange_tools.cli import access_rules, adding, backup, erasure, history
from token_exchange_tools.cli.groups import Group
from token_exchange_tools.cli.output import iso_time, show, show_json, show_result
from token_exchange_tools.cli.stack_options import with_deployment
from token_exchange_tools.cli.tenant_formatting import (
    checked_id,
    describe_rule,
    describe_since,
    doubt_about,
    rule_summary,
    since,
    tenant_argument,
    tenant_details,
    tenant_line,
    tenant_summary,
    tenant_table,
)
from token_exchange_tools.common.urls import parse_tenant_url
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.tenants.installations import (
    describe_tenant,
    list_tenants,
    read_credentials,
    remove_tenant,
)
from token_exchange_tools.operations.tenants.lookup import resolve_tenant_id, state_of
from token_exchange_tools.operations.tenants.moving import move_tenant


@click.group(cls=Group)
def tenants() -> None:
    """List tenants, and control which of them can sign in.

    TENANT is a known tenant's id, or a tenant URL as you would copy it from the browser.
    """


for command in (
    *(access_rules.allow, access_rules.block, access_rules.waiting),
    *(access_rules.pair, access_rules.unpair),
    *(adding.add, backup.export, backup.import_, erasure.erase, history.history),
):
    tenants.add_command(command)


@tenants.command("list")
@click.argument("text", default="", type=trim)
@click.option(
    "--limit",
    type=click.IntRange(0),
    default=100,
    show_default=True,
    help="The number of tenants on a page. Use 0 for all.",
)
@click.option("--after", metavar="TENANT_ID", help="Show the page that follows this tenant.")
@with_deployment
def list_(deployment: Deployment, text: str, limit: int, after: str | None, as_json: bool) -> None:
    """List tenants, and show whether each tenant's users can sign in.

    With TEXT, only tenants whose URL or id contains TEXT are listed. The search ignores letter
    case. URLs that have an access rule but no tenant are listed at the end.
    """
    operator = deployment.read_only()
    listing = list_tenants(operator, text)
    start = resolve_tenant_id(operator, after) if after else ""
    rest = [(tenant, rule) for tenant, rule in listing.tenants if tenant.id > start]
    page = rest[: limit or None]
    last = page[-1][0].id if len(page) < len(rest) else None
    unused_rules = [] if last else listing.unused_rules
    if as_json:
        rows = [tenant_details(tenant) | rule_summary(operator, rule) for tenant, rule in page]
        addresses = [rule_summary(operator, rule) for rule in unused_rules]
        show_json({"tenants": rows, "addresses": addresses, "after": last})
        return
    if page or unused_rules:
        show(tenant_table(operator, [*page, *((None, rule) for rule in unused_rules)]))
    else:
        show(f"No tenant's URL or id contains {text}." if text else "No tenants.", err=True)
    for tenant, _ in page:
        if tenant.may_have_uninstalled:
            show(doubt_about(tenant), err=True)
    if last:
        show(f"There are more. To see the next page, add: --after {shlex.quote(last)}", err=True)


@tenants.command("show")
@tenant_argument("tenant_id")
@with_deployment
def show_(deployment: Deployment, tenant_id: str, as_json: bool) -> None:
    """Show a tenant's access status, pairing, installations and widgets.

    This also works for a URL that is allowed or blocked, but has no tenant yet.
    """
    operator = deployment.read_only()
    found = describe_tenant(operator, tenant_id)
    tenant, widgets = found.tenant or Tenant("", found.rule.tenant_url), found.widgets
    pending_uninstalls = [
        {"tenant_url": e.tenant_url, "plugin_id": e.plugin_id} for e in found.pending_uninstalls
    ]
    installations = [
        {
            "plugin_id": plugin_id,
            "installed": presence.is_present,
            "since": iso_time(presence.latest_ms / 1000),
            "has_credentials": plugin_id in tenant.credentials,
        }
        for plugin_id, presence in tenant.installations.items()
    ]
    lines = [
        tenant_line(tenant) if found.tenant else f"(no tenant)  {tenant.tenant_url}",
        f"  access  {describe_rule(operator, found.rule)}",
        *(f"          {line}" for line in describe_since(found.rule)),
        *(
            f"  pending an uninstall from {each['tenant_url']}. A move to that URL applies it."
            for each in pending_uninstalls
        ),
        *(
            f"  plug-in {i['plugin_id']}  {_state(i['installed'])} since {i['since']}"
            for i in installations
        ),
        *(f"  widget  {widget.instance_id}" for widget in widgets),
        *([doubt_about(tenant)] if tenant.may_have_uninstalled else []),
    ]
    details = {
        "tenant_id": tenant.id or None,
        "installations": installations,
        "widgets": [asdict(widget) for widget in widgets],
    }
    access = (
        rule_summary(operator, found.rule)
        | since(found.rule)
        | {"held_uninstalls": pending_uninstalls}
    )
    show_result("\n".join(lines), tenant_details(tenant) | details | access, as_json)


@tenants.command()
@tenant_argument("tenant_id")
@with_deployment
def remove(deployment: Deployment, tenant_id: str, as_json: bool) -> None:
    """Mark a tenant as uninstalled, and delete its API credentials.

    This publishes an uninstall event to EventBridge, which can cause your back end to delete the
    tenant's data. The tenant can install the plug-in again, unless you block it.
    """
    tenant = remove_tenant(deployment.read_write(), tenant_id)
    text = f"{tenant.id} at {tenant.tenant_url} is now uninstalled."
    show_result(text, tenant_summary(tenant), as_json)


@tenants.command()
@tenant_argument("tenant_id")
@click.argument("new_url")
@with_deployment
def move(deployment: Deployment, tenant_id: str, new_url: str, as_json: bool) -> None:
    """Move a tenant and its pairing codes to a new URL. A blocked tenant stays blocked.

    Make sure that the old and the new URL belong to the same customer. Whoever controls the new URL
    takes over the tenant's installations and API credentials.
    """
    operator = deployment.read_write()
    tenant, old, applied_an_uninstall = move_tenant(operator, tenant_id, parse_tenant_url(new_url))
    if applied_an_uninstall:
        show(f"A pending uninstall from {tenant.tenant_url} has now been applied.", err=True)
    text = f"{tenant.id} is already at {tenant.tenant_url}."
    if old.tenant_url != tenant.tenant_url:
        text = f"Moved {tenant.id} from {old.tenant_url} to {tenant.tenant_url}."
        advice = "If no other tenant uses it, you can block it with 'tenants block'."
        if old.status is AccessStatus.BLOCKED:
            advice = f"{tenant.tenant_url} is now blocked too. 'tenants allow' lifts a block."
        old_rule = describe_rule(operator, old)
        show(f"The old URL, {old.tenant_url}, is still {old_rule}. {advice}", err=True)
    result = tenant_summary(tenant) | {"old_address": rule_summary(operator, old)}
    show_result(f"{text} It is {state_of(tenant)}.", result, as_json)


@tenants.command()
@tenant_argument("tenant_id")
@click.option(
    "--plugin-id",
    callback=checked_id,
    help="The installation's pluginId. Without it, the newest credentials are printed.",
)
@with_deployment
def credentials(
    deployment: Deployment, tenant_id: str, plugin_id: str | None, as_json: bool
) -> None:
    """Print a tenant's secret credentials for Haiilo's API, as JSON."""
    show_json(asdict(read_credentials(deployment, tenant_id, plugin_id)))


def _state(installed: object) -> str:
    return "installed" if installed else "uninstalled"
