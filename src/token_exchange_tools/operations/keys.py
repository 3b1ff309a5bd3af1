"""What an operator can do with the table's copies of Haiilo's keys."""

import time
from dataclasses import dataclass

from token_exchange.core.errors import Refusal
from token_exchange.keys.download import HostDown
from token_exchange.keys.store import KeyTimes, KnownKeys
from token_exchange.keys.whitelist import check_jku
from token_exchange.service import Service
from token_exchange.tokens.signing_keys import thumbprint
from token_exchange_tools.errors import ToolError
from token_exchange_tools.operations.deployment import FILE_SETTINGS, Deployment


@dataclass(frozen=True)
class StoredKey:
    url: str
    fetched_at: float
    state: str
    thumbprints: list[str]


def list_keys(service: Service) -> list[StoredKey]:
    times = service.settings.key_times
    return [_describe(url, known, times) for url, known in service.key_store.all()]


def add_key(deployment: Deployment, url: str) -> StoredKey:
    service = deployment.service(("JKU_CA_BUNDLE", "KEY_CHAIN_ROOTS"))
    try:
        trusted = check_jku(url, service.settings.key_trust.common_hosts)
    except Refusal:  # Only now are the pins needed, and with them the checkout.
        trusted = check_jku(url, deployment.service(FILE_SETTINGS).settings.key_trust.all_hosts)
    try:
        known = service.key_cache.add(trusted)
    except HostDown as error:
        raise ToolError(f"No key from {trusted.origin}: {error}.") from None
    if not known.keys:
        raise ToolError(f"There is no key at {trusted}.")
    if not known.keys.keys:
        raise ToolError(f"The key document {known.keys.skipped[-1].problem}.")
    return _describe(str(trusted), known, service.settings.key_times)


def forget_key(service: Service, url: str) -> None:
    if not service.key_store.has(url):
        raise ToolError(f"The table has no key for {url}. Spell it as `keys list` does.")
    service.key_store.forget(url)


def _describe(url: str, known: KnownKeys, times: KeyTimes) -> StoredKey:
    age = time.time() - known.fetched_at
    state = "fresh" if age < times.fresh else "stale" if age < times.lifetime else "expired"
    thumbprints = [thumbprint(key.rsa) for key in known.keys.keys]
    return StoredKey(url, known.fetched_at, state if thumbprints else "untrusted", thumbprints)
