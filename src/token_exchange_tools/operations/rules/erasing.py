"""What an erasure frees."""

from dataclasses import dataclass

from token_exchange.tenants.access import Access
from token_exchange.tenants.state import Tenant
from token_exchange.tenants.waiting import Waiting
from token_exchange_tools.operations.rules.records import Kind, Part


@dataclass(frozen=True)
class Erasure:
    tenant: Tenant | None
    parts: list[Part]
    access: Access
    neighbours: list[str]  # The ids of the address's other tenants.

    @property
    def is_allowed(self) -> bool:
        return not (self.tenant and self.tenant.is_live)

    @property
    def frees_the_address(self) -> bool:
        """Its block and its codes hold for the other tenants too, so they stay while any is."""
        return not self.neighbours

    def covers(self, waiting: Waiting) -> bool:
        has_the_id = self.tenant is not None and waiting.tenant_id == self.tenant.id
        return has_the_id or (waiting.issuer == self.access.issuer and self.frees_the_address)

    def count(self, kind: Kind) -> int:
        return sum(part.kind is kind for part in self.parts)
