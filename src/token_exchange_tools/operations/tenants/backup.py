"""Writes the tenants and the decisions to a file, and merges such a file into a table."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import TypeVar

from token_exchange.aws.table import Item, Write
from token_exchange.haiilo.messages import EventKind
from token_exchange.tenants.access import Access
from token_exchange.tenants.announcements import News
from token_exchange.tenants.state import UNKNOWN_PLUGIN, Tenant
from token_exchange.tenants.updates import Update
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.rules.merging import (
    merged_access,
    merged_tenant,
    parts_to_write,
)
from token_exchange_tools.operations.rules.records import Kind, SavedTenant
from token_exchange_tools.operations.stack.batches import Progress, in_batches
from token_exchange_tools.operations.stack.changes import carry_out
from token_exchange_tools.operations.stack.failures import AwsFailure
from token_exchange_tools.operations.stack.operator import Operator
from token_exchange_tools.operations.table.items import lasting_items, part_key, parts_of
from token_exchange_tools.operations.table.writes import decision_writes
from token_exchange_tools.operations.tenants.backup_file import (
    Backup,
    as_text,
    parse_backup,
)
from token_exchange_tools.operations.tenants.installations import own_event

T = TypeVar("T")
R = TypeVar("R")

# Half of a transaction. The rest is for the tenant, its event and credentials that have ended.
_ITEMS_IN_AN_UPDATE = 50


class Merged(Enum):
    UNCHANGED = auto()
    CHANGED = auto()
    LEFT = auto()  # Changed, and the bus has been told that the tenant has left.
    SKIPPED = auto()  # The table has the tenant at another address.


@dataclass(frozen=True)
class ImportReport:
    tenants: dict[str, Merged]  # By id.
    addresses: list[Merged]
    foreign_secrets_key: str | None  # Set if this stack's key has not sealed the credentials.


def export_tenants(operator: Operator, file: Path, progress: Progress) -> Backup:
    items = list(_lasting_items(operator, progress))
    now = datetime.fromtimestamp(int(operator.clock()), UTC).isoformat()
    data = as_text(items, now, operator.settings.resources.secrets_key_id).encode()
    try:
        backup = parse_backup(data)  # A file that cannot be imported is no backup.
        _replace_whole(file, data)
    except ValueError as error:
        raise ToolError(f"Nothing was exported: the table {error}.") from None
    except OSError as error:
        raise ToolError(f"Cannot write {file}: {error.strerror}.") from None
    return backup


def read_backup(file: Path) -> Backup:
    try:
        return parse_backup(file.read_bytes())
    except ValueError as error:
        raise ToolError(f"{file} {error}. Nothing was imported.") from None
    except OSError as error:
        raise ToolError(f"Cannot read {file}: {error.strerror}.") from None


def import_tenants(operator: Operator, backup: Backup, progress: Progress) -> ImportReport:
    def merge_tenants(live: bool) -> dict[str, Merged]:
        chosen = [saved for saved in backup.tenants if saved.tenant.is_live == live]
        results = _each(partial(_merge_tenant, operator), chosen, progress)
        return {saved.tenant.id: result for saved, result in zip(chosen, results, strict=True)}

    # In this order, nobody is let in for a moment whom the rest of the file shuts out.
    tenants = merge_tenants(live=False)
    addresses = list(_each(partial(_merge_access, operator), backup.decisions, progress))
    tenants |= merge_tenants(live=True)

    has_credentials = any(p.kind is Kind.CREDENTIALS for s in backup.tenants for p in s.parts)
    is_foreign = backup.secrets_key_id != operator.settings.resources.secrets_key_id
    foreign_key = (backup.secrets_key_id or "unknown") if has_credentials and is_foreign else None
    return ImportReport(tenants, addresses, foreign_key)


def _lasting_items(operator: Operator, progress: Progress) -> Iterator[Item]:
    try:
        for item in lasting_items(operator):
            yield item
            progress()
    except AwsFailure as refused:
        if refused.code != "ResourceNotFoundException":
            raise
        raise ToolError(
            f"There is no table {operator.table.name} in this region, or it is not ready yet."
        ) from None


def _merge_access(operator: Operator, saved: Access) -> Merged:
    stored = operator.accesses.get(saved.issuer)
    merged = merged_access(stored, saved)
    if merged == stored:
        return Merged.UNCHANGED
    operator.table.write_together(decision_writes(stored, merged, operator.clock()))
    return Merged.CHANGED


def _merge_tenant(operator: Operator, saved: SavedTenant) -> Merged:
    before = operator.tenants.get(saved.tenant.id)
    stored = before or Tenant(saved.tenant.id, saved.tenant.issuer)
    if stored.issuer != saved.tenant.issuer:
        # It has moved, or the id has another owner now. The file must not speak for either.
        return Merged.SKIPPED
    merged = merged_tenant(stored, saved)
    present = parts_of(operator, stored.id) if before and saved.parts else ()
    parts = parts_to_write(stored, present, saved, merged)
    writes = tuple(Write(part_key(stored.id, part) | part.fields) for part in parts)
    if merged == before and not writes:
        return Merged.UNCHANGED

    merged = replace(merged, access_revision=operator.accesses.get(merged.issuer).revision)
    # The file is sorted, so credentials come first and are written with the tenant that names them.
    update = Update(before, merged, (_news_of(merged),), writes[:_ITEMS_IN_AN_UPDATE])
    tenant = operator.tenant_writer.commit(update)
    for start in range(_ITEMS_IN_AN_UPDATE, len(writes), _ITEMS_IN_AN_UPDATE):
        more = writes[start : start + _ITEMS_IN_AN_UPDATE]
        tenant = operator.tenant_writer.commit(Update(tenant, tenant, also=more))
    return Merged.LEFT if tenant.has_left else Merged.CHANGED


def _news_of(tenant: Tenant) -> News:
    """One event for all that has changed, which names the installation that decides."""
    plugin_id = max(
        tenant.installations,
        key=lambda id_: (tenant.installation(id_).is_present, tenant.installation(id_).latest),
        default=UNKNOWN_PLUGIN,
    )
    kind = EventKind.UNINSTALL if tenant.has_left else EventKind.INSTALL
    return News(own_event(kind, tenant, plugin_id), tenant.latest)


def _each(merge: Callable[[T], R], values: Sequence[T], progress: Progress) -> Iterator[R]:
    for result in in_batches(lambda value: carry_out(partial(merge, value)), values):
        yield result
        progress()


def _replace_whole(file: Path, data: bytes) -> None:
    """An earlier export stays until the new one is complete. Only the owner can read it."""
    if file.exists() and not file.is_file():
        raise ToolError(f"Cannot write {file}: it is a folder or a device. Name a file.")
    file = file.resolve()  # A link stays a link.
    descriptor, name = tempfile.mkstemp(dir=file.parent, prefix=f".{file.name}.")
    try:
        with os.fdopen(descriptor, "wb") as temporary:
            temporary.write(data)
            temporary.flush()
            os.fsync(descriptor)
        Path(name).replace(file)
    finally:
        Path(name).unlink(missing_ok=True)
