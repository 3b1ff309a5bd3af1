"""Publishes lifecycle events to EventBridge through a transactional outbox.

Each event is stored in the same transaction as the tenant's change, and is deleted only after
EventBridge has accepted it. A crash or an outage can therefore duplicate an event, but cannot lose
it.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

from token_exchange.aws.calls import CALL_SECONDS, AwsService, ConditionFailed
from token_exchange.aws.table import Item, Table, Write
from token_exchange.core.deadline import seconds_left, time_limit
from token_exchange.core.errors import Outage
from token_exchange.core.request_log import RequestLog
from token_exchange.tenants.bus_events import OutboxEvent

SOURCE = "haiilo-token-exchange"
_PARTITION = "outbox"
_SORT_PREFIX = "event#"
BATCH_SIZE = 10  # The maximum number of entries in one PutEvents call.
# The time limit for `publish_now`. It is short, because Haiilo is still waiting for the response to
# its lifecycle event.
_MAX_WAIT_SECONDS = 2


@dataclass(frozen=True)
class Outbox:
    table: Table
    events: AwsService
    bus_name: str
    request_log: RequestLog

    def record(self, outbox_event: OutboxEvent) -> Write:
        return Write(
            _key(outbox_event) | {"kind": outbox_event.kind, "detail": outbox_event.detail}
        )

    def publish_now(self, outbox_events: Sequence[OutboxEvent]) -> None:
        with self._leaving_failures_for_later(), time_limit(_MAX_WAIT_SECONDS):
            self._publish(outbox_events)

    def publish_pending(self) -> int:
        """Publishes the events that wait in the outbox, and returns how many were published.

        It stops when the current invocation is nearly out of time. The next scheduled run publishes
        the remaining events.
        """
        published = 0
        pending = map(_read_outbox_event, self.table.query(_PARTITION, _SORT_PREFIX))
        with self._leaving_failures_for_later():
            while seconds_left() > CALL_SECONDS and (batch := list(islice(pending, BATCH_SIZE))):
                published += self._publish(batch)
        return published

    def _publish(self, batch: Sequence[OutboxEvent]) -> int:
        # The stack's name is added here, because an event that an older release has left in the
        # outbox does not have it.
        name = {"service": self.request_log.service}
        entries = [
            {
                "EventBusName": self.bus_name,
                "Source": SOURCE,
                "DetailType": event.kind,
                "Detail": json.dumps(json.loads(event.detail) | name),
            }
            for event in batch
        ]
        # PutEvents returns 200 even if it rejects some entries. Only accepted entries have an
        # EventId.
        results = self.events.call("put_events", Entries=entries).get("Entries", ())
        pairs = zip(batch, results, strict=False)
        accepted = [event for event, result in pairs if result.get("EventId")]
        if len(accepted) < len(batch):
            self.request_log.count("PublishFailed")
        for outbox_event in accepted:
            self.table.write(Write(_key(outbox_event), delete=True))
        return len(accepted)

    @contextmanager
    def _leaving_failures_for_later(self) -> Iterator[None]:
        try:
            yield
        except (Outage, ConditionFailed):
            self.request_log.count("PublishFailed")


def unpublished_keys(table: Table, tenant_id: str) -> list[Item]:
    pending = map(_read_outbox_event, table.query(_PARTITION, _SORT_PREFIX))
    return [_key(each) for each in pending if json.loads(each.detail)["tenant_id"] == tenant_id]


def _key(outbox_event: OutboxEvent) -> Item:
    return {"pk": _PARTITION, "sk": _SORT_PREFIX + outbox_event.id}


def _read_outbox_event(item: Item) -> OutboxEvent:
    return OutboxEvent(item["sk"].removeprefix(_SORT_PREFIX), item["kind"], item["detail"])
