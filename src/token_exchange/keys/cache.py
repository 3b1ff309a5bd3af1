"""Keys by URL: from memory, then the table, then their host."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from token_exchange.aws.calls import best_effort
from token_exchange.core.errors import Outage, Reason, Refusal, quoted
from token_exchange.core.jws import UnverifiedToken
from token_exchange.core.recent import Recent
from token_exchange.keys.documents import Keys
from token_exchange.keys.download import HostDown
from token_exchange.keys.store import KeyStore, KnownKeys
from token_exchange.keys.whitelist import TrustedUrl

MAX_CACHED_URLS = 128
UNKNOWN_URLS_PER_MINUTE = 20


@dataclass(frozen=True)
class _Answer:
    """What a host last said. No keys and no failure means that it has no such key."""

    at: float
    keys: Keys = ()
    failure: str | None = None


class KeyCache:
    def __init__(
        self,
        store: KeyStore,
        download: Callable[[TrustedUrl], Keys],
        clock: Callable[[], float],
    ) -> None:
        self._store = store
        self._download = download
        self._times = store.times
        self._clock = clock
        # Anyone can cause an answer; only a good signature makes keys known. Kept apart, the
        # first cannot push out the second.
        self._known: Recent[TrustedUrl, KnownKeys] = Recent(MAX_CACHED_URLS)
        self._answers: Recent[TrustedUrl, _Answer] = Recent(MAX_CACHED_URLS)
        self._unknown_urls: dict[TrustedUrl, float] = {}

    def verify(self, token: UnverifiedToken, url: TrustedUrl) -> str:
        """Refuse the token unless a key at `url` signed it. Returns where that key came from."""
        if self._known_key_signed(token, url, self._times.fresh):
            return "memory"
        if not self._recent_answer(url):
            self._learn_from_table(url)
            if self._known_key_signed(token, url, self._times.fresh):
                return "table"

        # The key is unknown, old, or perhaps replaced: its host decides.
        answer = self._recent_answer(url) or self._ask_host(url)
        if answer.failure:
            if self._known_key_signed(token, url, self._times.lifetime):
                return "stale"
            raise Outage(
                Reason.KEY_UNAVAILABLE,
                f"No key from {url.origin}: {answer.failure}. Try again.",
            )
        if not answer.keys:
            raise Refusal(
                Reason.KEY_NOT_FOUND,
                f"The host {quoted(url.origin)} has no key at the token's 'jku'. Get a new token.",
            )
        if not token.is_signed_by(answer.keys):
            raise token.mismatch_with(answer.keys)
        self._remember(url, KnownKeys(answer.keys, answer.at))
        return "download"

    def _known_key_signed(self, token: UnverifiedToken, url: TrustedUrl, max_age: int) -> bool:
        known = self._known.get(url)
        if known is None:
            return False
        if known.withdrawn:  # A later outage must not bring it back.
            max_age = self._times.fresh
        return self._clock() < known.fetched_at + max_age and token.is_signed_by(known.keys)

    def _recent_answer(self, url: TrustedUrl) -> _Answer | None:
        answer = self._answers.get(url)
        return answer if answer and self._clock() < answer.at + self._times.cool_down else None

    def _learn_from_table(self, url: TrustedUrl) -> None:
        stored = None
        with best_effort():
            stored = self._store.load(str(url))
        if stored and self._is_news(url, stored):
            self._known.put(url, stored)
            # Another instance's download starts the cool-down here too.
            self._answers.put(url, _Answer(stored.fetched_at, stored.keys))

    def _remember(self, url: TrustedUrl, downloaded: KnownKeys) -> None:
        if self._is_news(url, downloaded):
            self._known.put(url, downloaded)
            with best_effort():
                self._store.save(str(url), downloaded)

    def _is_news(self, url: TrustedUrl, candidate: KnownKeys) -> bool:
        known = self._known.get(url)
        return known is None or candidate.fetched_at > known.fetched_at

    def _ask_host(self, url: TrustedUrl) -> _Answer:
        known = self._known.get(url)
        if known is None:
            self._spend_on_unknown(url)
        try:
            keys = self._download(url)
        except HostDown as error:
            answer = _Answer(self._clock(), failure=str(error))
        else:
            answer = _Answer(self._clock(), keys)
            if known and not known.withdrawn and any(key not in keys for key in known.keys):
                self._known.put(url, replace(known, withdrawn=True))
                with best_effort():
                    self._store.withdraw(str(url), known)
        self._answers.put(url, answer)
        return answer

    def _spend_on_unknown(self, url: TrustedUrl) -> None:
        """Keeps strangers from using this service to flood a key host."""
        now = self._clock()
        recent = {seen: at for seen, at in self._unknown_urls.items() if now < at + 60}
        if url not in recent and len(recent) >= UNKNOWN_URLS_PER_MINUTE:
            raise Outage(
                Reason.KEY_UNAVAILABLE,
                "Too many unknown key URLs were named in the last minute. Try again.",
            )
        self._unknown_urls = recent | {url: now}
