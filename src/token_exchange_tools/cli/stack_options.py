"""Adds the options --stack, --region and --profile to a command, and looks up that stack."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, wraps
from typing import Any

import click

from token_exchange_tools.cli.output import json_option, show
from token_exchange_tools.cli.printed_commands import commands_for
from token_exchange_tools.cli.unfinished import reporting_unfinished_work
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack.audit_log import AuditLog
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.stack.discovery import discover_deployment
from token_exchange_tools.operations.stack.versions import cli_is_newer


def stack_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        json_option,
        click.option("--profile", help="The AWS profile to use."),
        click.option("--region", help="The stack's AWS region."),
        click.option(
            "--stack",
            envvar="TOKEN_EXCHANGE_STACK",
            show_envvar=True,
            help="The CloudFormation stack's name.",
        ),
    ):
        command = option(command)
    return command


def with_deployment(command: Callable[..., None]) -> Callable[..., None]:
    """Decorates a command so that it receives the stack to work on as its `deployment` argument.

    The command works on the stack that --stack names. Without --stack, it works on the table that
    the environment variable TABLE_NAME names. Without either, it works on the local stack.

    The decorator also writes the command's changes to the audit log.
    """

    @stack_options
    @wraps(command)
    def run(stack: str | None, region: str | None, profile: str | None, **options: Any) -> None:
        deployment = find_deployment(stack, region, profile)
        if deployment is None and (region or profile):
            raise ToolError("--region and --profile need a stack. Name the stack with --stack.")
        deployment = deployment or _with_warnings(_local_deployment())
        audit_log = AuditLog(deployment, _command_name())
        with reporting_unfinished_work(audit_log):
            command(deployment=replace(deployment, record=audit_log.record), **options)

    return run


def find_deployment(
    stack: str | None, region: str | None, profile: str | None
) -> Deployment | None:
    # Use click's root context, so that the options are also added to an error message that is
    # printed after the command has ended.
    click.get_current_context().find_root().with_resource(commands_for(stack, region, profile))
    deployment = discover_deployment(stack, region, profile, _notify)
    return deployment and _with_warnings(deployment)


def _notify(message: str) -> None:
    show(message, err=True)


def _command_name() -> str:
    context = click.get_current_context()
    return context.command_path.removeprefix(context.find_root().command_path).strip()


def _with_warnings(deployment: Deployment) -> Deployment:
    if warning := cli_is_newer(deployment.version):
        show(warning, err=True)
    # Wrap `_notify` in `functools.cache`, so that a repeated warning is printed only once.
    return replace(deployment, warn=cache(_notify))


def _local_deployment() -> Deployment:
    # This import is delayed so that commands for a deployed stack do not load the local stack's
    # code.
    from token_exchange_tools.local.stack.deployment import local_deployment

    local = local_deployment(_notify)
    # Always say that this is the local stack. An operator who forgot --stack could otherwise
    # believe that a real customer has been blocked.
    click.echo(f"On the local stack at {local.url}:", err=True)
    return local
