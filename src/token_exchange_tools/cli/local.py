"""Commands that need no AWS account."""

import threading
import time
from contextlib import suppress

import click

from token_exchange_tools.cli.output import json_option, show, show_steps
from token_exchange_tools.local.demo import demo_steps
from token_exchange_tools.local.stack import install, running_stack


@click.command()
@json_option
def demo(as_json: bool) -> None:
    """Show an installation's life, on emulators."""
    if not as_json:
        show("Starting the service with emulated DynamoDB and KMS and a simulated Haiilo ...\n")
    with running_stack() as stack:
        show_steps(demo_steps(stack), as_json)


@click.command()
@click.option("--port", default=3000, show_default=True, help="The service's port.")
def dev(port: int) -> None:
    """Run the service on emulators until Ctrl-C."""
    with suppress(KeyboardInterrupt), running_stack(port) as stack:
        install(stack.url, stack.haiilo)
        token = stack.haiilo.token("init", {"exp": int(time.time()) + 3600})
        show(f"curl -s {stack.url}/auth/init -d token={token}")
        threading.Event().wait()
