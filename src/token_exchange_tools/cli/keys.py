"""Defines the `token-exchange keys` commands."""

from dataclasses import asdict

import click

from token_exchange_tools.cli.groups import Group
from token_exchange_tools.cli.output import iso_time, show_result
from token_exchange_tools.cli.stack_options import with_deployment
from token_exchange_tools.operations.keys import StoredKey, add_key, list_keys, revoke_key
from token_exchange_tools.operations.stack.deployment import Deployment


@click.group(cls=Group)
def keys() -> None:
    """Manage the cached copies of Haiilo's public keys."""


@keys.command("list")
@with_deployment
def list_(deployment: Deployment, as_json: bool) -> None:
    """List the cached keys, with their state, download time and URL.

    \b
    fresh      The key is used without contacting its host.
    stale      The key is used only while its host is down.
    expired    The key is too old, and must be downloaded again.
    ended      The key was revoked, and must be downloaded again.
    untrusted  The key has no valid chain to a root in KeyChainRoots.
    """
    _report(list_keys(deployment.read_only(("KEY_CHAIN_ROOTS",))), as_json)


@keys.command()
@click.argument("url")
@with_deployment
def add(deployment: Deployment, url: str, as_json: bool) -> None:
    """Download the key at URL and cache it.

    The service normally downloads keys by itself. Use this command only to test a key host or to
    cache a new key in advance.

    The URL's host must be listed in the JkuHosts parameter or in a pin. A pin is a configuration
    entry that trusts a key host only for the tenants that it names.
    """
    _report([add_key(deployment, url.strip())], as_json)


@keys.command()
@click.argument("url")
@with_deployment
def forget(deployment: Deployment, url: str, as_json: bool) -> None:
    """Revoke the cached key at URL.

    Within a minute, every Lambda instance stops using its cached copies of the key, including
    copies that came from other URLs. However, if a trusted key host still serves the key, the
    service can download and use the key again.

    The command also works if the URL's host is no longer trusted.
    """
    urls = revoke_key(deployment.read_write(), url.strip())
    lines = [
        *(f"Revoked the cached key at {each}" for each in urls),
        "This takes effect within a minute. The key works again if its host still serves it.",
    ]
    show_result("\n".join(lines), {"forgotten": url.strip(), "urls": urls}, as_json)


def _report(stored: list[StoredKey], as_json: bool) -> None:
    rows = [asdict(key) | {"fetched_at": iso_time(key.fetched_at)} for key in stored]
    lines = [f"{row['state']:<7}  {row['fetched_at']}  {row['url']}" for row in rows]
    show_result("\n".join(lines) or "No keys are cached.", {"keys": rows}, as_json)
