"""What a key host has said about one URL, and the refusal if that verifies no token."""

from dataclasses import dataclass

from token_exchange.core.errors import Deferred, Outage, Reason, Refusal, quoted
from token_exchange.core.jws import UnverifiedToken
from token_exchange.keys.download import HostDown, Unusable
from token_exchange.keys.store import Download


@dataclass(frozen=True)
class Answer:
    download: Download  # With no keys if the host has none, or has failed.
    failure: HostDown | None = None

    def refusal(self, token: UnverifiedToken, origin: str, wait: int) -> Refusal:
        served, advice = self.download.keys, f"If the key is new, try again in {wait} seconds."
        if not served:
            text = f"The host {quoted(origin)} has no key at the token's 'jku'. {advice}"
            return Refusal(Reason.KEY_NOT_FOUND, text)
        return served.why_unused(token) or served.mismatch_with(token, advice)

    def outage(self, origin: str, wait: int, *, raises_alarm: bool) -> Outage:
        is_lasting = isinstance(self.failure, Unusable)
        advice = "Tell whoever runs that host." if is_lasting else f"Try again in {wait} seconds."
        text = f"No key from {origin}: {self.failure}. {advice}"
        return (Outage if raises_alarm else Deferred)(Reason.KEY_UNAVAILABLE, text, wait)
