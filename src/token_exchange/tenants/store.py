"""Tenants, their installations and their widgets.

All that an exchange needs is in the tenant's one item. Widgets have items of their own, so that
their number costs an exchange nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from token_exchange.aws.table import Item, Table, Write, hashed
from token_exchange.haiilo.messages import MAX_REMOVAL_GRACE_SECONDS, LifecycleEvent
from token_exchange.haiilo.used_tokens import KEEP_AFTER_EXPIRY_SECONDS
from token_exchange.tenants.state import Change, Presence, Tenant, Widget


@dataclass(frozen=True)
class Snapshot:
    """All that one event can touch."""

    tenant: Tenant | None
    revision: int
    widget: Presence
    event_was_seen: bool


@dataclass(frozen=True)
class TenantStore:
    table: Table

    def get(self, tenant_id: str) -> Tenant | None:
        item = self.table.get(tenant_key(tenant_id))
        return _tenant(item) if item else None

    def all(self, after_tenant_id: str | None = None) -> Iterator[Tenant]:
        after = tenant_key(after_tenant_id) if after_tenant_id else None
        return map(_tenant, self.table.scan("tenant", after))

    def widgets(self, tenant: Tenant) -> Iterator[Widget]:
        for item in self.table.query(tenant_key(tenant.id)["pk"], "widget#"):
            if tenant.shows(item["plugin_id"], _presence(item)):
                yield Widget(item["plugin_id"], item["instance_id"])

    def snapshot(self, event: LifecycleEvent) -> Snapshot:
        # The tenant comes first: every commit raises its revision, so an unchanged revision
        # vouches for the later reads too.
        tenant = self.table.get(tenant_key(event.tenant_id))
        widget = self.table.get(_widget_key(event)) if event.instance_id else None
        seen = self.table.get(_seen_key(event)) if event.issued_at is None else None
        return Snapshot(
            tenant=_tenant(tenant) if tenant else None,
            revision=int(tenant["revision"]) if tenant else 0,
            widget=_presence(widget) if widget else Presence(),
            event_was_seen=seen is not None,
        )

    def commit(
        self, event: LifecycleEvent, before: Snapshot, change: Change, also: Sequence[Write] = ()
    ) -> None:
        """Write all or nothing. Raises ConditionFailed if the snapshot is no longer true."""
        writes = [_put_tenant(change.tenant, before.revision), *also]
        if event.instance_id:
            ids = {"plugin_id": event.plugin_id, "instance_id": event.instance_id}
            writes.append(Write(_widget_key(event) | ids | _presence_item(change.widget)))
        if event.issued_at is None:
            seen = _seen_key(event)
            if event.expires_at is not None:  # Otherwise the token is good forever; so is this.
                grace = MAX_REMOVAL_GRACE_SECONDS if event.kind.removes else 0
                seen["expires_at"] = int(event.expires_at) + grace + KEEP_AFTER_EXPIRY_SECONDS
            writes.append(Write(seen))
        had_credentials = before.tenant.credentials.keys() if before.tenant else set()
        for plugin_id in had_credentials - change.tenant.credentials.keys():
            writes.append(Write(credentials_key(event.tenant_id, plugin_id), delete=True))
        self.table.write_together(writes)

    def move(self, tenant_id: str, issuer: str) -> None:
        """Bind a tenant, if there is one, to another issuer. Raises ConditionFailed on a race."""
        item = self.table.get(tenant_key(tenant_id))
        if item:
            self.table.write(_put_tenant(_tenant(item | {"issuer": issuer}), int(item["revision"])))


def tenant_key(tenant_id: str, sk: str = "tenant") -> Item:
    return {"pk": f"tenant#{tenant_id}", "sk": sk}


def credentials_key(tenant_id: str, plugin_id: str) -> Item:
    return tenant_key(tenant_id, f"credentials#{plugin_id}")


def _widget_key(event: LifecycleEvent) -> Item:
    return tenant_key(event.tenant_id, f"widget#{hashed(event.plugin_id, event.instance_id)}")


def _seen_key(event: LifecycleEvent) -> Item:
    return tenant_key(event.tenant_id, f"event#{event.id}")


def _put_tenant(tenant: Tenant, read_revision: int) -> Write:
    item = tenant_key(tenant.id) | {
        "tenant_id": tenant.id,
        "issuer": tenant.issuer,
        "installations": {id_: _presence_item(p) for id_, p in tenant.installations.items()},
        "credentials": dict(tenant.credentials),
        "latest": tenant.latest,
    }
    return Write.revised(item, read_revision)


def _tenant(item: Item) -> Tenant:
    return Tenant(
        id=item["tenant_id"],
        issuer=item["issuer"],
        installations={id_: _presence(p) for id_, p in item["installations"].items()},
        credentials={id_: int(moment) for id_, moment in item["credentials"].items()},
        latest=int(item["latest"]),
    )


def _presence_item(presence: Presence) -> Item:
    return {"added": presence.added, "removed": presence.removed}


def _presence(item: Item) -> Presence:
    return Presence(int(item["added"]), int(item["removed"]))
