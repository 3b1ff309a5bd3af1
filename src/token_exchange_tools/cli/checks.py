"""Commands that find out what is wrong."""

import sys

import click

from token_exchange.text import decode_text, trim
from token_exchange_tools.cli.output import json_option, show_steps
from token_exchange_tools.cli.stack_options import on_a_stack
from token_exchange_tools.errors import ToolError
from token_exchange_tools.operations.deployment import FILE_SETTINGS, Deployment
from token_exchange_tools.operations.doctor import examine
from token_exchange_tools.operations.inspection import inspect_token


@click.command()
@click.argument("token")
@on_a_stack
def inspect(deployment: Deployment, token: str, as_json: bool) -> None:
    """Say why a Haiilo token is refused.

    It goes through the service's own checks. Nothing is written, so it is not used up.
    Give - to read it from standard input, which keeps it out of your shell's history.
    """
    if token == "-":
        try:
            token = decode_text(sys.stdin.buffer.read())
        except ValueError as error:
            raise ToolError(f"Standard input {error}.") from None
    # As copied from a browser's console, or from a terminal that wrapped it.
    token = "".join(trim(token).strip("\"'").split())
    service = deployment.service(FILE_SETTINGS, read_only=True)
    show_steps(inspect_token(service, deployment.url, token), as_json)


@click.command()
@click.argument("url")
@click.option("--origin", "origins", multiple=True, help="A plug-in's origin that needs CORS.")
@json_option
def doctor(url: str, origins: tuple[str, ...], as_json: bool) -> None:
    """Check a deployment from outside."""
    show_steps(examine(url, origins), as_json)
