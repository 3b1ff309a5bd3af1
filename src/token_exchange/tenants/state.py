"""Computes how a lifecycle event changes a tenant. These functions do no I/O.

Events can arrive late, twice or out of order, so no state is simply switched on or off. For each
installation and widget, we store the latest time at which it was added and the latest time at which
it was removed. Keeping the maximum gives the same result in any order of arrival.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import assert_never

from token_exchange.core.errors import Reason, Refusal, quoted
from token_exchange.haiilo.messages import EventKind, LifecycleEvent

# Timestamps are in milliseconds since 1970. NEVER is the timestamp of an event that has not
# happened.
NEVER = -1

# The placeholder that is stored when an operator adds an installation without its `pluginId`. The
# manual calls it the unknown installation.
UNKNOWN_PLUGIN = "(unknown)"


@dataclass(frozen=True)
class Presence:
    """When an installation or a widget was last added, and when it was last removed."""

    added_ms: int = NEVER
    removed_ms: int = NEVER

    @property
    def is_present(self) -> bool:
        return self.added_ms > self.removed_ms

    @property
    def latest_ms(self) -> int:
        return max(self.added_ms, self.removed_ms)

    def added(self, timestamp_ms: int) -> "Presence":
        return self.merged_with(Presence(added_ms=timestamp_ms))

    def removed(self, timestamp_ms: int) -> "Presence":
        return self.merged_with(Presence(removed_ms=timestamp_ms))

    def merged_with(self, other: "Presence") -> "Presence":
        return Presence(max(self.added_ms, other.added_ms), max(self.removed_ms, other.removed_ms))


@dataclass(frozen=True)
class Widget:
    plugin_id: str
    instance_id: str


@dataclass(frozen=True)
class Tenant:
    id: str
    tenant_url: str
    installations: Mapping[str, Presence] = field(default_factory=dict)
    # For each installation that has API credentials, the time in milliseconds at which they
    # arrived. The credentials themselves are separate table items.
    credentials: Mapping[str, int] = field(default_factory=dict)
    latest_ms: int = NEVER  # The timestamp of the tenant's newest event.
    # The version of the tenant's table item, for optimistic locking. It is 0 until the tenant is
    # first stored.
    revision: int = field(default=0, compare=False)
    # The lowest revision that the access rule of `tenant_url` can have. A sign-in that reads a
    # lower revision has raced with a CLI command, and must read the rule again.
    access_rule_revision: int = field(default=0, compare=False)

    @property
    def is_installed(self) -> bool:
        return any(installation.is_present for installation in self.installations.values())

    @property
    def has_uninstalled(self) -> bool:
        """Whether we have seen an uninstall, and no installation is left.

        This is not the opposite of `is_installed`. If a customer installed the plug-in before this
        service was deployed, we have seen neither an install nor an uninstall, so both are false.
        """
        saw_an_uninstall = any(each.removed_ms != NEVER for each in self.installations.values())
        return saw_an_uninstall and not self.is_installed

    @property
    def has_ever_installed(self) -> bool:
        return any(installation.added_ms != NEVER for installation in self.installations.values())

    @property
    def may_have_uninstalled(self) -> bool:
        """Whether the tenant has sent an uninstall, and now has only the unknown installation.

        An operator may have added the unknown installation by mistake. In that case the tenant no
        longer has the plug-in, but only the customer can confirm that.
        """
        unknown = self.installation(UNKNOWN_PLUGIN)
        others = [each for id_, each in self.installations.items() if id_ != UNKNOWN_PLUGIN]
        return (
            unknown.is_present
            and not any(each.is_present for each in others)
            and any(each.removed_ms > unknown.added_ms for each in others)
        )

    def belongs_to_other_url(self, tenant_url: str) -> bool:
        """Returns whether an install has bound this tenant id to a URL other than `tenant_url`."""
        return self.has_ever_installed and self.tenant_url != tenant_url

    def accepts_event_from(self, tenant_url: str, kind: EventKind) -> bool:
        """Returns whether a lifecycle event from this URL may use this tenant's id.

        The id belongs to the first URL that sends an install event. Another URL can therefore take
        the id over with an install, as long as the stored URL has never sent one.
        """
        takes_over = kind is EventKind.INSTALL and not self.has_ever_installed
        return self.tenant_url == tenant_url or takes_over

    def installation(self, plugin_id: str) -> Presence:
        return self.installations.get(plugin_id, Presence())

    def has_widget(self, plugin_id: str, widget: Presence) -> bool:
        """Returns whether the widget exists now.

        A widget that was added before the plug-in's last uninstall is gone, even after a reinstall.
        """
        installation = self.installation(plugin_id)
        installed = installation.is_present or self.installation(UNKNOWN_PLUGIN).is_present
        return installed and widget.is_present and widget.added_ms > installation.removed_ms


@dataclass(frozen=True)
class Change:
    tenant: Tenant
    widget: Presence
    timestamp_ms: int
    is_new: bool  # False if this event, or a later one, has already been applied.


def apply_event(
    stored: Tenant | None, widget: Presence, event: LifecycleEvent, now: float
) -> Change:
    tenant = _tenant_for(stored, event)
    timestamp_ms = _timestamp_ms_of(event, tenant, now)
    installation = tenant.installation(event.plugin_id)
    installations, credentials = dict(tenant.installations), dict(tenant.credentials)

    match event.kind:
        case EventKind.INSTALL:
            is_new = timestamp_ms > installation.latest_ms
            installations |= _after_install(tenant, event, timestamp_ms)
        case EventKind.UNINSTALL:
            is_new = timestamp_ms > installation.latest_ms
            installations[event.plugin_id] = installation.removed(timestamp_ms)
            unknown = installations.get(UNKNOWN_PLUGIN)
            if unknown and may_be_the_unknown(installation, unknown):
                installations[UNKNOWN_PLUGIN] = unknown.removed(timestamp_ms)
            if timestamp_ms >= credentials.get(event.plugin_id, NEVER):
                credentials.pop(event.plugin_id, None)
        case EventKind.INSTANCE_ADD:
            is_new = timestamp_ms > max(widget.latest_ms, installation.removed_ms)
            widget = widget.added(timestamp_ms)
        case EventKind.INSTANCE_REMOVE:
            is_new = timestamp_ms > max(widget.latest_ms, installation.removed_ms)
            widget = widget.removed(timestamp_ms)
        case EventKind.ACCESS_TOKEN:
            received_ms = credentials.get(event.plugin_id, NEVER)
            is_new = timestamp_ms > max(received_ms, installation.removed_ms)
            if is_new:
                credentials[event.plugin_id] = timestamp_ms
        case _:
            assert_never(event.kind)

    latest_ms = max(tenant.latest_ms, timestamp_ms)
    changed = replace(
        tenant, installations=installations, credentials=credentials, latest_ms=latest_ms
    )
    return Change(
        changed, widget, timestamp_ms, is_new or changed.has_uninstalled != tenant.has_uninstalled
    )


def may_be_the_unknown(installation: Presence, unknown: Presence) -> bool:
    """Returns whether `installation` could be the same one as `unknown`.

    `unknown` is the placeholder for an installation that an operator added without its `pluginId`.
    If `installation` was installed after the placeholder was added, the two are different, and
    uninstalling it keeps the placeholder.
    """
    return installation.added_ms < unknown.added_ms


def _after_install(tenant: Tenant, event: LifecycleEvent, timestamp_ms: int) -> dict[str, Presence]:
    """Returns the installations that an install event changes."""
    installation, unknown = map(tenant.installation, (event.plugin_id, UNKNOWN_PLUGIN))
    if unknown.is_present and event.by_operator and installation.is_present:
        # The operator has repeated `tenants add`. Keep the first timestamp, because
        # `may_be_the_unknown` compares later installations with it.
        return {}
    if unknown.is_present and event.by_operator:
        # The operator now knows the `pluginId`, so this installation replaces the unknown one.
        return {
            event.plugin_id: installation.added(timestamp_ms),
            UNKNOWN_PLUGIN: unknown.removed(timestamp_ms),
        }
    if timestamp_ms > installation.latest_ms and timestamp_ms // 1000 == unknown.added_ms // 1000:
        # The install's timestamp is its `iat`, which has whole seconds only, so it can look older
        # than an unknown installation from the same second. The install arrived after the operator
        # added that installation, so do not let the install count as the older one.
        timestamp_ms = max(timestamp_ms, unknown.added_ms)
    return {event.plugin_id: installation.added(timestamp_ms)}


def _tenant_for(stored: Tenant | None, event: LifecycleEvent) -> Tenant:
    if stored and not stored.accepts_event_from(event.tenant_url, event.kind):
        raise tenant_url_mismatch(event.tenant_id, event.tenant_url)
    if stored and stored.tenant_url == event.tenant_url:
        return stored
    return Tenant(event.tenant_id, event.tenant_url)


def _timestamp_ms_of(event: LifecycleEvent, tenant: Tenant, now: float) -> int:
    if event.issued_at is None:
        # This uninstall or widget removal was delayed until after its token expired. Use the expiry
        # time as its timestamp, so that it cannot undo an install that happened during the delay.
        if event.is_overdue and event.expires_at:
            return int(event.expires_at * 1000)
        # The event has no `iat`, so use its arrival time. Keep the result later than the tenant's
        # newest event, in case this Lambda instance's clock is behind.
        return max(int(now * 1000), tenant.latest_ms + 1)
    # `iat` has whole seconds only, so an install and an uninstall can have the same `iat`. Put
    # every removal at the end of its second, so that the removal counts as the later event.
    return int(event.issued_at) * 1000 + (999 if event.kind.removes else 0)


def tenant_url_mismatch(tenant_id: str, tenant_url: str) -> Refusal:
    return Refusal(
        Reason.ISSUER_MISMATCH,
        f"Tenant {quoted(tenant_id)} is registered at a different URL than {tenant_url}. "
        "'token-exchange tenants show' prints that URL. If it belongs to somebody else, free the "
        "id with 'tenants remove' and 'tenants erase'. If this customer has changed its URL, and "
        "the new site is not just a staging copy, run: "
        f"token-exchange tenants move {quoted(tenant_id)} {tenant_url}",
    )
