"""What the back end is told about a lifecycle event. docs/reference.md describes it."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime

from token_exchange.haiilo.messages import LifecycleEvent
from token_exchange.tenants.state import Change


@dataclass(frozen=True)
class Announcement:
    id: str
    kind: str
    detail: str


def announcement_of(event: LifecycleEvent, change: Change, sequence: int) -> Announcement:
    detail = {
        # EventBridge gives each delivery a new id of its own. This one stays.
        "id": event.id,
        "sequence": sequence,
        "occurred_at": datetime.fromtimestamp(change.moment // 1000, UTC).isoformat(),
        "tenant_id": event.tenant_id,
        "tenant_url": event.issuer,
        "tenant_installed": change.tenant.is_live,
        "plugin_id": event.plugin_id,
        "instance_id": event.instance_id,
    }
    return Announcement(event.id, str(event.kind), json.dumps(detail))
