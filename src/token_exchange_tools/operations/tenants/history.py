"""Implements `tenants history`: finds the audit entries about one tenant."""

from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any

from token_exchange.admin.change_days import periods_with_changes
from token_exchange.core.audit import AUDIT_MESSAGE
from token_exchange.haiilo.verifier import is_id
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.stack.logs import entries_in
from token_exchange_tools.operations.stack.operator import Operator
from token_exchange_tools.operations.table.directory import Directory
from token_exchange_tools.operations.table.tombstones import tenant_tombstone, url_tombstone
from token_exchange_tools.operations.tenants.lookup import as_tenant_url, resolve_tenant_id

Entry = dict[str, Any]


def tenant_history(deployment: Deployment, name: str) -> list[Entry]:
    """Returns the audit entries about a tenant's id or URL, oldest first.

    The tenant does not have to be in the table, so this also works after an erasure.
    """
    operator = deployment.read_only()
    ids, urls = _ids_and_urls(operator, name)

    def admin_api_lines(tenant_urls: Set[str]) -> Iterator[str]:
        periods = {
            each for url in tenant_urls for each in periods_with_changes(operator.table, url)
        }
        for start_time, end_time in sorted(periods):
            yield from deployment.log.admin_api_lines(start_time, end_time)

    lines = [*admin_api_lines(urls), *deployment.log.audit_lines()]
    earlier_urls = {url for entry in _about(lines, ids, urls) for url in _urls_in(entry)} - urls
    return _about([*lines, *admin_api_lines(earlier_urls)], ids, urls)


def _about(lines: Iterable[str], ids: Set[str], urls: Set[str]) -> list[Entry]:
    tombstones = {*map(tenant_tombstone, ids), *map(url_tombstone, urls)}
    # Remove duplicate lines. The CLI can write an audit entry twice when it retries after a
    # time-out.
    entries = entries_in(dict.fromkeys(lines), AUDIT_MESSAGE)

    # A tenant can have had other URLs in the past. We read the entries from newest to oldest, and
    # add each earlier URL to `urls` when we reach an entry that links it to the tenant.
    history = []
    for entry in sorted(entries, key=lambda entry: entry["timestamp"])[::-1]:
        if entry.get("tenant_id") in ids:
            urls = urls | _urls_in(entry)
        if urls & _urls_in(entry) or entry.get("erasure") in tombstones:
            history.append(entry)
    return history[::-1]


def _ids_and_urls(operator: Operator, name: str) -> tuple[Set[str], set[str]]:
    if tenant_url := as_tenant_url(name):
        return {tenant.id for tenant in Directory(operator).tenants_at(tenant_url)}, {tenant_url}
    if not is_id(name):
        raise ToolError(f"{name!r} is neither a tenant id nor a URL like https://acme.haiilo.app.")
    tenant = operator.tenants.get(tenant_id := resolve_tenant_id(operator, name))
    return {tenant_id}, {tenant.tenant_url} if tenant else set()


def _urls_in(entry: Mapping[str, Any]) -> set[str]:
    return {entry[field] for field in ("issuer", "old_issuer") if field in entry}
