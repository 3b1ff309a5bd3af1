"""Writes every change to a tenant as one DynamoDB transaction, with optimistic locking.

Every update rewrites the tenant's main item, even if only a widget changes. If two updates have
read the same revision, one of them fails and is retried, so neither can overwrite the other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from token_exchange.aws.table import Table, Write
from token_exchange.haiilo.messages import LifecycleEvent
from token_exchange.tenants.bus_events import AppliedEvent, to_outbox_event
from token_exchange.tenants.change_markers import change_marker_item
from token_exchange.tenants.outbox import BATCH_SIZE, Outbox
from token_exchange.tenants.state import Presence, Tenant, apply_event
from token_exchange.tenants.store import credentials_key, tenant_item

_START_OF_2026 = 1_767_225_600
# A DynamoDB transaction can write 100 items. These limits keep each transaction below that.
MAX_OTHER_WRITES = 50
_MAX_DELETED_CREDENTIALS = 30
_MAX_EVENTS = BATCH_SIZE  # All events of a transaction can then be published in one call.


@dataclass(frozen=True)
class Update:
    """A change to one tenant, which is saved in one transaction.

    `applied_events` are the lifecycle events that caused the change. `other_writes` are additional
    writes for the same transaction, such as a widget's item.

    A change with many events does not fit into one transaction. It becomes a chain of updates, in
    which `earlier` is the update to save before this one.
    """

    before: Tenant | None
    after: Tenant
    applied_events: tuple[AppliedEvent, ...] = ()
    other_writes: tuple[Write, ...] = ()
    earlier: "Update | None" = None

    def with_event(self, event: LifecycleEvent, now: float, *writes: Write) -> "Update":
        """Returns a copy of this update that also applies an install or uninstall event.

        `writes` are saved in the same transaction as that event.
        """
        is_full = (
            len(self.applied_events) >= _MAX_EVENTS
            or len(self.other_writes) + len(writes) > MAX_OTHER_WRITES
        )
        update = Update(self.after, self.after, earlier=self) if is_full else self
        change = apply_event(update.after, Presence(), event, now)
        applied_events = (AppliedEvent(event, change.timestamp_ms),) if change.is_new else ()
        return replace(
            update,
            after=change.tenant,
            applied_events=update.applied_events + applied_events,
            other_writes=update.other_writes + writes,
        )


@dataclass(frozen=True)
class TenantWriter:
    table: Table
    outbox: Outbox | None
    clock: Callable[[], float]

    def commit(self, update: Update) -> Tenant:
        """Writes the update, and returns the tenant as it is now stored.

        Raises ConditionFailed if the tenant has changed since `update.before` was read.
        """
        stored = self.commit(update.earlier) if update.earlier else update.before
        before = stored or Tenant(update.after.id, update.after.tenant_url)
        outdated = sorted(before.credentials.keys() - update.after.credentials.keys())
        while len(outdated) > _MAX_DELETED_CREDENTIALS:
            batch, outdated = (
                outdated[:_MAX_DELETED_CREDENTIALS],
                outdated[_MAX_DELETED_CREDENTIALS:],
            )
            kept = {id_: at for id_, at in before.credentials.items() if id_ not in batch}
            before = self.commit(Update(before, replace(before, credentials=kept)))

        # Back ends ignore events with a lower revision than they have seen, so the new revision
        # must be higher than every earlier one. In an import, `update.after` has the old table's
        # revision.
        first = max(before.revision + 1, update.after.revision + 1, revision_at(self.clock()))
        outbox_events = [
            to_outbox_event(applied, update.after, sequence)
            for sequence, applied in enumerate(update.applied_events, first)
        ]
        after = replace(update.after, revision=first + max(0, len(outbox_events) - 1))

        writes = [Write(tenant_item(after)).if_revision_is(before.revision), *update.other_writes]
        writes.append(Write(change_marker_item(after, self.clock())))
        for plugin_id in outdated:
            writes.append(Write(credentials_key(after.id, plugin_id), delete=True))
        if self.outbox:
            writes += map(self.outbox.record, outbox_events)
        self.table.transact(writes)

        if self.outbox and outbox_events:
            self.outbox.publish_now(outbox_events)
        return after

    def commit_in_batches(self, tenant: Tenant, writes: Sequence[Write]) -> Tenant:
        """Applies any number of writes that belong to a tenant, such as deletions of its widgets.

        The writes are split into several transactions if they do not fit into one.
        """
        for start in range(0, len(writes), MAX_OTHER_WRITES):
            batch = tuple(writes[start : start + MAX_OTHER_WRITES])
            tenant = self.commit(Update(tenant, tenant, other_writes=batch))
        return tenant


def revision_at(now: float) -> int:
    """Returns the lowest revision that a tenant can get now: the seconds since the start of 2026.

    Back ends ignore events with a lower revision than they have seen. A plain counter would start
    again in a new table, but a revision based on the time keeps rising.

    Counting from 2026 keeps the value within a signed 32-bit integer until 2094.
    """
    return int(now) - _START_OF_2026
