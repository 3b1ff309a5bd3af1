"""Decides what `tenants erase` deletes, and which erased data `tenants import` must skip."""

from dataclasses import dataclass

from token_exchange.tenants.access_rules import AccessRule
from token_exchange.tenants.state import NEVER, Tenant
from token_exchange.tenants.waiting import Waiting
from token_exchange_tools.operations.rules.records import ChildItem, ItemKind


@dataclass(frozen=True)
class Erasure:
    tenant: Tenant | None
    children: list[ChildItem]
    rule: AccessRule
    other_tenant_ids: list[str]  # The ids of the other tenants that have the same URL.

    @property
    def is_allowed(self) -> bool:
        return not (self.tenant and self.tenant.is_installed)

    @property
    def erases_tenant_url(self) -> bool:
        """Whether the erasure also deletes the access rule of the tenant's URL.

        The rule is kept if another tenant has the same URL, because that tenant still needs it.
        """
        return not self.other_tenant_ids

    def covers(self, waiting: Waiting) -> bool:
        has_the_id = self.tenant is not None and waiting.tenant_id == self.tenant.id
        return has_the_id or (waiting.tenant_url == self.rule.tenant_url and self.erases_tenant_url)

    def timestamp_ms(self, earlier_erasure: int, now: float) -> int:
        """Returns the erasure's timestamp, which is later than every timestamp in the erased data.

        This is usually the current time. It is later if the data has a timestamp in the future, for
        example from a machine whose clock is ahead.
        """
        known = (self.rule.status_set_at_ms, self.rule.codes_set_at_ms, earlier_erasure)
        return max(
            int(now * 1000), 1 + max(*known, self.tenant.latest_ms if self.tenant else NEVER)
        )

    def count(self, kind: ItemKind) -> int:
        return sum(child.kind is kind for child in self.children)


def is_erased_since(record: Tenant | AccessRule, erased_at: int, erased_at_in_file: int) -> bool:
    """Returns whether this record from an export file has been erased since the export.

    The two timestamps say when the record was last erased, according to the table and according to
    the export file. A timestamp is NEVER if no erasure is known.
    """
    if erased_at_in_file >= erased_at:
        # The latest erasure happened before the export, so nothing has been erased since.
        return False
    if isinstance(record, AccessRule):
        return max(record.status_set_at_ms, record.codes_set_at_ms) <= erased_at
    return all(installation.added_ms <= erased_at for installation in record.installations.values())
