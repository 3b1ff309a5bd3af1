"""Implements `refusals`: finds refused requests in the request log, and groups them by cause."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from token_exchange.core.errors import Reason, quoted
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.ids import normalize_id
from token_exchange_tools.operations.diagnosis.doctor import UNTRUSTED_ORIGIN
from token_exchange_tools.operations.diagnosis.next_steps import next_step, with_real_id
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.stack.logs import entries_in
from token_exchange_tools.operations.stack.operator import Operator

DEFAULT_HOURS = 24
_MAX_EXAMPLES = 5
# How many groups we hold in memory beyond the limit before we drop the least important ones.
_SPARE_GROUPS = 1000
# Matches a pasted request id. The word "request" before the id is ignored, and so are quotes and
# punctuation around the id.
_PASTED_REQUEST_ID = re.compile(r"""["'`(\s]*(?:request\s+)?([\w+/=-]+)["'`).,\s]*""", re.ASCII)

Entry = dict[str, Any]


@dataclass
class RefusalGroup:
    reason: str
    route: str | None
    tenant_url: str | None
    tenant_id: str | None
    description: str
    next_step: str = ""
    count: int = 0
    last_seen: str = ""
    claim_names: list[str] = field(default_factory=list)
    request_ids: list[str] = field(default_factory=list)


def recent_requests(deployment: Deployment, hours: int | None) -> Iterator[Entry]:
    start_time = deployment.aws.clock() - (hours or DEFAULT_HOURS) * 3600
    return entries_in(deployment.log.refusals_since(start_time), "attempt")


def requests_with_id(deployment: Deployment, pasted_id: str, hours: int | None) -> list[Entry]:
    """Returns the log entries with this request id.

    The search covers the last `hours` hours, or the whole log if `hours` is None.
    """
    match = _PASTED_REQUEST_ID.fullmatch(pasted_id)
    if not match:
        raise ToolError(f"{pasted_id!r} is not a request id. Give only the id, like Jh3kQliAEMsw=.")
    recent = deployment.aws.clock() - (hours or DEFAULT_HOURS) * 3600
    # Searching a large log is slow, so try the recent entries before the whole log.
    for start_time in (recent,) if hours else (recent, 0):
        entries = entries_in(deployment.log.request_lines(match[1], start_time), "attempt")
        if found := [entry for entry in entries if _has_request_id(entry, match[1])]:
            return found
    return []


def about_tenant(entries: Iterable[Entry], id_or_url: str) -> Iterator[Entry]:
    """Keeps the entries with this tenant URL or id. The tenant need not be in the table."""
    return (
        entry
        for entry in entries
        if id_or_url == entry.get("issuer")
        or ("tenant_id" in entry and normalize_id(id_or_url) == normalize_id(entry["tenant_id"]))
    )


def group_refusals(
    entries: Iterable[Entry], operator: Operator | None = None
) -> list[RefusalGroup]:
    """Groups the refused requests by tenant and cause, with the most important group first."""
    return top_refusals(entries, operator, limit=None)[0]


def top_refusals(
    entries: Iterable[Entry], operator: Operator | None, limit: int | None
) -> tuple[list[RefusalGroup], int]:
    """Returns the `limit` most important groups, and the number of all groups.

    Forged requests can create any number of groups. To limit memory and DynamoDB reads, we keep no
    details about the groups that are not returned.
    """
    counts: Counter[int] = Counter()
    kept: dict[int, tuple[RefusalGroup, Entry]] = {}  # Each group, with its first log entry.
    for entry in entries:
        if not entry.get("reason") or _is_sent_by_doctor(entry):
            continue
        who = (entry["reason"], entry.get("route"), entry.get("issuer"), entry.get("tenant_id"))
        description = with_real_id(entry.get("description", ""), entry.get("tenant_id"))
        key = hash((*who, re.sub(r"[0-9]+ seconds", "", description)))
        counts[key] += 1
        group, _ = kept.setdefault(key, (RefusalGroup(*who, description), entry))
        group.count = counts[key]
        group.last_seen = max(group.last_seen, entry.get("timestamp", ""))
        group.claim_names = entry.get("claim_names", [])
        group.request_ids = [*group.request_ids, entry.get("request_id", "")][-_MAX_EXAMPLES:]
        if limit is not None and len(kept) > limit + _SPARE_GROUPS:
            kept = _most_important(kept, limit)
    top = _most_important(kept, limit).values()
    groups = [replace(group, next_step=next_step(operator, entry)) for group, entry in top]
    return groups, len(counts)


def _most_important(
    groups: dict[int, tuple[RefusalGroup, Entry]], limit: int | None
) -> dict[int, tuple[RefusalGroup, Entry]]:
    """Sorts the groups, newest first, and keeps `limit` of them.

    Groups whose tokens had a valid signature come before all others. The remaining groups matter
    less, because anyone can send a request without a valid signature.
    """

    def importance(key: int) -> tuple[bool, str]:
        group, _ = groups[key]
        return bool(group.claim_names), group.last_seen

    return {key: groups[key] for key in sorted(groups, key=importance, reverse=True)[:limit]}


def _has_request_id(entry: Entry, request_id: str) -> bool:
    # API Gateway's ids end in "=", which is easily left out when an id is copied.
    logged = (entry.get(name, "").rstrip("=") for name in ("request_id", "lambda_request_id"))
    return request_id.rstrip("=") in filter(None, logged)


def _is_sent_by_doctor(entry: Entry) -> bool:
    """Returns whether the entry is about the forged token that `doctor` sends as a test.

    That token is recognized by its key URL, which is at UNTRUSTED_ORIGIN.
    """
    names_the_host = quoted(UNTRUSTED_ORIGIN) in entry.get("description", "")
    return names_the_host and entry["reason"] == Reason.JKU_NOT_ALLOWED
