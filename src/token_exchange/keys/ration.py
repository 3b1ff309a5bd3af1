"""Keeps strangers from using this service to flood a key host."""

from collections.abc import Callable

from token_exchange.keys.whitelist import TrustedUrl

URLS_PER_MINUTE = 20
# For all installed tenants together, in case someone knows the ids of many.
RESERVED_URLS_PER_MINUTE = 200
_MINUTE = 60


class Ration:
    """How many unknown URLs may be downloaded: for anyone, and in reserve for each tenant."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._common: dict[TrustedUrl, float] = {}
        self._reserved: dict[tuple[str, TrustedUrl], float] = {}

    def take(self, url: TrustedUrl) -> bool:
        now = self._clock()
        self._common = {seen: at for seen, at in self._common.items() if now < at + _MINUTE}
        if url not in self._common and len(self._common) >= URLS_PER_MINUTE:
            return False
        self._common[url] = now
        return True

    def take_reserved(self, url: TrustedUrl, tenant_id: str) -> bool:
        now = self._clock()
        self._reserved = {seen: at for seen, at in self._reserved.items() if now < at + _MINUTE}
        its_own = sum(owner == tenant_id for owner, _ in self._reserved)
        is_used_up = its_own >= URLS_PER_MINUTE or len(self._reserved) >= RESERVED_URLS_PER_MINUTE
        if is_used_up and (tenant_id, url) not in self._reserved:
            return False
        self._reserved[tenant_id, url] = now
        return True

    def seconds_to_wait(self) -> float:
        """After `take` has said no."""
        return min(self._common.values()) + _MINUTE - self._clock()
