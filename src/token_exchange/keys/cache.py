"""Keys by URL: from memory, then the table, then their host."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from token_exchange.aws.calls import best_effort
from token_exchange.core.errors import Deferred, Outage, Reason, Refusal, quoted
from token_exchange.core.jws import UnverifiedToken
from token_exchange.core.recent import Recent
from token_exchange.keys.download import Dropped, HostDown, Unusable
from token_exchange.keys.key_set import KeySet
from token_exchange.keys.ration import Ration
from token_exchange.keys.store import KeyStore, KnownKeys
from token_exchange.keys.whitelist import TrustedUrl

MAX_CACHED_URLS = 128

# The id of the installed tenant that a token claims to be from, if any. It costs a table read.
ClaimedTenant = Callable[[], str | None]


@dataclass(frozen=True)
class _Answer:
    """What a host last said. No keys and no failure means that it has no such key."""

    at: float
    keys: KeySet = field(default_factory=KeySet)
    failure: str | None = None
    is_the_urls_fault: bool = False


class KeyCache:
    def __init__(
        self, store: KeyStore, download: Callable[[TrustedUrl], KeySet], clock: Callable[[], float]
    ) -> None:
        self._store = store
        self._download = download
        self._times = store.times
        self._clock = clock
        # Anyone can cause an answer; only a good signature makes keys known. Kept apart, the
        # first cannot push out the second.
        self._known: Recent[TrustedUrl, KnownKeys] = Recent(MAX_CACHED_URLS)
        self._answers: Recent[TrustedUrl, _Answer] = Recent(MAX_CACHED_URLS)
        self._ration = Ration(clock)

    def verify(self, token: UnverifiedToken, url: TrustedUrl, claimed_tenant: ClaimedTenant) -> str:
        """Refuse the token unless a key at `url` signed it. Returns where that key came from."""
        if self._known_key_signed(token, url, self._times.fresh):
            return self._used(url, "memory")
        if not self._recent_answer(url):
            with best_effort():
                self.learn(url, self._store.load(str(url)))
            if self._known_key_signed(token, url, self._times.fresh):
                return self._used(url, "table")
        # The key is unknown, old, or perhaps replaced: its host decides.
        if self._known.get(url):
            return self._verify_with_host(token, url)
        if self._ration.take(url):
            return self._verify_at_unknown_url(token, url, claimed_tenant)
        return self._verify_during_a_flood(token, url, claimed_tenant)

    def learn(self, url: TrustedUrl, stored: KnownKeys | None) -> None:
        if stored and stored.keys.keys and self._is_news(url, stored):
            self._known.put(url, stored)
            # Another instance's download starts the cool-down here too.
            self._answers.put(url, _Answer(stored.fetched_at, stored.keys))

    def renew(self, url: TrustedUrl, stored: KnownKeys) -> str | None:
        """Download stored keys again. Returns why that failed, if it did."""
        answer = self._recent_answer(url) or self._ask_host(url, insist=True)
        if answer.keys.keys:
            self._remember(url, KnownKeys(answer.keys, answer.at, stored.used_at))
        return answer.failure

    def add(self, url: TrustedUrl) -> KnownKeys:
        """For an operator: download and store, with no token to vouch for the URL."""
        known = KnownKeys(self._download(url), self._clock(), used_at=self._clock())
        if known.keys.keys:
            self._store.save(str(url), known)
        return known

    def _verify_at_unknown_url(
        self, token: UnverifiedToken, url: TrustedUrl, claimed_tenant: ClaimedTenant
    ) -> str:
        try:
            return self._verify_with_host(token, url)
        except Outage as outage:
            # A stranger can pick a URL that fails, and a host that nobody uses.
            answer = self._answers.get(url)
            if (answer and answer.is_the_urls_fault) or (self._known and not claimed_tenant()):
                raise Deferred(outage.reason, outage.description, outage.retry_after) from None
            raise

    def _verify_during_a_flood(
        self, token: UnverifiedToken, url: TrustedUrl, claimed_tenant: ClaimedTenant
    ) -> str:
        tenant_id = claimed_tenant()
        if tenant_id and self._ration.take_reserved(url, tenant_id):
            with suppress(Refusal):  # A forger must not learn that this tenant is installed.
                return self._verify_with_host(token, url)
        wait = math.ceil(self._ration.seconds_to_wait())
        raise Deferred(
            Reason.KEY_UNAVAILABLE,
            "Too many unknown key URLs were named in the last minute. "
            f"Try again in {wait} seconds, or have the operator run: token-exchange keys add",
            wait,
        )

    def _verify_with_host(self, token: UnverifiedToken, url: TrustedUrl) -> str:
        has_stale_key = self._known_key_signed(token, url, self._times.lifetime)
        answer = self._recent_answer(url) or self._ask_host(url, insist=not has_stale_key)
        if answer.failure and has_stale_key:
            return "stale"
        if not answer.keys.verifies(token, self._clock()):
            raise self._refusal(token, url, answer)
        self._remember(url, KnownKeys(answer.keys, answer.at, used_at=self._clock()))
        return "download"

    def _refusal(self, token: UnverifiedToken, url: TrustedUrl, answer: _Answer) -> Refusal:
        # Any sooner, and a retry would only meet the same answer.
        wait = max(1, math.ceil(answer.at + self._times.cool_down - self._clock()))
        again = f"again in {wait} seconds."
        if answer.failure:
            advice = "Tell whoever runs that host." if answer.is_the_urls_fault else f"Try {again}"
            text = f"No key from {url.origin}: {answer.failure}. {advice}"
            return Outage(Reason.KEY_UNAVAILABLE, text, wait)
        advice = f"If the key is new, try {again}"
        if not answer.keys:
            text = f"The host {quoted(url.origin)} has no key at the token's 'jku'. {advice}"
            return Refusal(Reason.KEY_NOT_FOUND, text)
        return answer.keys.why_unused(token) or answer.keys.mismatch_with(token, advice)

    def _known_key_signed(self, token: UnverifiedToken, url: TrustedUrl, max_age: int) -> bool:
        known, now = self._known.get(url), self._clock()
        if known is None:
            return False
        if known.withdrawn:  # A later outage must not bring it back.
            max_age = self._times.fresh
        return now < known.fetched_at + max_age and known.keys.verifies(token, now)

    def _recent_answer(self, url: TrustedUrl) -> _Answer | None:
        answer = self._answers.get(url)
        return answer if answer and self._clock() < answer.at + self._times.cool_down else None

    def _used(self, url: TrustedUrl, source: str) -> str:
        """Tells the schedule that these keys are worth renewing, about once a day."""
        known, now = self._known.get(url), self._clock()
        if known and now > known.used_at + self._times.lifetime:
            self._known.put(url, known := replace(known, used_at=now))
            with best_effort():
                self._store.save_use(str(url), known)
        return source

    def _remember(self, url: TrustedUrl, downloaded: KnownKeys) -> None:
        if self._is_news(url, downloaded):
            self._known.put(url, downloaded)
            with best_effort():
                self._store.save(str(url), downloaded)

    def _is_news(self, url: TrustedUrl, candidate: KnownKeys) -> bool:
        known = self._known.get(url)
        return known is None or candidate.fetched_at > known.fetched_at

    def _ask_host(self, url: TrustedUrl, insist: bool) -> _Answer:
        try:
            keys = self._download(url)
        except HostDown as failure:
            if insist and isinstance(failure, Dropped):
                return self._ask_host(url, insist=False)
            answer = _Answer(self._clock(), KeySet(), str(failure), isinstance(failure, Unusable))
        else:
            answer = _Answer(self._clock(), keys)
            self._note_withdrawal(url, keys)
        self._answers.put(url, answer)
        return answer

    def _note_withdrawal(self, url: TrustedUrl, served: KeySet) -> None:
        known = self._known.get(url)
        if known and not known.withdrawn and any(k not in served.keys for k in known.keys.keys):
            self._known.put(url, replace(known, withdrawn=True))
            with best_effort():
                self._store.withdraw(str(url), known)
