"""Verifies a lifecycle event from Haiilo, and applies it to the tenant's stored state."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from token_exchange.aws.calls import retry_on_conflict
from token_exchange.aws.table import Item, Write
from token_exchange.core.errors import Reason, Refusal
from token_exchange.core.request_log import RequestLogEntry
from token_exchange.haiilo.messages import EventKind, LifecycleEvent
from token_exchange.haiilo.verifier import Verifier
from token_exchange.tenants.access_control import AccessControl
from token_exchange.tenants.bus_events import AppliedEvent
from token_exchange.tenants.credentials import CredentialsEncryptor
from token_exchange.tenants.pending_uninstalls import PendingUninstalls
from token_exchange.tenants.state import Change, Tenant, apply_event
from token_exchange.tenants.store import TenantStore, seen_item, widget_item
from token_exchange.tenants.updates import TenantWriter, Update
from token_exchange.tenants.waiting import WaitingList


@dataclass(frozen=True)
class Lifecycle:
    verifier: Verifier
    tenants: TenantStore
    writer: TenantWriter
    access_control: AccessControl
    pending_uninstalls: PendingUninstalls
    waiting_list: WaitingList
    clock: Callable[[], float]
    encryptor: CredentialsEncryptor | None

    def run(self, token: str, kind: EventKind, log_entry: RequestLogEntry) -> None:
        event = self.verifier.verify_event(token, kind, log_entry)
        # Clear the tenant's cache entry before the write, and not after it. If DynamoDB applies the
        # write but its response is lost, we get an exception and would skip clearing the cache.
        self.access_control.invalidate(event.tenant_id)
        try:
            is_new = retry_on_conflict(lambda: self.apply(event))
        except Refusal as refusal:
            if kind is EventKind.INSTALL and refusal.reason is Reason.ISSUER_NOT_ALLOWED:
                self.waiting_list.add(event)
            raise
        log_entry.outcome = "applied" if is_new else "ignored"

    def dry_run(self, token: str, kind: EventKind, log_entry: RequestLogEntry) -> None:
        """Runs the same checks as `run` and raises the same refusals, but changes no tenant."""
        event = self.verifier.verify_event(token, kind, log_entry)
        self._check(event)
        before = self.tenants.snapshot(event)
        apply_event(before.tenant, before.widget, event, self.clock())

    def apply(self, event: LifecycleEvent) -> bool:
        """Applies the event to the tenant's items in the table.

        Returns False if the event is a duplicate or is outdated. Raises ConditionFailed if another
        writer changed the tenant in the meantime.
        """
        before = self.tenants.snapshot(event)
        if before.tenant and event.kind is EventKind.UNINSTALL:
            self._store_as_pending_if_from_other_url(event, before.tenant)
        self._check(event)
        change = apply_event(before.tenant, before.widget, event, self.clock())
        is_the_same = change.tenant == before.tenant and change.widget == before.widget
        if is_the_same or before.event_was_seen:
            return False

        # If a later event has already been applied, this event is outdated and is not published to
        # EventBridge. It may still change the table: for example, an uninstall that arrives after a
        # reinstall must still remove the old installation's widgets.
        applied_events = (AppliedEvent(event, change.timestamp_ms),) if change.is_new else ()
        writes = tuple(map(Write, self._other_items(event, change)))
        stored = before.tenant
        if stored and stored.tenant_url != event.tenant_url:
            stored = self._delete_leftovers(stored)
        self.writer.commit(Update(stored, change.tenant, applied_events, writes))
        return change.is_new

    def _delete_leftovers(self, tenant: Tenant) -> Tenant:
        """Deletes the widgets and event records that another Haiilo site left under this tenant id.

        A site can send widget events without ever having sent an install. If a different site later
        installs with the same tenant id, it must not inherit those widgets.
        """
        deletes = [Write(key, delete=True) for key in self.tenants.leftover_keys(tenant.id)]
        return self.writer.commit_in_batches(tenant, deletes)

    def _check(self, event: LifecycleEvent) -> None:
        self.access_control.check_tenant_url(event.tenant_url, even_if_blocked=event.kind.removes)
        if event.credentials and not self.encryptor:
            raise Refusal(
                Reason.API_ACCESS_OFF,
                "There is no key to encrypt API credentials with. Deploy with ApiAccess=true, "
                "which sets SECRETS_KEY_ID, or remove apiAccess from the manifest.",
            )

    def _store_as_pending_if_from_other_url(
        self, uninstall: LifecycleEvent, tenant: Tenant
    ) -> None:
        # This uninstall came from a different URL than the tenant's stored one. The customer may
        # have changed its domain, so save the uninstall for `tenants move` to apply. We save it as
        # an update of the tenant, so that optimistic locking protects it from a concurrent move.
        if tenant.tenant_url != uninstall.tenant_url and (
            write := self.pending_uninstalls.write_for(uninstall)
        ):
            self.writer.commit(Update(tenant, tenant, other_writes=(write,)))

    def _other_items(self, event: LifecycleEvent, change: Change) -> Iterator[Item]:
        if event.instance_id:
            yield widget_item(event, change.widget)
        if event.issued_at is None:
            yield seen_item(event)
        if self.encryptor and event.credentials and change.is_new:
            yield self.encryptor.encrypted_item(event.tenant_id, event.plugin_id, event.credentials)
