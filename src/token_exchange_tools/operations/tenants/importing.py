"""Implements `tenants import`: merges an export file into the table."""

from collections.abc import Set
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial

from token_exchange.aws.table import Write
from token_exchange.haiilo.messages import EventKind
from token_exchange.tenants.access_rules import AccessRule
from token_exchange.tenants.bus_events import AppliedEvent
from token_exchange.tenants.rule_changes import rule_audit_fields, rule_writes
from token_exchange.tenants.state import NEVER, UNKNOWN_PLUGIN, Tenant
from token_exchange.tenants.updates import MAX_OTHER_WRITES, Update
from token_exchange_tools.operations.rules.erasing import is_erased_since
from token_exchange_tools.operations.rules.merging import (
    child_items_to_write,
    merged_rule,
    merged_tenant,
)
from token_exchange_tools.operations.rules.records import ExportedTenant, ItemKind
from token_exchange_tools.operations.stack.batches import Progress, apply_each
from token_exchange_tools.operations.stack.changes import Plan
from token_exchange_tools.operations.stack.operator import Operator
from token_exchange_tools.operations.table.directory import Directory
from token_exchange_tools.operations.table.items import child_item_key, child_items_of
from token_exchange_tools.operations.table.tombstones import (
    erased_at,
    not_erased_after,
    tenant_tombstone,
    tombstone_write,
    url_tombstone,
)
from token_exchange_tools.operations.tenants.backup_file import Backup
from token_exchange_tools.operations.tenants.installations import (
    operator_event,
    tenant_audit_fields,
)


class ImportResult(Enum):
    CHANGED = auto()
    UNINSTALLED = auto()  # The tenant was imported, and its state is now uninstalled.
    OTHER_URL = auto()  # Skipped, because the table has the tenant at a different URL.
    ERASED = auto()  # Skipped, because the tenant or URL was erased after the export.
    UNSURE_STATUS = auto()
    UNSURE_CODES = auto()


Results = dict[str, set[ImportResult]]  # Keyed by tenant id or by tenant URL.


@dataclass(frozen=True)
class ImportReport:
    tenants: Results
    tenant_urls: Results
    # Ids and URLs that the file lists as erased, but that are still in the table.
    still_to_erase: list[str]
    # The KMS key that encrypted the file's credentials, if it is not this stack's key.
    foreign_secrets_key: str | None


def import_tenants(operator: Operator, backup: Backup, progress: Progress) -> ImportReport:
    merge = _Merge(operator, backup)
    others = {each.tenant.id: each for each in backup.tenants if not each.tenant.is_installed}
    installed = {each.tenant.id: each for each in backup.tenants if each.tenant.is_installed}
    access_rules = {rule.tenant_url: rule for rule in backup.access_rules}

    # Import the erasures, uninstalls and access rules before the installed tenants. Otherwise a
    # blocked tenant could sign in until its block has been imported.
    apply_each(operator, merge.erasure, {each: each for each in backup.erasures}, progress)
    tenants = apply_each(operator, merge.tenant, others, progress)
    tenant_urls = apply_each(operator, merge.access_rule, access_rules, progress)
    merge = replace(merge, erased_urls={*names_with(ImportResult.ERASED, tenant_urls)})
    tenants |= apply_each(operator, merge.tenant, installed, progress)

    has_credentials = any(
        p.kind is ItemKind.CREDENTIALS for s in backup.tenants for p in s.children
    )
    is_foreign = backup.secrets_key_id != operator.settings.resources.secrets_key_id
    foreign_key = (backup.secrets_key_id or "unknown") if has_credentials and is_foreign else None
    return ImportReport(tenants, tenant_urls, merge.still_to_erase(), foreign_key)


def names_with(result: ImportResult, results: Results) -> list[str]:
    return sorted(name for name in results if result in results[name])


