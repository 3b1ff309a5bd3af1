"""Stores pending uninstalls: uninstall events that did not come from the tenant's known URL.

The service refuses such an event, because it may come from a staging copy of the tenant. But the
real tenant may have changed its URL, and Haiilo does not resend a refused event. The service
therefore keeps the event, and `tenants move` applies it if the tenant is moved to that URL.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from token_exchange.aws.table import Item, Table, Write, hashed
from token_exchange.haiilo.messages import EventKind, LifecycleEvent
from token_exchange.tenants.store import tenant_key
from token_exchange.tenants.updates import Update

PENDING_UNINSTALL_PREFIX = "held#"


@dataclass(frozen=True)
class PendingUninstalls:
    table: Table
    clock: Callable[[], float]

    def of(self, tenant_id: str) -> Iterator[LifecycleEvent]:
        for item in self.table.query(tenant_key(tenant_id)["pk"], PENDING_UNINSTALL_PREFIX):
            yield read_pending_uninstall(tenant_id, item)

    def write_for(self, uninstall: LifecycleEvent) -> Write | None:
        """Returns the write that stores an uninstall until the operator changes the tenant's URL.

        Returns None if the table already has the same uninstall, or a newer one for the same
        installation.
        """
        issued_at = int(uninstall.issued_at or self.clock())
        stored = self.table.get(_key(uninstall))
        if stored and stored["issued_at"] >= issued_at:
            return None
        ids = {"id": uninstall.id, "issuer": uninstall.tenant_url, "plugin_id": uninstall.plugin_id}
        return Write(_key(uninstall) | ids | {"issued_at": issued_at})

    def applied_to(self, update: Update) -> Update:
        """Adds the tenant's pending uninstalls to an update that changes the tenant's URL.

        The service refuses an uninstall that comes from an unexpected URL, but stores it. Once the
        operator confirms that URL by moving the tenant there, the uninstall takes effect.
        """
        for uninstall in self.of(update.after.id):
            if uninstall.tenant_url == update.after.tenant_url:
                delete = Write(_key(uninstall), delete=True)
                update = update.with_event(uninstall, self.clock(), delete)
        return update


def read_pending_uninstall(tenant_id: str, item: Item) -> LifecycleEvent:
    return LifecycleEvent(
        item["id"],
        EventKind.UNINSTALL,
        item["issuer"],
        tenant_id,
        item["plugin_id"],
        issued_at=int(item["issued_at"]),
    )


def _key(uninstall: LifecycleEvent) -> Item:
    sort_key = PENDING_UNINSTALL_PREFIX + hashed(uninstall.tenant_url, uninstall.plugin_id)
    return tenant_key(uninstall.tenant_id, sort_key)
