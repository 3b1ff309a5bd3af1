"""Merges the records of an export file with those in the table. The newer value always wins.

An import therefore never undoes a later change, and importing the same file twice is harmless.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from token_exchange.tenants.access_rules import AccessRule, AccessStatus, Block
from token_exchange.tenants.pairing import CodeState, PairingCode
from token_exchange.tenants.state import NEVER, UNKNOWN_PLUGIN, Presence, Tenant, may_be_the_unknown
from token_exchange_tools.operations.rules.records import ChildItem, ExportedTenant, ItemKind

_UNDATED = 0  # Stands for a missing timestamp. Early releases stored access rules without one.


class MergedRule(NamedTuple):
    rule: AccessRule
    # These flags are True if the export file and the table have a different access status, or
    # different pairing codes, and we cannot tell which value is newer.
    status_is_unsure: bool
    codes_are_unsure: bool


def merged_rule(stored: AccessRule, exported: AccessRule, exported_at: int) -> MergedRule:
    """Merges the table's and the export file's versions of an access rule.

    The access status and the pairing codes are merged separately.
    """

    def later(timestamp_ms: Callable[[AccessRule], int]) -> AccessRule | None:
        ours, theirs = timestamp_ms(stored), timestamp_ms(exported)
        if _UNDATED not in (ours, theirs) or NEVER in (ours, theirs):
            return exported if theirs > ours else stored
        return stored if ours > exported_at else None

    status, pairing = later(_status_set_at_ms), later(lambda rule: rule.codes_set_at_ms)
    # Only a later change by an operator lifts an operator's block. A later `allow` from the admin
    # API does not count. After a switch to a new stack, such a request can arrive before the import
    # has copied the block.
    by_operator = later(lambda rule: rule.operator_set_at_ms)
    if any(rule.block is Block.BY_OPERATOR for rule in (stored, exported)):
        status = by_operator
    status_is_unsure = not status and stored.status != exported.status
    codes_are_unsure = not pairing and _digests(stored) != _digests(exported)
    status = status or (exported if exported.block > stored.block else stored)
    # If we cannot tell which pairing codes are newer, keep the table's codes, because the export
    # file may contain a leaked code. But if the table has no codes, take the file's codes, because
    # even a leaked code protects the tenant better than no pairing at all.
    pairing = pairing or (exported if exported.codes and not stored.codes else stored)

    def furthest_along(code: PairingCode) -> PairingCode:
        # A sign-in marks a code as used without changing the rule's timestamps. The timestamps
        # therefore do not show whether the table or the file has the code's latest state.
        copies = [c for c in stored.codes + exported.codes if c.digest == code.digest]
        return replace(
            code,
            expires_at=min((c.expires_at for c in copies if c.expires_at), default=None),
            state=max((c.state for c in copies), key=[*CodeState].index),
        )

    merged = replace(
        stored,
        status=status.status,
        status_set_at_ms=status.status_set_at_ms,
        earlier_operator_ms=(
            None
            if status.earlier_operator_ms is None
            else max(stored.operator_set_at_ms, exported.operator_set_at_ms)
        ),
        codes=tuple(map(furthest_along, pairing.codes)),
        codes_set_at_ms=pairing.codes_set_at_ms,
    )
    return MergedRule(merged, status_is_unsure, codes_are_unsure)


def _status_set_at_ms(rule: AccessRule) -> int:
    return NEVER if rule.status is AccessStatus.UNDECIDED else rule.status_set_at_ms


def _digests(rule: AccessRule) -> list[str]:
    return [code.digest for code in rule.codes]


def merged_tenant(stored: Tenant, exported: ExportedTenant) -> Tenant:
    theirs = exported.tenant
    installations = {
        plugin_id: stored.installation(plugin_id).merged_with(theirs.installation(plugin_id))
        for plugin_id in {**stored.installations, **theirs.installations}
    }
    # The unknown installation may be only in the table while the uninstall that removes it is only
    # in the file, or the other way round. So check the unknown installation against the uninstalls
    # from both sides.
    if unknown := installations.get(UNKNOWN_PLUGIN):
        for installation in [*installations.values()]:
            if (
                may_be_the_unknown(installation, unknown)
                and installation.removed_ms >= unknown.added_ms
            ):
                unknown = unknown.removed(installation.removed_ms)
        installations[UNKNOWN_PLUGIN] = unknown

    credentials = dict(stored.credentials)
    for child in exported.children:
        timestamp_ms = theirs.credentials.get(child.name)
        if child.kind is ItemKind.CREDENTIALS and timestamp_ms:
            credentials[child.name] = max(credentials.get(child.name, NEVER), timestamp_ms)
    return replace(
        stored,
        installations=installations,
        credentials={
            plugin_id: timestamp_ms
            for plugin_id, timestamp_ms in credentials.items()
            if timestamp_ms > installations.get(plugin_id, Presence()).removed_ms
        },
        latest_ms=max(stored.latest_ms, theirs.latest_ms),
        revision=max(stored.revision, theirs.revision),
    )


def child_items_to_write(
    stored: Tenant, stored_children: Iterable[ChildItem], exported: ExportedTenant, merged: Tenant
) -> Iterator[ChildItem]:
    """Yields the tenant's child items, such as widgets, that the import has to write.

    An item from the export file is written if it is missing from the table, or if the table's
    version is older.
    """
    in_table = {(child.kind, child.name): child.fields for child in stored_children}
    for child in exported.children:
        present = in_table.get((child.kind, child.name))
        if child.kind is ItemKind.CREDENTIALS:
            timestamp_ms = merged.credentials.get(child.name)
            file_has_newest = timestamp_ms == exported.tenant.credentials.get(child.name)
            table_has_newest = present and timestamp_ms == stored.credentials.get(child.name)
            if timestamp_ms and file_has_newest and not table_has_newest:
                yield child
        elif present is None:
            yield child
        elif child.kind is ItemKind.WIDGET:
            later = {name: max(present[name], child.fields[name]) for name in ("added", "removed")}
            if present | later != present:
                yield replace(child, fields=present | later)
        elif (
            child.kind is ItemKind.PENDING_UNINSTALL
            and child.fields["issued_at"] > present["issued_at"]
        ):
            yield child