@dataclass(frozen=True)
class _Merge:
    operator: Operator
    backup: Backup
    # The tenant URLs that have been erased since the export. We import neither their access rules
    # nor their tenants. A tenant without its access rule could sign in even though it was blocked.
    erased_urls: Set[str] = frozenset()

    def erasure(self, tombstone: str) -> Plan[None]:
        table, timestamp_ms = self.operator.table, self.backup.erasures[tombstone]
        is_stored = erased_at(table, tombstone) >= timestamp_ms
        write = partial(table.write, tombstone_write(tombstone, timestamp_ms))
        return Plan(None, None if is_stored else write, {"erasure": tombstone})

    def access_rule(self, exported: AccessRule) -> Plan[set[ImportResult]]:
        stored = self.operator.access_rules.get(exported.tenant_url)
        checks = self._unless_erased(exported, url_tombstone(exported.tenant_url))
        if checks is None:
            return Plan({ImportResult.ERASED})
        merged = merged_rule(stored, exported, self.backup.exported_at)
        results = {ImportResult.UNSURE_STATUS} if merged.status_is_unsure else set()
        results |= {ImportResult.UNSURE_CODES} if merged.codes_are_unsure else set()
        if merged.rule == stored:
            return Plan(results, None, rule_audit_fields(stored))
        writes = [*rule_writes(stored, merged.rule, self.operator.clock()), *checks]
        write = partial(self.operator.table.transact, writes)
        return Plan(results | {ImportResult.CHANGED}, write, rule_audit_fields(merged.rule))

    def tenant(self, exported: ExportedTenant) -> Plan[set[ImportResult]]:
        id_, tenant_url = exported.tenant.id, exported.tenant.tenant_url
        before = self.operator.tenants.get(id_)
        stored = before or Tenant(id_, tenant_url)
        if stored.tenant_url != tenant_url:
            # The table has this tenant id at a different URL than the export file. The id may now
            # belong to another customer, so do not merge the exported data into it.
            return Plan({ImportResult.OTHER_URL})
        merged = merged_tenant(stored, exported)
        present = child_items_of(self.operator, id_) if before and exported.children else ()
        children = child_items_to_write(stored, present, exported, merged)
        writes = tuple(Write(child_item_key(id_, child) | child.fields) for child in children)
        if merged == before and not writes:
            return Plan(set(), None, tenant_audit_fields(merged))
        checks = self._unless_erased(
            exported.tenant, tenant_tombstone(id_), url_tombstone(tenant_url)
        )
        if checks is None or tenant_url in self.erased_urls:
            return Plan({ImportResult.ERASED})
        results = {ImportResult.CHANGED}
        if merged.has_uninstalled:
            results.add(ImportResult.UNINSTALLED)
        write = partial(self._write_tenant, before, merged, (*checks, *writes))
        return Plan(results, write, tenant_audit_fields(merged))

    def still_to_erase(self) -> list[str]:
        """Returns the tenants and URLs that the file lists as erased but the table still has.

        An import never deletes anything, so the operator has to erase them.
        """
        if not self.backup.erasures:
            return []
        directory = Directory(self.operator)
        found: list[tuple[str, str, Tenant | AccessRule]] = [
            *((each.id, tenant_tombstone(each.id), each) for each in directory.tenants),
            *(
                (each.tenant_url, url_tombstone(each.tenant_url), each)
                for each in directory.access_rules
            ),
        ]
        in_the_file = {exported.tenant.id for exported in self.backup.tenants}
        in_the_file |= {rule.tenant_url for rule in self.backup.access_rules}
        return [
            name
            for name, tombstone, record in found
            if name not in in_the_file
            and is_erased_since(record, self.backup.erasures.get(tombstone, NEVER), NEVER)
        ]

    def _unless_erased(self, record: Tenant | AccessRule, *tombstones: str) -> list[Write] | None:
        """Returns None if `record` was erased after the export, and so must not be imported.

        Otherwise, returns DynamoDB condition checks for the import's transaction. They cancel the
        transaction if someone erases the record between this call and the write.
        """
        checks = []
        for tombstone in tombstones:
            timestamp_ms = erased_at(self.operator.table, tombstone)
            if is_erased_since(record, timestamp_ms, self.backup.erasures.get(tombstone, NEVER)):
                return None
            checks.append(not_erased_after(tombstone, timestamp_ms))
        return checks

    def _write_tenant(
        self, before: Tenant | None, merged: Tenant, writes: tuple[Write, ...]
    ) -> None:
        writer = self.operator.tenant_writer
        merged = replace(
            merged, access_rule_revision=self.operator.access_rules.get(merged.tenant_url).revision
        )
        # A tenant with many widgets needs several transactions. `writes` starts with the API
        # credentials, so the credentials are in the first transaction, together with the tenant
        # item that refers to them.
        update = Update(before, merged, (_summary_event(merged),), writes[:MAX_OTHER_WRITES])
        writer.commit_in_batches(writer.commit(update), writes[MAX_OTHER_WRITES:])


def _summary_event(tenant: Tenant) -> AppliedEvent:
    """Returns the install or uninstall event that we publish for an imported tenant.

    The event names the tenant's newest active installation. If none is active, it names the
    installation that was uninstalled last.
    """
    plugin_id = max(
        tenant.installations,
        key=lambda id_: (tenant.installation(id_).is_present, tenant.installation(id_).latest_ms),
        default=UNKNOWN_PLUGIN,
    )
    kind = EventKind.UNINSTALL if tenant.has_uninstalled else EventKind.INSTALL
    return AppliedEvent(operator_event(kind, tenant, plugin_id), tenant.latest_ms)
