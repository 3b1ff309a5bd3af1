"""The one DynamoDB table, spoken to in plain dicts."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from boto3.dynamodb.types import TypeDeserializer, TypeSerializer

from token_exchange.aws.calls import AwsService
from token_exchange.core.errors import Outage, Reason

# Every item carries it. Raise it when an older release would misread an item.
FORMAT_VERSION = 1

Item = dict[str, Any]


@dataclass(frozen=True)
class Write:
    """A put, or a delete of the item with these keys. A false condition raises ConditionFailed."""

    item: Item
    delete: bool = False
    condition: str | None = None
    values: Item = field(default_factory=dict)

    @classmethod
    def revised(cls, item: Item, read_revision: int) -> Self:
        """A put that fails if another writer has come between it and the read."""
        return cls(
            item | {"revision": read_revision + 1},
            condition="attribute_not_exists(pk) OR revision = :read",
            values={":read": read_revision},
        )


@dataclass(frozen=True)
class Table:
    dynamodb: AwsService
    name: str

    def get(self, key: Item) -> Item | None:
        # Consistent, because the first page view follows an install at once.
        reply = self.dynamodb.call(
            "get_item", TableName=self.name, Key=_to_wire(key), ConsistentRead=True
        )
        return _read_item(reply["Item"]) if "Item" in reply else None

    def ping(self) -> None:
        """The cheapest call that opens a connection, or keeps it open."""
        self.get({"pk": "ping", "sk": "ping"})

    def write(self, write: Write) -> None:
        self.dynamodb.call("delete_item" if write.delete else "put_item", **self._request(write))

    def write_together(self, writes: Sequence[Write]) -> None:
        self.dynamodb.call(
            "transact_write_items",
            TransactItems=[{"Delete" if w.delete else "Put": self._request(w)} for w in writes],
        )

    def query(self, pk: str, sk_prefix: str, page_size: int = 1000) -> Iterator[Item]:
        return self._pages(
            "query",
            Limit=page_size,
            KeyConditionExpression="pk = :pk AND begins_with(sk, :prefix)",
            ExpressionAttributeValues=_to_wire({":pk": pk, ":prefix": sk_prefix}),
        )

    def scan(self, sk: str, after: Item | None = None) -> Iterator[Item]:
        """Reads the whole table, a page at a time. For operators, never for a request."""
        return self._pages(
            "scan",
            Limit=1000,
            FilterExpression="sk = :sk",
            ExpressionAttributeValues=_to_wire({":sk": sk}),
            **({"ExclusiveStartKey": _to_wire(after)} if after else {}),
        )

    def _pages(self, operation: str, **request: Any) -> Iterator[Item]:
        while True:
            page = self.dynamodb.call(
                operation, TableName=self.name, ConsistentRead=True, **request
            )
            yield from map(_read_item, page["Items"])
            if "LastEvaluatedKey" not in page:
                return
            request["ExclusiveStartKey"] = page["LastEvaluatedKey"]

    def _request(self, write: Write) -> dict[str, Any]:
        request: dict[str, Any] = {"TableName": self.name}
        if write.delete:
            request["Key"] = _to_wire(write.item)
        else:
            request["Item"] = _to_wire({**write.item, "format_version": FORMAT_VERSION})
        if write.condition:
            request["ConditionExpression"] = write.condition
        if write.values:
            request["ExpressionAttributeValues"] = _to_wire(write.values)
        return request


def hashed(*parts: str | None) -> str:
    """For a sort key: short, and different for different parts, whatever characters they hold."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _to_wire(item: Item) -> dict[str, Any]:
    serialize = TypeSerializer().serialize
    return {name: serialize(value) for name, value in item.items()}


def _read_item(wire: Mapping[str, Any]) -> Item:
    deserialize = TypeDeserializer().deserialize
    item = {name: deserialize(value) for name, value in wire.items()}
    if item.get("format_version") != FORMAT_VERSION:
        raise Outage(
            Reason.STORAGE_UNAVAILABLE,
            "The table holds an item in a format that this release does not know. Upgrade it.",
        )
    return item
