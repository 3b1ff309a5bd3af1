"""A lifecycle event in, the tenant's state brought up to date."""

import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from token_exchange.aws.calls import ConditionFailed
from token_exchange.core.audit import Attempt
from token_exchange.core.errors import Outage, Reason, Refusal
from token_exchange.haiilo.messages import EventKind, LifecycleEvent
from token_exchange.haiilo.verifier import Verifier
from token_exchange.tenants.admission import Admission
from token_exchange.tenants.announcements import announcement_of
from token_exchange.tenants.state import apply_event
from token_exchange.tenants.store import TenantStore
from token_exchange.tenants.turned_away import TurnedAway

if TYPE_CHECKING:
    from token_exchange.tenants.credentials import Vault
    from token_exchange.tenants.outbox import Outbox

MAX_WRITE_ATTEMPTS = 25


@dataclass(frozen=True)
class Lifecycle:
    verifier: Verifier
    tenants: TenantStore
    admission: Admission
    turned_away: TurnedAway
    clock: Callable[[], float]
    vault: "Vault | None"
    outbox: "Outbox | None"

    def run(self, token: str, kind: EventKind, attempt: Attempt) -> None:
        event = self.verifier.verify_event(token, kind, attempt)
        try:
            self._check(event)
            attempt.outcome = "applied" if self.apply(event) else "ignored"
        except Refusal as refusal:
            self.turned_away.note(event, refusal.reason)
            raise

    def rehearse(self, token: str, kind: EventKind, attempt: Attempt) -> None:
        """Refuses what `run` would, and changes no tenant."""
        event = self.verifier.verify_event(token, kind, attempt)
        self._check(event)
        before = self.tenants.snapshot(event)
        apply_event(before.tenant, before.widget, event, self.clock())

    def _check(self, event: LifecycleEvent) -> None:
        self.admission.check_issuer(event.issuer, even_if_blocked=event.kind.removes)
        if event.credentials and not self.vault:
            raise Refusal(
                Reason.API_ACCESS_OFF,
                "There is no key to encrypt API credentials with. Deploy with ApiAccess=true, "
                "which sets SECRETS_KEY_ID, or remove apiAccess from the manifest.",
            )

    def apply(self, event: LifecycleEvent) -> bool:
        """Returns False for a repeat or an outdated event."""
        # First, because a write can succeed although its reply never comes.
        self.admission.forget(event.tenant_id)
        for _ in range(MAX_WRITE_ATTEMPTS):
            try:
                return self._apply_once(event)
            except ConditionFailed:
                time.sleep(random.uniform(0, 0.2))  # noqa: S311 - only spreads out the racers
        raise Outage(
            Reason.STORAGE_UNAVAILABLE, "Too many events for this tenant came at once. Try again."
        )

    def _apply_once(self, event: LifecycleEvent) -> bool:
        before = self.tenants.snapshot(event)
        change = apply_event(before.tenant, before.widget, event, self.clock())
        is_the_same = change.tenant == before.tenant and change.widget == before.widget
        if is_the_same or before.event_was_seen:
            return False
        if not change.is_news:
            # Still stored: an uninstall that was overtaken ends the widgets from before it.
            self.tenants.commit(event, before, change)
            return False

        # One transaction: the state cannot change without what belongs to the change.
        announcement = announcement_of(event, change, before.revision + 1)
        writes = [self.outbox.record(announcement)] if self.outbox else []
        if self.vault and event.credentials:
            writes.append(self.vault.seal(event.tenant_id, event.plugin_id, event.credentials))
        self.tenants.commit(event, before, change, writes)
        if self.outbox:
            self.outbox.publish_now(announcement)
        return True
