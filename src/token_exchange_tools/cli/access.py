"""The `token-exchange tenants` commands that take a tenant's address."""

from typing import Any

import click

from token_exchange.haiilo.messages import PAIRING_FIELD
from token_exchange.tenants.access import Access, Standing
from token_exchange.tenants.pairing import OVERLAP_SECONDS
from token_exchange_tools.addresses import tenant_origin
from token_exchange_tools.cli.output import as_time, show_result
from token_exchange_tools.cli.stack_options import on_a_stack
from token_exchange_tools.operations import access as operations
from token_exchange_tools.operations.deployment import Deployment

url_argument = click.argument("url", callback=lambda _context, _argument, text: tenant_origin(text))


@click.command()
@url_argument
@on_a_stack
def allow(deployment: Deployment, url: str, as_json: bool) -> None:
    """Admit a tenant, or lift its block."""
    access = operations.set_standing(deployment.service(), url, Standing.ALLOWED)
    text = f"{url} is allowed. If its install was refused, have it installed again."
    show_result(text, access_summary(access), as_json)


@click.command()
@url_argument
@on_a_stack
def block(deployment: Deployment, url: str, as_json: bool) -> None:
    """Shut a tenant out, and keep its data."""
    access = operations.set_standing(deployment.service(), url, Standing.BLOCKED)
    text = f"{url} is blocked. Backend tokens that it already has last until they expire."
    show_result(text, access_summary(access), as_json)


@click.command()
@on_a_stack
def waiting(deployment: Deployment, as_json: bool) -> None:
    """List tenants whose install was refused as not allowed."""
    rows = [
        {"tenant_url": w.issuer, "tenant_id": w.tenant_id, "refused_at": as_time(w.refused_at)}
        for w in operations.list_waiting(deployment.service())
    ]
    lines = [f"{row['refused_at']}  {row['tenant_url']}  {row['tenant_id']}" for row in rows]
    nobody = "Nobody is waiting. If an install failed, run: token-exchange refusals"
    show_result("\n".join(lines) or nobody, {"waiting": rows}, as_json)


@click.command()
@url_argument
@on_a_stack
def pair(deployment: Deployment, url: str, as_json: bool) -> None:
    """Make the code that keeps a tenant's other plug-ins out."""
    access, code = operations.pair(deployment.service(), url)
    effect = (
        f"Earlier codes end {OVERLAP_SECONDS // 60} minutes after this one's first use."
        if len(access.codes) > 1
        else "Until then, its users cannot sign in."
    )
    text = (
        f"{code}\n\nThis is shown once. The administrator of {url} pastes it into the plug-in's "
        f"{PAIRING_FIELD} field. {effect}"
    )
    show_result(text, access_summary(access) | {"pairing_code": code}, as_json)


@click.command()
@url_argument
@on_a_stack
def unpair(deployment: Deployment, url: str, as_json: bool) -> None:
    """End all of a tenant's pairing codes."""
    access = operations.unpair(deployment.service(), url)
    show_result(f"{url} has no pairing code.", access_summary(access), as_json)


def access_summary(access: Access) -> dict[str, Any]:
    return {"tenant_url": access.issuer, "standing": access.standing, "paired": bool(access.codes)}
