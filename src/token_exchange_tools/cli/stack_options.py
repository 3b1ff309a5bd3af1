"""--stack, --region and --profile, turned into a `deployment` argument."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from token_exchange_tools.cli.output import json_option
from token_exchange_tools.operations.deployment import find_deployment


def on_a_stack(command: Callable[..., None]) -> Callable[..., None]:
    @click.option(
        "--stack",
        envvar="TOKEN_EXCHANGE_STACK",
        show_envvar=True,
        help="The CloudFormation stack. Without one, settings come from the environment.",
    )
    @click.option("--region", help="The stack's AWS region.")
    @click.option("--profile", help="The AWS profile to use.")
    @json_option
    @wraps(command)
    def run(stack: str | None, region: str | None, profile: str | None, **options: Any) -> None:
        command(deployment=find_deployment(stack, region, profile), **options)

    return run
