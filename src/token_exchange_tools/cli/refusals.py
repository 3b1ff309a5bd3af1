"""Defines `token-exchange refusals`."""

from collections.abc import Iterable
from dataclasses import asdict
from datetime import datetime
from typing import Any

import click

from token_exchange.core.environment import SettingError
from token_exchange.core.text import trim
from token_exchange_tools.cli.output import iso_time, show, show_json
from token_exchange_tools.cli.stack_options import with_deployment
from token_exchange_tools.operations.diagnosis.refusals import (
    DEFAULT_HOURS,
    Entry,
    RefusalGroup,
    about_tenant,
    group_refusals,
    recent_requests,
    requests_with_id,
    top_refusals,
)
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.stack.operator import Operator
from token_exchange_tools.operations.tenants.lookup import as_tenant_url

_MAX_GROUPS_SHOWN = 20


@click.command()
@click.option(
    "--hours",
    type=click.IntRange(1, 24 * 731),
    help=f"How far back to search. The default is {DEFAULT_HOURS} hours, or the whole log with "
    "--request-id.",
)
@click.option("--request-id", metavar="ID", help="Show only the request with this id.")
@click.option(
    "--tenant",
    metavar="TENANT",
    type=trim,
    help="Show only the refusals for this tenant id or URL.",
)
@with_deployment
def refusals(
    deployment: Deployment,
    hours: int | None,
    request_id: str | None,
    tenant: str | None,
    as_json: bool,
) -> None:
    """Show which requests were refused, why, and what to do next."""
    entries: Iterable[Entry]
    if request_id is None:
        entries = recent_requests(deployment, hours)
        nothing = f"No request was refused in the last {hours or DEFAULT_HOURS} hours."
    else:
        entries = requests_with_id(deployment, request_id, hours)
        nothing = "The log has no request with this id. A new entry can take a minute to appear."
        if entries:
            nothing = f"This request was not refused. Its outcome was: {entries[0]['outcome']}."
    if tenant is not None:
        entries = about_tenant(entries, as_tenant_url(tenant) or tenant)
        nothing = (
            f"No refusal names {tenant}. The log names a tenant only if its token was validly "
            "signed, so also try without --tenant, or with more --hours."
        )

    operator = _operator_or_none(deployment)
    if as_json:
        show_json({"refusals": list(map(_as_json, group_refusals(entries, operator)))})
    else:
        groups, total = top_refusals(entries, operator, _MAX_GROUPS_SHOWN)
        texts = list(map(_describe, groups))
        if total > len(groups):
            texts.append(f"There are {total - len(groups)} more groups. Use --json to see all.")
        show("\n\n".join(texts) or f"{nothing} For more help, see docs/troubleshooting.md.")
    if failure := deployment.aws.retries.failure_of("dynamodb"):
        deployment.warn(f"The table could not be read, so the advice may be outdated. {failure}")


def _operator_or_none(deployment: Deployment) -> Operator | None:
    try:
        return deployment.read_only()
    except SettingError:
        # The stack's settings are invalid, but the refusals can still be read from the log.
        return None


def _as_json(group: RefusalGroup) -> dict[str, Any]:
    # `issuer` repeats `tenant_url`, and `last_seen_at` repeats `last_seen` in ISO format. Keep all
    # four fields, because users' scripts may read any of them.
    return asdict(group) | {"issuer": group.tenant_url, "last_seen_at": _last_seen_at(group)}


def _last_seen_at(group: RefusalGroup) -> str:
    return iso_time(datetime.fromisoformat(group.last_seen).timestamp())


def _describe(group: RefusalGroup) -> str:
    rows = {
        "tenant": " ".join(filter(None, (group.tenant_url, group.tenant_id))),
        "cause": group.description,
        "claims": ", ".join(group.claim_names),
        "next": group.next_step,
        "last": f"{_last_seen_at(group)}, request {group.request_ids[-1]}",
    }
    title = f"{group.count} x {group.reason}  {group.route or ''}".rstrip()
    return "\n".join([title, *(f"  {name:<8}{text}" for name, text in rows.items() if text)])
