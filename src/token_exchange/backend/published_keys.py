"""Caches the service's JWKS for TokenVerifier."""

import math
import os
import threading
from collections.abc import Callable

import jwt

from token_exchange.backend.download import DownloadFailed, download_signing_keys
from token_exchange.core.errors import Outage, Reason, Refusal

# How long a downloaded JWKS is used before it is refreshed. This equals the max-age in the JWKS's
# Cache-Control header, and the steps for rotating the signing key rely on it.
FRESH_SECONDS = 300
# If the refresh keeps failing, the cached keys stay in use for this much extra time.
STALE_SECONDS = 86_400
# How long to wait before the next download, if the JWKS lacked a token's key or the download
# failed.
NEW_KID_PAUSE_SECONDS = 2
OUTAGE_PAUSE_SECONDS = 30


class PublishedKeys:
    def __init__(self, url: str, clock: Callable[[], float]) -> None:
        self._url = url
        self._clock = clock
        self._locks: dict[int, threading.Lock] = {}
        self._keys: dict[str, jwt.PyJWK] = {}
        self._failure: str | None = None
        self._refresh_at = self._usable_until = self._next_lookup_at = -math.inf

    def get(self, kid: str) -> jwt.PyJWK:
        """Returns the key with this `kid`, and downloads the JWKS first if necessary.

        Raises Refusal if the JWKS has no such key, or Outage if the JWKS could not be downloaded.
        """
        if not self._usable(kid):
            # Check again, because another thread may have downloaded the key while we waited for
            # the lock.
            with self._fetch_lock:
                if not self._usable(kid) and self._clock() >= self._next_lookup_at:
                    self._look_up(kid)
        # The key is cached, but a refresh is due. If another thread is already downloading, use the
        # cached key instead of waiting.
        elif self._clock() >= self._refresh_at and self._fetch_lock.acquire(blocking=False):
            try:
                self._fetch()
            finally:
                self._fetch_lock.release()

        if key := self._usable(kid):
            return key
        if self._failure:
            raise Outage(Reason.KEY_UNAVAILABLE, self._failure)
        raise Refusal(Reason.KEY_NOT_FOUND, "The token's 'kid' is not in the service's JWKS.")

    @property
    def _fetch_lock(self) -> threading.Lock:
        # Use one lock for each process. A child that is forked during a download would otherwise
        # inherit a locked lock, which nobody would release.
        return self._locks.setdefault(os.getpid(), threading.Lock())

    def _usable(self, kid: str) -> jwt.PyJWK | None:
        return self._keys.get(kid) if self._clock() < self._usable_until else None

    def _look_up(self, kid: str) -> None:
        self._fetch()
        # If the `kid` is still unknown, allow no further lookup for a short time. Otherwise every
        # token with an invented `kid` would cause a download of the JWKS.
        if not self._usable(kid):
            self._next_lookup_at = self._clock() + NEW_KID_PAUSE_SECONDS

    def _fetch(self) -> None:
        try:
            self._keys, self._failure = download_signing_keys(self._url), None
        except DownloadFailed as failure:
            self._failure = str(failure)
            self._refresh_at = self._clock() + OUTAGE_PAUSE_SECONDS
        else:
            self._refresh_at = self._clock() + FRESH_SECONDS
            self._usable_until = self._refresh_at + STALE_SECONDS
