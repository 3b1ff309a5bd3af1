"""Commands that need no AWS account."""

import json
import os
import secrets
import sys
import threading
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from token_exchange_tools.addresses import page_origin
from token_exchange_tools.cli.output import json_option, show, show_result, show_steps
from token_exchange_tools.errors import ToolError
from token_exchange_tools.local.demo import demo_steps
from token_exchange_tools.local.events import write_events
from token_exchange_tools.local.sam import running_sam_local
from token_exchange_tools.local.stack import Surroundings, install_examples, running_stack
from token_exchange_tools.playground.orders import FLAWS, KINDS, TokenOrder, sign
from token_exchange_tools.playground.server import running_playground
from token_exchange_tools.simulator.haiilo import EXAMPLE_TENANTS, TENANT_ID, TENANT_URL
from token_exchange_tools.web import LOOPBACK, fetch

_AN_HOUR = 3600
_PORT = click.IntRange(0, 65535)

port_option = click.option(
    "--port", type=_PORT, default=3000, show_default=True, help="The service's port."
)
playground_option = click.option(
    "--playground-port", type=_PORT, default=3001, show_default=True, help="The playground's port."
)
origin_option = click.option(
    "--origin",
    "origins",
    multiple=True,
    callback=lambda _context, _option, texts: [*map(page_origin, texts)],
    help="Let only these pages read replies, as PluginOrigins does.",
)


def _pairs(_context: click.Context, _option: click.Parameter, texts: list[str]) -> dict[str, str]:
    if not all("=" in text for text in texts):
        raise click.BadParameter("must look like NAME=VALUE")
    return dict(text.split("=", 1) for text in texts)


@click.command()
@json_option
def demo(as_json: bool) -> None:
    """Show an installation's life, on emulators."""
    if not as_json:
        show("Starting the service with emulated DynamoDB and KMS and a simulated Haiilo ...\n")
    with running_stack() as stack:
        show_steps(demo_steps(stack), as_json)


@click.command()
@port_option
@playground_option
@origin_option
@click.option(
    "--set", "settings", multiple=True, callback=_pairs, help="A setting, like TOKEN_CLAIMS=cfg.*"
)
@json_option
def dev(
    port: int, playground_port: int, origins: list[str], settings: dict[str, str], as_json: bool
) -> None:
    """Run the service and the playground until Ctrl-C."""
    with (
        suppress(KeyboardInterrupt),
        running_stack(port, settings) as stack,
        running_playground(playground_port, stack.url, stack.surroundings, stack.gateway) as page,
    ):
        stack.gateway.allowed_origins.update(origins)
        _announce(stack.url, page.url, stack.surroundings, as_json)
        threading.Event().wait()


@click.command("sam-local")
@port_option
@playground_option
@origin_option
@click.argument("sam_flags", nargs=-1)
@json_option
def sam_local(
    port: int, playground_port: int, origins: list[str], sam_flags: list[str], as_json: bool
) -> None:
    """Run the built function in `sam local start-api`.

    Flags after -- go to SAM.
    """
    with (
        suppress(KeyboardInterrupt),
        running_sam_local(port, origins, sam_flags) as sam,
        running_playground(playground_port, sam.url, sam.surroundings),
    ):
        _announce(sam.url, None, sam.surroundings, as_json)
        click.echo("For `sam local invoke`, run `make events` in another terminal first.", err=True)
        sys.exit(sam.process.wait())


def _announce(url: str, playground: str | None, surroundings: Surroundings, as_json: bool) -> None:
    install_examples(url, surroundings.haiilo)
    curl = f"curl -s {url}/auth/init -d token={sign(TokenOrder(seconds=_AN_HOUR), surroundings)}"
    command = os.path.relpath(Path(sys.executable).with_name("token-exchange"))
    lines = [
        f"Service     {url}  (emulated AWS; the example tenant is installed)",
        *([f"Playground  {playground}"] if playground else []),
        f"\nThis line gets a backend token, once. For more init tokens: {command} token init\n",
        curl,
        "\nCtrl-C stops everything.",
    ]
    result = {"service": url, "playground": playground, "curl": curl}
    show_result("\n".join(lines), result, as_json)


@click.command()
@click.argument("kind", type=click.Choice(KINDS))
@click.option("--tenant-url", help=f"[default: {TENANT_URL}]")
@click.option("--tenant-id")
@click.option("--user-id", default=TokenOrder.user_id)
@click.option("--claim", "claims", multiple=True, callback=_pairs, help="Like cfg.size=3")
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
        order = TokenOrder(
            kind, seconds=_AN_HOUR, claims={} if kind == "init" else own_installation
        )
        return str(_ask(playground_port, "token", asdict(order))["token"])

    paths = [str(path) for path in write_events(folder, token_of)]
    text = f"Signed {len(paths)} events. Try: sam local invoke -e {paths[0]}"
    show_result(text, {"events": paths}, as_json)


def _ask(playground_port: int, route: str, body: object = None) -> dict[str, Any]:
    # The simulated Haiilo's key exists only in the memory of the process that made it.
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
