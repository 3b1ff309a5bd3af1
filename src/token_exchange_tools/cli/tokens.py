"""Commands that have the running stack's simulated Haiilo sign."""

import json
import secrets
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from token_exchange_tools.cli.local import AN_HOUR, pairs, playground_option
from token_exchange_tools.cli.output import json_option, show_result
from token_exchange_tools.errors import ToolError
from token_exchange_tools.local.events import write_events
from token_exchange_tools.playground.orders import FLAWS, KINDS, TokenOrder
from token_exchange_tools.simulator.haiilo import EXAMPLE_TENANTS, TENANT_ID, TENANT_URL
from token_exchange_tools.web import LOOPBACK, fetch


@click.command()
@click.argument("kind", type=click.Choice(KINDS))
@click.option("--tenant-url", help=f"[default: {TENANT_URL}]")
@click.option("--tenant-id")
@click.option("--user-id", default=TokenOrder.user_id)
@click.option("--claim", "claims", multiple=True, callback=pairs, help="Like cfg.size=3")
@click.option("--flaw", type=click.Choice(FLAWS), default="none", help="Make a bad token.")
@playground_option
@json_option
def token(
    playground_port: int,
    as_json: bool,
    claims: dict[str, str],
    tenant_url: str | None,
    tenant_id: str | None,
    **fields: Any,
) -> None:
    """Print a token from the running stack's simulated Haiilo."""
    values = {name: _json_or_text(value) for name, value in claims.items()}
    # Either half of an example tenant brings the other.
    urls = {id_: url for url, id_ in EXAMPLE_TENANTS.items()}
    url = urls.get(tenant_id or "", TENANT_URL) if tenant_url is None else tenant_url
    id_ = EXAMPLE_TENANTS.get(url, TENANT_ID) if tenant_id is None else tenant_id
    order = TokenOrder(tenant_url=url, tenant_id=id_, claims=values, **fields)
    signed = _ask(playground_port, "token", asdict(order))
    show_result(signed["token"], signed, as_json)


@click.command()
@click.option("--folder", type=Path, default="events", show_default=True)
@playground_option
@json_option
def events(folder: Path, playground_port: int, as_json: bool) -> None:
    """Sign the sample events anew, for the running stack."""
    service_url = _ask(playground_port, "setup")["service_url"]
    # An installation of their own, so that the uninstall event locks no other event out.
    own_installation = {"pluginId": f"sample-{secrets.token_hex(4)}"}

    def token_of(kind: str) -> str:
        if kind == "backend":
            reply = fetch(f"{service_url}/auth/init", {"token": token_of("init")})
            if reply.status != 200:
                raise ToolError(f"The exchange was refused: {reply.body.decode()}")
            return str(reply.json()["access_token"])
        order = TokenOrder(kind, seconds=AN_HOUR, claims={} if kind == "init" else own_installation)
        return str(_ask(playground_port, "token", asdict(order))["token"])

    paths = [str(path) for path in write_events(folder, token_of)]
    text = f"Signed {len(paths)} events. Try: sam local invoke -e {paths[0]}"
    show_result(text, {"events": paths}, as_json)


def _ask(playground_port: int, route: str, body: object = None) -> dict[str, Any]:
    try:
        reply = fetch(f"http://{LOOPBACK}:{playground_port}/api/{route}", body)
    except ToolError:
        reply = None
    if reply is None or reply.status != 200:
        raise ToolError(
            f"No simulated Haiilo on port {playground_port}. Start `make dev` or `make sam-local`."
        )
    return dict(reply.json())


def _json_or_text(text: str) -> object:
    try:
        return json.loads(text)
    except ValueError:
        return text
