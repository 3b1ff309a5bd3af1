"""What the schedule's tick does."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from token_exchange.tenants.outbox import Outbox


@dataclass(frozen=True)
class Upkeep:
    outbox: "Outbox | None"

    def run(self) -> dict[str, int]:
        return {"published": self.outbox.publish_pending() if self.outbox else 0}
