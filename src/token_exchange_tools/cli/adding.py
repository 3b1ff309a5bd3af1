"""Defines `token-exchange tenants add`."""

import click

from token_exchange_tools.cli.output import (
    DRY_RUN_NOTE,
    dry_run_option,
    progress_bar,
    show,
    show_result,
)
from token_exchange_tools.cli.stack_options import with_deployment
from token_exchange_tools.cli.tenant_formatting import checked_id, tenant_summary
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.ids import damage_in
from token_exchange_tools.common.urls import parse_tenant_url
from token_exchange_tools.operations.rules.adding import SkipReason
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.tenants.adding import add_customers, warn_of_unusual_ids
from token_exchange_tools.operations.tenants.customer_list import read_customers
from token_exchange_tools.operations.tenants.installations import add_tenant
from token_exchange_tools.operations.tenants.lookup import state_of

_BECAUSE = {
    SkipReason.OTHER_URL: "it is registered at a different URL",
    SkipReason.BLOCKED: "it is blocked",
    SkipReason.UNINSTALLED: "it has uninstalled",
    SkipReason.ERASED: "its id or its URL was erased",
}


@click.command()
@click.argument("tenant_id", required=False, callback=checked_id)
@click.argument("tenant_url", required=False)
@click.option(
    "--plugin-id",
    callback=checked_id,
    help="The installation's pluginId. Give it if you know it, so that only this installation's "
    "own uninstall event removes it.",
)
@click.option("--file", metavar="FILE", help="Allow and add each customer in this CSV file.")
@dry_run_option
@with_deployment
def add(
    deployment: Deployment,
    tenant_id: str | None,
    tenant_url: str | None,
    plugin_id: str | None,
    file: str | None,
    dry_run: bool,
    as_json: bool,
) -> None:
    """Add tenants that installed the plug-in before this service was deployed.

    To add one tenant, first allow its URL, and then give its id and its URL.

    To add many, use --file with a CSV file that has the columns tenant_id and tenant_url. A
    plugin_id column is optional. With --file, the command allows each tenant's URL for you. It
    skips blocked, uninstalled, moved and erased tenants.
    """
    if file is not None and not (tenant_id or plugin_id):
        _add_from(file, deployment, dry_run, as_json)
    elif tenant_id and tenant_url is not None and file is None and not dry_run:
        tenant_url = parse_tenant_url(tenant_url)
        for typed in filter(None, (tenant_id, plugin_id)):
            if damage := damage_in(typed):
                raise ToolError(f"{typed} is {damage}, so nothing was added. Give the real id.")
        operator = deployment.read_write()
        tenant = add_tenant(operator, tenant_id, tenant_url, plugin_id)
        warn_of_unusual_ids(operator, {tenant.id: tenant.tenant_url})
        text = f"Added {tenant.id} at {tenant.tenant_url}. It is now {state_of(tenant)}."
        show_result(text, tenant_summary(tenant), as_json)
    else:
        raise click.UsageError(
            "Give either TENANT_ID TENANT_URL [--plugin-id ID], or --file FILE [--dry-run]."
        )


def _add_from(file: str, deployment: Deployment, dry_run: bool, as_json: bool) -> None:
    listed = read_customers(file)
    operator = deployment.read_only() if dry_run else deployment.read_write()
    with progress_bar("Checking" if dry_run else "Adding", len(listed.customers)) as progress:
        rows = add_customers(operator, listed, progress)

    if lines := ", ".join(map(str, listed.ignored_lines)):
        show(f"These lines have neither an id nor a URL, and were ignored: {lines}", err=True)
    skip = "Would skip" if dry_run else "Skipped"
    for row in rows:
        if row.skip:
            show(f"{skip} {row.tenant_id} at {row.tenant_url}: {_BECAUSE[row.skip]}.", err=True)
    added = [row.tenant_id for row in rows if row.is_added]
    skipped = [row.tenant_id for row in rows if row.skip]
    allowed = sorted({row.tenant_url for row in rows if row.is_allowed})
    verb = "would be " if dry_run else ""
    text = (
        f"Tenants: {len(added)} {verb}added, {len(skipped)} {verb}skipped, "
        f"{len(rows) - len(added) - len(skipped)} already installed. "
        f"URLs: {len(allowed)} {verb}allowed."
    )
    result = {
        "added_tenant_ids": added,
        "skipped_tenant_ids": skipped,
        "allowed_addresses": allowed,
    }
    show_result(f"{text}\n{DRY_RUN_NOTE}" if dry_run else text, result, as_json)
