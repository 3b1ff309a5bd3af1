"""What the table has, and what a file has, made into one. The later fact always wins.

So an import undoes nothing, and a second import of the same file changes nothing.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from token_exchange.aws.table import Item
from token_exchange.tenants.access import Access
from token_exchange.tenants.held import HELD_PREFIX
from token_exchange.tenants.pairing import PairingCode
from token_exchange.tenants.state import NEVER, UNKNOWN_PLUGIN, Presence, Tenant
from token_exchange.tenants.store import (
    CREDENTIALS_PREFIX,
    WIDGET_PREFIX,
    presence_fields,
    read_presence,
)
from token_exchange_tools.operations.tenants.backup_file import SavedTenant


def merged_access(stored: Access, saved: Access) -> Access:
    """The standing and the codes are decided apart. In a tie, `max` takes the table's."""
    standing = max(stored, saved, key=lambda access: access.standing_set_at)
    pairing = max(stored, saved, key=lambda access: access.codes_set_at)

    def with_earliest_end(code: PairingCode) -> PairingCode:
        ends = [c.ends_at for c in stored.codes + saved.codes if c.digest == code.digest]
        return replace(code, ends_at=min(filter(None, ends), default=None))

    return replace(
        stored,
        standing=standing.standing,
        standing_set_at=standing.standing_set_at,
        codes=tuple(map(with_earliest_end, pairing.codes)),
        codes_set_at=pairing.codes_set_at,
    )


def merged_tenant(stored: Tenant, saved: SavedTenant) -> Tenant:
    theirs = saved.tenant
    installations = {
        plugin_id: stored.installation(plugin_id).merged_with(theirs.installation(plugin_id))
        for plugin_id in {**stored.installations, **theirs.installations}
    }
    if unknown := installations.get(UNKNOWN_PLUGIN):  # Any uninstall ends this installation.
        last_uninstall = max(presence.removed for presence in installations.values())
        if last_uninstall >= unknown.added:
            installations[UNKNOWN_PLUGIN] = unknown.merged_with(Presence(removed=last_uninstall))

    credentials = dict(stored.credentials)
    for item in saved.other_items:
        if (plugin_id := _credentials_plugin(item)) in theirs.credentials:
            credentials[plugin_id] = max(
                credentials.get(plugin_id, NEVER), theirs.credentials[plugin_id]
            )
    return replace(
        stored,
        installations=installations,
        credentials={
            plugin_id: moment
            for plugin_id, moment in credentials.items()
            if moment > installations.get(plugin_id, Presence()).removed
        },
        latest=max(stored.latest, theirs.latest),
        revision=max(stored.revision, theirs.revision),
    )


def items_to_write(
    stored: Tenant, stored_items: Mapping[str, Item], saved: SavedTenant, merged: Tenant
) -> Iterator[Item]:
    """The tenant's other items, where the file adds something. `stored_items` is by sort key."""
    for item in saved.other_items:
        present = stored_items.get(item["sk"])
        if plugin_id := _credentials_plugin(item):
            moment = merged.credentials.get(plugin_id)
            are_the_newest = moment and moment == saved.tenant.credentials.get(plugin_id)
            if are_the_newest and (not present or moment != stored.credentials.get(plugin_id)):
                yield item
        elif present is None:
            yield item
        elif item["sk"].startswith(WIDGET_PREFIX):
            widget = read_presence(present).merged_with(read_presence(item))
            if widget != read_presence(present):
                yield present | presence_fields(widget)
        elif item["sk"].startswith(HELD_PREFIX) and item["issued_at"] > present["issued_at"]:
            yield item


def _credentials_plugin(item: Item) -> str:
    """Empty for an item of another kind."""
    is_credentials = item["sk"].startswith(CREDENTIALS_PREFIX)
    return item["sk"].removeprefix(CREDENTIALS_PREFIX) if is_credentials else ""
