"""`token-exchange tenants export` and `tenants import`"""

from dataclasses import replace
from pathlib import Path

import click

from token_exchange_tools.cli.output import (
    DRY_RUN_NOTE,
    dry_run_option,
    progress_bar,
    show,
    show_result,
)
from token_exchange_tools.cli.stack_options import on_a_stack
from token_exchange_tools.common.files import STREAM
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.tenants.backup import export_tenants, read_backup
from token_exchange_tools.operations.tenants.importing import (
    ImportReport,
    Merged,
    import_tenants,
    named_with,
)

_WARNINGS = {
    Merged.LEFT: "These count as uninstalled, so your back end may delete their data: {}",
    Merged.ELSEWHERE: "These were skipped, because the table has them at another address than the "
    "file: {}\nIf the file is right, 'tenants move' them and import again.",
    Merged.ERASED: "These were skipped, because they were erased after the file's facts: {}",
    Merged.UNSURE_STANDING: "It cannot be told whether the block or the allow is the later. To be "
    "safe, these are blocked: {}\nIf that is wrong, 'tenants allow' them.",
    Merged.UNSURE_CODES: "It cannot be told which pairing is the later. To be safe, these keep the "
    "table's codes, or get the file's if it has none: {}\nIf in doubt, 'tenants pair --replace'.",
}


@click.command()
@click.argument("file")
@click.option("--table", metavar="NAME", help="Read this table, such as a restored copy.")
@on_a_stack
def export(deployment: Deployment, file: str, table: str | None, as_json: bool) -> None:
    """Write all tenants, widgets, sealed credentials and decisions to a file.

    With - as FILE they go to standard output, and the summary to standard error.
    """
    if table is not None:
        environment = {**deployment.environment, "TABLE_NAME": table}
        deployment = replace(deployment, environment=environment)
    with progress_bar("Items read") as progress:
        backup = export_tenants(deployment.looking(), file, progress)
    tenants, addresses = len(backup.tenants), len(backup.decisions)
    name = "The export" if file == STREAM else file
    result = {"file": str(Path(file)), "tenants": tenants, "addresses": addresses}
    text = f"{name} has {tenants} tenants and {addresses} addresses."
    show_result(text, result, as_json, err=file == STREAM)


@click.command("import")
@click.argument("file")
@dry_run_option
@on_a_stack
def import_(deployment: Deployment, file: str, dry_run: bool, as_json: bool) -> None:
    """Merge an exported file into the table. What has happened since then stays.

    With - as FILE it reads standard input.
    """
    backup = read_backup(file)
    operator = deployment.looking() if dry_run else deployment.changing()
    length = len(backup.tenants) + len(backup.decisions) + len(backup.erasures)
    with progress_bar("Merging", length) as progress:
        report = import_tenants(operator, backup, progress)

    _warn_of(report)
    tenants, addresses = report.tenants, report.addresses
    changed, changed_addresses = (named_with(Merged.CHANGED, each) for each in (tenants, addresses))
    skipped = named_with(Merged.ELSEWHERE, tenants) + named_with(Merged.ERASED, tenants)
    text = (
        f"{'Would change' if dry_run else 'Changed'} {len(changed)} of {len(tenants)} tenants, "
        f"and {len(changed_addresses)} of {len(addresses)} addresses."
    )
    result = {
        "tenants": len(tenants),
        "changed_tenant_ids": changed,
        "uninstalled_tenant_ids": named_with(Merged.LEFT, tenants),
        "skipped_tenant_ids": sorted(skipped),
        "addresses": len(addresses),
        "changed_addresses": len(changed_addresses),
        "skipped_addresses": named_with(Merged.ERASED, addresses),
        "other_secrets_key_id": report.foreign_secrets_key,
    }
    show_result(f"{text}\n{DRY_RUN_NOTE}" if dry_run else text, result, as_json)


def _warn_of(report: ImportReport) -> None:
    for result, warning in _WARNINGS.items():
        if names := named_with(result, report.tenants) + named_with(result, report.addresses):
            show(warning.format(", ".join(names)), err=True)
    if report.still_to_erase:
        names = report.still_to_erase
        show(f"The file knows these as erased. Erase them here too: {', '.join(names)}", err=True)
    if report.foreign_secrets_key:
        show(
            f"The API credentials stay sealed with the KMS key {report.foreign_secrets_key}, which "
            "is not this stack's. See 'Credentials under another key' in docs/operations.md.",
            err=True,
        )
