"""Caches the service's JWKS for TokenVerifier."""

import math
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from importlib.util import module_from_spec

import jwt

from token_exchange import __version__
from token_exchange.core.deadline import stretched
from token_exchange.core.errors import Outage, Reason, Refusal
from token_exchange.tokens.published_keys import (
    FRESH_SECONDS,
    NEW_KID_PAUSE_SECONDS,
    OUTAGE_PAUSE_SECONDS,
    STALE_SECONDS,
)

FETCH_SECONDS = 3

# CDNs and firewalls often block urllib's default User-Agent, so we send our own.
_HEADERS = {"User-Agent": f"haiilo-token-exchange/{__version__}"}

# A clock that keeps running when a test freezes the time with freezegun. With a frozen clock, the
# pause between two JWKS downloads would never end. freezegun patches the imported `time` module, so
# this clock comes from a fresh copy of the module.
real_monotonic: Callable[[], float] = module_from_spec(time.__spec__).monotonic


class PublishedKeys:
    def __init__(self, url: str, clock: Callable[[], float]) -> None:
        self._client = jwt.PyJWKClient(
            url, cache_jwk_set=False, headers=_HEADERS, timeout=stretched(FETCH_SECONDS)
        )
        self._clock = clock
        self._locks: dict[int, threading.Lock] = {}
        self._keys: dict[str | None, jwt.PyJWK] = {}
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
            problem = f"Could not download the keys from {self._client.uri}: {self._failure}."
            raise Outage(Reason.KEY_UNAVAILABLE, problem)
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
            published = _download_in_time(self._client)
        except Exception as error:  # noqa: BLE001 - a garbled response can raise anything
            self._failure = str(error.__cause__ or error)[:200] or type(error).__name__
            self._refresh_at = self._clock() + OUTAGE_PAUSE_SECONDS
        else:
            self._keys, self._failure = {key.key_id: key for key in published}, None
            self._refresh_at = self._clock() + FRESH_SECONDS
            self._usable_until = self._refresh_at + STALE_SECONDS


def _download_in_time(client: jwt.PyJWKClient) -> list[jwt.PyJWK]:
    """Downloads the JWKS, and gives up after FETCH_SECONDS.

    The download runs in a thread, because a socket time-out does not cover a slow DNS lookup or a
    response that arrives byte by byte.
    """
    outcome: Future[list[jwt.PyJWK]] = Future()

    def download() -> None:
        try:
            outcome.set_result(client.get_signing_keys())
        except Exception as error:  # noqa: BLE001 - `result` raises it in the caller's thread
            outcome.set_exception(error)

    try:
        threading.Thread(target=download, daemon=True).start()
    except RuntimeError:
        # Python 3.12 cannot start a thread after the main thread has ended, so use this thread.
        download()
    return outcome.result(stretched(FETCH_SECONDS))
