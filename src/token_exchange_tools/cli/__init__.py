"""The `token-exchange` command's subcommands."""

import click

from token_exchange import __version__
from token_exchange_tools.cli import checks, keys, local, manifest, tenants, tokens
from token_exchange_tools.cli.output import FriendlyGroup


@click.group(cls=FriendlyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def cli() -> None:
    """Try, check and operate the Haiilo token exchange.

    Without --stack, commands work on the `dev` that runs in this folder.
    """


for command in (
    *(local.demo, local.dev, local.sam_local, tokens.token, tokens.events),
    *(checks.inspect, checks.doctor, checks.refusals, manifest.manifest),
    *(tenants.tenants, keys.keys),
):
    cli.add_command(command)
