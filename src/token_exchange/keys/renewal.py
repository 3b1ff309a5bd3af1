"""Downloads recently used keys again ahead of time, so that no sign-in waits for a download."""

import random
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from token_exchange.aws.table import Item
from token_exchange.core.deadline import seconds_left
from token_exchange.core.errors import Refusal
from token_exchange.keys.cache import KeyCache
from token_exchange.keys.download import DOWNLOAD_SECONDS
from token_exchange.keys.items import URL_PREFIX
from token_exchange.keys.revocations import RevocationList
from token_exchange.keys.store import Download, KeyStore, KeyTimes
from token_exchange.keys.whitelist import TrustedUrl, check_jku

# Renewal starts this long before a cached key becomes stale (see KEY_CACHE_SECONDS). There is a
# scheduled run every minute, so this allows five attempts.
RENEW_AHEAD_SECONDS = 300
# We stop renewing a key that has been unused for this many lifetimes. A lifetime is how long one
# download of a key may be used, which is about a day by default.
IN_USE_LIFETIMES = 7


@dataclass(frozen=True)
class KeyRenewal:
    cache: KeyCache
    store: KeyStore
    revocations: RevocationList
    times: KeyTimes
    trusted_hosts: Collection[str]  # Every key host that is trusted for at least one tenant.
    clock: Callable[[], float]

    def preload(self, items: Sequence[Item]) -> list[tuple[TrustedUrl, Download]]:
        """Loads the recently used keys from these table items into the cache, and returns them."""
        # `items` may be only the first page of a DynamoDB query. The query returns all revocations
        # first and the keys after them, so a page without a key may lack some revocations.
        if any(item["sk"].startswith(URL_PREFIX) for item in items):
            self.revocations.load(items, self.clock())
        in_use = list(self._in_use(items))
        for url, download in in_use:
            self.cache.remember(url, download)
        return in_use

    def run(self) -> list[str]:
        """Downloads each recently used key again if its cached copy is about to become stale.

        Copies that are already stale are renewed too. Returns an error message for each failed
        download.
        """
        self.revocations.save_pending()
        in_use, failures = self.preload(self.store.all_items()), []
        # One slow key host can use up a scheduled run's time, and the remaining URLs are then
        # skipped. Shuffle the URLs, so that we do not skip the same ones in every run.
        random.shuffle(in_use)
        for url, download in in_use:
            is_due = self.clock() >= download.fetched_at + self.times.fresh - RENEW_AHEAD_SECONDS
            has_time = seconds_left() > 2 * DOWNLOAD_SECONDS
            if is_due and has_time and (failure := self.cache.renew(url)):
                failures.append(f"The key at {url} was not renewed: {failure}.")
        return failures

    def _in_use(self, items: Sequence[Item]) -> Iterator[tuple[TrustedUrl, Download]]:
        now, lifetime = self.clock(), self.times.lifetime
        for download in self.store.downloads_in(items):
            is_alive = now < download.fetched_at + lifetime
            if is_alive and now < download.used_at + IN_USE_LIFETIMES * lifetime:
                with suppress(Refusal):  # Skip a URL whose host is no longer whitelisted.
                    yield check_jku(download.url, self.trusted_hosts), download
