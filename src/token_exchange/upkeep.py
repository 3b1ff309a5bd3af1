"""What the schedule's tick does. With nothing due, it only keeps the connections open."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from token_exchange.aws.table import Table
from token_exchange.core.audit import Audit
from token_exchange.core.deadline import in_background
from token_exchange.core.errors import Outage
from token_exchange.keys.renewal import KeyRenewal
from token_exchange.tokens.signing_keys import SigningKeys

if TYPE_CHECKING:
    from token_exchange.tenants.outbox import Outbox


@dataclass(frozen=True)
class Upkeep:
    table: Table
    signing_keys: SigningKeys
    renewal: KeyRenewal
    outbox: "Outbox | None"
    audit: Audit

    def run(self) -> dict[str, int]:
        # Side by side, so that none holds up another. An exchange, too, reads two items at once.
        chores: list[Callable[[], None]] = [
            self._renew_keys,
            self.table.ping,
            self.signing_keys.fetch_again,
        ]
        running = [in_background(chore) for chore in chores]
        try:
            return {"published": self.outbox.publish_pending() if self.outbox else 0}
        finally:
            for chore in running:
                with suppress(Outage):  # It is in the log, and the next tick tries again.
                    chore.result()

    def _renew_keys(self) -> None:
        for failure in self.renewal.run():
            self.audit.outside_failure(failure)
            self.audit.count("KeyHostDown")
