"""`token-exchange keys`"""

import time
from typing import Any

import click

from token_exchange.aws.table import Item, Write
from token_exchange.keys.download import HostDown, download_keys
from token_exchange.keys.store import (
    PARTITION,
    SORT_PREFIX,
    KnownKeys,
    as_item,
    from_item,
    item_key,
)
from token_exchange.keys.whitelist import check_jku
from token_exchange.settings import Settings
from token_exchange.tokens.signing_keys import thumbprint
from token_exchange_tools.cli.output import as_time, show_result
from token_exchange_tools.cli.stack_options import on_a_stack
from token_exchange_tools.errors import ToolError
from token_exchange_tools.operations.deployment import Deployment


@click.group()
def keys() -> None:
    """See and change the cache of Haiilo's keys."""


@keys.command("list")
@on_a_stack
def list_(deployment: Deployment, as_json: bool) -> None:
    """List the keys in the table."""
    service = deployment.service()
    _report(list(service.table.query(PARTITION, SORT_PREFIX)), service.settings, as_json)


@keys.command()
@click.argument("url")
@on_a_stack
def add(deployment: Deployment, url: str, as_json: bool) -> None:
    """Download a key from a whitelisted host into the table."""
    service = deployment.service(files=("JKU_CA_BUNDLE",))
    settings = service.settings
    trusted = check_jku(url.strip(), settings.jku_hosts)
    try:
        found = download_keys(trusted, settings.jku_tls)
    except HostDown as error:
        raise ToolError(f"No key from {trusted.origin}: {error}.") from None
    if not found:
        raise ToolError(f"There is no key at {trusted}.")
    keep_seconds = settings.key_cache_seconds + settings.key_stale_seconds
    item = as_item(trusted, KnownKeys(found, time.time()), keep_seconds)
    service.table.write(Write(item))
    _report([item], settings, as_json)


@keys.command()
@click.argument("url")
@on_a_stack
def forget(deployment: Deployment, url: str, as_json: bool) -> None:
    """Drop a key from the table. Its host need not be whitelisted any more."""
    table = deployment.service().table
    key = item_key(url.strip())
    if table.get(key) is None:
        raise ToolError(f"The table has no key for {url}. Spell it as `keys list` does.")
    table.write(Write(key, delete=True))
    text = "Dropped. Running instances keep their copy; docs/operations.md says how to end that."
    show_result(text, {"forgotten": url.strip()}, as_json)


def _report(items: list[Item], settings: Settings, as_json: bool) -> None:
    rows = [_row(item, settings) for item in items]
    lines = [f"{row['state']:<7}  {row['fetched_at']}  {row['url']}" for row in rows]
    show_result("\n".join(lines) or "No keys.", {"keys": rows}, as_json)


def _row(item: Item, settings: Settings) -> dict[str, Any]:
    known = from_item(item)
    overdue = time.time() - known.fetched_at - settings.key_cache_seconds
    old = "stale" if overdue < settings.key_stale_seconds else "expired"
    return {
        "url": item["url"],
        "fetched_at": as_time(known.fetched_at),
        "state": "fresh" if overdue < 0 else old,
        "thumbprints": [thumbprint(key.rsa) for key in known.keys],
    }
