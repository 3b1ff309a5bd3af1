"""Keys by URL: from memory, then the table, then their host. `state_of` says which count."""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum, auto
from functools import partial

from token_exchange.aws.calls import best_effort
from token_exchange.core.jws import UnverifiedToken
from token_exchange.core.recent import Recent
from token_exchange.keys.download import Dropped, HostDown, Unusable
from token_exchange.keys.ends import READ_EVERY_SECONDS, Ends
from token_exchange.keys.hosts import Answer
from token_exchange.keys.key_set import Key, KeySet
from token_exchange.keys.ration import ClaimedTenant, Ration
from token_exchange.keys.store import Download, KeyStore, KeyTimes
from token_exchange.keys.whitelist import TrustedUrl

MAX_CACHED_URLS = 128


class State(StrEnum):
    FRESH = auto()  # The key counts.
    STALE = auto()  # It counts while its host fails to answer.
    ENDED = auto()  # It does not count, unless its host serves it again.


class KeyCache:
    def __init__(
        self,
        store: KeyStore,
        ends: Ends,
        fetch: Callable[[TrustedUrl], KeySet],
        times: KeyTimes,
        clock: Callable[[], float],
    ) -> None:
        self._store, self._ends, self._fetch = store, ends, fetch
        self._times, self._clock = times, clock
        # A URL is known once its key has verified a token. A stranger can have any URL asked for,
        # so the answers are kept apart, where they cannot push a known key out.
        self._known: Recent[TrustedUrl, Download] = Recent(MAX_CACHED_URLS)
        self._answers: Recent[TrustedUrl, Answer] = Recent(MAX_CACHED_URLS)
        self._ration = Ration(clock)

    def state_of(self, download: Download, key: Key) -> State:
        age = self._clock() - download.fetched_at
        if self._ends.may_be_forgotten(download, key):
            return State.ENDED
        if age < self._times.fresh:
            return State.FRESH
        is_withdrawn = bool(self._ends.since(download, key))
        return State.STALE if age < self._times.lifetime and not is_withdrawn else State.ENDED

    def verify(self, token: UnverifiedToken, url: TrustedUrl, claimed_tenant: ClaimedTenant) -> str:
        """Refuses the token unless a key at `url` signed it. Returns where that key came from."""
        self._ends.save()
        self._ends.read(unless_within=READ_EVERY_SECONDS)
        source = "memory"
        is_signed = self._known_key_signed(token, url, State.FRESH)
        if not is_signed and not self.recent_answer(url):
            self.read_table(url)
            source, is_signed = "table", self._known_key_signed(token, url, State.FRESH)
        if is_signed:
            self._note_use(url)
            return source

        with_host = partial(self._verify_with_host, token, url, claimed_tenant)
        if self._known.get(url):
            return with_host()
        return self._ration.spend_on(url, claimed_tenant, with_host)

    def read_table(self, url: TrustedUrl) -> None:
        with best_effort():
            if stored := self._store.load(str(url)):
                self.learn(url, stored)
        if self._known.get(url):  # Another instance may just have seen its key withdrawn.
            self._ends.read()

    def learn(self, url: TrustedUrl, download: Download) -> None:
        known = self._known.get(url)
        if download.keys.keys and (known is None or download.fetched_at >= known.fetched_at):
            self._known.put(url, download)
            if download != known:  # Another instance's download starts the cool-down here too.
                self._answers.put(url, Answer(download))

    def keep(self, url: TrustedUrl, download: Download) -> None:
        if download.keys.keys and download != self._known.get(url):
            self.learn(url, download)
            with best_effort():
                self._store.save(download)

    def recent_answer(self, url: TrustedUrl) -> Answer | None:
        """During its cool-down, a host is not asked again, unless its key has been forgotten."""
        answer = self._answers.get(url)
        if answer is None or self._cool_down_left(answer) <= 0:
            return None
        download = answer.download
        if any(self._ends.may_be_forgotten(download, key) for key in download.keys.keys):
            return None
        return answer

    def ask_host(self, url: TrustedUrl, *, retry_if_dropped: bool = True) -> Answer:
        known, started = self._known.get(url), self._clock()
        try:
            keys, failure = self._fetch(url), None
        except HostDown as error:
            if retry_if_dropped and isinstance(error, Dropped):
                return self.ask_host(url, retry_if_dropped=False)
            keys, failure = KeySet(), error
        earlier_ends = self._ends.ids_covering(str(url), keys)
        used_at = known.used_at if known else started
        answer = Answer(Download(str(url), keys, started, earlier_ends, used_at), failure)
        self._answers.put(url, answer)

        if known and failure:
            with best_effort():  # An earlier release may have given the item a short life.
                self._store.save_again(known)
        elif known and (gone := [key for key in known.keys.keys if key not in keys.keys]):
            self._ends.note_withdrawal(known, gone)
            with best_effort():
                self._store.save(answer.download)
        return answer

    def _verify_with_host(
        self, token: UnverifiedToken, url: TrustedUrl, claimed_tenant: ClaimedTenant
    ) -> str:
        has_stale_key = self._known_key_signed(token, url, State.STALE)
        answer = self.recent_answer(url) or self.ask_host(url, retry_if_dropped=not has_stale_key)
        if answer.download.keys.verifies(token, self._clock()):
            self.keep(url, replace(answer.download, used_at=self._clock()))
            return "download"
        if answer.failure and has_stale_key:
            return "stale"

        wait = max(1, math.ceil(self._cool_down_left(answer)))
        if answer.failure is None:
            raise answer.refusal(token, url.origin, wait)
        # A stranger can name a URL that holds no key, or a host that none of our tenants uses.
        may_be_made_up = not self._known.get(url) and (
            isinstance(answer.failure, Unusable) or (len(self._known) > 0 and not claimed_tenant())
        )
        raise answer.outage(url.origin, wait, raises_alarm=not may_be_made_up)

    def _known_key_signed(self, token: UnverifiedToken, url: TrustedUrl, state: State) -> bool:
        known = self._known.get(url)
        keys = [k for k in known.keys.keys if self.state_of(known, k) is state] if known else []
        return KeySet(tuple(keys)).verifies(token, self._clock())

    def _cool_down_left(self, answer: Answer) -> float:
        return answer.download.fetched_at + self._times.cool_down - self._clock()

    def _note_use(self, url: TrustedUrl) -> None:
        """Tells the schedule, about once a day, that these keys are worth renewing."""
        known, now = self._known.get(url), self._clock()
        if known and now > known.used_at + self._times.lifetime:
            self._known.put(url, known := replace(known, used_at=now))
            with best_effort():
                self._store.save_again(known)
