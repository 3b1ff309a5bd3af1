"""Downloaded keys, shared between instances."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from decimal import Decimal

from token_exchange.aws.calls import ConditionFailed
from token_exchange.aws.table import Item, Table, Write
from token_exchange.core.deadline import time_limit
from token_exchange.core.errors import Outage
from token_exchange.keys.documents import Keys, as_jwk_set, parse_key_document
from token_exchange.keys.whitelist import TrustedUrl

PARTITION = "keys"
SORT_PREFIX = "url#"
_WORTH_WAITING_SECONDS = 1.5


@dataclass(frozen=True)
class KnownKeys:
    keys: Keys
    fetched_at: float
    withdrawn: bool = False  # Their host has since stopped serving them. Such keys are not stored.


@dataclass(frozen=True)
class KeyStore:
    """Only a cache: when the table fails, `load` finds nothing and the rest do nothing."""

    table: Table

    def load(self, url: TrustedUrl) -> KnownKeys | None:
        with _best_effort(), suppress(KeyError, ValueError):
            item = self.table.get(item_key(str(url)))
            if item:
                return from_item(item)
        return None

    def save(self, url: TrustedUrl, known: KnownKeys, keep_seconds: int) -> None:
        with _best_effort():
            self.table.write(Write(as_item(url, known, keep_seconds)))

    def forget(self, url: TrustedUrl, known: KnownKeys) -> None:
        """Drop these keys, but not newer ones that another instance has stored."""
        with _best_effort():
            self.table.write(
                Write(
                    item_key(str(url)),
                    delete=True,
                    condition="fetched_at <= :known",
                    values={":known": Decimal(repr(known.fetched_at))},
                )
            )


def item_key(url: str) -> Item:
    # Hashed, because a URL can be longer than a sort key.
    return {"pk": PARTITION, "sk": SORT_PREFIX + hashlib.sha256(url.encode()).hexdigest()}


def as_item(url: TrustedUrl, known: KnownKeys, keep_seconds: int) -> Item:
    return item_key(str(url)) | {
        "url": str(url),
        "jwks": as_jwk_set(known.keys),
        "fetched_at": Decimal(repr(known.fetched_at)),
        "expires_at": int(known.fetched_at) + keep_seconds + 1,
    }


def from_item(item: Item) -> KnownKeys:
    return KnownKeys(parse_key_document(item["jwks"].encode()), float(item["fetched_at"]))


@contextmanager
def _best_effort() -> Iterator[None]:
    with suppress(Outage, ConditionFailed), time_limit(_WORTH_WAITING_SECONDS):
        yield
