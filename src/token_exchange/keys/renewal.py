"""Keeps the keys that are in use at hand and fresh, so that no user waits for the key host."""

import random
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from token_exchange.aws.table import Item
from token_exchange.core.deadline import seconds_left
from token_exchange.core.errors import Refusal
from token_exchange.keys.cache import KeyCache
from token_exchange.keys.download import DOWNLOAD_SECONDS
from token_exchange.keys.store import KeyStore, KnownKeys
from token_exchange.keys.whitelist import TrustedUrl, check_jku

RENEW_AHEAD_SECONDS = 300  # Five ticks, so that a few may fail.
IN_USE_LIFETIMES = 7  # A week, with the default settings.


@dataclass(frozen=True)
class KeyRenewal:
    store: KeyStore
    cache: KeyCache
    hosts: Collection[str]  # Of all tenants. A token's own tenant decides whether it may use one.
    clock: Callable[[], float]

    def preload(self, items: Iterable[Item]) -> None:
        for url, known in self._in_use(self.store.read(items)):
            self.cache.learn(url, known)

    def run(self) -> list[str]:
        """Returns the failures. A key that its host has withdrawn is dropped, which is none."""
        in_use, failures = list(self._in_use(self.store.all())), []
        random.shuffle(in_use)  # So that a slow host does not always come before the same others.
        for url, known in in_use:
            self.cache.learn(url, known)
            is_due = self.clock() >= known.fetched_at + self.store.times.fresh - RENEW_AHEAD_SECONDS
            if (
                is_due
                and seconds_left() > 2 * DOWNLOAD_SECONDS
                and (failure := self.cache.renew(url, known))
            ):
                failures.append(f"The key at {url} was not renewed: {failure}.")
        return failures

    def _in_use(
        self, stored: Iterable[tuple[str, KnownKeys]]
    ) -> Iterator[tuple[TrustedUrl, KnownKeys]]:
        now, lifetime = self.clock(), self.store.times.lifetime
        for url, known in stored:
            is_alive = now < known.fetched_at + lifetime
            if is_alive and now < known.used_at + IN_USE_LIFETIMES * lifetime:
                with suppress(Refusal):  # Its host is no longer whitelisted.
                    yield check_jku(url, self.hosts), known
