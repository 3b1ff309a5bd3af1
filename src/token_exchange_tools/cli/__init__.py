"""The `token-exchange` command's subcommands."""

import click

from token_exchange import __version__
from token_exchange_tools.cli import local
from token_exchange_tools.cli.output import FriendlyGroup


@click.group(cls=FriendlyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def cli() -> None:
    """Try, check and operate the Haiilo token exchange."""


for command in (local.demo, local.dev):
    cli.add_command(command)
