"""Defines the diagnostic commands: `inspect` and `doctor`."""

import click

from token_exchange.core.text import decode_text
from token_exchange_tools.cli.output import show_steps
from token_exchange_tools.cli.stack_options import find_deployment, stack_options, with_deployment
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.files import STREAM, read_file
from token_exchange_tools.operations.diagnosis.doctor import check_service
from token_exchange_tools.operations.diagnosis.inspection import inspect_token
from token_exchange_tools.operations.diagnosis.pasted_tokens import pasted_token
from token_exchange_tools.operations.diagnosis.stack_doctor import check_stack
from token_exchange_tools.operations.stack.deployment import Deployment

_FROM_ENVIRONMENT = click.core.ParameterSource.ENVIRONMENT


@click.command()
@click.argument("token", nargs=-1, required=True)
@with_deployment
def inspect(deployment: Deployment, token: tuple[str, ...], as_json: bool) -> None:
    """Explain whether a token would be accepted, and if not, why.

    TOKEN is a token from Haiilo or a backend token. You can also paste the whole form body, JSON
    body or Authorization header from the browser's network tab. If TOKEN is -, the token is read
    from standard input, which keeps it out of your shell's history.

    The token goes through the service's own checks. The command writes nothing, so an init token
    can still be exchanged afterwards.

    If the stack's settings name a file in src/config/, such as pinned keys, those checks need that
    file too. Run the command in the top folder of the checkout from which the stack was deployed.
    """
    text = " ".join(token)  # The shell splits an unquoted `Bearer <token>` into two arguments.
    if text == STREAM:
        try:
            text = decode_text(read_file(STREAM, max_mebibytes=1))
        except ValueError as error:
            raise ToolError(f"Standard input {error}.") from None
    show_steps(inspect_token(deployment, pasted_token(text)), as_json)


@click.command()
@click.argument("url", required=False)
@click.option("--origin", "origins", multiple=True, help="Check that CORS allows this origin.")
@stack_options
def doctor(
    url: str | None,
    origins: tuple[str, ...],
    stack: str | None,
    region: str | None,
    profile: str | None,
    as_json: bool,
) -> None:
    """Check that a deployed service works.

    If you give only the service's URL, the command sends HTTP requests to that URL and needs no AWS
    credentials.

    With --stack, the command also asks the Lambda function to run a self-check. The function tests
    its access to the table, the KMS keys, the event bus and Haiilo's key hosts.
    """
    if url and click.get_current_context().get_parameter_source("stack") is _FROM_ENVIRONMENT:
        # The user gave a URL but no --stack. Ignore the stack in TOKEN_EXCHANGE_STACK, because the
        # URL could belong to a different stack.
        stack = None
    if deployment := stack and find_deployment(stack, region, profile):
        steps = check_stack(deployment, url, origins)
    elif url and not (region or profile):
        steps = check_service(url, origins)
    else:
        raise ToolError("Name the stack with --stack, or give the service's URL alone.")
    show_steps(steps, as_json)
