"""Genuine events that were refused, and that the operator may yet want to act on."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from token_exchange.aws.calls import ConditionFailed, best_effort
from token_exchange.aws.table import Item, Table, Write, hashed
from token_exchange.core.errors import Reason
from token_exchange.haiilo.messages import EventKind, LifecycleEvent
from token_exchange.tenants.store import TenantStore, tenant_key

WAITING_SECONDS = 14 * 86_400


@dataclass(frozen=True)
class Waiting:
    issuer: str
    tenant_id: str
    refused_at: int


@dataclass(frozen=True)
class TurnedAway:
    table: Table
    tenants: TenantStore
    clock: Callable[[], float]

    def note(self, event: LifecycleEvent, reason: Reason) -> None:
        is_not_allowed = reason is Reason.ISSUER_NOT_ALLOWED
        if event.kind is EventKind.INSTALL and is_not_allowed:
            self._put_on_waiting_list(event)
        elif event.kind is EventKind.UNINSTALL and (
            is_not_allowed or reason is Reason.ISSUER_MISMATCH
        ):
            self._hold_uninstall(event)

    def waiting(self) -> Iterator[Waiting]:
        for item in self.table.query("waiting", "issuer#"):
            if self.clock() < item["expires_at"]:  # DynamoDB takes days to delete.
                yield Waiting(item["issuer"], item["tenant_id"], int(item["refused_at"]))

    def end_waiting(self, issuer: str) -> None:
        self.table.write(Write(_waiting_key(issuer), delete=True))

    def held_uninstalls(self, tenant_id: str) -> Iterator[LifecycleEvent]:
        for item in self.table.query(tenant_key(tenant_id)["pk"], "held#"):
            yield LifecycleEvent(
                item["id"],
                EventKind.UNINSTALL,
                item["issuer"],
                tenant_id,
                item["plugin_id"],
                issued_at=int(item["issued_at"]),
            )

    def release(self, held: LifecycleEvent) -> None:
        self.table.write(Write(_held_key(held), delete=True))

    def _put_on_waiting_list(self, event: LifecycleEvent) -> None:
        now = int(self.clock())
        item = {"issuer": event.issuer, "tenant_id": event.tenant_id, "refused_at": now}
        with best_effort():  # The administrator needs the refusal either way.
            self.table.write(
                Write(_waiting_key(event.issuer) | item | {"expires_at": now + WAITING_SECONDS})
            )

    def _hold_uninstall(self, event: LifecycleEvent) -> None:
        """A renamed tenant and its staging clone look alike. `tenants move` tells which it is."""
        tenant = self.tenants.get(event.tenant_id)
        if tenant is None or tenant.issuer == event.issuer:
            return
        issued_at = int(event.issued_at or self.clock())
        item = {"id": event.id, "issuer": event.issuer, "plugin_id": event.plugin_id}
        with suppress(ConditionFailed):
            self.table.write(
                Write(
                    _held_key(event) | item | {"issued_at": issued_at},
                    condition="attribute_not_exists(pk) OR issued_at < :issued_at",
                    values={":issued_at": issued_at},
                )
            )


def _waiting_key(issuer: str) -> Item:
    return {"pk": "waiting", "sk": f"issuer#{hashed(issuer)}"}


def _held_key(event: LifecycleEvent) -> Item:
    return tenant_key(event.tenant_id, f"held#{hashed(event.issuer, event.plugin_id)}")
