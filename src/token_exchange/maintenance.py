"""Implements the scheduled run, which renews keys and publishes the events in the outbox."""

from contextlib import suppress
from dataclasses import dataclass

from token_exchange.core.deadline import in_background
from token_exchange.core.errors import Outage
from token_exchange.core.request_log import RequestLog
from token_exchange.keys.renewal import KeyRenewal
from token_exchange.tenants.outbox import Outbox
from token_exchange.tokens.signing_keys import SigningKeys


@dataclass(frozen=True)
class Maintenance:
    signing_keys: SigningKeys
    renewal: KeyRenewal
    outbox: Outbox | None
    request_log: RequestLog

    def run(self) -> dict[str, int]:
        # Run the three tasks in parallel, so that a slow task does not delay the others.
        running = [in_background(self._renew_keys), in_background(self._fetch_own_keys)]
        try:
            return {"published": self.outbox.publish_pending() if self.outbox else 0}
        finally:
            for task in running:
                with suppress(Outage):  # The failure is already logged; the next run retries.
                    task.result()

    def _renew_keys(self) -> None:
        for failure in self.renewal.run():
            self.request_log.warn(failure)
            self.request_log.count("KeyHostDown")

    def _fetch_own_keys(self) -> None:
        """Fetches our JWKS's public keys from KMS, unless they are already cached."""
        self.signing_keys.published()
