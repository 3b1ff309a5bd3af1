"""`token-exchange tenants export` and `tenants import`"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path

import click

from token_exchange_tools.cli.output import show, show_result
from token_exchange_tools.cli.stack_options import on_a_stack
from token_exchange_tools.operations.stack.batches import Progress
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.tenants.backup import (
    Merged,
    export_tenants,
    import_tenants,
    read_backup,
)


@click.command()
@click.argument("file", type=Path)
@click.option("--table", metavar="NAME", help="Read this table, such as a restored copy.")
@on_a_stack
def export(deployment: Deployment, file: Path, table: str | None, as_json: bool) -> None:
    """Write all tenants, widgets, sealed credentials and decisions to a file."""
    if table is not None:
        environment = {**deployment.environment, "TABLE_NAME": table}
        deployment = replace(deployment, environment=environment)
    with _progress("Items read") as progress:
        backup = export_tenants(deployment.looking(), file, progress)
    tenants, addresses = len(backup.tenants), len(backup.decisions)
    result = {"file": str(file), "tenants": tenants, "addresses": addresses}
    show_result(f"{file} has {tenants} tenants and {addresses} addresses.", result, as_json)


@click.command("import")
@click.argument("file", type=Path)
@on_a_stack
def import_(deployment: Deployment, file: Path, as_json: bool) -> None:
    """Merge an exported file into the table. What has happened since then stays."""
    backup = read_backup(file)
    with _progress("Merging", len(backup.tenants) + len(backup.decisions)) as progress:
        report = import_tenants(deployment.changing(), backup, progress)

    def ids(*results: Merged) -> list[str]:
        return sorted(id_ for id_, result in report.tenants.items() if result in results)

    changed, left, skipped = ids(Merged.CHANGED, Merged.LEFT), ids(Merged.LEFT), ids(Merged.SKIPPED)
    changed_addresses = report.addresses.count(Merged.CHANGED)
    if left:
        warning = "These count as uninstalled, so your back end may delete their data"
        show(f"{warning}: {', '.join(left)}", err=True)
    if skipped:
        show(
            "These were skipped, because the table has them at another address than the file: "
            f"{', '.join(skipped)}\nIf the file is right, 'tenants move' them and import again.",
            err=True,
        )
    if report.foreign_secrets_key:
        show(
            f"The API credentials stay sealed with the KMS key {report.foreign_secrets_key}, which "
            "is not this stack's. See 'Credentials under another key' in docs/operations.md.",
            err=True,
        )
    text = (
        f"Changed {len(changed)} of {len(report.tenants)} tenants, and {changed_addresses} of "
        f"{len(report.addresses)} addresses."
    )
    result = {
        "tenants": len(report.tenants),
        "changed_tenant_ids": changed,
        "uninstalled_tenant_ids": left,
        "skipped_tenant_ids": skipped,
        "addresses": len(report.addresses),
        "changed_addresses": changed_addresses,
        "other_secrets_key_id": report.foreign_secrets_key,
    }
    show_result(text, result, as_json)


@contextmanager
def _progress(label: str, length: int | None = None) -> Iterator[Progress]:
    """Shown on a terminal only."""
    with click.progressbar(
        count(),
        length,
        label=label,
        show_pos=True,
        file=sys.stderr,
        hidden=not (sys.stderr and sys.stderr.isatty()),
    ) as bar:
        yield lambda: bar.update(1)
