"""Defines `token-exchange tenants history`."""

from collections.abc import Iterator
from datetime import datetime

import click

from token_exchange_tools.cli.output import format_table, iso_time, show_result
from token_exchange_tools.cli.stack_options import with_deployment
from token_exchange_tools.cli.tenant_formatting import tenant_argument
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.tenants.history import Entry, tenant_history


@click.command()
@tenant_argument("tenant")
@with_deployment
def history(deployment: Deployment, tenant: str, as_json: bool) -> None:
    """Show who allowed, blocked or otherwise changed a tenant, and when.

    This lists the changes that the CLI and the admin API have made to the tenant's id or URL,
    oldest first. Entries older than the log's retention period are no longer available. The audit
    log does not record Haiilo's install and uninstall events.
    """
    entries = tenant_history(deployment, tenant)
    table = format_table([("TIME", "BY", "COMMAND", "URL", "RESULT"), *map(_row, entries)])
    nothing = (
        f"The audit log has no entry about {tenant}. A new entry can take a minute to appear, and "
        "entries are deleted after LogRetentionDays."
    )
    show_result(table if entries else nothing, {"history": entries}, as_json)


def _row(entry: Entry) -> tuple[str, ...]:
    time = iso_time(datetime.fromisoformat(entry["timestamp"]).timestamp())
    return time, entry["by"], entry["command"], entry.get("issuer", "-"), ", ".join(_result(entry))


def _result(entry: Entry) -> Iterator[str]:
    if entry.get("in_doubt"):
        yield "MAY NOT HAVE BEEN APPLIED"
    if "old_issuer" in entry:
        yield f"moved from {entry['old_issuer']}"
    if "installed" in entry:
        yield f"{entry['tenant_id']} is {'installed' if entry['installed'] else 'not installed'}"
    if entry.get("standing", "undecided") != "undecided":
        yield entry["standing"]
    if "codes" in entry:
        yield "paired" if entry["codes"] else "not paired"
    if entry.get("code_required") is False:
        yield "code optional until first use"
    if "address_erased" in entry:
        yield f"erased {entry.get('tenant_id', 'the access rule')}"
    if "erasure" in entry:
        yield "imported an erasure"
    if "reference" in entry:
        # The quoting keeps a line break in a reference from looking like another entry.
        yield f"reference {entry['reference']!r}"
